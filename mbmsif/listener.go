package mbmsif

import (
	"time"

	"mcpttd/mbmsif/srtcp"
)

const (
	// heardGap is the silence after which a packet is worth a [Heard] event.
	heardGap = 500 * time.Millisecond
	// unreadableFor is how long packets must keep coming unread.
	unreadableFor = time.Second
)

// fault is a set of reasons why a tap cannot read packets. Each reason has its
// own timer, and only a packet which shows that it is over ends it.
type fault uint8

const (
	garbled   fault = 1 << iota // malformed; ended by any packet
	noKey                       // ended by floor control or, without a sink, by a Map, Unmap or Paging
	noContext                   // ROHC; ended by speech or, without a sink, as noKey is
)

// faults gives each fault the pause in its packets that ends it. Floor messages
// are sparse, and some servers repeat a Map only every 5 s.
var faults = [...]struct {
	fault
	pause time.Duration
}{{garbled, 2 * time.Second}, {noKey, 15 * time.Second}, {noContext, 2 * time.Second}}

// listener is a tap and what it has read.
type listener struct {
	Tap
	id    TapID
	on    *channel
	hint  string // of Group
	watch *watch // nil without a Watch

	lastPacket time.Time
	opened     uint64 // the serial of the last datagram that one of its keys opened
	notified   uint64 // and of the last one that gave it a notification

	failing    fault // the faults that its recent packets have had
	lasting    fault // those of them that have lasted for unreadableFor
	spans      [len(faults)]struct{ first, last time.Time }
	missingKey uint32 // the key ID of the last packet that it missed; 0 for a clear one
	unreadable bool   // as last told
}

// change gives the listener a new setting on its subchannel.
func (l *listener) change(t Tap) {
	old := l.Tap
	l.on.holdKeys(&t) // first, so that a key in both keeps its opener
	l.on.releaseKeys(&old)
	l.Tap = t
	l.setWatch(t.Watch)
	if t.Group != old.Group {
		l.hint, l.lastPacket = groupHint(t.Group), time.Time{}
		l.on.p.events.withdraw(Heard{Tap: l.id})
	}

	// A change that may let it read what it missed gives it a fresh start.
	if key := t.key(l.missingKey); !key.IsZero() && key != old.key(l.missingKey) ||
		t.passes(l.missingKey) && !old.passes(l.missingKey) ||
		old.Control.Required && !t.Control.Required || old.Floor.Required && !t.Floor.Required {
		l.read(noKey)
	}
}

// key returns the tap's key for control or floor messages with this ID, or zero.
func (t *Tap) key(id uint32) srtcp.Key {
	for _, key := range [...]srtcp.Key{t.Control.Current, t.Control.Previous, t.Floor.Current, t.Floor.Previous} {
		if !key.IsZero() && key.ID() == id {
			return key
		}
	}
	return srtcp.Key{}
}

// passes reports whether the sink takes packets under this key unopened.
func (t *Tap) passes(id uint32) bool {
	return t.PassProtected && t.Sink != nil && id>>28 != purposeMSCCK
}

// sees reports whether the listener should look at the current datagram: either
// it came clear, or key is the first of the listener's keys to open it.
func (l *listener) sees(key srtcp.Key) bool {
	return key.IsZero() || l.opened != l.on.p.serial && (l.Control.accepts(key) || l.Floor.accepts(key))
}

// admits reports whether the listener accepts a message under this protection. A
// refused message counts as unreadable, unless one of the protection's keys has
// already opened a packet: then the key is right, and the message a stranger's.
func (l *listener) admits(class *Protection, key srtcp.Key) bool {
	if !l.sees(key) {
		return false
	}
	if class.accepts(key) {
		return true
	}
	if keys := &l.on.p.keys; !keys.proven(class.Current) && !keys.proven(class.Previous) {
		l.missingKey = key.ID()
		l.miss(noKey)
	}
	return false
}

// heard notes an RTP or floor packet.
func (l *listener) heard() {
	p := l.on.p
	if l.lastPacket.IsZero() || p.arrived.Sub(l.lastPacket) >= heardGap {
		p.events.put(Heard{Tap: l.id}, Heard{Tap: l.id})
	}
	if p.arrived.After(l.lastPacket) {
		l.lastPacket = p.arrived
	}
}

// noteFloor tells the listener's watch of a floor control message.
func (l *listener) noteFloor(packet []byte) {
	if l.watch != nil {
		l.watch.floor(packet)
	}
}

// read notes a packet that the listener could read, which ends these faults.
func (l *listener) read(cured fault) {
	if l.failing&cured != 0 {
		l.failing &^= cured
		l.lasting &^= cured
		l.reportReadable()
	}
}

// miss notes a packet that the listener could not read.
func (l *listener) miss(why fault) {
	p := l.on.p
	p.missed = true
	for i, t := range faults {
		if t.fault != why {
			continue
		}
		span := &l.spans[i]
		if l.failing&why == 0 || p.now.Sub(span.last) > t.pause {
			span.first = p.now
		}
		span.last = p.now
		l.failing |= why
		if l.lasting&why == 0 && p.now.Sub(span.first) >= unreadableFor {
			l.lasting |= why
			l.reportReadable()
			p.quiet.set(p.now.Add(t.pause))
		}
	}
}

func (l *listener) reportReadable() {
	if unreadable := l.lasting != 0; unreadable != l.unreadable {
		l.unreadable = unreadable
		l.on.p.events.put(Readable{Tap: l.id}, Readable{Tap: l.id, OK: !unreadable})
	}
}

// endStoppedFaults ends the faults whose packets have stopped coming. Otherwise a
// tap on an idle subchannel would stay unreadable for ever.
func (p *Plane) endStoppedFaults() {
	now := time.Now()
	for _, l := range p.taps {
		for i, t := range faults {
			if l.lasting&t.fault == 0 {
				continue
			}
			if end := l.spans[i].last.Add(t.pause); end.After(now) {
				p.quiet.set(end)
			} else {
				l.read(t.fault)
			}
		}
	}
}
