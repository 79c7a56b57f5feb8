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
	offsets []uint16
	passed  int // bits of CRC
}

func newIDSearch(last uint16) *idSearch {
	s := &idSearch{offsets: make([]uint16, offsetsTried)}
	for i := range s.offsets {
		s.offsets[i] = last - offsetsBelow + uint16(i)
	}
	return s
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
	p.setIDOffset(left[len(left)/2])
	p.put(packet)
	return len(left) == 1 && s.passed >= proofOfOffset, nil
}
