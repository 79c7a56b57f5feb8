package api

import (
	"encoding/binary"
	"slices"
	"sync"
)

const (
	// mergeWindow is ten seconds of 20 ms packets. It divides 65,536, so sequence
	// numbers wrap around without a seam.
	mergeWindow  = 512
	mergeSources = 32
	rtpHeaderLen = 12
)

// Merger makes one stream of the unicast and broadcast copies of an RTP stream,
// which overlap around a change of path. Use one for each group session.
//
// It remembers the last 512 sequence numbers of the last 32 sources, and lets
// through what it does not remember: a repeat is better than a gap. The zero
// Merger is ready, and it is safe for concurrent use.
type Merger struct {
	mu      sync.Mutex
	sources []*source // the one heard last comes first
}

type source struct {
	ssrc uint32
	seen [mergeWindow]packetID
}

// packetID includes the timestamp, which copies share, so that a talker who
// starts again from an earlier sequence number is not taken for a repeat.
type packetID struct {
	timestamp uint32
	sequence  uint16
	valid     bool
}

// First reports whether this is the first copy of an RTP or SRTP packet, and so
// should be played. It is false for what is too short to be one.
func (m *Merger) First(packet []byte) bool {
	if len(packet) < rtpHeaderLen {
		return false
	}
	// RFC 3550 5.1
	id := packetID{
		sequence:  binary.BigEndian.Uint16(packet[2:]),
		timestamp: binary.BigEndian.Uint32(packet[4:]),
		valid:     true,
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	slot := &m.source(binary.BigEndian.Uint32(packet[8:])).seen[id.sequence%mergeWindow]
	first := *slot != id
	*slot = id
	return first
}

// source finds or makes the record of an SSRC, and moves it to the front.
func (m *Merger) source(ssrc uint32) *source {
	i := slices.IndexFunc(m.sources, func(s *source) bool { return s.ssrc == ssrc })
	if i < 0 {
		if len(m.sources) < mergeSources {
			m.sources = append(m.sources, new(source))
		}
		i = len(m.sources) - 1
		*m.sources[i] = source{ssrc: ssrc}
	}
	s := m.sources[i]
	copy(m.sources[1:], m.sources[:i])
	m.sources[0] = s
	return s
}
