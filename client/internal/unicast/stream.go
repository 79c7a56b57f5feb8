package unicast

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"mcpttd/mbmsif"
	"mcpttd/mbmsif/subchannel"
)

// Stream is the media of one user in one group. It outlives its legs, of which
// it may have several at a time, and holds nothing that must be closed.
type Stream struct {
	plane   *Plane
	waiting int // floor control messages in the Plane's queue, under that one's lock

	// mu is held while a packet is delivered or sent.
	mu         sync.Mutex
	listeners  []*Listener
	grant      grant
	latest     *Leg   // the last to be connected
	echoSSRC   uint32 // of the last grant
	echoUntil  time.Time
	header     rtp.Header // of the packet in hand
	lastSpeech time.Time  // when that came, unless it was our own

	// The bearer's last floor control message, and the listener that brought it.
	lastFloor     []byte
	lastFloorFrom *Listener
}

// grant says whose speech may leave, and how. The zero value lets none out.
type grant struct {
	leg    *Leg
	talker *Listener
	ssrc   uint32
}

// echoTime is how long the bearer, which lags, may return our speech after a
// grant. After that the server may have given the grant's SSRC to another talker.
const echoTime = 3 * time.Second

// setGrant replaces the grant.
func (s *Stream) setGrant(g grant) {
	if s.grant.talker != nil {
		s.echoSSRC, s.echoUntil = s.grant.ssrc, time.Now().Add(echoTime)
	}
	s.grant = g
}

// owns reports whether speech with this SSRC is our own.
func (s *Stream) owns(ssrc uint32, now time.Time) bool {
	return s.latest != nil && ssrc == s.latest.server.SSRC ||
		s.grant.talker != nil && ssrc == s.grant.ssrc ||
		ssrc == s.echoSSRC && now.Before(s.echoUntil)
}

// NewStream returns a stream without legs or listeners.
func (p *Plane) NewStream() *Stream { return &Stream{plane: p} }

// Mute ends a [Leg.Talk]. After it returns no speech leaves.
func (s *Stream) Mute() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setGrant(grant{})
}

// LastSpeech returns when another user's RTP last came by either path, or zero
// if none has.
func (s *Stream) LastSpeech() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastSpeech
}

// deliver gives every listener an RTP packet from a leg.
func (s *Stream) deliver(buf []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.readHeader(buf) {
		for _, l := range s.listeners {
			l.hear(buf, true)
		}
	}
}

// readHeader takes an RTP packet in hand, and reports whether it is another's.
func (s *Stream) readHeader(buf []byte) bool {
	// The numbers come first, so they are read even if an extension is malformed.
	_, _ = s.header.Unmarshal(buf[mbmsif.Headroom:])
	now := time.Now()
	if s.owns(s.header.SSRC, now) {
		return false
	}
	s.lastSpeech = now
	return true
}

// Listener is one app's place in a stream. It is the [mbmsif.Sink] of that app's
// taps, which is how the broadcast joins the stream.
type Listener struct {
	stream *Stream
	sink   func(buf []byte, unicast bool)

	// Under the stream's lock.
	heard  history
	closed bool
}

// Listen adds a listener. Its sink is given each RTP packet once, by whichever
// path was first, and keeps to the rules of [mbmsif.Sink].
func (s *Stream) Listen(sink func(buf []byte, unicast bool)) *Listener {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &Listener{stream: s, sink: sink}
	s.listeners = append(s.listeners, l)
	return l
}

// Close removes the listener. After it returns its sink is not called, and its
// speech does not leave.
func (l *Listener) Close() {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	l.closed = true
	s.listeners = slices.DeleteFunc(s.listeners, func(other *Listener) bool { return other == l })
	if s.grant.talker == l {
		s.setGrant(grant{})
	}
	if s.lastFloorFrom == l {
		s.lastFloor, s.lastFloorFrom = nil, nil
	}
}

// Deliver takes a packet from the bearer.
func (l *Listener) Deliver(kind mbmsif.FrameKind, buf []byte) {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	switch packet := buf[mbmsif.Headroom:]; {
	case l.closed:
	case kind == mbmsif.RTP && s.readHeader(buf):
		l.hear(buf, false)
	case kind == mbmsif.Floor && (l == s.lastFloorFrom || !bytes.Equal(packet, s.lastFloor)):
		// Each listener brings each message. Only the first one's copy counts.
		s.lastFloor, s.lastFloorFrom = append(s.lastFloor[:0], packet...), l
		s.queueFloor(nil, packet)
	}
}

// hear passes on the packet in hand, unless the listener has had it.
func (l *Listener) hear(buf []byte, unicast bool) {
	if l.heard.add(l.stream.lastSpeech, &l.stream.header, unicast) {
		l.sink(buf, unicast)
	} else {
		l.stream.plane.duplicates.Add(1)
	}
}

// Speak sends an RTP packet from the app if the listener has the floor. It
// writes the call's payload type and SSRC into the packet.
func (l *Listener) Speak(packet []byte) {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.grant
	if g.talker != l || !g.leg.speech.peer.IsValid() || !subchannel.IsRTP(packet) {
		s.plane.refused.Add(1)
		return
	}
	const markerBit = 0x80 // RFC 3550 5.1
	packet[1] = packet[1]&markerBit | g.leg.server.PayloadType&^markerBit
	binary.BigEndian.PutUint32(packet[8:], g.ssrc)
	if g.leg.speech.send(packet) == nil {
		s.plane.sent.Add(1)
	}
}
