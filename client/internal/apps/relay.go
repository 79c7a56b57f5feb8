package apps

import (
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/signalling"
	"mcpttd/client/internal/users"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// In app mode a PTT app owns the SIP stack, and relays for the daemon.

// delivery is a parsed MESSAGE from an app.
type delivery struct {
	message.Inbound
	refusal *message.Refusal
}

func parseDelivery(raw []byte) (d delivery) {
	request, err := message.Read(raw)
	if err != nil {
		return delivery{refusal: message.Refuse(400, "%v", err)}
	}
	d.Inbound, d.refusal = message.Parse(request)
	return d
}

func (s *Service) serveRelay(q request, d delivery) *api.Error {
	if s.Relay == nil {
		return api.Errorf(api.CodeUnsupported, `the daemon has its own SIP stack; relaying needs sip.mode = "app"`)
	}
	switch r := q.Request.(type) {
	case api.SIPAttach:
		return s.attachRelay(q, r.User, false)
	case api.SIPRegistered:
		return s.attachRelay(q, r.User, true)
	case api.SIPResult:
		if !s.Relay.Result(q.conn, r.Token, rules.Answer{Status: r.Status, RetryAfter: time.Duration(r.RetryAfter) * time.Second}) {
			return api.Errorf(api.CodeUnknownToken, "token: %.40q awaits no result from this connection", r.Token)
		}
		q.Reply(nil)
		return nil
	}
	return s.deliver(q, d)
}

func (s *Service) deliver(q request, d delivery) *api.Error {
	if u := s.Users.Addressed(d.Inbound); u != nil {
		if !u.Allows(q.conn.UID()) {
			return forbidden(q.conn)
		}
		s.attach(q.conn, u)
	}
	s.Users.Receive(d.Inbound, d.refusal, func(refusal *message.Refusal) {
		reply := api.SIPDeliverReply{Status: 200}
		if refusal != nil {
			reply = api.SIPDeliverReply{Status: refusal.Status, Warning: refusal.Warning(), Headers: signalling.Headers(refusal.Headers())}
		}
		q.Reply(reply)
	})
	return nil
}

// attachRelay serves sip.attach and, with registered, sip.registered.
func (s *Service) attachRelay(q request, name string, registered bool) *api.Error {
	u, refusal := s.userToRelay(q.conn, name)
	if refusal != nil {
		return refusal
	}
	q.Reply(nil)
	if !registered || s.Relay.Attached(u.MCPTTID) == nil {
		s.attach(q.conn, u)
	}
	if registered {
		u.Registered()
	}
	return nil
}

// userToRelay is userFor, but also finds a user who was removed and whose
// withdrawals still wait for an app.
func (s *Service) userToRelay(c *conn, name string) (*users.User, *api.Error) {
	if id, err := sipuri.Parse(name); err == nil {
		if u := s.Users.WithID(id); u != nil && u.Rules.WithdrawalProblem() != "" && s.mayWithdraw(c, u) {
			return u, nil
		}
	}
	return s.userFor(c, name)
}

// mayWithdraw reports whether an app may carry a user's withdrawals. A user who is
// known from the store alone has no allow_uids, so the app must be allowed all others.
func (s *Service) mayWithdraw(c *conn, u *users.User) bool {
	return u.Allows(c.UID()) || u.OnlyStored() && s.seesAll(c)
}

func (s *Service) attach(c *conn, u *users.User) {
	if s.Relay.Attached(u.MCPTTID) == c {
		return
	}
	c.Keep()
	s.Relay.Attach(u.MCPTTID, c)
	s.Log.Info("app relays SIP", "uid", c.UID(), "user", u.MCPTTID)
	u.Rules.Retry()
	u.SetRegistration(api.Registration{State: api.RegistrationAttached})
}

// detachRelays detaches each app from the users for whom it must no longer relay.
func (s *Service) detachRelays(must func(*users.User, signalling.App) bool) {
	if s.Relay == nil {
		return
	}
	for _, u := range s.Users.All() {
		if app := s.Relay.Attached(u.MCPTTID); app != nil && must(u, app) {
			s.Relay.Attach(u.MCPTTID, nil)
			s.Log.Info("app no longer relays SIP", "uid", app.UID(), "user", u.MCPTTID)
			u.SetRegistration(api.Registration{State: api.RegistrationDetached})
		}
	}
}

// endRelaying follows the end of a connection.
func (s *Service) endRelaying(c *conn) {
	if s.Relay != nil {
		s.detachRelays(func(_ *users.User, app signalling.App) bool { return app == c })
		s.Relay.Gone(c)
	}
}
