package unicast

import (
	"time"

	"github.com/pion/rtp"
)

const (
	// One path may lag the other by maxLag, or by runLength packets, and still
	// have its copies known.
	maxLag    = 5 * time.Second
	runLength = 512
	maxRuns   = 8
)

// history knows which RTP packets a listener has had, by SSRC and sequence number.
type history struct {
	runs [maxRuns]run // the last to have had a new packet first
}

// run is a stretch of one SSRC's sequence numbers. A talker who starts again
// with other numbers gets a new one, while the slower path finishes the old.
type run struct {
	ssrc uint32
	had  [runLength / 64]uint64 // a bit for each number up to highest, as a ring
	at   time.Time              // of its last new packet

	// The packet with the highest number.
	highest   uint16
	timestamp uint32
	unicast   bool
}

// add notes a packet, and reports whether it is new.
func (h *history) add(now time.Time, packet *rtp.Header, unicast bool) bool {
	i, nearest := maxRuns-1, runLength
	for j := range h.runs {
		if d := h.runs[j].distance(now, packet, unicast); d < nearest {
			i, nearest = j, d
		}
	}
	if nearest == runLength {
		h.runs[i] = run{ssrc: packet.SSRC, highest: packet.SequenceNumber - 1}
	}
	if !h.runs[i].add(packet, unicast) {
		return false
	}
	h.runs[i].at = now
	for ; i > 0; i-- {
		h.runs[i], h.runs[i-1] = h.runs[i-1], h.runs[i]
	}
	return true
}

// distance returns how far a packet is from the one that the run expects next,
// or at least runLength if it is not of this run.
func (r *run) distance(now time.Time, packet *rtp.Header, unicast bool) int {
	ahead := int(int16(packet.SequenceNumber - r.highest))
	// On one path, an old number with a later timestamp is new speech.
	restarted := ahead <= 0 && unicast == r.unicast && int32(packet.Timestamp-r.timestamp) > 0
	if r.ssrc != packet.SSRC || restarted || now.Sub(r.at) > maxLag {
		return runLength
	}
	return max(ahead-1, 1-ahead)
}

func (r *run) add(packet *rtp.Header, unicast bool) bool {
	for int16(packet.SequenceNumber-r.highest) > 0 {
		r.highest, r.timestamp, r.unicast = r.highest+1, packet.Timestamp, unicast
		word, bit := r.place(r.highest)
		*word &^= bit
	}
	word, bit := r.place(packet.SequenceNumber)
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}

func (r *run) place(number uint16) (word *uint64, bit uint64) {
	return &r.had[number%runLength/64], 1 << (number % 64)
}
