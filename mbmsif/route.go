package mbmsif

import (
	"errors"
	"slices"
	"time"

	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
)

// The top four bits of a key's ID give its purpose (TS 33.180 annex G).
const (
	purposeMSCCK = 5
	purposeMuSiK = 6
)

// handle takes one datagram or ROHC frame.
func (p *Plane) handle(s *socket, d *datagram) {
	p.counts.Packets++
	p.missed = false
	// The kernel's stamp is by the wall clock, which may be set at any time.
	p.arrived = p.now.Add(-time.Duration(max(p.now.UnixNano()-d.arrival, 0)))
	switch {
	case s.decompressor != nil:
		p.handleFrame(s, d)
	case s.channels[0].Sources.admit(d.from):
		s.channels[0].handle(d.buf, d.arrival)
	default:
		p.counts.Ignored++
	}
	if p.missed {
		p.counts.Unreadable++
	}
}

// handle gives the taps what they can read of the datagram buf[Headroom:].
func (c *channel) handle(buf []byte, arrival int64) {
	datagram := buf[Headroom:]
	c.packets++
	c.octets += uint64(len(datagram))
	c.p.serial++
	c.p.tag = srtcp.Tag{}
	switch {
	case subchannel.IsRTP(datagram): // RFC 5761 4
		c.rtp(buf)
		c.speech.Add(&c.p.header, arrival)
	case !subchannel.IsRTCP(datagram):
		c.bad(srtcp.Key{})
	case c.open(datagram):
		c.unopened(buf)
	default:
		c.compound(datagram, srtcp.Key{})
	}
}

func (c *channel) rtp(buf []byte) {
	header := &c.p.header
	// The numbers come first, so they are read even if an extension is malformed.
	_, _ = header.Unmarshal(buf[Headroom:])
	wanted := false
	for _, l := range c.taps {
		if l.Sink == nil {
			continue
		}
		wanted = true
		if !l.owns(header.SSRC) {
			l.Sink.Deliver(RTP, buf)
		}
		if l.watch != nil {
			l.watch.speech(header)
		}
		l.heard()
		l.read(garbled | noContext)
	}
	if !wanted {
		c.p.counts.Ignored++
	}
}

// bad counts a malformed packet that key opened, or that came clear.
func (c *channel) bad(key srtcp.Key) {
	c.p.counts.Bad++
	for _, l := range c.taps {
		if l.sees(key) {
			l.miss(garbled)
		}
	}
}

// open tries each key that the datagram names, once for all the taps that hold
// it, and reports whether the datagram is SRTCP.
func (c *channel) open(datagram []byte) bool {
	p := c.p
	var opened, replayed, forged bool
	for _, o := range c.openers {
		if id, ok := srtcp.KeyID(datagram); !ok || id != o.key.ID() {
			continue
		}
		p.plain = slices.Grow(p.plain[:0], len(datagram))
		plain, err := p.keys.open(o, p.plain, datagram)
		if err != nil {
			again := errors.Is(err, srtcp.ErrReplayed)
			replayed, forged = replayed || again, forged || !again
			continue
		}
		opened, p.tag = true, srtcp.TagOf(datagram)
		c.compound(plain, o.key)
		for _, l := range c.taps {
			if l.sees(o.key) {
				l.opened = p.serial
			}
		}
	}
	switch {
	case opened:
	case replayed:
		p.counts.Replayed++
	case !subchannel.LooksProtected(datagram):
		return false
	case forged:
		p.counts.Bad++
	}
	return true
}

// unopened deals with an SRTCP packet for the taps whose keys did not open it.
func (c *channel) unopened(buf []byte) {
	packet := buf[Headroom:]
	id, _ := srtcp.KeyID(packet)
	// A notification has the subtype of a Floor Request, which is never broadcast.
	kind, isAPP := subchannel.PeekFloorKind(packet)
	notification := isAPP && kind == 0
	for _, l := range c.taps {
		if l.opened == c.p.serial || l.notified == c.p.serial {
			continue
		}
		switch key := l.key(id); {
		case c.p.keys.proven(key):
			// The key is right, so the packet is a stranger's.
		case key.IsZero() && l.passes(id):
			l.Sink.Deliver(ProtectedFloor, buf)
			l.noteFloor(packet)
			l.heard()
			l.read(garbled | noKey)
		case id>>28 == purposeMuSiK && (notification || l.Sink == nil):
			// To miss a notification is no reason to leave the bearer.
			c.p.counts.Ignored++
		default:
			l.noteFloor(packet)
			l.missingKey = id
			l.miss(noKey)
		}
	}
}

// compound handles the RTCP packets of a datagram that key opened, or that came
// clear if key is zero.
func (c *channel) compound(datagram []byte, key srtcp.Key) {
	for len(datagram) > 0 {
		packet, rest, err := subchannel.Next(datagram)
		if err != nil {
			c.bad(key)
			return
		}
		datagram = rest
		switch subchannel.Classify(packet) {
		case subchannel.FloorControl:
			c.floor(packet, key)
		case subchannel.SubchannelControl:
			c.control(packet, key)
		case subchannel.Notification:
			c.notification(packet, key)
		default:
			c.p.counts.Ignored++
		}
	}
}

func (c *channel) floor(packet []byte, key srtcp.Key) {
	p := c.p
	p.floorCopy = append(emptied(p.floorCopy), packet...) // the sink writes in the headroom
	wanted := false
	for _, l := range c.taps {
		if l.Sink != nil && l.admits(&l.Floor, key) {
			wanted = true
			l.Sink.Deliver(Floor, p.floorCopy)
			l.noteFloor(packet)
			l.heard()
			l.read(garbled | noKey)
		}
	}
	if !wanted {
		p.counts.Ignored++
	}
}

func (c *channel) control(packet []byte, key srtcp.Key) {
	p := c.p
	message, err := subchannel.Parse(packet)
	if errors.Is(err, subchannel.ErrUnknown) { // TS 24.380 8.4.3.5
		p.counts.Ignored++
		return
	} else if err != nil {
		c.bad(key)
		return
	}

	var taps []TapID
	for _, l := range c.taps {
		announcement := message.Kind == subchannel.BearerAnnouncement
		if !l.sees(key) || !announcement && !l.admits(&l.Control, key) {
			continue
		}
		taps = append(taps, l.id)
		if announcement || l.Sink != nil {
			l.read(garbled)
		} else {
			l.read(garbled | noKey | noContext)
		}
	}
	if taps == nil {
		p.counts.Ignored++
		return
	}
	p.events.pushControl(Control{Subchannel: c.Subchannel, Message: message, Key: key, Tag: p.tag, Taps: taps, Arrived: p.arrived})
	p.raiseFences(c.socket, message)
}

// notification passes on a Group Dynamic Data Notify (TS 24.380 10A.1). It says
// nothing of whether a tap can read what it is there for.
func (c *channel) notification(packet []byte, key srtcp.Key) {
	p := c.p
	message, err := subchannel.ParseNotify(packet)
	if err != nil || message == (subchannel.Notify{SSRC: message.SSRC}) {
		p.counts.Ignored++
		return
	}
	var taps []TapID
	for _, l := range c.taps {
		if l.Notify.accepts(key) {
			taps = append(taps, l.id)
			l.notified = p.serial
		}
	}
	if taps == nil {
		p.counts.Ignored++
		return
	}
	p.events.pushControl(Notification{Subchannel: c.Subchannel, Message: message, Key: key, Tag: p.tag, Taps: taps, Arrived: p.arrived})
	p.fenceIfFull(c.socket)
}
