package groupcall

import (
	"net/netip"

	"mcpttd/client/internal/call"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
)

// onLoop returns a callback for the UA's goroutine that runs f on the loop.
func onLoop[T any](c *Calls, f func(T)) func(T) {
	return func(result T) { c.config.Post(func() { f(result) }) }
}

// signalling is the [call.SIP] of a UA.
type signalling struct{ c *Calls }

func (s signalling) Publish(out message.Outbound, done func(sipua.Response)) {
	s.c.config.UA.Publish(out, onLoop(s.c, done))
}

func (s signalling) Invite(out message.Outbound, done func(sipua.Response)) call.Dialog {
	return dialog{s.c.config.UA.Invite(out, onLoop(s.c, done)), s.c}
}

func (s signalling) Bye(state sipua.DialogState, done func(sipua.Result)) {
	s.c.config.UA.Bye(state, onLoop(s.c, done))
}

// dialog is a [call.Dialog].
type dialog struct {
	*sipua.Dialog
	c *Calls
}

func (d dialog) Reinvite(content sipua.Content, done func(sipua.Response)) {
	d.Dialog.Reinvite(content, onLoop(d.c, done))
}

func (d dialog) Update(content sipua.Content, done func(sipua.Response)) {
	d.Dialog.Update(content, onLoop(d.c, done))
}

func (d dialog) Hangup(done func(sipua.Result)) { d.Dialog.Hangup(onLoop(d.c, done)) }

// callHandler takes what the UA receives to the loop.
type callHandler struct{ c *Calls }

func (h callHandler) Invite(d *sipua.Dialog, user message.Identity, r message.Request) {
	h.c.config.Post(func() { h.c.calls.Invited(dialog{d, h.c}, user, r) })
}

func (h callHandler) Request(d *sipua.Dialog, r message.Request, respond func(sipua.Content, *message.Refusal)) {
	h.c.config.Post(func() { h.c.calls.Request(dialog{d, h.c}, r, respond) })
}

func (h callHandler) Ended(d *sipua.Dialog, why error) {
	h.c.config.Post(func() { h.c.calls.DialogEnded(dialog{d, h.c}, why) })
}

func (h callHandler) LocalAddress(addr netip.Addr) {
	h.c.config.Post(func() { h.c.calls.SetAddress(addr) })
}
