package call

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/floor"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/unicast"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/store"
)

const (
	// setUpWait is how long the server may take over an INVITE.
	setUpWait = 40 * time.Second
	// storeWait is how long a call waits for the disk. It then goes on, at the
	// risk that a crash leaves its leg behind.
	storeWait = 250 * time.Millisecond
	// steadyAfter is the age from which a leg's end no longer counts as a failure in a row.
	steadyAfter = 10 * time.Second
)

// legState is how far a leg has come:
//
//	our INVITE ──► inviting ── 200 ──► storing ──► established
//	the server's INVITE ─────────────────┘
//
// The server's INVITE gets its 200 on the way to established.
type legState uint8

const (
	inviting legState = iota
	storing
	established
)

// leg is the user's part of a group call: one dialog, and its ports.
type leg struct {
	state    legState
	deadline time.Time // of inviting or storing
	since    time.Time // when it was established
	dialog   Dialog
	record   *store.Leg
	// answer is our 200 to the server's INVITE, until it is sent.
	answer *sipua.Content

	address netip.Addr
	ports   Ports
	local   callmsg.Local
	media   callmsg.Media
	// offered says that an offer of ours within the dialog has no answer yet.
	offered bool

	session, caller sipuri.URI
	emergency       bool
	// problem is the server's last refusal to change the emergency state.
	problem string

	floor    floor.Participant
	speaking bool
	// implicit says that our INVITE asks for the floor, and has no answer yet.
	implicit bool
	held     []subchannel.FloorMessage

	upkeep
}

// newLeg opens the ports for a leg.
func (g *Group) newLeg() (*leg, error) {
	l := new(leg)
	l.local.SSRC = max(1, g.user.calls.config.Rand.Uint32())
	l.floor.User = g.user.account.MCPTTID
	return l, g.openPorts(l)
}

func (g *Group) openPorts(l *leg) error {
	address := g.user.calls.address
	if !address.IsValid() {
		return errors.New("there is no route to the SIP proxy")
	}
	ports, err := g.stream.Open(address)
	if err != nil {
		return err
	}
	l.address, l.ports = address, ports
	l.local.Speech, l.local.Floor = ports.Local().Speech, ports.Local().Floor
	return nil
}

// readMedia reads the server's offer or answer, and checks that it can be heard.
// While the server has the call on hold, its addresses stay those of before.
func (c *Calls) readMedia(sdp []byte, before callmsg.Media) (callmsg.Media, error) {
	if sdp == nil {
		return before, errors.New("there is no SDP")
	}
	ours := c.config.Formats
	if before.Formats != nil {
		ours = append(before.Formats[:len(before.Formats):len(before.Formats)], ours...)
	}
	m, err := callmsg.ParseMedia(sdp, ours)
	if err != nil {
		return before, err
	}
	if !m.Speech.IsValid() {
		m.Speech, m.Floor = before.Speech, before.Floor
	}
	m.Options.FloorSSRC = cmp.Or(m.Options.FloorSSRC, before.Options.FloorSSRC)
	m.Options.SpeechSSRC = cmp.Or(m.Options.SpeechSSRC, before.Options.SpeechSSRC)
	if !m.Speech.IsValid() {
		return before, errors.New("the SDP gives no address for speech")
	}
	for _, theirs := range []netip.Addr{m.Speech.Addr(), m.Floor.Addr()} {
		if theirs.IsValid() && c.address.IsValid() && theirs.Is4() != c.address.Is4() {
			return before, fmt.Errorf("the server's address %v cannot be reached from %v", theirs, c.address)
		}
	}
	return m, nil
}

// awaitSetUp moves a leg on when its state has lasted long enough.
func (g *Group) awaitSetUp() {
	switch l := g.leg; {
	case l.state == established || !g.user.due(l.deadline):
	case l.state == inviting:
		g.hangUp(api.ReasonNoAnswer, "the server did not answer the call")
	default:
		g.establish()
	}
}

// establish starts a leg whose offer and answer are complete.
func (g *Group) establish() {
	l, u := g.leg, g.user
	l.state, l.since = established, u.now()
	if l.answer != nil {
		l.dialog.Accept(u.account.Identity, *l.answer)
		l.answer = nil
	}
	l.refreshed(u.now())
	g.rejoin, g.reason, g.detail = nil, "", ""
	if g.applyMedia() {
		g.implicitAnswered(l.media.Options.Implicit)
	}
}

// applyMedia tells the apps of the call as it now is, and then lets its speech
// come. It reports whether the call goes on.
func (g *Group) applyMedia() bool {
	l := g.leg
	l.floor.SSRC, l.floor.Emergency = cmp.Or(l.media.Options.SpeechSSRC, l.local.SSRC), l.emergency
	g.tellCall()
	g.setSession(Session{l.session, l.floor.SSRC, l.media.Formats})
	err := l.ports.Connect(unicast.Server{
		Addresses:   unicast.Addresses{Speech: l.media.Speech, Floor: l.media.Floor},
		PayloadType: l.media.Formats[0].PayloadType, SSRC: l.floor.SSRC, FloorSSRC: l.floorSSRC(),
	})
	if err != nil {
		g.hangUp(api.ReasonUnusableMedia, err.Error())
		return false
	}
	l.speaking = false // so that a talker goes on with the new ports and values
	g.gateSpeech()
	return true
}

func (g *Group) tellCall() {
	l := g.leg
	g.setCall(api.Call{
		State: api.CallEstablished, Session: l.session.String(), SDP: l.media.Audio(),
		Caller: l.caller.String(), Emergency: l.emergency, Problem: l.problem,
	})
}

// closeLeg gives back the floor and the ports, and returns the leg, whose dialog
// the caller must end.
func (g *Group) closeLeg() *leg {
	l := g.leg
	g.leg = nil
	g.stream.Mute()
	l.sendFloor(l.floor.LetGo(g.user.now()).Send)
	l.ports.Close()
	delete(g.user.calls.dialogs, l.dialog)
	if l.state == established && g.user.now().Sub(l.since) >= steadyAfter {
		g.failures = 0
	}
	g.user.markChanged()
	return l
}

// hangUp ends the leg, if there is one, and tells the server.
func (g *Group) hangUp(reason api.Reason, problem string) {
	if g.leg != nil {
		g.user.endDialog(g.closeLeg())
		g.ended(reason, problem, 0)
	}
}

// endDialog sends BYE or CANCEL. The leg stays in the store until that is answered.
func (u *User) endDialog(l *leg) {
	u.hangups++
	l.dialog.Hangup(func(r sipua.Result) {
		u.hangups--
		u.markChanged()
		if l.record != nil && temporary(r) {
			u.retryBye(&leftLeg{record: l.record, dialog: l.dialog.State()}, r)
		} else {
			u.unstore(l.record)
		}
	})
}

// ended tells the apps that there is no call, and sets the time of the next try.
func (g *Group) ended(reason api.Reason, problem string, retryAfter time.Duration) {
	g.reason, g.detail = reason, problem
	g.failures++
	g.retryAt = g.user.calls.retryAt(g.failures, retryAfter)
	g.setSession(Session{})
	g.setCall(api.Call{State: api.CallEnded, Reason: reason, Problem: problem})
	g.deny(problem)
	g.clearFloor()
	g.user.markChanged()
}

// DialogEnded takes the end of a dialog by the server.
func (c *Calls) DialogEnded(d Dialog, why error) {
	g := c.dialogs[d]
	if g == nil {
		return
	}
	g.leg.floor = floor.Participant{} // the server has taken the floor back itself
	g.user.unstore(g.closeLeg().record)
	if errors.Is(why, sipua.ErrNoACK) {
		g.ended(api.ReasonNoAnswer, "the server did not acknowledge our answer", 0)
	} else {
		g.ended(api.ReasonEndedByServer, "the server has ended the call", 0)
	}
}
