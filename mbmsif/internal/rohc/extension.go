package rohc

// An extensionUse says what the +T and -T fields of extensions 0 to 2 hold.
// The base header decides it (RFC 3095 5.7.5, 5.11.4).
type extensionUse uint8

const (
	noExtension extensionUse = iota
	tsOnly
	tsThenID
	idThenTS
	idOnly
)

const modeReliable = 3

// when returns u if the X bit, the first of an octet, is set.
func (u extensionUse) when(octet byte) extensionUse {
	if octet&0x80 == 0 {
		return noExtension
	}
	return u
}

// parseExtension reads an extension (RFC 3095 5.7.5).
//
//	0  | 0 0 | SN  | +T  |
//	1  | 0 1 | SN  | +T  |  |      -T       |
//	2  | 1 0 | SN  | +T  |  |      +T       |  |      -T       |
//	3  | 1 1 |   flags   |  ...
func (p *compressed) parseExtension(use extensionUse, r *reader, lists *listMemory) {
	first := r.octet()
	number := first >> 6
	switch {
	case number == 3:
		p.parseExtension3(first, r, lists)
		return
	case number == 2 && use == idOnly:
		r.fail(errNotUDP) // +T is the IP-ID of an outer header
		return
	}
	plus, minus := &p.tsBits, &p.tsBits
	if use == idThenTS || use == idOnly {
		plus = &p.idBits
	}
	if use == tsThenID || use == idOnly {
		minus = &p.idBits
	}
	p.snBits.push(first>>3, 3)
	plus.push(first, 3)
	if number == 2 {
		plus.push(r.octet(), 8)
	}
	if number >= 1 {
		minus.push(r.octet(), 8)
	}
}

// peekRandomID takes RND from an extension 3 ahead of time, since the form of
// the base header before it depends on the new value (RFC 4815 8.3).
func (p *compressed) peekRandomID(extension []byte) {
	if len(extension) >= 2 && extension[0]&0xc2 == 0xc2 {
		p.randomID = extension[1]&0x02 != 0
	}
}

// parseExtension3 reads extension 3 (RFC 3095 5.7.5, 5.11.4).
//
//	|  1     1  |  S  |R-TS | Tsc |  I  | ip  | rtp |  in profile 0x0001
//	|  1     1  |  S  |   Mode    |  I  | ip  | ip2 |  in profile 0x0002
//	:                   IP flags                    :  if ip
//	:                      SN                       :  if S
//	:               TS, 1 to 4 octets               :  if R-TS
//	:                   IP fields                   :  if ip
//	:                IP-ID, 2 octets                :  if I
//	:             RTP flags and fields              :  if rtp
func (p *compressed) parseExtension3(flags byte, r *reader, lists *listMemory) {
	isRTP, hasIP := p.profile == profileRTP, flags&0x02 != 0
	var ipFlags byte
	if hasIP {
		ipFlags = r.octet()
	}
	if isRTP && ipFlags&0x01 != 0 || !isRTP && flags&0x01 != 0 { // ip2
		r.fail(errNotUDP)
		return
	}
	if flags&0x20 != 0 {
		p.snBits.push(r.octet(), 8)
	}
	if isRTP {
		if flags&0x10 != 0 {
			p.tsBits.extend(r.variable())
		}
		p.unscaled = flags&0x08 == 0
		if p.unscaled && p.tsBits.k == 0 {
			r.fail(errUnscaled) // RFC 4815 4.2
		}
	} else {
		checkMode(flags>>3, r)
	}
	if hasIP {
		p.parseIPFields(ipFlags, r)
	}
	if flags&0x04 != 0 {
		p.idBits = lsb{uint32(r.uint16()), 16}
	}
	if isRTP && flags&0x01 != 0 {
		p.parseRTPFields(r, lists)
	}
}

// parseIPFields reads the fields that the IP flags of extension 3 announce.
//
//	| TOS | TTL | DF  | PR  | IPX | NBO | RND | ip2 |
func (p *compressed) parseIPFields(flags byte, r *reader) {
	if flags&0x80 != 0 {
		p.tos = r.octet()
	}
	if flags&0x40 != 0 {
		p.ttl = r.octet()
	}
	if flags&0x10 != 0 && r.octet() != protocolUDP {
		r.fail(errNotUDP)
	}
	if flags&0x08 != 0 { // RFC 3095 5.8.5.1: | CL | ASeq | ESeq | GSeq | reserved |
		switch r.octet() >> 4 {
		case 0b0000:
		case 0b1000:
			skipEmptyList(r)
		default:
			r.fail(errExtHeaders)
		}
	}
	p.dontFragment, p.swappedID, p.randomID = flags&0x20 != 0, flags&0x04 == 0, flags&0x02 != 0
}

// parseRTPFields reads the RTP part of extension 3.
//
//	|   Mode    |R-PT |  M  | R-X |CSRC | TSS | TIS |
//	: R-P |              payload type               :  if R-PT
//	:                   CSRC list                   :  if CSRC
//	:           TS_STRIDE, 1 to 4 octets            :  if TSS
//	:          TIME_STRIDE, 1 to 4 octets           :  if TIS
func (p *compressed) parseRTPFields(r *reader, lists *listMemory) {
	flags := r.octet()
	checkMode(flags>>6, r)
	marker := flags&0x10 != 0
	if !p.transient && marker != p.marker {
		r.fail(errMarker) // RFC 4815 8.4
	}
	p.marker, p.extension = marker, flags&0x08 != 0
	p.padding = false // RFC 4815 6.4
	if flags&0x20 != 0 {
		b := r.octet()
		p.padding, p.payloadType = b&0x80 != 0, b&0x7f
	}
	if flags&0x04 != 0 {
		p.list.parse(r, lists)
		p.csrc = p.list.csrcList
	}
	if flags&0x02 != 0 {
		if stride := r.variable().bits; p.unscaled { // RFC 4815 4.6
			p.stride = stride
		}
	}
	if flags&0x01 != 0 {
		checkTimeStride(r)
	}
}

// checkMode refuses the one mode whose packet formats differ.
func checkMode(mode byte, r *reader) {
	if mode&3 == modeReliable {
		r.fail(errReliable)
	}
}

// checkTimeStride reads a TIME_STRIDE. A compressor may set one only after
// feedback has told it of the decompressor's clock (RFC 4815 4.7).
func checkTimeStride(r *reader) {
	if r.variable().bits != 0 {
		r.fail(errTimerBased)
	}
}
