package rohc

// parse reads a static chain (RFC 3095 5.7.7.3 to 5.7.7.6). Lengths are in bits.
//
//	IPv4  | version 4 | zero 4        | protocol 8    | source 32  | destination 32  |
//	IPv6  | version 4 | flow label 20 | next header 8 | source 128 | destination 128 |
//	UDP   | source port 16 | destination port 16 |
//	RTP   | SSRC 32 |
func (f *flow) parse(r *reader) {
	if f.profile != profileRTP && f.profile != profileUDP {
		r.fail(errProfile)
	}
	switch first := r.octet(); first >> 4 {
	case 4:
	case 6:
		f.ipv6, f.flowLabel = true, uint32(first&15)<<16|uint32(r.uint16())
	default:
		r.fail(errVersion)
	}
	if r.octet() != protocolUDP {
		r.fail(errNotUDP)
	}
	r.fill(f.src[:f.addrLen()])
	r.fill(f.dst[:f.addrLen()])
	f.srcPort, f.dstPort = r.uint16(), r.uint16()
	if f.profile == profileRTP {
		f.ssrc = r.uint32()
	}
}

// A refresh is the dynamic chain of an IR or IR-DYN packet.
type refresh struct {
	header
	list sentList
}

// parse reads a dynamic chain (RFC 3095 5.7.7.3 to 5.7.7.5, 5.11.1).
//
//	IPv4  | TOS 8 | TTL 8 | IP-ID 16 | DF | RND | NBO | SID | zero 4 | extension headers |
//	IPv6  | traffic class 8 | hop limit 8 | extension headers |
//	UDP   | checksum 16 | in profile 0x0002, SN 16 |
func (p *refresh) parse(r *reader, lists *listMemory) {
	p.tos, p.ttl = r.octet(), r.octet()
	if !p.ipv6 {
		p.id = r.uint16()
		flags := r.octet()
		p.dontFragment, p.randomID = flags&0x80 != 0, flags&0x40 != 0
		p.swappedID, p.constantID = flags&0x20 == 0, flags&0x10 != 0
	}
	skipEmptyList(r)
	p.checksum = r.uint16()
	p.hasChecksum = p.checksum != 0
	if p.profile == profileRTP {
		p.parseRTP(r, lists)
	} else {
		p.sn = r.uint16()
	}
}

// parseRTP reads the RTP part of a dynamic chain (RFC 3095 5.7.7.6).
//
//	|  V=2  | P | RX|      CC       |  the list's own count rules (RFC 4815 5.2)
//	| M |       payload type        |
//	|         SN, 2 octets          |
//	|         TS, 4 octets          |
//	|           CSRC list           |
//	: reserved  | X | Mode  |TIS|TSS:  if RX
//	:   TS_STRIDE, 1 to 4 octets    :  if TSS
//	:  TIME_STRIDE, 1 to 4 octets   :  if TIS
func (p *refresh) parseRTP(r *reader, lists *listMemory) {
	first, second := r.octet(), r.octet()
	if first>>6 != 2 {
		r.fail(errVersion)
	}
	p.padding, p.marker, p.payloadType = first&0x20 != 0, second&0x80 != 0, second&0x7f
	p.sn, p.ts = r.uint16(), r.uint32()
	p.list.parse(r, lists)
	p.csrc = p.list.csrcList

	var flags byte
	if first&0x10 != 0 {
		flags = r.octet()
	}
	p.extension = flags&0x10 != 0 // RFC 4815 6.5
	checkMode(flags>>2, r)
	if flags&0x01 != 0 {
		p.stride = r.variable().bits
	}
	if flags&0x02 != 0 {
		checkTimeStride(r)
	}
}
