package unicast

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/pion/rtcp"
	"golang.org/x/sys/unix"

	"mcpttd/mbmsif"
	"mcpttd/mbmsif/subchannel"
)

// keepAliveEvery is the interval that RFC 6263 7 recommends for UDP.
const keepAliveEvery = 15 * time.Second

var (
	errClosed  = errors.New("the leg is closed")
	errNoFloor = errors.New("the leg has no floor control")
)

// Addresses are the two ends that one side of a leg has.
type Addresses struct {
	Speech, Floor netip.AddrPort
}

// Server is what the offer and the answer have agreed.
type Server struct {
	Addresses // Floor is zero for a call without floor control

	PayloadType uint8  // of our speech
	SSRC        uint32 // of our speech, until [Leg.Talk] gives another
	FloorSSRC   uint32 // for the header of our RTCP
}

// Leg is the media of one call leg.
type Leg struct {
	stream *Stream
	local  Addresses

	// What follows changes under the Plane's lock and the Stream's together, so
	// either is enough to read it.
	speech, reports, floor socket
	server                 Server
	keepAlive              *time.Timer // nil until it is connected
	closed                 bool
}

// Open binds the ports of a new leg on a local address. Nothing is sent or read
// until [Leg.Connect].
func (s *Stream) Open(local netip.Addr) (*Leg, error) {
	p := s.plane
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		return nil, errors.New("the daemon is stopping")
	case len(p.legs) >= MaxLegs:
		return nil, fmt.Errorf("the daemon holds %d call legs, which is its limit", MaxLegs)
	}
	leg := &Leg{stream: s}
	err := p.start()
	if err == nil {
		err = p.bind(leg, local.Unmap())
	}
	if err != nil {
		return nil, fmt.Errorf("opening the ports of a call on %v: %w", local, err)
	}
	p.legs[leg] = struct{}{}
	return leg, nil
}

// Local returns the addresses for our SDP.
func (l *Leg) Local() Addresses { return l.local }

// Connect starts to take packets from the server, and from nobody else, and to
// send it keep-alives. What the server has sent since [Stream.Open] is read
// first. It may be called again with new values.
func (l *Leg) Connect(server Server) error {
	l.stream.plane.mu.Lock()
	defer l.stream.plane.mu.Unlock()
	if err := l.connect(server); err != nil {
		return err
	}
	l.speech.receiveEarly()
	l.floor.receiveEarly()
	return nil
}

func (l *Leg) connect(server Server) error {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.closed {
		return errClosed
	}
	if err := l.speech.connect(server.Speech); err != nil {
		return fmt.Errorf("the server's address for speech, %v: %w", server.Speech, err)
	}
	if server.Floor == (netip.AddrPort{}) {
		l.floor.stopReading()
	} else if err := l.floor.connect(server.Floor); err != nil {
		return fmt.Errorf("the server's address for floor control, %v: %w", server.Floor, err)
	}
	l.server, s.latest = server, l
	if l.keepAlive == nil {
		l.keepAlive = time.AfterFunc(keepAliveEvery, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			l.sendKeepAlives()
		})
	}
	l.sendKeepAlives()
	return nil
}

// sendKeepAlives holds a NAT's bindings open (RFC 6263 4.1 and 4.3), which they
// must still be when the call comes back from a bearer.
func (l *Leg) sendKeepAlives() {
	if l.closed {
		return
	}
	l.keepAlive.Reset(keepAliveEvery)
	err := l.speech.send(nil)
	if l.floor.peer.IsValid() {
		report, _ := rtcp.ReceiverReport{SSRC: l.server.FloorSSRC}.Marshal() // an empty one cannot fail
		err = errors.Join(err, l.floor.send(report))
	}
	if err != nil {
		l.stream.plane.config.Log.Debug("keep-alive not sent", "local", l.local.Speech, "error", err)
	}
}

// SendFloor sends a floor control message.
func (l *Leg) SendFloor(packet []byte) error {
	l.stream.mu.Lock()
	defer l.stream.mu.Unlock()
	switch {
	case l.closed:
		return errClosed
	case !l.floor.peer.IsValid():
		return errNoFloor
	}
	if err := l.floor.send(packet); err != nil {
		return fmt.Errorf("sending floor control to %v: %w", l.floor.peer, err)
	}
	return nil
}

// Talk lets a listener's speech leave on the leg, with this SSRC, until
// [Stream.Mute] or another Talk, or until the listener or the leg is closed.
func (l *Leg) Talk(talker *Listener, ssrc uint32) {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setGrant(grant{})
	if !l.closed && !talker.closed {
		s.setGrant(grant{leg: l, talker: talker, ssrc: ssrc})
	}
}

// Close frees the leg's ports. After it returns none of its speech is delivered.
// It may be called more than once.
func (l *Leg) Close() {
	l.stream.plane.mu.Lock()
	defer l.stream.plane.mu.Unlock()
	l.close()
}

func (l *Leg) close() {
	s := l.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.closed {
		return
	}
	l.closed = true
	delete(s.plane.legs, l)
	if s.grant.leg == l {
		s.setGrant(grant{})
	}
	if l.keepAlive != nil {
		l.keepAlive.Stop()
	}
	for _, socket := range l.sockets() {
		socket.stopReading()
		unix.Close(socket.fd)
	}
}

// sockets returns the leg's sockets in the order of their ports.
func (l *Leg) sockets() [portsPerLeg]*socket { return [...]*socket{&l.speech, &l.reports, &l.floor} }

// receive handles the datagram buf[Headroom:] from the server.
func (l *Leg) receive(on *socket, buf []byte) {
	s := l.stream
	datagram := buf[mbmsif.Headroom:]
	if on == &l.speech && subchannel.IsRTP(datagram) {
		s.deliver(buf)
		return
	}
	for len(datagram) > 0 { // an empty one is the server's keep-alive
		packet, rest, err := subchannel.Next(datagram)
		if err != nil {
			s.plane.bad.Add(1)
			return
		}
		if subchannel.Classify(packet) == subchannel.FloorControl {
			s.queueFloor(l, packet)
		}
		datagram = rest
	}
}
