package sakke

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
)

const (
	pointSize    = 1 + 2*elementSize
	uncompressed = 4 // the first octet of a point (RFC 6508 4)
)

// point is (x/z, y/z) on the curve, or infinity if z is 0.
type point struct{ x, y, z element }

// decodePoint reads a point and checks that it is on the curve. Its z is 1.
func (f *field) decodePoint(octets []byte) (point, error) {
	if len(octets) != pointSize || octets[0] != uncompressed {
		return point{}, fmt.Errorf("not an uncompressed point of %d octets", pointSize)
	}
	x, xFits := f.decode(octets[1 : 1+elementSize])
	y, yFits := f.decode(octets[1+elementSize:])
	if !xFits || !yFits || !f.equal(f.square(y), f.mul(x, f.sub(f.square(x), element{3}))) {
		return point{}, errors.New("not a point on the SAKKE curve")
	}
	return point{x, y, element{1}}, nil
}

// normalize scales a point so that z is 1. Infinity comes out as (0, 0).
func (f *field) normalize(a point) point {
	scale := f.invert(a.z)
	return point{f.mul(a.x, scale), f.mul(a.y, scale), element{1}}
}

func (f *field) encodePoint(a point) []byte {
	a = f.normalize(a)
	return slices.Concat([]byte{uncompressed}, f.encode(a.x), f.encode(a.y))
}

// samePoint reports whether a and b are one finite point.
func (f *field) samePoint(a, b point) bool {
	var zero element
	dx := f.sub(f.mul(a.x, b.z), f.mul(b.x, a.z))
	dy := f.sub(f.mul(a.y, b.z), f.mul(b.y, a.z))
	// -1 is no square modulo p, so a sum of two squares is 0 only if both are.
	return f.equal(f.add(f.square(dx), f.square(dy)), zero) && !f.equal(f.mul(a.z, b.z), zero)
}

// sum returns a + b by the complete addition law of Renes, Costello and Batina,
// for a curve with the coefficients -3 and 0. Within the group of order q it has
// no special case, neither doubling nor infinity, and so needs no branch.
func (f *field) sum(a, b point) point {
	xx, yy, zz := f.mul(a.x, b.x), f.mul(a.y, b.y), f.mul(a.z, b.z)
	xy := f.sub(f.mul(f.add(a.x, a.y), f.add(b.x, b.y)), f.add(xx, yy))
	xz := f.sub(f.mul(f.add(a.x, a.z), f.add(b.x, b.z)), f.add(xx, zz))
	yz := f.sub(f.mul(f.add(a.y, a.z), f.add(b.y, b.z)), f.add(yy, zz))

	xz3 := f.thrice(xz)
	plus, minus := f.add(yy, xz3), f.sub(yy, xz3)
	s, t := f.thrice(f.add(xx, f.thrice(zz))), f.thrice(f.sub(xx, zz))
	return point{
		x: f.add(f.mul(xy, plus), f.mul(yz, s)),
		y: f.sub(f.mul(plus, minus), f.mul(s, t)),
		z: f.add(f.mul(yz, minus), f.mul(xy, t)),
	}
}

// multiple returns [k]a for a big-endian k. Its time and its memory accesses
// depend only on the length of k.
func (f *field) multiple(k []byte, a point) point {
	infinity := point{y: element{1}}
	table := [16]point{infinity}
	for i := 1; i < len(table); i++ {
		table[i] = f.sum(table[i-1], a)
	}

	total := infinity
	for _, octet := range k {
		for _, digit := range [2]byte{octet >> 4, octet & 15} {
			for range 4 {
				total = f.sum(total, total)
			}
			var term point
			for i := range table {
				on := uint(subtle.ConstantTimeByteEq(digit, byte(i)))
				term.x.assign(on, &table[i].x)
				term.y.assign(on, &table[i].y)
				term.z.assign(on, &table[i].z)
			}
			total = f.sum(total, term)
		}
	}
	return total
}
