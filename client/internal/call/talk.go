package call

import (
	"cmp"
	"fmt"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/floor"
	"mcpttd/mbmsif/subchannel"
)

const (
	// affiliationWait is how long a floor request waits until a call can be started.
	affiliationWait = 10 * time.Second
	// talkerPatience is how long an app that has begun to talk may send nothing.
	// Even in a pause, a speech codec sends comfort noise several times a second.
	talkerPatience = 5 * time.Second
	// maxHeld bounds the floor messages that wait for the answer to a re-INVITE.
	maxHeld = 16
)

// request is an app's wish to talk, from floor.request until it lets go or loses the floor.
type request struct {
	handle *Handle
	floor.Request
	// state is empty until the app has been told "pending".
	state api.FloorState
	// made is whether the leg's floor participant has taken it over.
	made      bool
	grantedAt time.Time
	deadline  time.Time // for a call to be started
}

// RequestFloor asks for the floor, and starts a call if there is none.
func (h *Handle) RequestFloor(r api.FloorRequest) *api.Error {
	g, u := h.group, h.group.user
	switch {
	case u.calls.stopping:
		return errStopping()
	case g.leg == nil && u.account.Server.IsZero():
		return errNoServer()
	case g.request == nil:
		g.request = &request{handle: h, deadline: u.now().Add(affiliationWait)}
		if r.Priority != nil {
			g.request.Priority, g.request.HasPriority = *r.Priority, true
		}
	case g.request.handle != h:
		return api.Errorf(api.CodeBusy, "another handle of this user holds or awaits the group's floor")
	}
	g.wantsEmergency = g.wantsEmergency || r.Emergency
	if g.affiliation.State != api.Affiliated {
		u.settings.hurry()
		u.affiliation.hurry()
	}
	u.markChanged()
	return nil
}

// ReleaseFloor ends the handle's talking, or takes back its request. No speech
// leaves after it has returned.
func (h *Handle) ReleaseFloor() {
	g := h.group
	r := g.request
	if r == nil || r.handle != h {
		return
	}
	g.request = nil
	g.user.markChanged()
	switch {
	case r.made:
		g.follow(g.leg.floor.LetGo(g.user.now()))
	case g.established():
		h.tellFloor(g.leg.floor.View())
	default:
		g.wantsEmergency = g.wantsEmergency && g.leg != nil
		h.tellFloor(api.FloorChanged{State: api.FloorIdle})
	}
}

func (g *Group) acknowledgeRequest() {
	if r := g.request; r != nil && r.state == "" {
		g.tellRequester(r, api.FloorChanged{State: api.FloorPending})
	}
}

// deny ends the request, if there is one, for a reason of our own.
func (g *Group) deny(problem string) {
	r := g.request
	g.request, g.wantsEmergency = nil, false
	switch {
	case r == nil:
	case r.state == api.FloorGranted:
		g.tellRequester(r, api.FloorChanged{State: api.FloorRevoked, Problem: problem})
	default:
		g.tellRequester(r, api.FloorChanged{State: api.FloorDenied, Problem: problem})
	}
}

// runFloor hands a new request to the floor participant, and runs the timers.
func (g *Group) runFloor() {
	l, now := g.leg, g.user.now()
	g.wantsEmergency = g.wantsEmergency && (!l.emergency || l.cancelDue || l.cancelling)
	if r := g.request; r != nil && !r.made && !g.wantsEmergency && !l.implicit {
		if l.media.Floor.IsValid() {
			r.made = true
			g.follow(l.floor.Press(now, l.capped(r.Request)))
		} else {
			g.deny("the call has no floor control")
		}
	}
	if r := g.request; l.speaking && g.stalled(r) {
		out := l.floor.LetGo(now)
		out.Events = []api.FloorChanged{{State: api.FloorRevoked, Problem: fmt.Sprintf("the app has sent no speech for %v", talkerPatience)}}
		g.follow(out)
	}
	for next := l.floor.Next(); !next.IsZero() && g.user.due(next); next = l.floor.Next() {
		g.follow(l.floor.Expire(g.user.now(), g.stream.LastSpeech()))
	}
}

// stalled reports whether a talker's speech has stopped without a release. One
// that has not begun yet is left to the server's timer.
func (g *Group) stalled(r *request) bool {
	last := r.handle.app.LastFrame()
	if last.Before(r.grantedAt) {
		last = g.user.now()
	}
	return g.user.due(last.Add(talkerPatience))
}

// capped keeps a request within the negotiated priority (TS 24.380 14.3.3).
func (l *leg) capped(r floor.Request) floor.Request {
	if l.media.Options.HasPriority {
		r.Priority = min(r.Priority, l.media.Options.Priority)
	}
	return r
}

// implicitAnswered goes on after the answer to an INVITE that asked for the floor.
func (g *Group) implicitAnswered(taken bool) {
	l, now := g.leg, g.user.now()
	held := l.held
	switch r := g.request; {
	case !l.implicit || !taken:
	case r == nil: // the app has let go meanwhile
		l.floor.Implicit(now, floor.Request{})
		g.follow(l.floor.LetGo(now))
	default:
		r.made = true
		l.floor.Implicit(now, l.capped(r.Request))
	}
	l.implicit, l.held = false, nil
	for _, m := range held {
		g.follow(l.floor.Receive(now, m, floor.Unicast))
	}
}

// FloorMessage takes a floor control message that came by a leg's ports or, if
// from is nil, by a bearer.
func (g *Group) FloorMessage(from Ports, m subchannel.FloorMessage) {
	l, now := g.leg, g.user.now()
	answers := m.Kind != subchannel.FloorTaken && m.Kind != subchannel.FloorIdle
	switch {
	case !g.established() || from != nil && from != l.ports:
		return
	case from == nil:
		g.follow(l.floor.Receive(now, m, floor.Bearer))
	case l.implicit && answers && !l.floor.Requested():
		// It has overtaken the 200 that says whether the server took the request.
		l.held = append(l.held[max(0, len(l.held)+1-maxHeld):], m)
	default:
		g.follow(l.floor.Receive(now, m, floor.Unicast))
	}
	g.user.markChanged()
}

// follow does what the floor participant has decided. Speech stops before Floor
// Release leaves, and may leave before the app hears of its grant.
func (g *Group) follow(out floor.Output) {
	l, r := g.leg, g.request
	g.gateSpeech()
	l.sendFloor(out.Send)

	if r != nil && r.made {
		if !l.floor.Requested() {
			g.request = nil
		}
		for _, e := range out.Events {
			g.tellRequester(r, e)
		}
		out.Events = nil
	} else if out.Shown || out.Events != nil {
		g.publishFloor(l.floor.View())
	}
	if out.Shown || out.Events != nil {
		for _, h := range g.handles {
			if r == nil || r.handle != h {
				h.tellFloor(l.floor.View())
			}
		}
	}
}

func (g *Group) gateSpeech() {
	l := g.leg
	talking := l.floor.State() == floor.Talking
	switch {
	case talking && !l.speaking:
		g.request.handle.app.Talk(l.ports, l.floor.SpeechSSRC())
	case !talking && l.speaking:
		g.stream.Mute()
	}
	l.speaking = talking
}

func (l *leg) sendFloor(messages []subchannel.FloorMessage) {
	for _, m := range messages {
		if m.Kind == subchannel.FloorRelease {
			l.held = nil // a grant among them is given back by this
		}
		m.SSRC = l.floorSSRC()
		if packet, err := m.Marshal(); err == nil {
			_ = l.ports.SendFloor(packet) // as good as lost, which the timers mend
		}
	}
}

// floorSSRC returns the SSRC that the server wants our floor messages to have.
func (l *leg) floorSSRC() uint32 { return cmp.Or(l.media.Options.FloorSSRC, l.floor.SSRC) }

func (g *Group) tellRequester(r *request, e api.FloorChanged) {
	if e.State != api.FloorTaken && e.State != api.FloorIdle {
		r.state = e.State
	}
	if e.State == api.FloorGranted {
		r.grantedAt = g.user.now()
	}
	r.handle.tellFloor(e)
	g.publishFloor(e)
}

func (g *Group) publishFloor(e api.FloorChanged) {
	e.User, e.Group = g.names()
	g.publish(e)
}

func (h *Handle) tellFloor(e api.FloorChanged) {
	if h.greeted {
		h.floor = e.State
		h.app.Tell(e)
	}
}

// clearFloor tells the apps that last heard of a talker that there is none.
func (g *Group) clearFloor() {
	for _, h := range g.handles {
		waits := g.request != nil && g.request.handle == h
		if !waits && h.floor != "" && h.floor != api.FloorIdle && h.floor != api.FloorDenied && h.floor != api.FloorRevoked {
			h.tellFloor(api.FloorChanged{State: api.FloorIdle})
		}
	}
}
