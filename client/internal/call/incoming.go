package call

import (
	"cmp"
	"errors"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
)

// Invited takes the server's INVITE (TS 24.379 10.1.1.2.1.2). to is the user whom
// its headers name, if any.
func (c *Calls) Invited(d Dialog, to message.Identity, r message.Request) {
	if refusal := c.invited(d, to, r); refusal != nil {
		d.Refuse(refusal)
	}
}

func (c *Calls) invited(d Dialog, to message.Identity, r message.Request) *message.Refusal {
	body, err := callmsg.ParseBody(r.Value("Content-Type"), r.Body)
	// Some servers put the group in mcptt-request-uri, and not the user.
	u := cmp.Or(c.userWithID(body.Target), c.userWithID(to.MCPTTID))
	if u == nil || len(u.groups) == 0 || c.stopping {
		return message.Refuse(sip.StatusTemporarilyUnavailable, "this client takes no calls for that user: no app has joined a group")
	}
	groupID := cmp.Or(body.Group, body.Target)
	g := u.group(groupID)
	switch kind := api.CallType(body.SessionType); {
	case errors.Is(err, callmsg.ErrEncrypted) && g == nil: // any of the groups may be meant
		for _, g := range u.groups {
			g.reason, g.detail = api.ReasonUnusableMedia, refusedCall+err.Error()
		}
		return message.Refuse(sip.StatusNotAcceptableHere, "%v", err)
	case errors.Is(err, callmsg.ErrEncrypted):
		return g.refuse(sip.StatusNotAcceptableHere, api.ReasonUnusableMedia, err)
	case err != nil:
		return message.Refuse(sip.StatusBadRequest, "%v", err)
	case kind != api.Prearranged && kind != api.Chat && (kind != "" || body.Group.IsZero()):
		return message.Refuse(sip.StatusTemporarilyUnavailable, "this client takes only group calls, and the session type is %.20q", kind)
	case g == nil || len(g.handles) == 0:
		return message.Refuse(sip.StatusTemporarilyUnavailable, "no app has joined the group %.100q", groupID)
	}
	return g.answer(d, r, body)
}

const refusedCall = "the server's call was refused: "

// refuse returns the refusal of a call to the group, and keeps its reason for the status.
func (g *Group) refuse(status int, reason api.Reason, err error) *message.Refusal {
	refusal := message.Refuse(status, "%v", err)
	g.reason, g.detail = reason, refusedCall+refusal.Text
	return refusal
}

// answer makes the server's INVITE the group's leg.
func (g *Group) answer(d Dialog, r message.Request, body callmsg.Body) *message.Refusal {
	media, err := g.user.calls.readMedia(body.SDP, callmsg.Media{})
	if err != nil {
		return g.refuse(sip.StatusNotAcceptableHere, api.ReasonUnusableMedia, err)
	}
	session, err := sessionIdentity(d)
	if err != nil {
		return g.refuse(sip.StatusBadRequest, api.ReasonUnusableMedia, err)
	}
	g.giveWay()
	l, err := g.newLeg()
	if err != nil {
		if g.inCall() {
			g.ended(api.ReasonNoPorts, err.Error(), 0)
		}
		return g.refuse(sip.StatusBusyHere, api.ReasonNoPorts, err)
	}
	l.dialog, l.session, l.media = d, session, media
	l.takeInfo(body)
	l.answer = new(callmsg.Accept(r, &l.timer, l.local.Answer(&l.media)))
	g.leg, g.user.calls.dialogs[d] = l, g
	g.storeLeg()
	return nil
}

// giveWay closes the leg that a new INVITE replaces. Our own INVITE is cancelled,
// and its floor request passes to the new leg. A dialog that is up gets no BYE,
// which some servers would take for the end of the new call.
func (g *Group) giveWay() {
	if g.leg == nil {
		return
	}
	l := g.closeLeg()
	if l.state == inviting || l.answer != nil {
		g.user.endDialog(l)
		return
	}
	l.dialog.Forget()
	g.user.unstore(l.record)
	if g.request != nil && g.request.made {
		g.deny("the server has replaced the call")
	}
	g.clearFloor()
}

// Request takes a re-INVITE, an UPDATE, an INFO, or an ACK with a body.
func (c *Calls) Request(d Dialog, r message.Request, respond func(sipua.Content, *message.Refusal)) {
	g := c.dialogs[d]
	if g != nil && g.leg.state == storing {
		g.establish()
	}
	if g == nil || !g.established() {
		respond(sipua.Content{}, message.Refuse(sip.StatusCallTransactionDoesNotExists, "the call is not up"))
		return
	}
	g.user.markChanged()
	l := g.leg
	content, refusal := g.serve(r)
	l.ports.KeepEarly(true) // the server may act on our 200 before the ports have followed it
	respond(content, refusal)
	switch {
	case refusal == nil:
		g.applyMedia()
	case r.Method == string(sip.ACK):
		g.hangUp(api.ReasonUnusableMedia, "the server's answer cannot be used: "+refusal.Text)
	}
	l.ports.KeepEarly(l.offered)
}

// serve takes what a request within the dialog changes. A refusal changes nothing.
func (g *Group) serve(r message.Request) (sipua.Content, *message.Refusal) {
	l, method := g.leg, sip.RequestMethod(r.Method)
	body, err := callmsg.ParseBody(r.Value("Content-Type"), r.Body)
	if method == sip.INFO {
		if err == nil {
			l.takeInfo(body)
		}
		return sipua.Content{}, nil
	}
	if err == nil && body.SDP != nil {
		l.media, err = g.user.calls.readMedia(body.SDP, l.media)
	}
	if err != nil {
		return sipua.Content{}, message.Refuse(sip.StatusNotAcceptableHere, "%v", err)
	}
	l.takeInfo(body)

	var sdp []byte
	switch {
	case method == sip.ACK:
		l.offered = false
		return sipua.Content{}, nil
	case body.SDP != nil:
		sdp, l.offered = l.local.Answer(&l.media), false
	case method == sip.INVITE: // its 200 must offer (RFC 3261 14.2)
		sdp, l.offered = l.local.Offer(l.media.Formats, l.media, false), true
	}
	content := callmsg.Accept(r, &l.timer, sdp)
	l.refreshed(g.user.now())
	return content, nil
}
