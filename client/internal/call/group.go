package call

import (
	"cmp"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
)

// Group is a group that one or more of a user's apps have joined.
type Group struct {
	user    *User
	id      sipuri.URI
	kind    api.CallType
	stream  Stream
	handles []*Handle

	leg     *leg
	request *request
	// wantsEmergency holds from an emergency request until the server has answered it.
	wantsEmergency bool

	// rejoin is a prearranged call that may go on without us.
	rejoin   *rejoin
	failures int
	retryAt  time.Time // of a chat or a rejoin

	// What the apps have been told.
	affiliation api.Affiliation
	call        api.Call
	session     Session
	// Why there is no call, if one has ended or was refused.
	reason api.Reason
	detail string
}

// Handle is one app's place in a group.
type Handle struct {
	group *Group
	app   App
	// greeted is whether the app has been told the group's state.
	greeted bool
	floor   api.FloorState // as last told
}

// Leave takes the app out of the group. The floor is given back at once, and
// with the last handle the leg ends in the next Step.
func (h *Handle) Leave() {
	g := h.group
	g.handles = slices.DeleteFunc(g.handles, func(other *Handle) bool { return other == h })
	h.greeted = false
	h.ReleaseFloor()
	g.user.markChanged()
}

// CancelEmergency asks the server to end the call's emergency state.
func (h *Handle) CancelEmergency() *api.Error {
	g := h.group
	if g.leg == nil {
		return api.Errorf(api.CodeUnavailable, "the group has no call")
	}
	g.wantsEmergency, g.leg.cancelDue = false, true
	g.user.markChanged()
	return nil
}

func (g *Group) settle() {
	g.greet()
	if len(g.handles) == 0 {
		g.hangUp(api.ReasonLeft, "the last app has left the group")
		g.stream.Close()
		g.user.affiliation.renew()
		return
	}
	if g.user.calls.stopping {
		g.hangUp(api.ReasonStopping, "the daemon is stopping")
		g.deny("the daemon is stopping")
		return
	}
	g.acknowledgeRequest()
	if g.leg != nil {
		g.followAddress()
	}
	if g.leg == nil {
		g.considerCall()
	}
	if g.leg != nil {
		g.awaitSetUp()
	}
	if g.established() {
		g.runFloor()
		g.maintain()
	}
}

func (g *Group) established() bool { return g.leg != nil && g.leg.state == established }

// greet tells new handles the present state.
func (g *Group) greet() {
	for _, h := range g.handles {
		if h.greeted {
			continue
		}
		h.greeted = true
		h.app.Listen(g.listening())
		h.app.Tell(g.affiliation)
		if g.inCall() {
			h.app.Tell(g.call)
		}
		if g.established() {
			h.tellFloor(g.leg.floor.View())
		}
	}
}

func (g *Group) inCall() bool {
	return g.call.State == api.CallConnecting || g.call.State == api.CallEstablished
}

func (g *Group) listening() Session {
	if g.session.Identity.IsZero() {
		return Session{Formats: g.user.calls.config.Formats}
	}
	return g.session
}

func (g *Group) setSession(s Session) {
	if s.Identity == g.session.Identity && s.SSRC == g.session.SSRC && slices.Equal(s.Formats, g.session.Formats) {
		return
	}
	g.session = s
	for _, h := range g.handles {
		h.app.Listen(g.listening())
	}
}

func (g *Group) setAffiliation(state api.AffiliationState, problem string) {
	e := api.Affiliation{State: state, Problem: problem}
	if e == g.affiliation || len(g.handles) == 0 {
		return
	}
	g.affiliation = e
	g.tell(e)
	e.User, e.Group = g.names()
	g.publish(e)
}

func (g *Group) setCall(e api.Call) {
	if e == g.call {
		return
	}
	g.call = e
	g.tell(e)
	e.User, e.Group = g.names()
	g.publish(e)
}

func (g *Group) tell(e api.Event) {
	for _, h := range g.handles {
		if h.greeted {
			h.app.Tell(e)
		}
	}
}

func (g *Group) publish(e api.Event) { g.user.calls.config.Publish(g.user.account.MCPTTID, e) }

func (g *Group) names() (user, group string) { return g.user.account.MCPTTID.String(), g.id.String() }

func (g *Group) status() api.CallStatus {
	s := api.CallStatus{Type: g.kind, Handles: len(g.handles), Affiliation: g.affiliation.State, Call: api.CallNone}
	s.User, s.Group = g.names()
	switch {
	case g.inCall():
		s.Call, s.Session, s.Emergency = g.call.State, g.call.Session, g.call.Emergency
		if g.established() {
			view := g.leg.floor.View()
			s.Floor, s.Talker = view.State, view.Talker
		}
	case g.user.account.Server.IsZero():
		s.Reason, s.Detail = api.ReasonNotAffiliated, errNoServer().Message
	case !g.user.registered && s.Affiliation != api.Affiliated:
		s.Reason, s.Detail = api.ReasonNotRegistered, "the user is not registered"
	case s.Affiliation == api.AffiliationFailed:
		s.Reason, s.Detail = api.ReasonNotAffiliated, g.affiliation.Problem
	case s.Affiliation == api.Affiliating && g.reason == "":
		s.Reason, s.Detail = api.ReasonNotAffiliated, "the server has not accepted the affiliation yet"
	default:
		s.Reason, s.Detail = cmp.Or(g.reason, api.ReasonNobodyCalls), cmp.Or(g.detail, "nobody has started a call")
	}
	if r := g.request; r != nil && g.inCall() {
		s.Floor = r.state
	}
	return s
}
