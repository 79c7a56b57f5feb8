package client

import (
	"maps"
	"os"
	"slices"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/sipuri"
)

// conn is an app's connection, and what it holds.
type conn struct {
	*server.Conn
	handles map[api.Handle]*handle
}

// appHandler takes what happens on the socket to the loop.
type appHandler struct{ a *Agent }

// Handle waits for its turn, so an app that floods requests holds up only itself.
func (h appHandler) Handle(call *server.Call) {
	a := h.a
	var d delivery
	if r, ok := call.Request.(api.SIPDeliver); ok && a.ua == nil {
		d = parseDelivery(r.Message)
	}
	select {
	case a.requests <- func() {
		if refusal := a.serveCall(a.connOf(call.Conn), call, d); refusal != nil {
			call.Fail(refusal)
		}
	}:
	case <-a.ended:
		call.Fail(api.Errorf(api.CodeUnavailable, "%v", errStopped))
	}
}

func (h appHandler) Stalled(sc *server.Conn) {
	a := h.a
	a.mail.post(func() {
		if c := a.conns[sc]; c != nil {
			a.evict(slices.Collect(maps.Values(c.handles)), api.ReasonStalled)
		}
	})
}

func (h appHandler) Closed(sc *server.Conn) {
	a := h.a
	a.mail.post(func() {
		c := a.conns[sc]
		if c == nil {
			return
		}
		delete(a.conns, sc)
		delete(a.watchers, c)
		for _, h := range c.handles {
			a.release(h)
		}
		a.endRelaying(c)
		a.endDriving(c)
	})
}

func (a *Agent) connOf(sc *server.Conn) *conn {
	if a.conns[sc] == nil {
		a.conns[sc] = &conn{Conn: sc, handles: make(map[api.Handle]*handle)}
	}
	return a.conns[sc]
}

// serveCall returns the refusal of a call, or else sees to its answer.
func (a *Agent) serveCall(c *conn, call *server.Call, d delivery) *api.Error {
	switch r := call.Request.(type) {
	case api.Hello:
		call.Reply(api.HelloReply{Protocol: api.Protocol, Version: a.config.Version})
		return nil
	case api.Join:
		return a.join(c, call, r)
	case api.Update:
		return a.updateHandle(c, call, r)
	case api.Leave:
		return a.leave(c, call, r)
	case api.StatusRequest:
		return a.serveStatus(c, call, r)
	case api.Watch:
		return a.watch(c, call)
	case api.Forget:
		return a.forget(c, call, r)
	case api.SimSet:
		return a.simSet(c, call, r)
	case api.RadioAttach:
		return a.radioAttach(c, call)
	case api.RadioSet:
		return a.radioSet(c, call, r)
	case api.KeysSet:
		return a.keysSet(c, call, r)
	case api.LocationSet:
		return a.locationSet(c, call, r)
	case api.SIPDeliver:
		return a.sipDeliver(c, call, d)
	case api.SIPAttach:
		return a.sipAttach(c, call, r.User, false)
	case api.SIPRegistered:
		return a.sipAttach(c, call, r.User, true)
	case api.SIPResult:
		return a.sipResult(c, call, r)
	}
	return api.Errorf(api.CodeUnknownOp, "op: %q is not served", call.Request.Op())
}

// userFor returns the user that a request names, if the caller may act as it.
func (a *Agent) userFor(c *conn, name string) (*user, *api.Error) {
	u, refusal := a.userNamed(name)
	if refusal == nil && !u.allows(c.UID()) {
		return nil, forbidden(c)
	}
	return u, refusal
}

func (a *Agent) userNamed(name string) (*user, *api.Error) {
	if name == "" {
		if len(a.users.serving) != 1 {
			return nil, api.Errorf(api.CodeBadRequest, "user: missing, and the daemon does not have exactly one")
		}
		return a.users.serving[0], nil
	}
	id, refusal := parseURI("user", name)
	if refusal != nil {
		return nil, refusal
	}
	if u := a.users.served(id); u != nil {
		return u, nil
	}
	return nil, api.Errorf(api.CodeUnknownUser, "user: %s is not configured", id)
}

func parseURI(member, text string) (sipuri.URI, *api.Error) {
	uri, err := sipuri.Parse(text)
	if err != nil {
		return uri, api.Errorf(api.CodeBadRequest, "%s: %v", member, err)
	}
	return uri, nil
}

func forbidden(c *conn) *api.Error {
	return api.Errorf(api.CodeForbidden, "uid %d is not in that user's allow_uids", c.UID())
}

// privileged reports whether the app runs as root or as the daemon's own user.
func (c *conn) privileged() bool { return c.UID() == 0 || int64(c.UID()) == int64(os.Geteuid()) }

// enforceAccess takes from apps what a new configuration no longer allows them.
func (a *Agent) enforceAccess() {
	var barred []*handle
	for _, h := range a.handles {
		if h.user.removed || !h.user.allows(h.conn.UID()) {
			barred = append(barred, h)
		}
	}
	a.evict(barred, api.ReasonRevoked)
	for _, u := range a.users.all {
		if u.relay != nil && !u.allows(u.relay.UID()) {
			a.detach(u)
		}
	}
}
