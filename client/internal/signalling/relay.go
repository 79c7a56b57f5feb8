package signalling

import (
	"context"
	"strconv"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// resultTime is how long an app has to give a result: Timer F of RFC 3261.
const resultTime = 32 * time.Second

// App is the connection of an app that relays SIP.
type App interface {
	Send(events ...api.Event)
	UID() uint32
}

// Relay sends each user's messages through the app that is attached for the user.
type Relay struct {
	loop      *loop.Loop
	attached  map[string]App     // by the Key of the MCPTT ID
	pending   map[string]pending // by token
	lastToken uint64
}

// pending is a message whose result an app owes.
type pending struct {
	app   App
	done  func(rules.Answer)
	timer *time.Timer
}

// NewRelay returns a relay with no app attached.
func NewRelay(l *loop.Loop) *Relay {
	return &Relay{loop: l, attached: make(map[string]App), pending: make(map[string]pending)}
}

// Attached returns the app that relays for a user, or nil.
func (r *Relay) Attached(user sipuri.URI) App { return r.attached[user.Key()] }

// Attach makes an app the user's relay, in place of any other; nil detaches it.
func (r *Relay) Attach(user sipuri.URI, app App) { r.attached[user.Key()] = app }

// FirstRegistration implements [Signalling].
func (r *Relay) FirstRegistration(user sipuri.URI) api.Registration {
	if r.Attached(user) == nil {
		return api.Registration{State: api.RegistrationDetached}
	}
	return api.Registration{State: api.RegistrationAttached}
}

// Send implements [Signalling].
func (r *Relay) Send(out message.Outbound, done func(rules.Answer)) (stop func()) {
	app := r.Attached(out.From.MCPTTID)
	if app == nil {
		r.loop.Post(func() { done(rules.Answer{Text: "no app relays the user's SIP"}) })
		return func() {}
	}
	r.lastToken++
	token := strconv.FormatUint(r.lastToken, 10)
	r.pending[token] = pending{app, done, time.AfterFunc(resultTime, func() {
		r.loop.Post(func() { r.Result(app, token, rules.Answer{Text: "the app gave no result"}) })
	})}
	app.Send(api.SIPSend{
		Token: token, User: out.From.MCPTTID.String(), From: out.From.PublicID.String(),
		URI: out.To.String(), Headers: Headers(out.Headers), Body: out.Body,
	})
	return func() {}
}

// Result ends a message. It returns false if the app owes no result for that token.
func (r *Relay) Result(app App, token string, answer rules.Answer) bool {
	p, ok := r.pending[token]
	if !ok || p.app != app {
		return false
	}
	delete(r.pending, token)
	p.timer.Stop()
	p.done(answer)
	return true
}

// Gone fails the messages whose results an app that has gone still owes.
func (r *Relay) Gone(app App) {
	for token := range r.pending {
		r.Result(app, token, rules.Answer{Text: "the app that relays has gone"})
	}
}

// Headers returns header fields in the form of the socket.
func Headers(headers []message.Header) []api.Header {
	list := make([]api.Header, len(headers))
	for i, h := range headers {
		list[i] = api.Header(h)
	}
	return list
}

// Close implements [Signalling].
func (r *Relay) Close() error {
	for _, p := range r.pending {
		p.timer.Stop()
	}
	return nil
}

// Run only waits: what the server sends comes over the apps' socket.
func (*Relay) Run(ctx context.Context, _ Handler) error {
	<-ctx.Done()
	return nil
}

// SetAccounts does nothing: the app registers.
func (*Relay) SetAccounts([]sipua.Account) {}

// Reregister does nothing: the app has seen the refusal itself.
func (*Relay) Reregister(sipuri.URI) {}

// KeepAlive does nothing: the app is told of the paging.
func (*Relay) KeepAlive() {}

// Refresh does nothing: the app registers.
func (*Relay) Refresh() {}

// Unregister does nothing: the app registers.
func (*Relay) Unregister(context.Context) {}

// AddStatus does nothing: the handler sees every request.
func (*Relay) AddStatus(*api.Status) {}
