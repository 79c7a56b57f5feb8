package client

import (
	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/rules"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
)

// The most groups that can be joined on one connection, and as one user.
const (
	maxConnHandles = 1024
	maxUserHandles = 4096
)

// handle is an app's place in a group.
type handle struct {
	id    api.Handle
	conn  *conn
	user  *user
	group sipuri.URI
	rules *rules.Handle
}

// Deliver is the packet path. It runs on the media plane's goroutine, and reads
// only what never changes.
func (h *handle) Deliver(kind mbmsif.FrameKind, buf []byte) {
	frame := api.Floor
	if kind == mbmsif.RTP {
		frame = api.RTP
	}
	h.conn.Frame(frame, kind == mbmsif.ProtectedFloor, h.id, buf)
}

func (a *Agent) join(c *conn, call *server.Call, r api.Join) *api.Error {
	u, refusal := a.userFor(c, r.User)
	if refusal != nil {
		return refusal
	}
	group, refusal := parseURI("group", r.Group)
	if refusal != nil {
		return refusal
	}
	session, refusal := parseURI("session", r.Session)
	switch {
	case refusal != nil:
		return refusal
	case len(c.handles) >= maxConnHandles:
		return api.Errorf(api.CodeLimit, "a connection has %d handles at most", maxConnHandles)
	case u.handles >= maxUserHandles:
		return api.Errorf(api.CodeLimit, "a user has %d handles at most", maxUserHandles)
	}

	for a.lastHandle++; a.lastHandle == 0 || a.handles[a.lastHandle] != nil; {
		a.lastHandle++
	}
	h := &handle{id: a.lastHandle, conn: c, user: u, group: group}
	h.rules = u.rules.Join(h.id, group, rules.Listener{Session: session, SSRC: r.SSRC, SRTCP: r.SRTCP}, h)
	a.handles[h.id], c.handles[h.id] = h, h
	u.handles++
	signal(a.changed)
	call.Reply(api.JoinReply{Handle: h.id})
	return nil
}

func (c *conn) handle(id api.Handle) (*handle, *api.Error) {
	if h := c.handles[id]; h != nil {
		return h, nil
	}
	return nil, api.Errorf(api.CodeUnknownHandle, "handle: %d is not one of this connection's", id)
}

func (a *Agent) updateHandle(c *conn, call *server.Call, r api.Update) *api.Error {
	h, refusal := c.handle(r.Handle)
	if refusal != nil {
		return refusal
	}
	listener := h.rules.Listener()
	if r.Session != "" {
		if listener.Session, refusal = parseURI("session", r.Session); refusal != nil {
			return refusal
		}
	}
	if r.SSRC.Set {
		listener.SSRC = r.SSRC.Value
	}
	if r.SRTCP != nil {
		listener.SRTCP = *r.SRTCP
	}
	h.rules.Update(listener)
	a.settle()
	call.Reply(nil)
	return nil
}

// leave replies after the handle's last frame.
func (a *Agent) leave(c *conn, call *server.Call, r api.Leave) *api.Error {
	h, refusal := c.handle(r.Handle)
	if refusal != nil {
		return refusal
	}
	a.release(h)
	a.settle()
	call.Reply(nil)
	return nil
}

func (a *Agent) release(h *handle) {
	h.rules.Leave()
	delete(a.handles, h.id)
	delete(h.conn.handles, h.id)
	h.user.handles--
	signal(a.changed)
}

// evict takes handles from apps that keep their connections.
func (a *Agent) evict(handles []*handle, reason api.Reason) {
	if len(handles) == 0 {
		return
	}
	for _, h := range handles {
		a.release(h)
	}
	a.settle()
	for _, h := range handles {
		a.tell(h, api.Unmapped{Handle: h.id, Reason: reason})
	}
}
