package rohc

import "time"

const (
	// safeStep is the furthest that the sequence number may move for the
	// context to be still believed. It takes a compressor to send each change
	// in four packets (RFC 3095 5.3.1.1.1), one of which has then arrived.
	safeStep = 4

	// maxWraps is how many wraps of the sequence number's bits are tried
	// against a UDP checksum: five seconds of speech in UO-0 packets.
	maxWraps = 16

	// Bits of CRC that have to pass in a row to prove a context without a UDP
	// checksum. A wrong count differs from the right one in much the same bits
	// from packet to packet, so each CRC is worth far less than its width.
	proofOfCounters  = 48
	proofOfConstants = 6

	// minUnscaledBits is how much of an unscaled timestamp it takes to span a
	// gap. Fewer bits may leave an error in the high bits alone, and those
	// change so seldom that a CRC which misses it once goes on missing it.
	minUnscaledBits = 19

	// packetTime is the shortest time between the RTP packets of a flow: one
	// frame of AMR-WB. jitter is how late the reference packet may have been.
	packetTime = 20 * time.Millisecond
	jitter     = 4 * packetTime

	// slowestTick is the period of the slowest RTP clock for speech, 8 kHz.
	slowestTick = time.Second / 8000
)

// A doubt is what stands between a context without UDP checksums and delivery.
type doubt struct {
	owed int           // bits of CRC that have yet to pass
	lag  time.Duration // a pause that the packets since have not made up for
}

// step returns how far the sequence number of p is from the reference.
func (c *context) step(p *compressed) int {
	return int(int16(p.sn - c.last.sn))
}

// check fails for a packet that is wrong. One that passes may still be unproved:
// it then serves as the next reference, but is not delivered.
func (c *context) check(p *compressed, packet []byte, now time.Time) (proved bool, err error) {
	if p.checksum != 0 {
		return c.checkByChecksum(p, packet)
	}
	return c.checkByCRC(p, packet, now)
}

// checkByChecksum checks a packet that has a UDP checksum, and repairs it if
// it can. The checksum proves all but the IP header, where the one field that
// moves by itself is a sequential IP-ID.
func (c *context) checkByChecksum(p *compressed, packet []byte) (proved bool, err error) {
	for wraps := 1; !udpIntact(&p.header, packet); wraps++ { // RFC 3095 5.3.2.2.4
		if wraps > maxWraps || p.profile != profileRTP {
			return false, errChecksum
		}
		p.decode(&c.last, wraps)
		p.put(packet)
	}

	if p.sequentialID() && p.idBits.k < 16 {
		if step := c.step(p); c.state != fullContext || max(step, -step) > safeStep {
			if c.search == nil {
				c.search = &idSearch{known: c.last.idOffset()}
			}
			c.search.restart()
		}
		if c.search != nil {
			if proved, err = c.search.narrow(p, packet); !proved {
				return false, err
			}
		}
	}
	if !p.passes(packet) {
		return false, errCRC
	}
	c.search, c.doubt = nil, doubt{}
	return true, nil
}

// checkByCRC checks a packet that has no UDP checksum.
func (c *context) checkByCRC(p *compressed, packet []byte, now time.Time) (proved bool, err error) {
	if !p.passes(packet) {
		return false, errCRC
	}
	if step := c.step(p); c.state != fullContext || c.search != nil || step < 1 || step > safeStep {
		if p.unscaled && p.tsBits.k < minUnscaledBits {
			return false, errUnproved
		}
		c.search, c.doubt.owed = nil, proofOfConstants
		if p.profile == profileRTP || p.sequentialID() {
			c.doubt.owed = proofOfCounters
		}
	}
	c.doubt.owed = max(c.doubt.owed-p.crcKind.width, 0)
	if p.profile == profileRTP {
		c.doubt.lag = c.lagAfter(p, now.Sub(c.heard))
	}
	return c.doubt == doubt{}, nil
}

// lagAfter returns the time that no packet accounts for, if the bits of the
// sequence number could have wrapped in it, and otherwise zero. Packets that
// were only held up come in a rush, which works the lag off; lost ones do not.
func (c *context) lagAfter(p *compressed, pause time.Duration) time.Duration {
	step := c.step(p)
	lag, snBits := pause-time.Duration(step)*packetTime, p.snBits.k
	if c.doubt.lag > 0 {
		lag, snBits = c.doubt.lag+pause-packetTime, minSNBits
	} else if p.marker && step == 1 && time.Duration(int32(p.ts-c.last.ts))*slowestTick >= pause-jitter {
		return 0 // a talkspurt begins, and its timestamp spans the silence (RFC 3551 4.1)
	}
	if lag < packetTime<<snBits-jitter {
		return 0
	}
	return lag
}
