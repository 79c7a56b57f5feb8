package main

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/pion/rtp"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
)

const (
	// burstTimeout ends a talk burst whose Floor Idle was lost. It is far longer
	// than the pauses between a codec's silence frames.
	burstTimeout = 2 * time.Second
	// progressInterval is how often a burst in progress is shown.
	progressInterval = 5 * time.Second
	// maxDropout is the longest jump in sequence numbers that counts as loss
	// rather than as a new start (RFC 3550 A.1).
	maxDropout = 3000
	// maxOvertaking is how many of a talker's first packets may come before the
	// Floor Idle that preceded them, since floor control has a port of its own.
	maxOvertaking = 2
)

// talkers turns a group's frames into news of who talks and how well it is received.
type talkers struct {
	repeats api.Merger
	// holder has the floor; "" if nobody has or the server names nobody.
	holder string
	taken  bool
	burst  *burst // nil between bursts
	total  talkSummary
	news   []api.Event
}

// A burst is the speech of one source.
type burst struct {
	ssrc               uint32
	first, last, shown time.Time
	// highest is the highest sequence number so far, the last of those expected.
	highest            uint16
	expected, received int
	timestamp          uint32
	jitter             float64 // seconds
}

func (t *talkers) tell(event api.Event) { t.news = append(t.news, event) }

// floor takes a floor control message.
func (t *talkers) floor(packet []byte) {
	message, err := subchannel.ParseFloor(packet)
	if err == nil && (message.Kind == subchannel.FloorTaken || message.Kind == subchannel.FloorIdle) {
		t.setFloor(message.Kind == subchannel.FloorTaken, message.Talker)
	}
}

// setFloor says who has the floor. Servers repeat that.
func (t *talkers) setFloor(taken bool, talker string) {
	switch {
	case taken && (!t.taken || talker != t.holder):
		// Speech that came before any Floor Taken, as on late entry, is this talker's.
		if t.taken {
			t.endBurst()
		}
		t.taken, t.holder = true, talker
		t.tell(floorTaken{Talker: t.holder})
	case !taken && (t.taken || t.burst != nil && t.burst.received > maxOvertaking):
		t.release()
		t.tell(floorIdle{})
	}
}

// release ends whatever the floor's holder was saying.
func (t *talkers) release() {
	t.endBurst()
	t.taken, t.holder = false, ""
}

// speech takes an RTP packet. It returns false for a bad or a repeated one.
func (t *talkers) speech(now time.Time, a audio, packet []byte) (header rtp.Header, ok bool) {
	if _, err := header.Unmarshal(packet); err != nil || !t.repeats.First(packet) {
		return header, false
	}
	if t.burst != nil && t.burst.ssrc != header.SSRC {
		t.release() // the new talker's Floor Taken is late or lost
	}
	if t.burst == nil {
		t.burst = &burst{
			ssrc: header.SSRC, first: now, last: now, shown: now,
			highest: header.SequenceNumber - 1, timestamp: header.Timestamp,
		}
	}
	b := t.burst
	b.add(now, header, a.format(header.PayloadType).clockRate())
	if now.Sub(b.shown) >= progressInterval {
		b.shown = now
		t.tell(b.report(t.holder, false))
	}
	return header, true
}

func (b *burst) add(now time.Time, header rtp.Header, clockRate int) {
	b.received++
	switch step := int(int16(header.SequenceNumber - b.highest)); {
	case step > maxDropout || step < -maxDropout:
		b.highest = header.SequenceNumber
		b.expected++
	case step > 0:
		b.highest = header.SequenceNumber
		b.expected += step
	}
	// RFC 3550 6.4.1
	sent := float64(int32(header.Timestamp-b.timestamp)) / float64(clockRate)
	b.jitter += (math.Abs(now.Sub(b.last).Seconds()-sent) - b.jitter) / 16
	b.last, b.timestamp = now, header.Timestamp
}

func (b *burst) report(talker string, ended bool) talkReport {
	return talkReport{
		Talker: talker, SSRC: b.ssrc, ended: ended,
		Seconds:   b.last.Sub(b.first).Round(time.Millisecond).Seconds(),
		reception: reception{Packets: b.received, Lost: max(b.expected-b.received, 0)},
		JitterMS:  math.Round(b.jitter*1e6) / 1e3,
	}
}

func (t *talkers) endBurst() {
	if t.burst == nil {
		return
	}
	report := t.burst.report(t.holder, true)
	t.burst = nil
	t.total.Bursts++
	t.total.Packets += report.Packets
	t.total.Lost += report.Lost
	t.tell(report)
}

func (t *talkers) finish() {
	t.endBurst()
	t.tell(t.total)
}

// The events that listen prints beside the daemon's.
type (
	floorTaken struct {
		Talker string `json:"talker,omitempty"`
	}
	floorIdle  struct{}
	talkReport struct {
		Talker  string  `json:"talker,omitempty"`
		SSRC    uint32  `json:"ssrc"`
		Seconds float64 `json:"seconds"`
		reception
		JitterMS float64 `json:"jitter_ms"`
		ended    bool
	}
	talkSummary struct {
		Bursts int `json:"bursts"`
		reception
	}
)

type reception struct {
	Packets int `json:"packets"`
	Lost    int `json:"lost"`
}

func (floorTaken) EventName() string   { return "floor-taken" }
func (floorIdle) EventName() string    { return "floor-idle" }
func (r talkReport) EventName() string { return cmp.Or(when(r.ended, "talked"), "talking") }
func (talkSummary) EventName() string  { return "summary" }

func (f floorTaken) String() string { return cmp.Or(f.Talker, "an unnamed talker") }
func (floorIdle) String() string    { return "nobody is talking" }

func (r talkReport) String() string {
	return fmt.Sprintf("%s: %.1f s, %v, jitter %.1f ms", cmp.Or(r.Talker, fmt.Sprintf("SSRC %08x", r.SSRC)), r.Seconds, r.reception, r.JitterMS)
}

func (s talkSummary) String() string { return fmt.Sprintf("talk bursts %d, %v", s.Bursts, s.reception) }

func (r reception) String() string {
	return fmt.Sprintf("packets %d, lost %d (%.1f%%)", r.Packets, r.Lost, 100*float64(r.Lost)/float64(max(r.Packets+r.Lost, 1)))
}
