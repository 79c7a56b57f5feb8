// Package signalling is the way between the users and their server. [Own] is the
// daemon's own SIP stack; [Relay] goes through apps that have one.
package signalling

import (
	"context"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// Signalling is used on the loop, but for Run, Unregister and Close.
type Signalling interface {
	// Run serves until ctx ends.
	Run(ctx context.Context, h Handler) error
	// SetAccounts says who is to be registered.
	SetAccounts(accounts []sipua.Account)
	// FirstRegistration returns the state of a user who has no account.
	FirstRegistration(user sipuri.URI) api.Registration
	// Send sends a MESSAGE. Exactly one call of done follows, in a later turn of
	// the loop. Calling stop ends the retransmissions, as far as they are ours.
	Send(out message.Outbound, done func(rules.Answer)) (stop func())
	// Reregister registers a user anew, at a limited rate, because the network may
	// have forgotten the registration.
	Reregister(user sipuri.URI)
	// KeepAlive sends the proxy something now, which takes the modem out of idle.
	KeepAlive()
	// Refresh registers everybody anew, after the system has slept.
	Refresh()
	// AddStatus counts the requests that were refused without asking the handler.
	AddStatus(s *api.Status)
	// Unregister returns once everybody is de-registered, or when ctx ends.
	Unregister(ctx context.Context)
	Close() error
}

// Handler is told, on the loop, what comes from the server.
type Handler interface {
	// Receive takes a MESSAGE, and the parser's refusal of it, if any.
	Receive(in message.Inbound, refusal *message.Refusal, respond func(*message.Refusal))
	// SetRegistration takes each change of a user's registration. fresh marks a
	// new registration, as against a refresh.
	SetRegistration(user sipuri.URI, state api.Registration, fresh bool)
}

// Own is the daemon's own SIP stack.
type Own struct {
	*sipua.UA
	loop  *loop.Loop
	first api.Registration
}

// Listen binds the SIP ports.
func Listen(l *loop.Loop, config sipua.Config) (*Own, error) {
	ua, err := sipua.Listen(config)
	own := &Own{UA: ua, loop: l, first: api.Registration{State: api.RegistrationOff}}
	if config.Register {
		own.first.State = api.Registering
	}
	return own, err
}

// Run implements [Signalling].
func (o *Own) Run(ctx context.Context, h Handler) error { return o.UA.Run(ctx, poster{o.loop, h}) }

// FirstRegistration implements [Signalling].
func (o *Own) FirstRegistration(sipuri.URI) api.Registration { return o.first }

// AddStatus implements [Signalling].
func (o *Own) AddStatus(s *api.Status) { s.Counters.Refusals += o.Refusals() }

// Send implements [Signalling].
func (o *Own) Send(out message.Outbound, done func(rules.Answer)) (stop func()) {
	return o.UA.Send(out, func(result sipua.Result) {
		o.loop.Post(func() {
			done(rules.Answer{Status: result.Status, Text: result.Text, RetryAfter: result.RetryAfter})
		})
	}).StopRetransmitting
}

// poster takes what the SIP stack receives to the loop.
type poster struct {
	loop    *loop.Loop
	handler Handler
}

func (p poster) Message(request message.Request, respond func(*message.Refusal)) {
	in, refusal := message.Parse(request)
	p.loop.Post(func() { p.handler.Receive(in, refusal, respond) })
}

func (p poster) Registration(user sipuri.URI, state api.Registration, fresh bool) {
	p.loop.Post(func() { p.handler.SetRegistration(user, state, fresh) })
}
