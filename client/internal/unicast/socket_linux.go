package unicast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"mcpttd/internal/poll"
	"mcpttd/mbmsif"
)

// A leg has an even port for speech, the next for RTCP (RFC 3550 11) and the one
// after that for floor control. The next even port starts another leg.
const (
	portsPerLeg = 3
	portStride  = 4
)

// socket is one port of a leg.
type socket struct {
	leg  *Leg
	fd   int
	zone uint32         // the interface of a link-local address
	peer netip.AddrPort // zero while it is not read

	// sendTo is the peer while [Leg.KeepEarly] has the socket disconnected.
	sendTo unix.Sockaddr
	early  []earlyDatagram // under the Plane's lock
}

// bind gives a leg the next ports that are free.
func (p *Plane) bind(leg *Leg, local netip.Addr) error {
	if !isUnicast(local) {
		return errors.New("it is not the address of an interface")
	}
	zone, err := zoneIndex(local.Zone())
	if err != nil {
		return err
	}
	first := (max(int(p.config.FirstPort), 1) + 1) &^ 1
	places := (int(p.config.LastPort) + 1 - first + portStride - portsPerLeg) / portStride
	for range places {
		p.turn++
		port := uint16(first + p.turn%places*portStride)
		err := leg.bindAt(local, zone, port)
		if !errors.Is(err, unix.EADDRINUSE) {
			return err
		}
	}
	return fmt.Errorf("no three free ports are left in calls.ports (%d-%d), which has room for %d legs",
		p.config.FirstPort, p.config.LastPort, max(places, 0))
}

func (l *Leg) bindAt(local netip.Addr, zone uint32, port uint16) error {
	sockets := l.sockets()
	for i, s := range sockets {
		*s = socket{leg: l, zone: zone}
		if err := s.open(netip.AddrPortFrom(local, port+uint16(i))); err != nil {
			for _, opened := range sockets[:i] {
				unix.Close(opened.fd)
			}
			return err
		}
	}
	// The RTCP port is held so that the server's reports cause no ICMP error and
	// reach no other program. They are never read, so they get the least room.
	_ = unix.SetsockoptInt(l.reports.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0)
	l.local = Addresses{Speech: netip.AddrPortFrom(local, port), Floor: netip.AddrPortFrom(local, port+2)}
	return nil
}

func (s *socket) open(local netip.AddrPort) (err error) {
	family := unix.AF_INET6
	if local.Addr().Is4() {
		family = unix.AF_INET
	}
	s.fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	if err := unix.Bind(s.fd, s.sockaddr(local)); err != nil {
		unix.Close(s.fd)
		return os.NewSyscallError("bind", err)
	}
	return nil
}

// connect has the socket exchange datagrams with peer alone, and be read.
func (s *socket) connect(peer netip.AddrPort) error {
	addr := peer.Addr().Unmap().WithZone("")
	switch {
	case !isUnicast(addr) || peer.Port() == 0:
		return errors.New("it is not the address and port of a host")
	case addr.Is4() != s.leg.local.Speech.Addr().Is4():
		return fmt.Errorf("it has another IP version than ours, %v", s.leg.local.Speech.Addr())
	}
	peer = netip.AddrPortFrom(addr, peer.Port())
	if peer == s.peer {
		return nil
	}
	if err := unix.Connect(s.fd, s.sockaddr(peer)); err != nil {
		return os.NewSyscallError("connect", err)
	}
	if p := s.leg.stream.plane; !s.peer.IsValid() {
		if err := p.set.Add(s.fd, unix.EPOLLIN); err != nil {
			return err
		}
		p.sockets[int32(s.fd)] = s
	}
	s.peer, s.sendTo = peer, nil
	return nil
}

func (s *socket) stopReading() {
	if p := s.leg.stream.plane; s.peer.IsValid() {
		p.set.Remove(s.fd)
		delete(p.sockets, int32(s.fd))
		s.peer, s.sendTo = netip.AddrPort{}, nil
	}
}

// receive handles the datagram buf[Headroom:]. The kernel keeps strangers out of
// a connected socket, but what came before is still in its queue.
func (s *socket) receive(from netip.AddrPort, buf []byte) {
	switch p := s.leg.stream.plane; {
	case from != s.peer:
		s.keep(from, buf)
	case len(buf) > mbmsif.Headroom+maxDatagram:
		p.bad.Add(1)
	default:
		p.received.Add(1)
		s.leg.receive(s, buf)
	}
}

// send sends a datagram to the peer. An ICMP error about an earlier one makes
// the next call fail in its place, so a failure is tried once more.
func (s *socket) send(datagram []byte) error {
	err := s.write(datagram)
	if err != nil {
		err = s.write(datagram)
	}
	if err != nil {
		s.leg.stream.plane.unsent.Add(1)
	}
	return err
}

func (s *socket) write(datagram []byte) error {
	if s.sendTo != nil {
		return unix.Sendto(s.fd, datagram, 0, s.sendTo)
	}
	if errno := poll.Send(s.fd, datagram); errno != 0 {
		return errno
	}
	return nil
}

func (s *socket) sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port()), ZoneId: s.zone}
}

func isUnicast(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast() || addr.IsLoopback()
}

// zoneIndex returns the index of the interface that a zone names, or 0 for none.
func zoneIndex(zone string) (uint32, error) {
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil || zone == "" {
		return uint32(index), nil
	}
	iface, err := net.InterfaceByName(zone)
	if err != nil {
		return 0, err
	}
	return uint32(iface.Index), nil
}
