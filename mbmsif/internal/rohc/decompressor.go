package rohc

import (
	"fmt"
	"time"
)

// maxContexts bounds the memory of a channel with large CIDs. One more flow
// takes the place of the one that has been silent longest.
const maxContexts = 512

// A Decompressor reads one ROHC channel, which is one bearer. It is not safe
// for concurrent use.
type Decompressor struct {
	maxCID   uint16
	contexts map[uint16]*context
}

// NewDecompressor returns a decompressor for CIDs from 0 to maxCID, which is
// at most 16383. Above 15 the channel uses large CIDs.
func NewDecompressor(maxCID int) (*Decompressor, error) {
	if maxCID < 0 || maxCID > maxLargeCID {
		return nil, fmt.Errorf("rohc: max-cid %d is not between 0 and %d", maxCID, maxLargeCID)
	}
	return &Decompressor{maxCID: uint16(maxCID), contexts: map[uint16]*context{}}, nil
}

// Decompress appends the IP packet of a frame to dst, which must not overlap
// the frame. It returns dst as it was with an error, and also for a frame that
// carries no packet. The frame must have no link padding at its end, since
// ROHC takes the length of the packet from that of the frame.
//
// now is when the frame arrived: a pause tells of losses that sequence numbers
// cannot show.
func (d *Decompressor) Decompress(dst, frame []byte, now time.Time) ([]byte, error) {
	e, err := open(frame, d.maxCID)
	if err != nil || len(e.whole) == 0 {
		return dst, err
	}
	var out []byte
	switch c := d.contexts[e.cid]; {
	case e.first&^1 == typeIR:
		out, err = d.readIR(dst, e, now)
	case c == nil || c.state == noContext:
		err = errNoStatic
	case e.first == typeIRDyn:
		out, err = c.readIRDyn(dst, e, now)
	case c.last.profile == profileUncompressed:
		out, err = c.readNormal(dst, e, now)
	default:
		out, err = c.readCompressed(dst, e, now)
	}
	if err != nil {
		return dst, err
	}
	return out, nil
}

// establish returns the context of a flow that an IR packet has named. It is a
// new one unless the CID already stands for that flow (RFC 4815 6.3, 7.2).
func (d *Decompressor) establish(cid uint16, f flow, now time.Time) *context {
	c := d.contexts[cid]
	if c.holds(f) {
		return c
	}
	if c == nil {
		if len(d.contexts) == maxContexts {
			d.evict()
		}
		c = new(context)
		d.contexts[cid] = c
	}
	*c = context{state: staticContext, last: firstHeader(f), heard: now}
	return c
}

func (d *Decompressor) evict() {
	var oldest *context
	var oldestCID uint16
	for cid, c := range d.contexts {
		if oldest == nil || c.heard.Before(oldest.heard) {
			oldest, oldestCID = c, cid
		}
	}
	delete(d.contexts, oldestCID)
}
