package mbmsif

import (
	"bytes"
	"hash/maphash"
	"strings"
	"time"

	"github.com/pion/rtp"

	"mcpttd/mbmsif/internal/quality"
	"mcpttd/mbmsif/subchannel"
)

// WatchID is the caller's name for a [Watch]. It is never zero.
type WatchID uint64

// Watch asks for a [Judged] event when a conversation's packets show that it is
// not heard, and when it is heard again. Speech and floor control may have a
// port each, so all the taps of one user on one conversation have the same Watch.
type Watch struct {
	ID WatchID
	// User is the listener's MCPTT ID. Its own talking is never held against the
	// bearer, since a gap there may be the uplink's.
	User string
	// MaxLoss is the percentage of the last 2 s of speech that may be lost.
	MaxLoss int
	// SpeechTimeout is the longest silence in a talk burst. Twice as long is
	// allowed before its first packet. Zero allows any.
	SpeechTimeout time.Duration
	// Hold is how much speech must come, with under half of MaxLoss, before the
	// verdict is Good again. Half a second is the least.
	Hold time.Duration
	// Withdrawn says that the caller has its own reason to doubt the
	// conversation, and wants to be told Good as after a bad verdict.
	Withdrawn bool
}

// Verdict is what the packets of a conversation show.
type Verdict uint8

// The verdicts.
const (
	Good       = Verdict(quality.Good)
	PacketLoss = Verdict(quality.PacketLoss) // over MaxLoss
	NoSpeech   = Verdict(quality.NoSpeech)   // a talk burst is silent, and no Floor Idle has ended it
)

// watch is the state of a Watch, which its taps share.
type watch struct {
	quality.Judge
	id     WatchID
	p      *Plane
	user   []byte // without its parameters
	taps   []*listener
	serial uint64 // of the last RTP packet, which each of its taps is given
}

var talkerSeed = maphash.MakeSeed()

// setWatch puts the listener under a Watch, or under none.
func (l *listener) setWatch(setting Watch) {
	p := l.on.p
	if w := l.watch; w != nil && w.id != setting.ID {
		l.watch = nil
		w.taps = without(w.taps, l)
		if len(w.taps) == 0 {
			delete(p.watches, w.id)
			p.events.withdraw(Judged{Watch: w.id})
		}
	}
	if setting.ID == 0 {
		return
	}
	w := p.watches[setting.ID]
	if w == nil {
		w = &watch{id: setting.ID, p: p}
		p.watches[w.id] = w
	}
	if l.watch == nil {
		l.watch, w.taps = w, append(w.taps, l)
	}
	if setting.Withdrawn && !w.Doubted && w.Verdict() == quality.Good {
		w.Doubt()
		p.events.withdraw(Judged{Watch: w.id})
	}
	user, _, _ := strings.Cut(setting.User, ";")
	w.user, w.Doubted = []byte(user), setting.Withdrawn
	w.Limits = quality.Limits{MaxLoss: setting.MaxLoss, Timeout: setting.SpeechTimeout, Hold: setting.Hold}
	w.follow(false)
}

// speech notes the current RTP packet.
func (w *watch) speech(h *rtp.Header) {
	p := w.p
	if w.serial == p.serial {
		return
	}
	w.serial = p.serial
	own := false
	for _, l := range w.taps {
		own = own || l.owns(h.SSRC)
	}
	w.follow(w.Speech(p.arrived, h, own))
}

// floor notes a floor control message. SRTCP leaves its header clear (RFC 3711
// 3.4), so one that only the app can open still shows its subtype.
func (w *watch) floor(packet []byte) {
	kind, known := subchannel.PeekFloorKind(packet)
	switch {
	case kind == subchannel.FloorTaken:
		talker, _, _ := bytes.Cut(bytes.Trim(subchannel.Talker(packet), "<> "), []byte(";"))
		if len(talker) == 0 {
			w.Taken(w.p.arrived, 0, false)
		} else {
			w.Taken(w.p.arrived, maphash.Bytes(talkerSeed, talker), bytes.EqualFold(talker, w.user))
		}
		w.follow(false)
	case kind == subchannel.FloorIdle, !known: // a Floor Idle may be hidden behind a report
		w.Idle()
	}
}

// follow passes on a verdict, if there is one, and has the reader look at the
// watch when its speech is due.
func (w *watch) follow(judged bool) {
	if judged {
		w.p.events.put(Judged{Watch: w.id}, Judged{Watch: w.id, Verdict: Verdict(w.Verdict())})
	}
	if deadline := w.Deadline(); !deadline.IsZero() {
		w.p.overdue.set(deadline)
	}
}

// expireWatches finds the talk bursts that have fallen silent. It first reads
// what has arrived, since the packets may only have waited for a slow daemon.
func (p *Plane) expireWatches() {
	now := time.Now()
	for p.handleArrived() {
		if p.arrived.After(now) {
			p.reader.wake() // the rest is for the reader
			break
		}
	}
	for _, w := range p.watches {
		if w.fenced() {
			p.overdue.set(now.Add(fenceRecheck))
			continue
		}
		w.follow(w.Expire(now))
	}
}

// fenceRecheck is how soon a watch is looked at again while its packets wait.
const fenceRecheck = 50 * time.Millisecond

func (w *watch) fenced() bool {
	for _, l := range w.taps {
		if s := l.on.socket; s != nil && s.fenced() {
			return true
		}
	}
	return false
}
