// Package apps gives the requests on the socket their meaning, and keeps what each
// app holds: its handles, its watch, and its part as relay or as the radio's driver.
package apps

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"slices"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/signalling"
	"mcpttd/client/internal/status"
	"mcpttd/client/internal/users"
	"mcpttd/client/internal/watchers"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// Parts are what a [Service] works with.
type Parts struct {
	Loop     *loop.Loop
	Server   *server.Server
	Users    *users.Roster
	Watchers *watchers.Set
	Status   *status.Board
	// Relay is nil if the daemon has its own SIP stack.
	Relay *signalling.Relay
	Radio radio.Backend
	// ReadRadio has the rules act on what the radio now sees.
	ReadRadio func()
	// Reload and Check serve those requests; nil if the daemon cannot.
	Reload func(context.Context) (api.ReloadReply, error)
	Check  func(context.Context) (api.CheckReply, error)
	Log    *slog.Logger
}

// Service is the [server.Handler]. Its other methods are used on the loop.
type Service struct {
	Parts
	conns  map[*server.Conn]*conn
	driver *conn // of the external radio

	handles     map[api.Handle]*handle
	userHandles map[*users.User]int
	lastHandle  api.Handle
}

// conn is an app's connection.
type conn struct {
	*server.Conn
	handles map[api.Handle]*handle
}

// request is a call from an app that has yet to be answered.
type request struct {
	*server.Call
	conn *conn
}

// New returns a Service with no apps.
func New(parts Parts) *Service {
	return &Service{
		Parts: parts, conns: make(map[*server.Conn]*conn),
		handles: make(map[api.Handle]*handle), userHandles: make(map[*users.User]int),
	}
}

// Handle implements [server.Handler].
func (s *Service) Handle(call *server.Call) {
	var d delivery
	switch r := call.Request.(type) { // what is slow is done here, and delays this app alone
	case api.Reload:
		administer(s.Loop.Context(), call, s.Reload, api.CodeBadConfiguration)
		return
	case api.Check:
		administer(s.Loop.Context(), call, s.Check, api.CodeUnavailable)
		return
	case api.SIPDeliver:
		d = parseDelivery(r.Message)
	}
	err := s.Loop.Request(s.Loop.Context(), func() {
		if s.conns[call.Conn] == nil {
			s.conns[call.Conn] = &conn{Conn: call.Conn, handles: make(map[api.Handle]*handle)}
		}
		if refusal := s.serve(request{call, s.conns[call.Conn]}, d); refusal != nil {
			call.Fail(refusal)
		}
	})
	if err != nil {
		call.Fail(api.Errorf(api.CodeUnavailable, "%v", loop.ErrEnded))
	}
}

// administer serves an operator's request. An error of work is given the code onError.
func administer[R api.Reply](ctx context.Context, call *server.Call, work func(context.Context) (R, error), onError api.Code) {
	switch op := call.Request.Op(); {
	case !privileged(call.Conn):
		call.Fail(api.Errorf(api.CodeForbidden, "only root and the daemon's own user may ask for a %s", op))
	case work == nil:
		call.Fail(api.Errorf(api.CodeUnsupported, "this daemon has no configuration file to %s", op))
	default:
		if reply, err := work(ctx); err != nil {
			call.Fail(api.Errorf(onError, "%v", err))
		} else {
			call.Reply(reply)
		}
	}
}

// serve returns the refusal of a request, or else sees to its answer.
func (s *Service) serve(q request, d delivery) *api.Error {
	switch r := q.Request.(type) {
	case api.Hello:
		q.Reply(api.HelloReply{Protocol: api.Protocol, Version: s.Status.Version})
		return nil
	case api.Join:
		return s.join(q, r)
	case api.GroupJoin:
		return s.joinGroup(q, r)
	case api.FloorRequest:
		return q.inCall(r.Handle, func(h *groupcall.Handle) *api.Error { return h.RequestFloor(r) })
	case api.FloorRelease:
		return q.inCall(r.Handle, func(h *groupcall.Handle) *api.Error { h.ReleaseFloor(); return nil })
	case api.EmergencyCancel:
		return q.inCall(r.Handle, (*groupcall.Handle).CancelEmergency)
	case api.Update:
		return s.update(q, r)
	case api.Leave:
		return s.leave(q, r)
	case api.StatusRequest:
		return s.status(q, r)
	case api.Watch:
		return s.watch(q)
	case api.Forget:
		return s.forget(q, r)
	case api.KeysSet:
		return s.setKey(q, r)
	case api.LocationSet:
		return s.setLocation(q, r)
	case api.SimSet:
		return s.setSim(q, r)
	case api.RadioAttach:
		return s.attachRadio(q)
	case api.RadioSet:
		return s.setRadio(q, r)
	case api.SIPDeliver, api.SIPAttach, api.SIPRegistered, api.SIPResult:
		return s.serveRelay(q, d)
	}
	return api.Errorf(api.CodeUnknownOp, "op: %q is not served", q.Request.Op())
}

// finish answers a request that has an empty reply.
func (q request) finish(refusal *api.Error) {
	if refusal != nil {
		q.Fail(refusal)
		return
	}
	q.Reply(nil)
}

// Stalled implements [server.Handler].
func (s *Service) Stalled(sc *server.Conn) {
	s.Loop.Post(func() {
		if c := s.conns[sc]; c != nil {
			s.evict(slices.Collect(maps.Values(c.handles)), api.ReasonStalled)
		}
	})
}

// Closed implements [server.Handler].
func (s *Service) Closed(sc *server.Conn) {
	s.Loop.Post(func() {
		c := s.conns[sc]
		if c == nil {
			return
		}
		delete(s.conns, sc)
		s.Watchers.Remove(c)
		for _, h := range c.handles {
			s.release(h, api.ReasonDisconnected)
		}
		s.endRelaying(c)
		s.endDriving(c)
	})
}

// EnforceAccess takes from apps what a new configuration no longer allows them.
func (s *Service) EnforceAccess() {
	var barred []*handle
	for _, h := range s.handles {
		if h.user.Removed || !h.user.Allows(h.conn.UID()) {
			barred = append(barred, h)
		}
	}
	s.evict(barred, api.ReasonRevoked)
	s.detachRelays(func(u *users.User, app signalling.App) bool { return !u.Allows(app.UID()) })
}

// AddStatus adds the socket's counters.
func (s *Service) AddStatus(status *api.Status) {
	c, stats := &status.Counters, s.Server.Stats()
	c.Frames, c.DroppedFrames, c.Connections, c.SlowDisconnects = stats.Frames, stats.DroppedFrames, stats.Connections, stats.SlowDisconnects
	c.RefusedFrames += stats.RefusedFrames
}

// userFor returns the user whom a request names, if the caller may act as that user.
func (s *Service) userFor(c *conn, name string) (*users.User, *api.Error) {
	u, refusal := s.userNamed(name)
	if refusal == nil && !u.Allows(c.UID()) {
		return nil, forbidden(c)
	}
	return u, refusal
}

func (s *Service) userNamed(name string) (*users.User, *api.Error) {
	if name == "" {
		if serving := s.Users.Serving(); len(serving) == 1 {
			return serving[0], nil
		}
		return nil, api.Errorf(api.CodeBadRequest, "user: missing, and the daemon does not have exactly one")
	}
	id, refusal := parseURI("user", name)
	if refusal != nil {
		return nil, refusal
	}
	if u := s.Users.Served(id); u != nil {
		return u, nil
	}
	return nil, api.Errorf(api.CodeUnknownUser, "user: %s is not configured", id)
}

func (s *Service) visibleTo(c *conn) []*users.User {
	return slices.DeleteFunc(slices.Clone(s.Users.Serving()), func(u *users.User) bool { return !u.Allows(c.UID()) })
}

func (s *Service) seesAll(c *conn) bool {
	return privileged(c.Conn) || len(s.visibleTo(c)) == len(s.Users.Serving())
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
func privileged(c *server.Conn) bool { return c.UID() == 0 || int64(c.UID()) == int64(os.Geteuid()) }
