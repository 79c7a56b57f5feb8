package decode

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pion/rtp"
)

const (
	maxStreams = 65536
	// maxDropout is the longest jump in sequence numbers that counts as loss
	// rather than as a new start (RFC 3550 A.1).
	maxDropout = 3000
)

// Stream sums up the packets of one source that are not explained one by one:
// RTP, and SRTCP that is not opened.
type Stream struct {
	// Origin is that of its first packet.
	Origin
	// Content is such as "RTP, payload type 97".
	Content string  `json:"content"`
	SSRC    uint32  `json:"ssrc"`
	Packets int     `json:"packets"`
	Lost    int     `json:"lost"`
	Seconds float64 `json:"seconds"`

	highest uint16
	seen    uint64 // bit n is set if sequence number highest-n has come
}

type streamKey struct {
	source, destination netip.AddrPort
	ssrc                uint32
	content             string // "" for RTP, whose payload type may change
}

type streams map[streamKey]*Stream

// count returns nil once there are too many streams.
func (all streams) count(origin Origin, ssrc uint32, content string) *Stream {
	key := streamKey{origin.Source, origin.Destination, ssrc, content}
	s := all[key]
	if s == nil {
		if len(all) == maxStreams {
			return nil
		}
		s = &Stream{Origin: origin, SSRC: ssrc, Content: content}
		all[key] = s
	}
	s.Packets++
	s.Seconds = origin.Time - s.Time
	return s
}

func (all streams) srtcp(origin Origin, content string, packet []byte) {
	all.count(origin, binary.BigEndian.Uint32(packet[4:]), content)
}

func (all streams) rtp(origin Origin, packet []byte) {
	var header rtp.Header
	if _, err := header.Unmarshal(packet); err != nil {
		return
	}
	s := all.count(origin, header.SSRC, "")
	if s == nil {
		return
	}
	if s.Packets == 1 {
		s.Content = fmt.Sprintf("RTP, payload type %d", header.PayloadType)
	}
	switch ahead := int(int16(header.SequenceNumber - s.highest)); {
	case s.Packets == 1 || ahead > maxDropout || ahead < -maxDropout:
		s.highest, s.seen = header.SequenceNumber, ^uint64(0)
	case ahead > 0:
		s.Lost += ahead - 1
		s.highest, s.seen = header.SequenceNumber, s.seen<<ahead|1
	case ahead > -64 && s.seen&(1<<-ahead) == 0: // late, not lost
		s.Lost--
		s.seen |= 1 << -ahead
	}
}

// list leaves out a lone unicast packet: a quarter of all DNS starts like RTP.
func (all streams) list() []*Stream {
	var list []*Stream
	for _, s := range all {
		if s.Packets > 1 || s.Destination.Addr().IsMulticast() || !s.Destination.IsValid() {
			list = append(list, s)
		}
	}
	slices.SortFunc(list, func(a, b *Stream) int { return cmp.Compare(a.Packet, b.Packet) })
	return list
}
