package decode

import (
	"time"

	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/ip6defrag"
	"github.com/gopacket/gopacket/layers"
)

const (
	// fragmentLife is how long Linux waits for the rest of a datagram. After that
	// its ID may be another's.
	fragmentLife = 30 * time.Second
	// maxFragmentOctets bounds what waits for a fragment that never comes.
	maxFragmentOctets = 32 << 20
	// fragmentCost is about what a waiting fragment takes beyond its payload.
	fragmentCost = 512
)

// fragments puts IP datagrams together. Most announcements by UDP need that.
type fragments struct {
	v4      *ip4defrag.IPv4Defragmenter
	v6      *ip6defrag.IPv6Defragmenter
	expired time.Time // when old fragments were last looked for
	octets  int       // taken since all were last dropped, and not given back
	lost    int       // datagrams
}

func newFragments() *fragments {
	return &fragments{v4: ip4defrag.NewIPv4Defragmenter(), v6: ip6defrag.NewIPv6Defragmenter()}
}

// add4 returns the whole datagram once it has every fragment.
func (f *fragments) add4(fragment *layers.IPv4, now time.Time) *layers.IPv4 {
	if now.Sub(f.expired) > fragmentLife {
		f.lost += f.v4.DiscardOlderThan(now.Add(-fragmentLife))
		f.expired = now
	}
	f.take(fragment.Payload)
	whole, err := f.v4.DefragIPv4WithTimestamp(fragment, now)
	if err != nil {
		f.lost++
	} else if whole != nil {
		f.octets -= len(whole.Payload)
	}
	return whole
}

func (f *fragments) add6(ip *layers.IPv6, fragment *layers.IPv6Fragment) *layers.IPv6 {
	if ip == nil {
		return nil
	}
	f.take(fragment.Payload)
	whole := f.v6.DefragIPv6(ip, fragment)
	if whole != nil {
		f.octets -= len(whole.Payload)
	}
	return whole
}

func (f *fragments) take(payload []byte) {
	if f.octets > maxFragmentOctets {
		f.close()
	}
	f.octets += fragmentCost + len(payload)
}

// close drops what still waits, and returns how many datagrams were lost in all.
func (f *fragments) close() int {
	never := time.Unix(1<<40, 0)
	f.lost += f.v4.DiscardOlderThan(never) + f.v6.DiscardOlderThan(never)
	f.octets = 0
	return f.lost
}
