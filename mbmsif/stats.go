package mbmsif

import (
	"cmp"
	"slices"
	"time"
)

// Stats holds a Plane's counters. None ever goes down.
type Stats struct {
	Packets    uint64 // datagrams and ROHC frames read
	Bad        uint64 // packets that were malformed or failed authentication
	Unreadable uint64 // datagrams and frames that at least one tap could not read
	Replayed   uint64 // SRTCP packets seen before
	Ignored    uint64 // packets of an unknown kind, or that no tap took

	Subchannels []SubchannelStats // those with taps, by interface and address
}

// SubchannelStats counts from when a subchannel got its first tap.
type SubchannelStats struct {
	Subchannel      Subchannel
	Joined          bool
	Packets, Octets uint64 // datagrams, and their UDP payload
	// Dropped is how many the kernel dropped, mostly for want of room. With
	// ROHC it counts the frames of the whole interface.
	Dropped uint64
	Lost    uint64        // gaps in the RTP sequence numbers
	Jitter  time.Duration // of RTP (RFC 3550 6.4.1)
}

// Stats returns the counters.
func (p *Plane) Stats() Stats {
	p.mu.Lock()
	stats := p.counts
	for _, c := range p.channels {
		s := SubchannelStats{
			Subchannel: c.Subchannel, Joined: c.socket != nil,
			Packets: c.packets, Octets: c.octets, Dropped: c.dropped,
			Lost: c.speech.Lost(), Jitter: c.speech.Jitter(),
		}
		if s.Joined {
			s.Dropped += c.socket.Dropped()
		}
		stats.Subchannels = append(stats.Subchannels, s)
	}
	p.mu.Unlock()

	slices.SortFunc(stats.Subchannels, func(x, y SubchannelStats) int {
		a, b := x.Subchannel, y.Subchannel
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Addr.Compare(b.Addr),
			cmp.Compare(a.Sources.packed, b.Sources.packed), cmp.Compare(a.MaxCID, b.MaxCID))
	})
	return stats
}
