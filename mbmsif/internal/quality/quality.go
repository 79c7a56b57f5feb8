// Package quality tells how well RTP arrives. A [Meter] counts the loss and the
// jitter on a subchannel, and a [Judge] decides whether a listener hears enough.
package quality

import (
	"math"
	"time"

	"github.com/pion/rtp"
)

const (
	// maxDropout is the largest step in sequence numbers that is taken for loss
	// and not for a restart, and maxMisorder the same backwards (RFC 3550 A.1).
	maxDropout  = 3000
	maxMisorder = 100

	// maxPause ends a talk burst. Between bursts the RTP clock may stand still.
	maxPause = time.Second
	// rateSpan is how much of a burst shows its clock rate.
	rateSpan = time.Second
)

// clockRates are those of speech codecs. The first is assumed until a burst
// shows another: it is that of AMR-WB, which every MCPTT client has.
var clockRates = [...]float64{16000, 8000, 48000}

// Meter follows the last few talkers. The zero value is ready for use.
type Meter struct {
	talkers [4]talker
	oldest  int
	rate    int // in clockRates
	lost    uint64
	jitter  float64 // seconds
}

type talker struct {
	known       bool
	ssrc        uint32
	sequence    uint16
	first, last instant // of its burst
}

type instant struct {
	arrival   int64
	timestamp uint32
}

// since returns the seconds and the RTP clock's ticks that have passed.
func (i instant) since(before instant) (seconds, ticks float64) {
	return time.Duration(i.arrival - before.arrival).Seconds(), float64(int32(i.timestamp - before.timestamp))
}

// Lost returns how many sequence numbers were skipped. A bearer does not
// reorder, so a late packet takes nothing off, and the count never goes down.
func (m *Meter) Lost() uint64 { return m.lost }

// Jitter returns the interarrival jitter (RFC 3550 6.4.1).
func (m *Meter) Jitter() time.Duration { return time.Duration(m.jitter * float64(time.Second)) }

// Add takes a packet's header, and its arrival in nanoseconds.
func (m *Meter) Add(h *rtp.Header, arrival int64) {
	ssrc, sequence, now := h.SSRC, h.SequenceNumber, instant{arrival, h.Timestamp}
	t := m.talker(ssrc)
	step := int16(sequence - t.sequence)
	if !t.known || step > maxDropout || step < -maxMisorder {
		*t = talker{known: true, ssrc: ssrc, sequence: sequence, first: now, last: now}
		return
	}
	if step <= 0 {
		return
	}
	m.lost += uint64(step - 1)

	seconds, ticks := now.since(t.last)
	t.sequence, t.last = sequence, now
	if h.Marker || seconds < 0 || seconds > maxPause.Seconds() {
		t.first = now
		return
	}
	m.learnRate(now.since(t.first))
	if d := math.Abs(seconds - ticks/clockRates[m.rate]); d <= maxPause.Seconds() {
		m.jitter += (d - m.jitter) / 16
	}
}

// talker returns the entry for an SSRC, or else the oldest, emptied.
func (m *Meter) talker(ssrc uint32) *talker {
	for i := range m.talkers {
		if t := &m.talkers[i]; t.known && t.ssrc == ssrc {
			return t
		}
	}
	t := &m.talkers[m.oldest]
	m.oldest = (m.oldest + 1) % len(m.talkers)
	t.known = false
	return t
}

func (m *Meter) learnRate(seconds, ticks float64) {
	if seconds < rateSpan.Seconds() {
		return
	}
	for i, rate := range clockRates {
		if math.Abs(ticks/seconds-rate) < rate/5 {
			m.rate = i
		}
	}
}
