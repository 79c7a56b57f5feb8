package unicast

import (
	"bytes"
	"net/netip"

	"golang.org/x/sys/unix"

	"mcpttd/internal/poll"
	"mcpttd/mbmsif"
)

// A socket keeps the last maxEarly datagrams of up to maxEarlySize octets. That is
// more speech than comes before a lost 200 is repeated.
const (
	maxEarly     = 32
	maxEarlySize = 1500
)

// earlyDatagram is from an address that the server's next SDP may name.
type earlyDatagram struct {
	from netip.AddrPort
	buf  []byte // with its headroom
}

// KeepEarly says whether an offer and answer are under way. They may move the
// server to other ports, whose packets can overtake them (RFC 3264 8.3.1). So the
// call goes on as before, but what others send is kept, and a [Leg.Connect] that
// names its sender takes it.
func (l *Leg) KeepEarly(keep bool) {
	s := l.stream
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.closed {
		return
	}
	for _, socket := range []*socket{&l.speech, &l.floor} {
		if keep {
			socket.disconnect()
		} else {
			socket.reconnect()
		}
	}
}

// disconnect has the kernel let strangers in.
func (s *socket) disconnect() {
	if poll.Disconnect(s.fd) == 0 && s.peer.IsValid() {
		s.sendTo = s.sockaddr(s.peer)
	}
}

// reconnect has the kernel keep them out again. If it cannot, for want of a
// route, the reader still does.
func (s *socket) reconnect() {
	s.leg.stream.plane.bad.Add(uint64(len(s.early)))
	s.early = nil
	if s.sendTo != nil && unix.Connect(s.fd, s.sendTo) == nil {
		s.sendTo = nil
	}
}

// keep takes a datagram that is not from the peer.
func (s *socket) keep(from netip.AddrPort, buf []byte) {
	bad := &s.leg.stream.plane.bad
	if s.sendTo == nil || len(buf) > mbmsif.Headroom+maxEarlySize {
		bad.Add(1)
		return
	}
	if len(s.early) == maxEarly {
		bad.Add(1)
		s.early = s.early[1:]
	}
	s.early = append(s.early, earlyDatagram{from, bytes.Clone(buf)})
}

// receiveEarly handles what was kept, if the socket has a new peer.
func (s *socket) receiveEarly() {
	if s.sendTo != nil {
		return
	}
	early := s.early
	s.early = nil
	for _, d := range early {
		s.receive(d.from, d.buf)
	}
}
