package call

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/floor"
	"mcpttd/client/internal/sipua"
)

// upkeep is what an established leg owes the server. One request is under way at a time.
type upkeep struct {
	underWay  bool
	notBefore time.Time

	timer                callmsg.SessionTimer
	refreshAt, expiresAt time.Time
	// noUpdate says that the server refreshes sessions only by re-INVITE.
	noUpdate bool

	// checkDue says that the server may have lost the leg, or the way to us.
	checkDue bool
	// offerDue says that our ports have changed.
	offerDue bool
	// cancelDue and cancelling follow an app's wish to end the emergency.
	cancelDue, cancelling bool
}

// refreshed restarts the session timer. We refresh whoever the refresher is (RFC 4028 10).
func (k *upkeep) refreshed(now time.Time) {
	k.refreshAt, k.expiresAt = now.Add(k.timer.Interval()/2), now.Add(k.timer.Interval())
}

// followAddress moves the leg to our present address. A leg that is not up yet
// starts again, since its answer would go to the old one.
func (g *Group) followAddress() {
	l, address := g.leg, g.user.calls.address
	if l.state == storing || !address.IsValid() || address == l.address {
		return
	}
	if l.state == inviting {
		g.user.endDialog(g.closeLeg())
		g.startCall()
		return
	}
	if address.Is4() != l.address.Is4() {
		g.lose(api.ReasonAddressChanged, "our address has changed to another IP version")
		return
	}
	l.ports.Close() // first, so that a full port range does not stand in the way
	if err := g.openPorts(l); err != nil {
		g.lose(api.ReasonNoPorts, err.Error())
		return
	}
	l.offerDue = true
	g.applyMedia()
}

// lose ends a leg whose call may go on without us, and has that call joined again.
func (g *Group) lose(reason api.Reason, problem string) {
	if g.kind == api.Prearranged {
		g.rejoin = &rejoin{g.leg.session, g.user.now().Add(rejoinWindow)}
	}
	g.failures = 0
	g.hangUp(reason, problem)
}

// maintain sends the re-INVITE or UPDATE that is due.
func (g *Group) maintain() {
	l, u := g.leg, g.user
	switch {
	case l.underWay:
	case u.due(l.expiresAt):
		g.hangUp(api.ReasonSessionExpired, "the session could not be refreshed in time")
	case !u.calls.address.IsValid() || !u.due(l.notBefore):
	case l.cancelDue:
		g.modify(true, callmsg.EmergencyCancel)
	case g.wantsEmergency:
		g.modify(true, callmsg.EmergencyStart)
	case l.offerDue:
		g.modify(true, callmsg.EmergencyUnchanged)
	case l.checkDue || u.due(l.refreshAt):
		g.modify(l.noUpdate, callmsg.EmergencyUnchanged)
	}
}

// modification is a re-INVITE or UPDATE of ours, and the debts that it pays.
type modification struct {
	reinvite     bool
	emergency    callmsg.Emergency
	check, offer bool
}

func (g *Group) modify(reinvite bool, emergency callmsg.Emergency) {
	l := g.leg
	m := modification{reinvite, emergency, l.checkDue, l.offerDue}
	l.underWay, l.checkDue, l.offerDue = true, false, false
	l.cancelling, l.cancelDue = l.cancelDue, false
	done := func(r sipua.Response) {
		if g.leg != l {
			return
		}
		l.underWay, l.cancelling = false, false
		g.user.markChanged()
		if succeeded(r.Result) {
			g.modified(m, r)
		} else {
			g.notModified(m, r)
		}
		l.offered = l.offered && !reinvite
		l.ports.KeepEarly(l.offered)
	}
	if !reinvite {
		l.dialog.Update(callmsg.Update(l.timer), done)
		return
	}
	// While T100 runs, its next Floor Release would give the new grant away.
	state := l.floor.State()
	l.implicit = emergency == callmsg.EmergencyStart && g.request != nil && state != floor.Talking && state != floor.Releasing
	offer := l.local.Offer(l.media.Formats, l.media, l.implicit)
	l.offered = true
	l.ports.KeepEarly(true)
	l.dialog.Reinvite(g.user.account.Reinvite(callmsg.Invitation{
		Group: g.id, Type: g.kind, Emergency: emergency, Timer: l.timer, Offer: offer,
	}), done)
}

func (g *Group) modified(m modification, r sipua.Response) {
	l := g.leg
	if m.emergency != callmsg.EmergencyUnchanged {
		l.emergency, l.problem = m.emergency == callmsg.EmergencyStart, ""
		g.wantsEmergency = g.wantsEmergency && !l.emergency
	}
	// An answer without SDP is wrong, but no reason to end a call that can be heard.
	answered := m.reinvite && len(r.Body) > 0
	if !answered {
		l.timer.Accepted(r)
	} else if err := g.takeAnswer(r); err != nil {
		g.hangUp(api.ReasonUnusableMedia, "the server's answer cannot be used: "+err.Error())
		return
	}
	l.refreshed(g.user.now())
	if m.reinvite && g.applyMedia() {
		// A request that already waited is repeated by T101, now as an emergency's.
		g.implicitAnswered(answered && l.media.Options.Implicit || l.floor.Requested())
	}
}

func (g *Group) notModified(m modification, r sipua.Response) {
	l, u := g.leg, g.user
	g.implicitAnswered(false)
	u.heed(r.Result)
	gone := r.Status == 0 || r.Status == sip.StatusRequestTimeout || r.Status == sip.StatusCallTransactionDoesNotExists
	noUpdate := !m.reinvite && (r.Status == sip.StatusMethodNotAllowed || r.Status == sip.StatusNotImplemented)
	switch {
	case r.Status == sip.StatusRequestPending || noUpdate || l.timer.Raise(r): // to be sent again
		l.noUpdate = l.noUpdate || noUpdate
		l.checkDue, l.offerDue = l.checkDue || m.check, l.offerDue || m.offer
		l.cancelDue = l.cancelDue || m.emergency == callmsg.EmergencyCancel && !g.wantsEmergency
		if r.Status == sip.StatusRequestPending {
			l.notBefore = u.calls.retryAt(1, r.RetryAfter)
		}
	case m.offer || l.offerDue:
		g.lose(api.ReasonAddressChanged, describe("call's move to our new address", r.Result))
	case gone && (m.check || l.checkDue):
		g.lose(api.ReasonSessionExpired, describe("session's refresh", r.Result))
	case gone: // RFC 3261 12.2.1.2
		g.hangUp(api.ReasonSessionExpired, describe("session's refresh", r.Result))
	case m.emergency == callmsg.EmergencyStart && g.request != nil && !g.request.made:
		g.deny(describe("emergency call", r.Result))
	case m.emergency == callmsg.EmergencyStart:
		g.wantsEmergency, l.problem = false, describe("emergency call", r.Result)
		g.tellCall()
	case m.emergency == callmsg.EmergencyCancel:
		l.problem = describe("end of the emergency", r.Result)
		g.tellCall()
	default: // the refresh is tried again when half of the time that is left has passed
		l.refreshAt = u.now().Add(max(l.expiresAt.Sub(u.now())/2, r.RetryAfter, time.Second))
	}
}
