package call

import (
	"errors"
	"fmt"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/sipuri"
)

// considerCall starts a call if one is wanted: for a floor request at once, and
// for a chat or a rejoin when its wait is over.
func (g *Group) considerCall() {
	u := g.user
	if g.rejoin != nil && !u.now().Before(g.rejoin.until) {
		g.rejoin = nil
	}
	ready := g.affiliation.State == api.Affiliated && u.calls.address.IsValid()
	switch {
	case ready && (g.request != nil || (g.kind == api.Chat || g.rejoin != nil) && u.due(g.retryAt)):
		g.startCall()
	case g.request == nil || !u.due(g.request.deadline):
	case !u.calls.address.IsValid():
		g.deny("no call can be started: there is no route to the SIP proxy")
	default:
		g.deny("no call can be started: " + g.status().Detail)
	}
}

func (g *Group) startCall() {
	l, err := g.newLeg()
	if err != nil {
		g.ended(api.ReasonNoPorts, err.Error(), 0)
		return
	}
	g.leg, l.deadline = l, g.user.now().Add(setUpWait)
	g.setCall(api.Call{State: api.CallConnecting})
	g.invite()
}

// invite sends the leg's INVITE (TS 24.379 10.1.1.2.1.1, 10.1.1.2.4.1, 10.1.2.2.1.1).
func (g *Group) invite() {
	l, u, c := g.leg, g.user, g.user.calls
	to := u.account.Server
	if g.rejoin != nil {
		to = g.rejoin.session
	}
	l.implicit, l.emergency = g.request != nil, g.wantsEmergency
	invitation := callmsg.Invitation{Group: g.id, Type: g.kind, Timer: l.timer, Offer: l.local.Offer(c.config.Formats, l.media, l.implicit)}
	if l.emergency {
		invitation.Emergency = callmsg.EmergencyStart
	}
	l.dialog = c.config.SIP.Invite(u.account.Invite(to, invitation), func(r sipua.Response) {
		if g.leg != l {
			return
		}
		u.markChanged()
		switch {
		case succeeded(r.Result):
			g.inviteAccepted(r)
		case l.timer.Raise(r):
			delete(c.dialogs, l.dialog)
			g.invite()
		default:
			g.inviteFailed(r.Result)
		}
	})
	c.dialogs[l.dialog] = g
}

func (g *Group) inviteAccepted(r sipua.Response) {
	l := g.leg
	g.wantsEmergency = g.wantsEmergency && !l.emergency
	err := g.takeAnswer(r)
	if err == nil {
		l.session, err = sessionIdentity(l.dialog)
	}
	if err != nil {
		g.rejoin = nil
		g.hangUp(api.ReasonUnusableMedia, "the server's answer cannot be used: "+err.Error())
		return
	}
	g.storeLeg()
}

// takeAnswer reads the 200 to an INVITE or re-INVITE of ours.
func (g *Group) takeAnswer(r sipua.Response) error {
	l := g.leg
	body, bodyErr := callmsg.ParseBody(r.Value("Content-Type"), r.Body)
	if errors.Is(bodyErr, callmsg.ErrEncrypted) || bodyErr != nil && body.SDP == nil {
		return bodyErr
	}
	media, err := g.user.calls.readMedia(body.SDP, l.media)
	l.media = media
	l.timer.Accepted(r)
	l.takeInfo(body)
	return err
}

func (l *leg) takeInfo(body callmsg.Body) {
	if !body.Caller.IsZero() {
		l.caller = body.Caller
	}
	if body.HasEmergency && body.Emergency != l.emergency {
		l.emergency, l.problem = body.Emergency, ""
	}
}

func sessionIdentity(d Dialog) (sipuri.URI, error) {
	session, err := sipuri.Parse(d.State().Target)
	if err != nil {
		return session, fmt.Errorf("the Contact is no session identity: %w", err)
	}
	return session, nil
}

func (g *Group) inviteFailed(r sipua.Result) {
	g.closeLeg()
	g.user.heed(r)
	if g.rejoin != nil && !temporary(r) {
		g.rejoin = nil
		if g.request != nil { // the old call is over, so the request starts a new one
			g.startCall()
			return
		}
	}
	reason := api.ReasonRefused
	if r.Status == 0 {
		reason = api.ReasonNoAnswer
	}
	g.ended(reason, describe("call", r), r.RetryAfter)
}
