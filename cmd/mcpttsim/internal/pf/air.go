package pf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Network says how the bearers' packets are sent.
type Network struct {
	// Interface is where they leave; empty for loopback. They have the TTL 0 on
	// loopback, and 1 elsewhere.
	Interface string
	IPv6      bool
	// SourceSpecific names the sender in the SDP (RFC 4570).
	SourceSpecific bool
}

// air sends the packets of every bearer, and the unicast ones.
//
// Subchannels differ in their multicast address. Their ports are those of two
// sockets that it holds, so they are free, and no other simulator has them.
type air struct {
	Network
	source       netip.Addr
	ttl          int
	media, floor *net.UDPConn
	unicast      *net.UDPConn
	allocated    uint16
}

func openAir(n Network) (*air, error) {
	link, err := findInterface(n.Interface)
	if err != nil {
		return nil, err
	}
	a := &air{Network: n}
	if link.Flags&net.FlagLoopback == 0 {
		a.ttl = 1
	} else if n.IPv6 {
		return nil, errors.New("IPv6 multicast does not work on loopback: name another interface")
	}
	if a.source, err = sourceOn(link, n.IPv6); err != nil {
		return nil, err
	}
	if a.media, err = a.sender(link); err == nil {
		a.floor, err = a.sender(link)
	}
	if err == nil {
		a.unicast, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("sending on %s: %w", link.Name, err), a.close())
	}
	return a, nil
}

func findInterface(name string) (*net.Interface, error) {
	links, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, link := range links {
		if link.Name == name || name == "" && link.Flags&net.FlagLoopback != 0 {
			return &link, nil
		}
	}
	return nil, fmt.Errorf("there is no interface %q", name)
}

// sourceOn returns the interface's first address of a family. One that is not
// link-local is preferred.
func sourceOn(link *net.Interface, v6 bool) (source netip.Addr, _ error) {
	addresses, err := link.Addrs()
	if err != nil {
		return source, err
	}
	for _, address := range addresses {
		prefix, err := netip.ParsePrefix(address.String())
		if err == nil && prefix.Addr().Is6() == v6 && (!source.IsValid() || source.IsLinkLocalUnicast()) {
			source = prefix.Addr()
		}
	}
	if !source.IsValid() {
		return source, fmt.Errorf("the interface %s has no address of that IP version to send from", link.Name)
	}
	return source, nil
}

func (a *air) sender(link *net.Interface) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(a.source.WithZone(link.Name), 0)))
	if err != nil {
		return nil, err
	}
	if a.IPv6 {
		p := ipv6.NewPacketConn(conn)
		return conn, errors.Join(p.SetMulticastInterface(link), p.SetMulticastHopLimit(a.ttl), p.SetMulticastLoopback(true))
	}
	p := ipv4.NewPacketConn(conn)
	return conn, errors.Join(p.SetMulticastInterface(link), p.SetMulticastTTL(a.ttl), p.SetMulticastLoopback(true))
}

// allocate returns the next multicast address, with the ports for media and for
// floor control. The ranges are those of RFC 2365 and RFC 4607.
func (a *air) allocate() (media, floor netip.AddrPort) {
	first := "239.192.0.0"
	switch {
	case a.IPv6 && a.SourceSpecific:
		first = "ff35::8000:0"
	case a.IPv6:
		first = "ff15::8000:0"
	case a.SourceSpecific:
		first = "232.192.0.0"
	}
	a.allocated++
	octets := netip.MustParseAddr(first).AsSlice()
	binary.BigEndian.PutUint16(octets[len(octets)-2:], a.allocated)
	group, _ := netip.AddrFromSlice(octets)
	return netip.AddrPortFrom(group, addrOf(a.media).Port()), netip.AddrPortFrom(group, addrOf(a.floor).Port())
}

// sources returns the senders for the SDP to name.
func (a *air) sources() []netip.Addr {
	if a.SourceSpecific {
		return []netip.Addr{a.source}
	}
	return nil
}

// broadcast sends a packet on a subchannel, unless it would not reach the radio.
func (a *air) broadcast(reaches bool, to netip.AddrPort, packet []byte) error {
	if !reaches {
		return nil
	}
	_, err := a.media.WriteToUDPAddrPort(packet, to)
	return err
}

func (a *air) close() (err error) {
	for _, conn := range []*net.UDPConn{a.media, a.floor, a.unicast} {
		if conn != nil {
			err = errors.Join(err, conn.Close())
		}
	}
	return err
}
