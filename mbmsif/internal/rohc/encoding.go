package rohc

import "encoding/binary"

// A reader takes fields off the front of a frame. It keeps its first error,
// and gives zeros for what is missing, so a parser checks once, at its end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) skip(n int) {
	if n > len(r.rest) {
		r.fail(errShort)
		n = len(r.rest)
	}
	r.rest = r.rest[n:]
}

func (r *reader) fill(field []byte) {
	copy(field, r.rest)
	r.skip(len(field))
}

func (r *reader) octet() byte {
	if len(r.rest) == 0 {
		r.fail(errShort)
		return 0
	}
	b := r.rest[0]
	r.rest = r.rest[1:]
	return b
}

func (r *reader) uint16() uint16 {
	return uint16(r.octet())<<8 | uint16(r.octet())
}

func (r *reader) uint32() uint32 {
	var field [4]byte
	r.fill(field[:])
	return binary.BigEndian.Uint32(field[:])
}

// variable reads a self-describing variable-length value (RFC 3095 4.5.6).
//
//	0xxxxxxx               7 bits
//	10xxxxxx + 1 octet    14 bits
//	110xxxxx + 2 octets   21 bits
//	111xxxxx + 3 octets   29 bits
func (r *reader) variable() lsb {
	var v lsb
	first, more := r.octet(), 0
	switch {
	case first < 0x80:
		v.push(first, 7)
	case first < 0xc0:
		v.push(first, 6)
		more = 1
	case first < 0xe0:
		v.push(first, 5)
		more = 2
	default:
		v.push(first, 5)
		more = 3
	}
	for range more {
		v.push(r.octet(), 8)
	}
	return v
}

// An lsb is the k least significant bits of a field (RFC 3095 4.5.1).
type lsb struct {
	bits uint32
	k    uint8
}

// push appends the low k bits of b. Later bits are less significant (RFC 3095 4.5.7).
func (v *lsb) push(b byte, k uint8) {
	v.extend(lsb{uint32(b) & (1<<k - 1), k})
}

func (v *lsb) extend(low lsb) {
	v.bits = v.bits<<low.k | low.bits
	v.k += low.k
}

// from returns how far the field is from ref, modulo 2^32, given that it lies
// in the interpretation interval [ref-p, ref-p+2^k).
func (v lsb) from(ref uint32, p int32) uint32 {
	return (v.bits-ref+uint32(p))&(1<<v.k-1) - uint32(p)
}
