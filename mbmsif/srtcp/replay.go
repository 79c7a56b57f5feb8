package srtcp

import "slices"

const (
	maxSenders = 128
	windowSize = 64 // RFC 3711 3.3.2
)

// window is the replay list of one sender.
type window struct {
	ssrc    uint32
	highest uint32
	seen    uint64 // bit n: the packet with index highest-n has been opened
}

// senders holds the windows of the last maxSenders senders, the latest first.
// Only an authentic packet adds one, so a stranger cannot push any out.
type senders []window

func (s senders) find(ssrc uint32) int {
	return slices.IndexFunc(s, func(w window) bool { return w.ssrc == ssrc })
}

// seen reports whether a packet has been opened, or is too old to tell.
func (s senders) seen(ssrc, index uint32) bool {
	i := s.find(ssrc)
	if i < 0 || index > s[i].highest {
		return false
	}
	age := s[i].highest - index
	return age >= windowSize || s[i].seen>>age&1 != 0
}

// record notes an authentic packet, and reports whether its sender is new.
func (s *senders) record(ssrc, index uint32) (first bool) {
	w := window{ssrc: ssrc, highest: index}
	i := s.find(ssrc)
	if i >= 0 {
		w = (*s)[i]
		*s = slices.Delete(*s, i, i+1)
	}
	if index > w.highest {
		w.seen <<= index - w.highest
		w.highest = index
	}
	w.seen |= 1 << (w.highest - index)
	*s = slices.Insert((*s)[:min(len(*s), maxSenders-1)], 0, w)
	return i < 0
}
