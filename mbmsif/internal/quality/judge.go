package quality

import (
	"time"

	"github.com/pion/rtp"
)

// Verdict is what a [Judge] says of a conversation.
type Verdict uint8

// The verdicts.
const (
	Good Verdict = iota
	PacketLoss
	NoSpeech
)

const (
	// minProof is the least speech that proves a conversation good, whatever the hold.
	minProof = 500 * time.Millisecond
	// maxSpacing is the most of that proof that one packet gives.
	maxSpacing = 200 * time.Millisecond
	// Without a Floor Taken, speech is a talk burst once it has lasted for minBurst
	// and minPackets. Less may be a keep-alive, or the tail of a burst whose Floor
	// Idle has overtaken it.
	minBurst   = 500 * time.Millisecond
	minPackets = 20
)

// Limits is what a [Judge] allows.
type Limits struct {
	MaxLoss int           // percent; 100 allows any
	Timeout time.Duration // of silence in a talk burst; zero allows any
	Hold    time.Duration // of clean speech, before the verdict is Good again
}

// floorState is what a listener knows of the floor.
type floorState uint8

const (
	floorIdle    floorState = iota
	floorTaken              // by another user, who has not been heard yet
	floorTalking            // another user has been heard
	floorOwn                // by the listener's user, whose uplink is not ours to judge
)

// Judge decides from its packets whether one listener hears a conversation. It
// has no clock: each call brings its time. The zero value allows no loss.
type Judge struct {
	Limits
	// Doubted asks for proof though the verdict is Good. While it is set,
	// [Judge.Speech] gives the verdict each time that the proof is complete.
	Doubted bool

	verdict Verdict
	gaps    gaps
	window  window
	clean   time.Duration // speech with little loss, since the last doubt

	floor      floorState
	talker     uint64    // who took the floor; zero if unknown
	taken      time.Time // when
	began      time.Time // the first packet of the present speech
	packets    int       // since then
	lastSpeech time.Time
	lastSSRC   uint32
}

// Verdict returns the present verdict.
func (j *Judge) Verdict() Verdict { return j.verdict }

// Doubt starts the proof afresh, without the speech that came before.
func (j *Judge) Doubt() {
	j.clean = 0
	if j.verdict != PacketLoss {
		j.window = window{}
	}
}

// Taken notes a Floor Taken. The talker is any number that tells users apart, or
// zero if the message does not say. A server may repeat the message, which gives
// the talker no more time.
func (j *Judge) Taken(at time.Time, talker uint64, own bool) {
	repeated := talker == j.talker && (j.floor == floorTaken || j.floor != floorIdle && talker != 0)
	if repeated {
		return
	}
	j.Idle()
	j.floor, j.talker, j.taken = floorTaken, talker, at
	if own {
		j.floor = floorOwn
	}
}

// Idle notes that the talk burst is over, as by a Floor Idle.
func (j *Judge) Idle() {
	j.floor, j.talker, j.began, j.gaps = floorIdle, 0, time.Time{}, gaps{}
}

// Speech notes an RTP packet, and reports whether there is a verdict to pass on.
func (j *Judge) Speech(at time.Time, h *rtp.Header, own bool) bool {
	pause := at.Sub(j.lastSpeech)
	if j.floor == floorOwn && !j.began.IsZero() && h.SSRC != j.lastSSRC {
		j.Idle() // we have missed the floor messages between two talkers
	}
	if j.began.IsZero() || pause > maxPause {
		j.began, j.packets, pause = at, 0, 0
	}
	lost, fresh := j.gaps.before(at, h)
	if fresh {
		j.packets++
	}
	j.lastSpeech, j.lastSSRC = at, h.SSRC
	switch {
	case own && j.talker != 0 && at.Sub(j.taken) < minBurst:
		// Our last packets may come after the next talker's Floor Taken.
	case own:
		j.floor = floorOwn
	case j.floor == floorTaken, j.floor == floorIdle && at.Sub(j.began) >= minBurst && j.packets >= minPackets:
		j.floor = floorTalking
	}

	ours := own || j.floor == floorOwn
	if !fresh || ours && j.verdict == Good && !j.Doubted {
		return false
	}
	j.window.add(pause, lost)
	return j.weigh(min(pause, maxSpacing))
}

// weigh judges the loss after a packet that stands for this much speech.
func (j *Judge) weigh(speech time.Duration) bool {
	switch {
	case j.verdict == Good && j.window.over(j.MaxLoss):
		j.verdict, j.clean = PacketLoss, 0
		return true
	case j.verdict == Good && !j.Doubted:
		return false
	case !j.window.underHalf(j.MaxLoss):
		j.clean = 0
		return false
	}
	j.clean += speech
	if j.clean < max(j.Hold, minProof) {
		return false
	}
	j.verdict, j.clean = Good, 0
	return true
}

// Deadline returns when speech is overdue, or zero if none is due.
func (j *Judge) Deadline() time.Time {
	switch {
	case j.Timeout == 0:
	case j.floor == floorTaken:
		return j.taken.Add(2 * j.Timeout)
	case j.floor == floorTalking:
		return j.lastSpeech.Add(j.Timeout)
	}
	return time.Time{}
}

// Expire is told that all packets up to now have been noted, and reports
// whether there is a verdict to pass on.
func (j *Judge) Expire(now time.Time) bool {
	deadline := j.Deadline()
	if deadline.IsZero() || now.Before(deadline) {
		return false
	}
	j.Idle()
	j.Doubt()
	if j.verdict != Good {
		return false
	}
	j.verdict = NoSpeech
	return true
}
