package netif

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// multicastConn is what an [ipv4.PacketConn] and an [ipv6.PacketConn] both do.
type multicastConn interface {
	JoinGroup(link *net.Interface, group net.Addr) error
	LeaveGroup(link *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(link *net.Interface, group, source net.Addr) error
	SetBPF(filter []bpf.RawInstruction) error
}

// membership is a multicast group on one interface.
type membership struct {
	link  *net.Interface
	group netip.Addr
}

// JoinGroup returns a UDP socket that receives what comes to one multicast
// group and port on one interface, from these sources or, without any, from all.
// Other sockets may do the same. With more sources than one socket can filter, it
// also gets those that other sockets have asked for, so the reader must check.
func JoinGroup(index int, group netip.AddrPort, sources []netip.Addr) (*Socket, error) {
	m := membership{&net.Interface{Index: index}, group.Addr()}
	usable := slices.DeleteFunc(slices.Clone(sources), func(source netip.Addr) bool { return source.Is4() != m.group.Is4() })
	if len(usable) == 0 && len(sources) > 0 {
		return nil, errors.New("no source has the IP version of the group")
	}
	return m.open(func(s *Socket, c multicastConn) error {
		if err := m.bind(s, c, int(group.Port())); err != nil {
			return err
		}
		joined, err := m.join(c, usable)
		if err != nil || joined == len(usable) {
			return err
		}
		return m.spread(s, c, usable)
	})
}

// open returns a socket of the group's family, and lends prepare x/net's view of it.
func (m membership) open(prepare func(*Socket, multicastConn) error) (*Socket, error) {
	family := unix.AF_INET6
	if m.group.Is4() {
		family = unix.AF_INET
	}
	return open(family, func(s *Socket) error {
		conn, err := net.FilePacketConn(s.file)
		if err != nil {
			return err
		}
		defer conn.Close()
		if m.group.Is4() {
			return prepare(s, ipv4.NewPacketConn(conn))
		}
		return prepare(s, ipv6.NewPacketConn(conn))
	})
}

// bind binds to the group's address, where package net would take the wildcard.
func (m membership) bind(s *Socket, c multicastConn, port int) error {
	err := set(s.FD,
		option{"SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		option{"SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
	if err != nil {
		return err
	}
	var addr unix.Sockaddr
	if m.group.Is4() {
		addr, err = &unix.SockaddrInet4{Addr: m.group.As4(), Port: port}, set(s.FD, multicastAll(0))
	} else { // an IPv6 membership lets in its group from every interface
		addr, err = &unix.SockaddrInet6{Addr: m.group.As16(), Port: port, ZoneId: uint32(m.link.Index)}, m.filterByLink(c)
	}
	if err != nil {
		return err
	}
	return os.NewSyscallError("bind", unix.Bind(s.FD, addr))
}

// multicastAll says whether an IPv4 socket gets what only other sockets have joined.
func multicastAll(value int) option {
	return option{"IP_MULTICAST_ALL", unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, value}
}

// filterByLink keeps other interfaces out. SO_BINDTODEVICE would need a privilege
// before Linux 5.7.
func (m membership) filterByLink(c multicastConn) error {
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(m.link.Index), SkipFalse: 1},
		bpf.RetConstant{Val: math.MaxUint32}, // all of it
		bpf.RetConstant{Val: 0},
	})
	if err == nil {
		err = c.SetBPF(filter)
	}
	if err != nil {
		return fmt.Errorf("attaching a filter: %w", err)
	}
	return nil
}

// join joins the group, and returns for how many of the sources the socket had room.
func (m membership) join(c multicastConn, sources []netip.Addr) (int, error) {
	if len(sources) == 0 {
		if err := c.JoinGroup(m.link, ipAddr(m.group)); err != nil {
			return 0, fmt.Errorf("adding the membership: %w", err)
		}
	}
	for i, source := range sources {
		err := c.JoinSourceSpecificGroup(m.link, ipAddr(m.group), ipAddr(source))
		if i > 0 && errors.Is(err, unix.ENOBUFS) {
			return i, nil
		}
		if err != nil {
			return i, fmt.Errorf("adding the membership for source %v: %w", source, err)
		}
	}
	return len(sources), nil
}

// spread moves a socket's memberships to as many others as it takes, since Linux
// lets one have only igmp_max_msf sources (10) or mld_max_msf (64). A join for any
// source would not do: a router ignores it for a source-specific group (RFC 4604
// 2.2). The others are not bound, so the first still reads everything.
func (m membership) spread(s *Socket, c multicastConn, sources []netip.Addr) error {
	for len(sources) > 0 {
		member, err := m.open(func(_ *Socket, c multicastConn) error {
			joined, err := m.join(c, sources)
			sources = sources[joined:]
			return err
		})
		if err != nil {
			return err
		}
		s.members = append(s.members, member)
	}
	if m.group.Is4() {
		if err := errors.Join(m.filterByLink(c), set(s.FD, multicastAll(1))); err != nil {
			return err
		}
	}
	return c.LeaveGroup(m.link, ipAddr(m.group))
}

func ipAddr(addr netip.Addr) net.Addr { return &net.IPAddr{IP: addr.AsSlice()} }
