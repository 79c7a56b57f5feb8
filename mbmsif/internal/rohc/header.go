package rohc

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	profileUncompressed = 0x00
	profileRTP          = 0x01
	profileUDP          = 0x02

	ipv4Len     = 20
	ipv6Len     = 40
	udpLen      = 8
	rtpLen      = 12
	protocolUDP = 17
)

// A flow is the static part of a context.
type flow struct {
	profile          byte
	ipv6             bool
	flowLabel        uint32
	src, dst         [16]byte // an IPv4 address takes the first four octets
	srcPort, dstPort uint16
	ssrc             uint32
}

// A header is the IP, UDP and RTP headers of one packet, together with the
// settings by which those of the next are compressed.
type header struct {
	flow

	tos, ttl     byte
	dontFragment bool
	id           uint16
	randomID     bool // RND: every packet carries the whole IP-ID
	swappedID    bool // not NBO: the IP-ID counts in little-endian order
	constantID   bool // SID (RFC 3843 3.3)

	checksum    uint16
	hasChecksum bool // compressed packets carry the UDP checksum

	padding, extension, marker bool
	payloadType                byte
	sn                         uint16 // in profile 0x0002, the compressor's own count
	ts, stride                 uint32
	csrc                       csrcList
}

func (f *flow) addrLen() int {
	if f.ipv6 {
		return 16
	}
	return 4
}

func (f *flow) ipLen() int {
	if f.ipv6 {
		return ipv6Len
	}
	return ipv4Len
}

func (h *header) len() int {
	if h.profile == profileRTP {
		return h.ipLen() + udpLen + rtpLen + 4*int(h.csrc.count)
	}
	return h.ipLen() + udpLen
}

// fits reports whether the IP length field can count the packet.
func (h *header) fits(payload []byte) bool {
	length := h.len() + len(payload)
	if h.ipv6 {
		length -= ipv6Len
	}
	return length <= 0xffff
}

// sequentialID reports whether the IP-ID is coded as an offset from the
// sequence number (RFC 3095 4.5.5).
func (h *header) sequentialID() bool {
	return !h.ipv6 && !h.randomID && !h.constantID
}

func (h *header) idOffset() uint16 {
	return h.counting(h.id) - h.sn
}

func (h *header) setIDOffset(offset uint16) {
	h.id = h.counting(h.sn + offset)
}

// counting converts an IP-ID to or from the byte order in which it counts.
func (h *header) counting(id uint16) uint16 {
	if h.swappedID {
		return bits.ReverseBytes16(id)
	}
	return id
}

// appendPacket appends the headers and the payload to dst.
func (h *header) appendPacket(dst, payload []byte) []byte {
	start := len(dst)
	dst = slices.Grow(dst, h.len()+len(payload))[:start+h.len()]
	dst = append(dst, payload...)
	h.put(dst[start:])
	return dst
}

// put writes the headers over the start of a whole packet.
func (h *header) put(packet []byte) {
	be := binary.BigEndian
	udp := packet[h.ipLen():]
	if h.ipv6 {
		be.PutUint32(packet, 6<<28|uint32(h.tos)<<20|h.flowLabel)
		be.PutUint16(packet[4:], uint16(len(udp)))
		packet[6], packet[7] = protocolUDP, h.ttl
		copy(packet[8:], h.src[:])
		copy(packet[24:], h.dst[:])
	} else {
		packet[0], packet[1] = 0x45, h.tos
		be.PutUint16(packet[2:], uint16(len(packet)))
		be.PutUint16(packet[4:], h.id)
		packet[6], packet[7] = bitIf(h.dontFragment, 0x40), 0
		packet[8], packet[9], packet[10], packet[11] = h.ttl, protocolUDP, 0, 0
		copy(packet[12:], h.src[:4])
		copy(packet[16:], h.dst[:4])
		be.PutUint16(packet[10:], ^onesSum(0, packet[:ipv4Len]))
	}

	be.PutUint16(udp, h.srcPort)
	be.PutUint16(udp[2:], h.dstPort)
	be.PutUint16(udp[4:], uint16(len(udp)))
	be.PutUint16(udp[6:], h.checksum)
	if h.profile != profileRTP {
		return
	}

	rtp := udp[udpLen:]
	rtp[0] = 2<<6 | bitIf(h.padding, 0x20) | bitIf(h.extension, 0x10) | h.csrc.count
	rtp[1] = bitIf(h.marker, 0x80) | h.payloadType
	be.PutUint16(rtp[2:], h.sn)
	be.PutUint32(rtp[4:], h.ts)
	be.PutUint32(rtp[8:], h.ssrc)
	for i, source := range h.csrc.items[:h.csrc.count] {
		be.PutUint32(rtp[rtpLen+4*i:], source)
	}
}

func bitIf(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
