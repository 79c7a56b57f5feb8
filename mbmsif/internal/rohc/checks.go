package rohc

import "encoding/binary"

// A crc is one of the CRCs of RFC 3095 5.9, computed as in RFC 4815 2.1: least
// significant bit first, from a register of ones.
type crc struct {
	width int
	table [256]byte
}

var (
	crc3 = newCRC(3, 0x06) // 1 + x + x^3
	crc7 = newCRC(7, 0x79) // 1 + x + x^2 + x^3 + x^6 + x^7
	crc8 = newCRC(8, 0xe0) // 1 + x + x^2 + x^8
)

func newCRC(width int, polynomial byte) *crc {
	c := &crc{width: width}
	for i := range c.table {
		register := byte(i)
		for range 8 {
			register = register>>1 ^ polynomial*(register&1)
		}
		c.table[i] = register
	}
	return c
}

func (c *crc) of(parts ...[]byte) byte {
	register := byte(1<<c.width - 1)
	for _, part := range parts {
		for _, b := range part {
			register = c.table[register^b]
		}
	}
	return register
}

// ofHeaders returns the CRC of the headers that h has written to packet: first
// the CRC-STATIC octets of each, then the CRC-DYNAMIC ones (RFC 3095 5.9.2, 5.7.7).
func (c *crc) ofHeaders(h *header, packet []byte) byte {
	udp := packet[h.ipLen():]
	var rtpFirst, rtpDynamic, rtpSources []byte
	if h.profile == profileRTP {
		rtp := packet[h.ipLen()+udpLen : h.len()]
		rtpFirst, rtpDynamic, rtpSources = rtp[:1], rtp[1:8], rtp[8:]
	}
	if h.ipv6 {
		return c.of(packet[:4], packet[6:ipv6Len], udp[:4], rtpFirst, rtpSources,
			packet[4:6], udp[4:8], rtpDynamic)
	}
	return c.of(packet[:2], packet[6:10], packet[12:ipv4Len], udp[:4], rtpFirst, rtpSources,
		packet[2:6], packet[10:12], udp[4:8], rtpDynamic)
}

// onesSum adds the 16-bit words of data to sum, in ones' complement (RFC 1071).
func onesSum(sum uint64, data []byte) uint16 {
	for ; len(data) >= 4; data = data[4:] {
		sum += uint64(binary.BigEndian.Uint32(data))
	}
	var tail [4]byte
	copy(tail[:], data)
	sum += uint64(binary.BigEndian.Uint32(tail[:]))
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

// udpIntact reports whether the packet that h has written has a right UDP
// checksum, or none.
func udpIntact(h *header, packet []byte) bool {
	if h.checksum == 0 {
		return true
	}
	// The addresses of the pseudo-header stand just before the UDP header.
	start := h.ipLen() - 2*h.addrLen()
	return onesSum(uint64(protocolUDP+len(packet)-h.ipLen()), packet[start:]) == 0xffff
}
