package apps

import (
	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/users"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/radio"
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
	user  *users.User
	group sipuri.URI
	// A join has its place in the rules, and a group.join in a call.
	rules *rules.Handle
	call  *groupcall.Handle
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

func (s *Service) join(q request, r api.Join) *api.Error {
	h, refusal := s.newHandle(q.conn, r.User, r.Group)
	if refusal != nil {
		return refusal
	}
	session, refusal := parseURI("session", r.Session)
	if refusal != nil {
		return refusal
	}
	h.rules = h.user.Rules.Join(h.id, h.group, rules.Listener{Session: session, SSRC: r.SSRC, SRTCP: r.SRTCP}, h)
	s.keep(q, h)
	return nil
}

func (s *Service) joinGroup(q request, r api.GroupJoin) *api.Error {
	h, refusal := s.newHandle(q.conn, r.User, r.Group)
	if refusal != nil {
		return refusal
	}
	h.call, refusal = h.user.Calls.Join(groupcall.Member{ID: h.id, Group: h.group, Type: r.Type, Conn: q.Conn, Rules: h.user.Rules})
	if refusal == nil {
		s.keep(q, h)
	}
	return refusal
}

// inCall serves a request that needs a handle from group.join.
func (q request) inCall(id api.Handle, serve func(*groupcall.Handle) *api.Error) *api.Error {
	h, refusal := q.conn.handle(id)
	switch {
	case refusal != nil:
		return refusal
	case h.call == nil:
		return api.Errorf(api.CodeBadRequest, "handle: %d is from join, and %s needs one from group.join", id, q.Request.Op())
	}
	q.finish(serve(h.call))
	return nil
}

// newHandle returns a handle with an ID that is not in use.
func (s *Service) newHandle(c *conn, user, group string) (_ *handle, refusal *api.Error) {
	h := &handle{id: s.lastHandle + 1, conn: c}
	if h.user, refusal = s.userFor(c, user); refusal != nil {
		return nil, refusal
	}
	h.group, refusal = parseURI("group", group)
	switch {
	case refusal != nil:
		return nil, refusal
	case len(c.handles) >= maxConnHandles:
		return nil, api.Errorf(api.CodeLimit, "a connection has %d handles at most", maxConnHandles)
	case s.userHandles[h.user] >= maxUserHandles:
		return nil, api.Errorf(api.CodeLimit, "a user has %d handles at most", maxUserHandles)
	}
	for h.id == 0 || s.handles[h.id] != nil {
		h.id++
	}
	return h, nil
}

// keep enters a handle in the tables, and gives it to the app.
func (s *Service) keep(q request, h *handle) {
	s.handles[h.id], h.conn.handles[h.id], s.lastHandle = h, h, h.id
	s.userHandles[h.user]++
	s.Watchers.Changed.Raise()
	q.Reply(api.JoinReply{Handle: h.id})
	s.Log.Info("app joined", "uid", h.conn.UID(), "user", h.user.MCPTTID, "group", h.group, "op", q.Request.Op())
}

func (c *conn) handle(id api.Handle) (*handle, *api.Error) {
	if h := c.handles[id]; h != nil {
		return h, nil
	}
	return nil, api.Errorf(api.CodeUnknownHandle, "handle: %d is not one of this connection's", id)
}

func (s *Service) update(q request, r api.Update) *api.Error {
	h, refusal := q.conn.handle(r.Handle)
	switch {
	case refusal != nil:
		return refusal
	case h.rules == nil:
		return api.Errorf(api.CodeBadRequest, "handle: %d is from group.join, which has nothing to update", r.Handle)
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
	s.Loop.Settle()
	q.Reply(nil)
	return nil
}

// leave replies after the handle's last frame.
func (s *Service) leave(q request, r api.Leave) *api.Error {
	h, refusal := q.conn.handle(r.Handle)
	if refusal != nil {
		return refusal
	}
	s.release(h, "leave")
	s.Loop.Settle()
	q.Reply(nil)
	return nil
}

func (s *Service) release(h *handle, why api.Reason) {
	if h.call != nil {
		h.call.Leave()
	} else {
		h.rules.Leave()
	}
	s.Log.Info("app left", "uid", h.conn.UID(), "user", h.user.MCPTTID, "group", h.group, "cause", why)
	delete(s.handles, h.id)
	delete(h.conn.handles, h.id)
	s.userHandles[h.user]--
	s.Watchers.Changed.Raise()
}

// evict takes handles from apps that keep their connections.
func (s *Service) evict(handles []*handle, reason api.Reason) {
	if len(handles) == 0 {
		return
	}
	for _, h := range handles {
		s.release(h, reason)
	}
	s.Loop.Settle()
	for _, h := range handles {
		s.tell(h, api.Unmapped{Handle: h.id, Reason: reason})
	}
}

// Tell sends events to the app that holds a handle, unless it has left since.
func (s *Service) Tell(id api.Handle, events ...api.Event) {
	if h := s.handles[id]; h != nil {
		s.tell(h, events...)
	}
}

// tell also tells the other watchers how the handle is mapped, with the user and the
// group in its place.
func (s *Service) tell(h *handle, events ...api.Event) {
	h.conn.Send(events...)
	user, group := h.user.MCPTTID.String(), h.group.String()
	for _, event := range events {
		switch e := event.(type) {
		case api.Mapped:
			e.Handle, e.User, e.Group = 0, user, group
			event = e
			s.Log.Info("group mapped", "user", user, "group", group, "bearer", radio.BearerID{System: e.System, ID: e.Bearer})
		case api.PathChanged:
			event = api.PathChanged{User: user, Group: group, Path: e.Path}
		case api.Unmapped:
			event = api.Unmapped{User: user, Group: group, Reason: e.Reason}
			s.Log.Info("group unmapped", "user", user, "group", group, "reason", e.Reason)
		default:
			continue
		}
		s.Watchers.PublishExcept(h.conn, h.user.MCPTTID, event)
	}
}
