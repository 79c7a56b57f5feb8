package rohc

import "slices"

const (
	// The offsets that are tried, around the last one known. Other packets of
	// the sender raise the offset; packets lost before the compressor lower it.
	offsetsBelow = 64
	offsetsTried = 256

	// proofOfOffset is how many bits of CRC the last offset left must have passed.
	proofOfOffset = 18
)

// An idSearch finds the offset of a sequential IP-ID again, after a gap in
// which it may have changed. It follows every likely offset from packet to
// packet, and strikes out those that fail a CRC.
type idSearch struct {
	known   uint16 // the last offset that was proved
	offsets []uint16
	passed  int // bits of CRC
}

// restart brings back every offset. It keeps to the one that was proved, since
// a search around an earlier guess could drift away from the truth.
func (s *idSearch) restart() {
	s.offsets, s.passed = slices.Grow(s.offsets[:0], offsetsTried), 0
	for i := range uint16(offsetsTried) {
		s.offsets = append(s.offsets, s.known-offsetsBelow+i)
	}
}

// narrow tries the offsets on a packet whose other fields are right. Once it
// has found the offset, p and the packet have the right IP-ID.
func (s *idSearch) narrow(p *compressed, packet []byte) (found bool, err error) {
	left := s.offsets[:0]
	for _, offset := range s.offsets {
		offset = p.offsetAfter(offset)
		p.setIDOffset(offset)
		p.put(packet)
		if p.passes(packet) && !slices.Contains(left, offset) {
			left = append(left, offset)
		}
	}
	s.offsets = left
	s.passed += p.crcKind.width
	if len(left) == 0 {
		return false, errCRC
	}
	p.setIDOffset(left[0])
	p.put(packet)
	return len(left) == 1 && s.passed >= proofOfOffset, nil
}
