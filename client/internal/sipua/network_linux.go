package sipua

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"mcpttd/internal/netlink"
)

// openNetlink subscribes to the kernel's news of links, addresses and routes.
func openNetlink() (io.ReadCloser, error) {
	return netlink.Open(unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR |
		unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE)
}

// udpPort is a socket that learns of ICMP errors although it is not connected.
// The kernel queues each error, and also fails the next read or write with it,
// whoever that is for (ip(7), IP_RECVERR).
type udpPort struct {
	*net.UDPConn
	raw         syscall.RawConn
	unreachable chan netip.AddrPort
}

func newUDPPort(conn *net.UDPConn) *udpPort {
	raw, _ := conn.SyscallConn() // fails only for a nil connection
	_ = raw.Control(func(fd uintptr) {
		// A socket lacks the option of a family that it does not serve.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
	})
	return &udpPort{conn, raw, make(chan netip.AddrPort, maxAddresses)}
}

func (p *udpPort) ReadFrom(buf []byte) (int, net.Addr, error) {
	n, from, err := p.UDPConn.ReadFrom(buf)
	if err != nil {
		p.takeErrors()
	}
	return n, from, err
}

// WriteTo tries again after an error, which may be that of an earlier datagram.
// A datagram for which the interface has no room counts as lost on the way.
func (p *udpPort) WriteTo(data []byte, to net.Addr) (n int, err error) {
	const tries = 4
	for range tries {
		n, err = p.UDPConn.WriteTo(data, to)
		if _, byKernel := errors.AsType[syscall.Errno](err); !byKernel {
			return n, err
		}
		p.takeErrors()
	}
	if errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ECONNREFUSED) {
		return len(data), nil
	}
	return n, err
}

// takeErrors empties the queue of errors, and passes on those that say "unreachable".
func (p *udpPort) takeErrors() {
	fatal := []syscall.Errno{unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.ENOPROTOOPT, unix.EACCES}
	_ = p.raw.Control(func(fd uintptr) { // fails once the socket is closed
		for control := make([]byte, 128); ; {
			_, size, _, to, err := unix.Recvmsg(int(fd), nil, control, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
			if err != nil {
				return
			}
			messages, _ := unix.ParseSocketControlMessage(control[:size])
			if len(messages) == 0 || len(messages[0].Data) < 4 {
				continue
			}
			// A sock_extended_err begins with its errno.
			if slices.Contains(fatal, syscall.Errno(binary.NativeEndian.Uint32(messages[0].Data))) {
				select {
				case p.unreachable <- addrOfSockaddr(to):
				default: // the next retransmission brings it again
				}
			}
		}
	})
}

func addrOfSockaddr(sa unix.Sockaddr) netip.AddrPort {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), uint16(sa.Port))
	}
	return netip.AddrPort{}
}

// limitRetransmission makes the kernel give up a connection whose data stays
// unacknowledged for stallTime. By default it tries for a quarter of an hour.
func limitRetransmission(_, _ string, raw syscall.RawConn) error {
	var optionErr error
	err := raw.Control(func(fd uintptr) {
		optionErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(stallTime.Milliseconds()))
	})
	return errors.Join(err, optionErr)
}
