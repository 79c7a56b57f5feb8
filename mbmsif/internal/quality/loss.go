package quality

import (
	"time"

	"github.com/pion/rtp"
)

const (
	// A gap in sequence numbers is loss only if its packets could have been sent
	// in the time that has passed, each at least minSpacing after the last. A
	// bearer delivers in bunches, so bunchSize of them may take no time at all.
	minSpacing = 10 * time.Millisecond
	bunchSize  = 16
	// maxGap is the longest pause in which a talker's packets count as lost. If
	// another talker was heard meanwhile, it is maxTurn.
	maxGap  = 2 * time.Second
	maxTurn = 200 * time.Millisecond
)

// gaps finds the lost packets of the last few talkers.
type gaps struct {
	talkers [4]sequence
	oldest  int
	last    uint32 // the SSRC of the last packet
}

type sequence struct {
	ssrc    uint32
	highest uint16
	seen    uint64 // bit n: highest-n has come; zero for no talker
	at      time.Time
}

// before returns how many packets were lost before this one, or -1 if it is one
// that was taken for lost. A copy of an earlier packet is not fresh.
func (g *gaps) before(at time.Time, h *rtp.Header) (lost int, fresh bool) {
	s := g.of(h.SSRC)
	step, pause := int(int16(h.SequenceNumber-s.highest)), at.Sub(s.at)
	returns := pause > maxGap || pause > maxTurn && g.last != h.SSRC || h.Marker && step > 1
	g.last = h.SSRC
	switch {
	case s.seen == 0, returns, step <= -64, step > bunchSize+int(pause/minSpacing):
		// The talker is new, or has come back with other numbers.
		*s = sequence{ssrc: h.SSRC, highest: h.SequenceNumber, seen: ^uint64(0), at: at}
		return 0, true
	case step > 0:
		s.highest, s.seen, s.at = h.SequenceNumber, s.seen<<step|1, at
		return step - 1, true
	}
	bit := uint64(1) << -step
	fresh = s.seen&bit == 0
	s.seen |= bit
	return -1, fresh
}

// of returns the entry for an SSRC, or else the oldest, emptied.
func (g *gaps) of(ssrc uint32) *sequence {
	for i := range g.talkers {
		if s := &g.talkers[i]; s.seen != 0 && s.ssrc == ssrc {
			return s
		}
	}
	s := &g.talkers[g.oldest]
	g.oldest = (g.oldest + 1) % len(g.talkers)
	s.seen = 0
	return s
}

// A window has 2 s of speech, which shows 30% loss within 3 s and never mistakes
// 3% for 20%. With sparse packets, such as comfort noise, it is longer.
const (
	slices       = 8
	sliceLength  = 250 * time.Millisecond
	slicePackets = 5
)

// window counts the loss in the latest speech. Pauses take no room in it.
type window struct {
	past    [slices]tally // a ring
	closed  int           // how many slices were ever put there
	sum     tally         // of past and current
	current tally
	length  time.Duration // of current
}

type tally struct{ expected, lost int }

// add counts a packet that came this long after the last, and those lost between.
func (w *window) add(after time.Duration, lost int) {
	w.current.expected, w.current.lost = w.current.expected+1+lost, w.current.lost+lost
	w.sum.expected, w.sum.lost = w.sum.expected+1+lost, w.sum.lost+lost
	w.length += after
	if w.length < sliceLength || w.current.expected < slicePackets {
		return
	}
	oldest := &w.past[w.closed%slices]
	w.sum.expected, w.sum.lost = w.sum.expected-oldest.expected, w.sum.lost-oldest.lost
	*oldest, w.current, w.length = w.current, tally{}, 0
	w.closed++
}

// over reports whether the loss exceeds a percentage. The part of the window that
// is still empty counts as speech without loss, so a few packets decide nothing.
func (w *window) over(percent int) bool {
	filled := min(w.closed+1, slices)
	expected := max(w.sum.expected*slices/filled, slices*slicePackets)
	return 100*w.sum.lost > percent*expected
}

// underHalf reports whether the loss is under half of a percentage.
func (w *window) underHalf(percent int) bool {
	return percent >= 100 || w.sum.lost <= 0 || 200*w.sum.lost < percent*w.sum.expected
}
