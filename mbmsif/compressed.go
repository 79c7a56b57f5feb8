package mbmsif

import (
	"errors"
	"fmt"

	"mcpttd/mbmsif/internal/netif"
	"mcpttd/mbmsif/internal/rohc"
	"mcpttd/mbmsif/internal/udpip"
)

// decompressor reads the one compressed bearer of an interface.
type decompressor struct {
	*rohc.Decompressor
	maxCID int
}

// frameSocket returns the socket for an interface's ROHC frames, which all its
// compressed subchannels share.
func (p *Plane) frameSocket(sub Subchannel, index int) (*socket, error) {
	if s := p.frames[sub.Interface]; s != nil {
		if s.maxCID != sub.MaxCID {
			return nil, fmt.Errorf("the interface carries a compressed bearer with max-cid %d, not %d", s.maxCID, sub.MaxCID)
		}
		return s, nil
	}
	d, err := rohc.NewDecompressor(sub.MaxCID)
	if err != nil {
		return nil, err
	}
	frames, err := netif.OpenROHC(index)
	if err != nil {
		return nil, err
	}
	s, err := p.reader.add(frames, link{sub.Interface, index, netif.ROHC})
	if err != nil {
		return nil, err
	}
	s.decompressor = &decompressor{d, sub.MaxCID}
	p.frames[sub.Interface] = s
	return s, nil
}

// handleFrame does for a ROHC frame what the kernel does for an IP packet.
func (p *Plane) handleFrame(s *socket, frame *datagram) {
	packet, err := s.Decompress(p.inflated[:0], frame.buf[Headroom:], p.arrived)
	if err != nil {
		if !errors.Is(err, rohc.ErrNoContext) {
			p.counts.Bad++
		}
		s.missFrame()
		return
	}
	p.inflated = packet
	if len(packet) == 0 {
		return
	}
	d, err := udpip.Parse(packet)
	if errors.Is(err, udpip.ErrNotUDP) {
		p.counts.Ignored++
		return
	} else if err != nil {
		p.counts.Bad++
		s.missFrame()
		return
	}

	wanted := false
	for _, c := range p.byAddr[d.To] {
		if c.socket == s && c.Sources.admit(d.From.Addr()) {
			wanted = true
			c.handle(packet[d.Start-Headroom:d.End], frame.arrival) // the UDP header is the headroom
		}
	}
	if !wanted {
		p.counts.Ignored++
	}
}

// missFrame notes a frame that gave no packet. Not even a known context tells
// whose it was, since the CID may have gone to another flow unseen. So it counts
// against every tap: only one that goes on reading what it is there for can know
// that such frames are another's.
func (s *socket) missFrame() {
	for _, c := range s.channels {
		for _, l := range c.taps {
			l.miss(noContext)
		}
	}
}
