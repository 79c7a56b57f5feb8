package rohc

import (
	"errors"
	"time"
)

// readIR reads an IR packet (RFC 3095 5.7.7.1).
//
//	| 1 1 1 1 1 1 0 | D |
//	|      profile      |
//	|        CRC        |
//	|   static chain    |
//	:   dynamic chain   :  if D
//	:      payload      :
func (d *Decompressor) readIR(dst []byte, e envelope, now time.Time) ([]byte, error) {
	r := reader{rest: e.rest}
	f := flow{profile: r.octet()}
	r.skip(1)
	if r.err == nil && f.profile == profileUncompressed {
		return d.readUncompressedIR(dst, e, now)
	}
	f.parse(&r)

	p := refresh{header: firstHeader(f)}
	var lists *listMemory
	if c := d.contexts[e.cid]; c.holds(f) {
		p.header, lists = c.last, c.lists
	}
	hasDynamic := e.first&1 != 0
	if hasDynamic {
		p.parse(&r, lists)
	}
	if err := checkRefresh(e, &r); err != nil {
		if errors.Is(err, ErrUnsupported) {
			delete(d.contexts, e.cid) // what follows on this CID is not for the old context
		}
		return nil, err
	}

	c := d.establish(e.cid, f, now)
	switch {
	case hasDynamic:
		return c.renew(dst, &p, r.rest, now)
	case len(r.rest) > 0:
		return nil, errNoDynamic
	}
	return dst, nil
}

// readIRDyn reads an IR-DYN packet (RFC 3095 5.7.7.2).
//
//	| 1 1 1 1 1 0 0 0 |
//	|     profile     |
//	|       CRC       |
//	|  dynamic chain  |
//	:     payload     :
func (c *context) readIRDyn(dst []byte, e envelope, now time.Time) ([]byte, error) {
	r := reader{rest: e.rest}
	p := refresh{header: c.last}
	profile := r.octet()
	r.skip(1)
	switch {
	case profile > profileUDP:
		r.fail(errProfile)
	case profile == profileUncompressed:
		r.fail(errType)
	case profile == profileUDP && p.profile == profileRTP: // RFC 3095 5.11.1
		p.profile, p.ssrc = profileUDP, 0
	case profile != p.profile:
		r.fail(errNoStatic)
	}
	p.parse(&r, c.lists)
	if err := checkRefresh(e, &r); err != nil {
		if errors.Is(err, ErrUnsupported) || errors.Is(err, errNoStatic) {
			c.state = noContext // the compressor has gone where this context cannot follow
		}
		return nil, err
	}
	return c.renew(dst, &p, r.rest, now)
}

// checkRefresh checks an IR or IR-DYN packet that r has read up to its payload.
// The CRC covers all of that, with itself as zero (RFC 3095 5.9.1, RFC 4815 2.2).
func checkRefresh(e envelope, r *reader) error {
	if r.err != nil {
		return r.err
	}
	at, end := len(e.whole)-len(e.rest)+1, len(e.whole)-len(r.rest)
	if crc8.of(e.whole[:at], []byte{0}, e.whole[at+1:end]) != e.whole[at] {
		return errCRC
	}
	return nil
}

// renew takes a dynamic chain into the context, which ends every doubt, and
// appends its packet if there is a payload.
func (c *context) renew(dst []byte, p *refresh, payload []byte, now time.Time) ([]byte, error) {
	if !p.fits(payload) {
		return nil, errLong
	}
	out := dst
	if len(payload) > 0 {
		out = p.appendPacket(dst, payload)
		if !udpIntact(&p.header, out[len(dst):]) {
			c.state = staticContext
			return nil, errChecksum
		}
	}
	*c = context{state: fullContext, hasDynamic: true, last: p.header, heard: now, lists: c.lists}
	c.learn(&p.list)
	return out, nil
}
