package client

import (
	"strconv"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// In app mode a PTT app owns the SIP stack, and relays for the daemon.

// relayTime is how long an app has to answer: Timer F of RFC 3261.
const relayTime = 32 * time.Second

// relayed is a message whose result an app owes.
type relayed struct {
	conn  *conn
	done  func(rules.Answer)
	timer *time.Timer
}

func (a *Agent) relay(u *user, out message.Outbound, done func(rules.Answer)) {
	if u.relay == nil {
		a.mail.post(func() { done(rules.Answer{Text: "no app relays the user's SIP"}) })
		return
	}
	a.lastToken++
	token := strconv.FormatUint(a.lastToken, 10)
	a.relayed[token] = &relayed{conn: u.relay, done: done, timer: time.AfterFunc(relayTime, func() {
		a.mail.post(func() { a.endRelayed(token, rules.Answer{Text: "the app gave no result"}) })
	})}
	u.relay.Send(api.SIPSend{
		Token: token, User: u.MCPTTID.String(), From: out.From.PublicID.String(),
		URI: out.To.String(), Headers: apiHeaders(out.Headers), Body: out.Body,
	})
}

func (a *Agent) endRelayed(token string, answer rules.Answer) {
	if r := a.relayed[token]; r != nil {
		delete(a.relayed, token)
		r.timer.Stop()
		r.done(answer)
	}
}

func (a *Agent) dropRelayed() {
	for _, r := range a.relayed {
		r.timer.Stop()
	}
}

func apiHeaders(headers []message.Header) []api.Header {
	list := make([]api.Header, len(headers))
	for i, h := range headers {
		list[i] = api.Header(h)
	}
	return list
}

// attach makes c the user's relay, in place of any other.
func (a *Agent) attach(c *conn, u *user) {
	if u.relay == c {
		return
	}
	c.Keep()
	u.relay = c
	u.rules.Retry()
	a.setRegistration(u, api.Registration{State: api.RegistrationAttached})
}

func (a *Agent) detach(u *user) {
	u.relay = nil
	a.setRegistration(u, api.Registration{State: api.RegistrationDetached})
}

// endRelaying follows the end of a connection.
func (a *Agent) endRelaying(c *conn) {
	for _, u := range a.users.all {
		if u.relay == c {
			a.detach(u)
		}
	}
	for token, r := range a.relayed {
		if r.conn == c {
			a.endRelayed(token, rules.Answer{Text: "the app that relays has gone"})
		}
	}
}

var errOwnSIP = api.Errorf(api.CodeUnsupported, `the daemon has its own SIP stack; relaying needs sip.mode = "app"`)

// delivery is a MESSAGE from an app, parsed before it reaches the loop.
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

func (a *Agent) sipDeliver(c *conn, call *server.Call, d delivery) *api.Error {
	if a.ua != nil {
		return errOwnSIP
	}
	if u := a.users.addressed(d.Inbound); u != nil {
		if !u.allows(c.UID()) {
			return forbidden(c)
		}
		a.attach(c, u)
	}
	a.receive(d.Inbound, d.refusal, func(refusal *message.Refusal) {
		reply := api.SIPDeliverReply{Status: 200}
		if refusal != nil {
			reply = api.SIPDeliverReply{Status: refusal.Status, Warning: refusal.Warning(), Headers: apiHeaders(refusal.Headers())}
		}
		call.Reply(reply)
	})
	return nil
}

// sipAttach serves sip.attach and, with registered, sip.registered.
func (a *Agent) sipAttach(c *conn, call *server.Call, name string, registered bool) *api.Error {
	if a.ua != nil {
		return errOwnSIP
	}
	u, refusal := a.userToRelay(c, name)
	if refusal != nil {
		return refusal
	}
	call.Reply(nil)
	if !registered || u.relay == nil {
		a.attach(c, u)
	}
	if registered {
		a.registered(u)
	}
	return nil
}

// userToRelay is userFor, but also finds a user who was removed and whose
// withdrawals still wait for an app.
func (a *Agent) userToRelay(c *conn, name string) (*user, *api.Error) {
	if id, err := sipuri.Parse(name); err == nil {
		if u := a.users.withID(id); u != nil && u.allows(c.UID()) && u.rules.WithdrawalProblem() != "" {
			return u, nil
		}
	}
	return a.userFor(c, name)
}

func (a *Agent) sipResult(c *conn, call *server.Call, r api.SIPResult) *api.Error {
	if a.ua != nil {
		return errOwnSIP
	}
	if sent := a.relayed[r.Token]; sent == nil || sent.conn != c {
		return api.Errorf(api.CodeUnknownToken, "token: %.40q awaits no result from this connection", r.Token)
	}
	a.endRelayed(r.Token, rules.Answer{Status: r.Status, RetryAfter: time.Duration(r.RetryAfter) * time.Second})
	call.Reply(nil)
	return nil
}
