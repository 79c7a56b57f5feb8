// Package udpip finds the UDP datagram in an IP packet that the kernel has not
// seen, and makes the checks that the kernel would.
package udpip

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// ErrNotUDP is the error for a sound packet of another protocol.
var ErrNotUDP = errors.New("not a UDP packet")

var (
	errVersion  = errors.New("neither IPv4 nor IPv6")
	errLength   = errors.New("the IP or UDP length does not fit the packet")
	errFragment = errors.New("an IP fragment")
	errChecksum = errors.New("wrong IP or UDP checksum")
)

const (
	ipv4Header = 20
	ipv6Header = 40
	udpHeader  = 8

	protoHopByHop    = 0
	protoUDP         = 17
	protoFragment    = 44
	protoDestination = 60
)

// Datagram describes a UDP datagram whose payload is packet[Start:End].
type Datagram struct {
	From, To   netip.AddrPort
	Start, End int
}

// Parse reads an IPv4 or IPv6 packet. It allocates nothing.
func Parse(packet []byte) (Datagram, error) {
	switch {
	case len(packet) < ipv4Header:
		return Datagram{}, errLength
	case packet[0]>>4 == 4:
		return parse4(packet)
	case packet[0]>>4 == 6:
		return parse6(packet)
	}
	return Datagram{}, errVersion
}

// parse4 follows RFC 791 3.1.
func parse4(packet []byte) (Datagram, error) {
	const moreFragmentsAndOffset = 0x3fff
	header, total := 4*int(packet[0]&0x0f), int(binary.BigEndian.Uint16(packet[2:]))
	switch {
	case header < ipv4Header || total < header || total > len(packet):
		return Datagram{}, errLength
	case !addsUp(sum(packet[:header])):
		return Datagram{}, errChecksum
	case packet[9] != protoUDP:
		return Datagram{}, ErrNotUDP
	case binary.BigEndian.Uint16(packet[6:])&moreFragmentsAndOffset != 0:
		return Datagram{}, errFragment
	}
	return parseUDP(packet[:total], header, packet[12:20])
}

// parse6 follows RFC 8200 3 and 4.
func parse6(packet []byte) (Datagram, error) {
	total := ipv6Header + int(binary.BigEndian.Uint16(packet[4:]))
	if total > len(packet) {
		return Datagram{}, errLength
	}
	next, at := packet[6], ipv6Header
	for next == protoHopByHop || next == protoDestination {
		if at+2 > total {
			return Datagram{}, errLength
		}
		next, at = packet[at], at+8*(1+int(packet[at+1]))
	}
	switch next {
	case protoUDP:
		return parseUDP(packet[:total], at, packet[8:ipv6Header])
	case protoFragment:
		return Datagram{}, errFragment
	}
	return Datagram{}, ErrNotUDP
}

// parseUDP reads the header at packet[at:] (RFC 768). addrs holds the source
// address and then the destination. A checksum of zero is none.
func parseUDP(packet []byte, at int, addrs []byte) (Datagram, error) {
	if at+udpHeader > len(packet) {
		return Datagram{}, errLength
	}
	udp := packet[at:]
	size := int(binary.BigEndian.Uint16(udp[4:]))
	if size < udpHeader || size > len(udp) {
		return Datagram{}, errLength
	}
	if binary.BigEndian.Uint16(udp[6:]) != 0 && !addsUp(sum(addrs)+protoUDP+uint64(size)+sum(udp[:size])) {
		return Datagram{}, errChecksum
	}
	from, _ := netip.AddrFromSlice(addrs[:len(addrs)/2])
	to, _ := netip.AddrFromSlice(addrs[len(addrs)/2:])
	return Datagram{
		From:  netip.AddrPortFrom(from, binary.BigEndian.Uint16(udp)),
		To:    netip.AddrPortFrom(to, binary.BigEndian.Uint16(udp[2:])),
		Start: at + udpHeader, End: at + size,
	}, nil
}

// sum adds up 16-bit words (RFC 1071).
func sum(data []byte) (total uint64) {
	for ; len(data) >= 2; data = data[2:] {
		total += uint64(binary.BigEndian.Uint16(data))
	}
	if len(data) == 1 {
		total += uint64(data[0]) << 8
	}
	return total
}

// addsUp reports whether a sum that includes its checksum is all ones.
func addsUp(total uint64) bool { return total%0xffff == 0 }
