// Package floor is the floor participant of one group call (TS 24.380 6.2.4).
// It decides only: inputs and the time go in, and an [Output] comes out.
package floor

import (
	"cmp"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/internal/plain"
	"mcpttd/mbmsif/subchannel"
)

// State is a state of TS 24.380 6.2.4.
type State uint8

// The states.
const (
	Listening State = iota // U: has no permission
	Pending                // U: pending Request
	Queued                 // U: queued
	Talking                // U: has permission; the only state in which speech may leave
	Releasing              // U: pending Release
)

// Path is the way by which a message came.
type Path uint8

// The paths.
const (
	Unicast Path = iota
	Bearer
)

// The timers and counters of TS 24.380 11. Their values are the operator's, and
// these keep a request's three tries well under the 6 s that it may take.
const (
	t100 = 500 * time.Millisecond // Floor Release
	t101 = 500 * time.Millisecond // Floor Request
	t103 = 4 * time.Second        // end of RTP media
	c100 = 3
	c101 = 3
)

// overtakenAfter is how long speech must go on after a Floor Idle to show that the
// other path's Floor Taken had overtaken it. It is more than a bearer lags.
const overtakenAfter = time.Second

// Output is what an input leads to.
type Output struct {
	// Send has the messages for the server, without their SSRC.
	Send []subchannel.FloorMessage
	// Events are for the app that made the request, or for any app if there is none.
	Events []api.FloorChanged
	// Shown says that [Participant.View] is news for the user's other apps.
	Shown bool
}

// Request is what a Floor Request says.
type Request struct {
	Priority    uint8
	HasPriority bool
}

// Participant is a floor participant. Its zero state is Listening.
type Participant struct {
	// User is our MCPTT ID.
	User sipuri.URI
	// SSRC is that of our speech, unless a Floor Granted gives another.
	SSRC uint32
	// Emergency marks our messages as those of an emergency call.
	Emergency bool

	state   State
	request Request
	expiry  time.Time // of the state's timer: T103, T101 or T100
	sent    int       // C101 or C100
	// grantedSSRC is that of our last grant, until another user talks.
	grantedSSRC uint32

	talker  string // the last; empty if the server did not name one
	taken   bool
	shownAt time.Time
	shownBy Path
	// crossed says that one path's Floor Idle has followed the other's Floor Taken.
	// They are numbered apart, so only the speech can tell which is the newer.
	crossed bool

	sequence [2]uint16 // the last of each path
	// echoed is whether the bearer has returned the Floor Taken of our present grant.
	echoed bool

	now time.Time
	out Output
}

// input is a row of the table.
type input uint8

const (
	press input = iota
	letGo
	granted
	deny
	queueInfo
	revoke
	taken
	idle
	timer
)

type message = subchannel.FloorMessage

// table has what each input does in each state. An empty cell changes nothing.
// It departs from the standard where noted.
var table = [...][Releasing + 1]func(*Participant, message){
	press: {
		Listening: (*Participant).sendRequest,
		Releasing: (*Participant).sendRequest, // a quick second press is not lost
	},
	letGo: {
		Pending: (*Participant).sendRelease,
		Queued:  (*Participant).sendRelease,
		Talking: (*Participant).sendRelease,
	},
	granted: {
		Listening: (*Participant).sendRelease, // nobody wants it any more
		Pending:   (*Participant).talk,
		Queued:    (*Participant).talk, // the key is still held, so there is no T132
	},
	deny: {
		Pending: (*Participant).denied,
		Queued:  (*Participant).denied,
	},
	queueInfo: {
		Pending: (*Participant).queue,
		Queued:  (*Participant).queue,
	},
	revoke: {
		Talking: (*Participant).revoked,
	},
	taken: {
		Listening: (*Participant).listen,
		Pending:   (*Participant).listen,
		Queued:    (*Participant).show,
		Talking:   (*Participant).listen, // the Floor Revoke was lost
		Releasing: (*Participant).listen,
	},
	idle: {
		Listening: (*Participant).listen,
		Queued:    (*Participant).awaitGrant, // some servers send it just before the grant
		Talking:   (*Participant).listen,     // some send it instead of Floor Revoke
		Releasing: (*Participant).listen,
	},
	timer: {
		Pending:   (*Participant).repeatRequest,
		Releasing: (*Participant).repeatRelease,
	},
}

var inputs = map[subchannel.FloorKind]input{
	subchannel.FloorGranted:   granted,
	subchannel.FloorDeny:      deny,
	subchannel.FloorQueueInfo: queueInfo,
	subchannel.FloorRevoke:    revoke,
	subchannel.FloorTaken:     taken,
	subchannel.FloorIdle:      idle,
}

// State returns the present state.
func (p *Participant) State() State { return p.state }

// Requested reports whether the user holds the floor or waits for it.
func (p *Participant) Requested() bool { return p.state != Listening && p.state != Releasing }

// View returns who has the floor, as an app sees it that has not asked for it.
func (p *Participant) View() api.FloorChanged {
	if p.taken {
		return api.FloorChanged{State: api.FloorTaken, Talker: p.talker}
	}
	return api.FloorChanged{State: api.FloorIdle}
}

// SpeechSSRC returns the SSRC that our speech carries.
func (p *Participant) SpeechSSRC() uint32 { return cmp.Or(p.grantedSSRC, p.SSRC) }

// Next returns when [Participant.Expire] is due, or the zero time.
func (p *Participant) Next() time.Time { return p.expiry }

// Press asks for the floor.
func (p *Participant) Press(now time.Time, r Request) Output {
	p.request = r
	return p.apply(now, press, message{})
}

// Implicit notes that the server has taken an INVITE as a floor request
// (6.2.4.2.2). If no answer comes, T101 sends a Floor Request.
func (p *Participant) Implicit(now time.Time, r Request) {
	if p.state != Talking {
		p.now, p.request = now, r
		p.enter(Pending, t101)
		p.sent = 1
	}
}

// LetGo ends talking, or takes a request back.
func (p *Participant) LetGo(now time.Time) Output { return p.apply(now, letGo, message{}) }

// Expire runs the state's timer if it is due. lastSpeech is when speech last came.
func (p *Participant) Expire(now, lastSpeech time.Time) Output {
	switch {
	case p.expiry.IsZero() || now.Before(p.expiry):
		return Output{}
	case p.state != Listening:
		return p.apply(now, timer, message{})
	case p.crossed:
		p.now, p.crossed = now, false
		p.taken = lastSpeech.Sub(p.shownAt) > overtakenAfter
		p.startListening()
		if p.taken {
			return Output{Events: []api.FloorChanged{p.View()}, Shown: true}
		}
	case !p.taken:
		p.expiry = time.Time{}
	case !lastSpeech.After(p.shownAt): // T103 runs from the talker's speech, and there was none yet
		p.expiry = now.Add(t103)
	case now.Sub(lastSpeech) < t103:
		p.expiry = lastSpeech.Add(t103)
	default: // the Floor Idle was lost
		p.expiry, p.taken = time.Time{}, false
		return Output{Events: []api.FloorChanged{p.View()}, Shown: true}
	}
	return Output{}
}

// Receive takes a message from the server.
func (p *Participant) Receive(now time.Time, m message, path Path) Output {
	in, known := inputs[m.Kind]
	broadcast := in == taken || in == idle
	if !known || path == Bearer && !broadcast {
		return Output{}
	}
	p.now = now
	if m.AckRequired && path == Unicast {
		p.out.Send = append(p.out.Send, message{Kind: subchannel.FloorAck, Acked: m.Kind})
	}
	if broadcast && !p.note(m, path) {
		return p.take()
	}
	return p.apply(now, in, m)
}

// note records what a Floor Taken or Floor Idle says, and reports whether it is
// an input of the table. The bearer lags behind unicast, and returns what it
// says of our own talking (TS 24.380 10.3).
func (p *Participant) note(m message, path Path) bool {
	repeated := m.Sequence != 0 && m.Sequence == p.sequence[path]
	p.sequence[path] = m.Sequence
	if repeated {
		return false
	}
	if p.namesUs(m) && (path == Bearer || p.state != Listening) {
		p.echoed = p.echoed || path == Bearer
		return false
	}
	shared := m.Indicator&(subchannel.IndicatorDualFloor|subchannel.IndicatorMultiTalker) != 0
	if p.state == Talking && (shared || path == Bearer && !p.echoed) {
		return false
	}

	before := p.View()
	p.taken = m.Kind == subchannel.FloorTaken
	if p.taken {
		p.talker, p.grantedSSRC = plain.Line(m.Talker), 0
	}
	otherPath := path != p.shownBy && !p.shownAt.IsZero()
	p.crossed = otherPath && before.State == api.FloorTaken && !p.taken
	toldByOtherPath := otherPath && p.View() == before
	if !toldByOtherPath {
		p.shownAt, p.shownBy, p.out.Shown = p.now, path, true
	}
	switch p.state {
	case Listening:
		return !toldByOtherPath
	case Pending:
		return path == Unicast
	case Queued:
		return path == Unicast || p.taken
	}
	return true
}

func (p *Participant) namesUs(m message) bool {
	if m.Kind != subchannel.FloorTaken {
		return false
	}
	if m.Talker == "" {
		return m.SpeechSSRC != 0 && m.SpeechSSRC == p.SpeechSSRC()
	}
	talker, err := sipuri.Parse(m.Talker)
	return err == nil && talker.Equal(p.User)
}

func (p *Participant) apply(now time.Time, in input, m message) Output {
	p.now = now
	if action := table[in][p.state]; action != nil {
		action(p, m)
	}
	return p.take()
}

func (p *Participant) take() Output {
	out := p.out
	p.out = Output{}
	return out
}

// enter changes the state, and starts its timer if it has one.
func (p *Participant) enter(state State, timer time.Duration) {
	if state != p.state {
		p.sent = 0
	}
	p.state, p.expiry = state, time.Time{}
	if timer > 0 {
		p.expiry = p.now.Add(timer)
	}
}

func (p *Participant) send(m message) {
	m.Indicator = subchannel.IndicatorNormal
	if p.Emergency {
		m.Indicator = subchannel.IndicatorEmergency
	}
	p.out.Send = append(p.out.Send, m)
	p.sent++
}

func (p *Participant) tell(e api.FloorChanged) { p.out.Events = append(p.out.Events, e) }

func (p *Participant) sendRequest(message) {
	p.enter(Pending, t101)
	p.send(message{Kind: subchannel.FloorRequest, Priority: p.request.Priority, HasPriority: p.request.HasPriority})
}

func (p *Participant) repeatRequest(m message) {
	if p.sent < c101 {
		p.sendRequest(m)
		return
	}
	p.startListening()
	p.tell(api.FloorChanged{State: api.FloorDenied, Problem: "the server did not answer the floor request"})
}

func (p *Participant) sendRelease(message) {
	if p.state == Talking {
		p.taken = false // until the server says who is next
	}
	p.enter(Releasing, t100)
	p.send(message{Kind: subchannel.FloorRelease})
}

func (p *Participant) repeatRelease(m message) {
	if p.sent < c100 {
		p.sendRelease(m)
		return
	}
	p.out.Shown = true
	p.listen(m)
}

func (p *Participant) talk(m message) {
	p.enter(Talking, 0)
	p.grantedSSRC, p.echoed = m.SpeechSSRC, false
	p.taken, p.talker, p.out.Shown = true, p.User.String(), true
	p.shownAt, p.crossed = time.Time{}, false
	p.tell(api.FloorChanged{State: api.FloorGranted, Duration: int(m.Duration)})
}

func (p *Participant) denied(m message) {
	p.startListening()
	p.tell(refusal(api.FloorDenied, m))
}

func (p *Participant) revoked(m message) {
	p.sendRelease(m)
	p.tell(refusal(api.FloorRevoked, m))
}

func refusal(state api.FloorState, m message) api.FloorChanged {
	return api.FloorChanged{State: state, Cause: int(m.Cause), Problem: plain.Line(m.Reason())}
}

func (p *Participant) queue(m message) {
	const notQueued = 254 // and 255 is "not known" (8.2.3.5)
	e := api.FloorChanged{State: api.FloorQueued}
	if m.Position < notQueued {
		e.Position = int(m.Position)
	}
	p.enter(Queued, 0)
	p.tell(e)
}

func (p *Participant) awaitGrant(m message) {
	p.show(m)
	p.enter(Pending, t101)
	p.tell(api.FloorChanged{State: api.FloorPending})
}

func (p *Participant) show(message) { p.tell(p.View()) }

func (p *Participant) listen(m message) {
	p.startListening()
	p.show(m)
}

func (p *Participant) startListening() {
	switch {
	case p.taken:
		p.enter(Listening, t103)
	case p.crossed:
		p.enter(Listening, overtakenAfter+overtakenAfter/2)
	default:
		p.enter(Listening, 0)
	}
}
