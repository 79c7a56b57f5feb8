package rohc

// The packet types of profiles 0x0001 and 0x0002, less their variable bits.
const (
	typeUO1  = 0b1000_0000
	typeUOR2 = 0b1100_0000

	minSNBits = 4 // those of UO-0
)

// A compressed is a packet of type 0, 1 or 2. Its header starts as the
// reference; parse puts in the fields that come whole, and decode the others.
type compressed struct {
	header
	snBits, tsBits, idBits lsb

	unscaled  bool // tsBits are those of the timestamp itself, not of its count of strides
	transient bool // UO-1-ID: its extension changes this packet, not the context
	list      sentList
	crcKind   *crc
	crc       byte
	payload   []byte
}

// parse reads the packet (RFC 3095 5.7).
//
//	|   base header   |
//	:    extension    :  if X is set
//	:      IP-ID      :  two octets, if it is random
//	:  UDP checksum   :  two octets, if the context has one
//	|     payload     |
func (p *compressed) parse(e envelope, lists *listMemory) error {
	r := reader{rest: e.rest}
	p.marker = false
	var ext extensionUse
	switch {
	case e.first < typeUO1:
		p.parseUO0(e.first)
	case e.first < typeUOR2:
		ext = p.parseUO1(e.first, &r)
	default:
		ext = p.parseUOR2(e.first, &r)
	}
	if ext != noExtension {
		p.parseExtension(ext, &r, lists)
	}
	if !p.ipv6 && p.randomID {
		p.id = r.uint16()
	}
	if p.hasChecksum {
		p.checksum = r.uint16()
	}
	p.payload = r.rest
	if !p.fits(p.payload) {
		r.fail(errLong)
	}
	return r.err
}

// parseUO0 reads packet type 0 (RFC 3095 5.7.1).
//
//	| 0 |      SN       |    CRC    |
func (p *compressed) parseUO0(first byte) {
	p.snBits.push(first>>3, minSNBits)
	p.crcKind, p.crc = crc3, first&7
}

// parseUO1 reads packet type 1 (RFC 3095 5.7.3, 5.11.3).
//
//	UO-1     | 1   0 |          TS           |  | M |      SN       |    CRC    |
//	UO-1-ID  | 1   0 |T=0|       IP-ID       |  | X |      SN       |    CRC    |
//	UO-1-TS  | 1   0 |T=1|        TS         |  | M |      SN       |    CRC    |
//	UDP      | 1   0 |         IP-ID         |  |        SN         |    CRC    |
//
// The forms with a T bit are those of IPv4 with an IP-ID that is not random.
func (p *compressed) parseUO1(first byte, r *reader) extensionUse {
	second := r.octet()
	p.crcKind, p.crc = crc3, second&7
	if p.profile == profileUDP {
		p.idBits.push(first, 6)
		p.snBits.push(second>>3, 5)
		return noExtension
	}
	p.snBits.push(second>>3, 4)
	switch {
	case p.ipv6 || p.randomID:
		p.tsBits.push(first, 6)
	case first&0x20 != 0:
		p.tsBits.push(first, 5)
	default:
		p.idBits.push(first, 5)
		p.transient = true
		return idThenTS.when(second)
	}
	p.marker = second&0x80 != 0
	return noExtension
}

// parseUOR2 reads packet type 2 (RFC 3095 5.7.4, 5.11.3).
//
//	UOR-2     | 1 1 0 |   TS    |  |TS | M |    SN     |  | X |     CRC     |
//	UOR-2-ID  | 1 1 0 |  IP-ID  |  |T=0| M |    SN     |  | X |     CRC     |
//	UOR-2-TS  | 1 1 0 |   TS    |  |T=1| M |    SN     |  | X |     CRC     |
//	UDP       | 1 1 0 |   SN    |                         | X |     CRC     |
func (p *compressed) parseUOR2(first byte, r *reader) extensionUse {
	if p.profile == profileUDP {
		last := r.octet()
		p.snBits.push(first, 5)
		p.crcKind, p.crc = crc7, last&0x7f
		return idOnly.when(last)
	}
	second, last := r.octet(), r.octet()
	p.marker = second&0x40 != 0
	p.snBits.push(second, 6)
	p.crcKind, p.crc = crc7, last&0x7f
	if last&0x80 != 0 {
		p.peekRandomID(r.rest)
	}
	switch {
	case p.ipv6 || p.randomID:
		p.tsBits.push(first, 5)
		p.tsBits.push(second>>7, 1)
		return tsOnly.when(last)
	case second&0x80 != 0:
		p.tsBits.push(first, 5)
		return tsThenID.when(last)
	default:
		p.idBits.push(first, 5)
		return idThenTS.when(last)
	}
}

// decode works out the sequence number, timestamp and IP-ID, supposing that
// the bits of the sequence number have wrapped so many times since ref.
func (p *compressed) decode(ref *header, wraps int) {
	var shift int32 // the p of RFC 3095 5.7 and 5.11
	switch {
	case p.profile == profileUDP:
		shift = -1
	case p.snBits.k <= 4:
		shift = 1
	default:
		shift = 1<<(p.snBits.k-5) - 1
	}
	step := p.snBits.from(uint32(ref.sn), shift) + uint32(wraps)<<p.snBits.k
	p.sn = ref.sn + uint16(step)
	p.ts = ref.ts + p.tsStep(ref, step)
	if p.sequentialID() {
		p.setIDOffset(p.offsetAfter(p.counting(ref.id) - ref.sn))
	}
}

// tsStep returns how far the timestamp is from that of ref. Working from the
// reference keeps TS_OFFSET right without storing it (RFC 4815 4.4.3, 4.5).
func (p *compressed) tsStep(ref *header, snStep uint32) uint32 {
	if p.tsBits.k == 0 {
		return snStep * ref.stride // RFC 4815 4.2
	}
	shift := int32(uint32(1)<<(min(p.tsBits.k, 32)-2) - 1)
	if p.unscaled || ref.stride == 0 {
		return p.tsBits.from(ref.ts, shift)
	}
	return p.tsBits.from(ref.ts/ref.stride, shift) * ref.stride
}

// offsetAfter returns the offset of the IP-ID, given the one before (RFC 4815 8.2).
func (p *compressed) offsetAfter(ref uint16) uint16 {
	return ref + uint16(p.idBits.from(uint32(ref), 0))
}

// passes reports whether the headers written to packet have the CRC that was sent.
func (p *compressed) passes(packet []byte) bool {
	return p.crcKind.ofHeaders(&p.header, packet) == p.crc
}
