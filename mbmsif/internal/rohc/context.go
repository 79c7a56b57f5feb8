package rohc

import "time"

// A state is a decompressor state of RFC 3095 5.3.2.
type state uint8

const (
	noContext     state = iota // only an IR packet is read
	staticContext              // a 3-bit CRC is not enough to read a packet
	fullContext
)

// maxFailures is how many packets with a 7-bit CRC may fail in a row before
// the static part is given up too: the CID may have passed to another flow,
// and the CRC of an IR-DYN packet would not show it (RFC 3095 5.3.2.2.3).
const maxFailures = 8

// A context is what is known of the flow on one CID.
type context struct {
	state      state
	hasDynamic bool
	last       header    // the reference for the next packet
	heard      time.Time // when last arrived
	lists      *listMemory
	failures   int
	doubt      doubt
	search     *idSearch
}

// firstHeader returns the values that a context starts with (RFC 3095 5.7.5.2).
func firstHeader(f flow) header {
	return header{flow: f, stride: 1}
}

// holds reports whether c, which may be nil, is the context of f.
func (c *context) holds(f flow) bool {
	return c != nil && c.state != noContext && c.last.flow == f
}

// readCompressed decompresses a packet of type 0, 1 or 2 (RFC 3095 5.3.2.2).
func (c *context) readCompressed(dst []byte, e envelope, now time.Time) ([]byte, error) {
	if !c.hasDynamic || c.state == staticContext && !c.last.hasChecksum && e.first < typeUOR2 {
		return nil, errNoDynamic
	}
	p := compressed{header: c.last}
	if err := p.parse(e, c.lists); err != nil {
		return nil, c.damaged(&p, err)
	}
	p.decode(&c.last, 0)
	out := p.appendPacket(dst, p.payload)

	proved, err := c.check(&p, out[len(dst):], now)
	if err != nil {
		return nil, c.damaged(&p, err)
	}
	c.accept(&p, now)
	if !proved {
		return nil, errUnproved
	}
	return out, nil
}

// accept makes a packet the reference for the next.
func (c *context) accept(p *compressed, now time.Time) {
	if p.transient { // RFC 4815 6.2
		c.last.sn, c.last.ts, c.last.id = p.sn, p.ts, p.id
	} else {
		c.last = p.header
	}
	c.learn(&p.list)
	c.state, c.failures, c.heard = fullContext, 0, now
}

// damaged notes that a packet could not be read, and returns err. The link
// drops frames with bit errors, so the context takes the blame at once.
func (c *context) damaged(p *compressed, err error) error {
	c.state = staticContext
	if p.crcKind == crc7 && !c.last.hasChecksum {
		c.failures++
		if c.failures == maxFailures {
			c.state = noContext
		}
	}
	return err
}
