package rohc

import (
	"encoding/binary"
	"time"
)

// readUncompressedIR reads the IR packet of profile 0x0000 (RFC 3095 5.10.1).
//
//	| 1 1 1 1 1 1 0 0 |
//	|   profile = 0   |
//	|       CRC       |  of the octets before it
//	:    IP packet    :
func (d *Decompressor) readUncompressedIR(dst []byte, e envelope, now time.Time) ([]byte, error) {
	if e.first != typeIR {
		return nil, errType
	}
	at := len(e.whole) - len(e.rest) + 1
	if crc8.of(e.whole[:at]) != e.whole[at] {
		return nil, errCRC
	}
	c := d.establish(e.cid, flow{profile: profileUncompressed}, now)
	c.state, c.heard = fullContext, now
	packet := e.whole[at+1:]
	if len(packet) > 0 && !wholeIP(packet) {
		return nil, errNotIP
	}
	return append(dst, packet...), nil
}

// readNormal reads an IP packet whose first octet stands in the place of the
// packet type (RFC 3095 5.10.2).
func (c *context) readNormal(dst []byte, e envelope, now time.Time) ([]byte, error) {
	out := append(append(dst, e.first), e.rest...)
	if !wholeIP(out[len(dst):]) {
		return nil, errNotIP
	}
	c.heard = now
	return out, nil
}

// wholeIP stands in for the CRC that this profile lacks. It keeps out the
// compressed packets of a flow that took over the CID while its IRs were lost.
func wholeIP(packet []byte) bool {
	if len(packet) < ipv4Len {
		return false
	}
	switch packet[0] >> 4 {
	case 4:
		headerLen := 4 * int(packet[0]&15)
		return int(binary.BigEndian.Uint16(packet[2:])) == len(packet) &&
			ipv4Len <= headerLen && headerLen <= len(packet) && onesSum(0, packet[:headerLen]) == 0xffff
	case 6:
		return ipv6Len+int(binary.BigEndian.Uint16(packet[4:])) == len(packet)
	}
	return false
}
