package sakke

// pair is u + v·i with i² = -1, as a member of PF_p: all its multiples by a
// number modulo p are the same member (RFC 6508 2.1).
type pair struct{ u, v element }

func (f *field) pairProduct(a, b pair) pair {
	uu, vv := f.mul(a.u, b.u), f.mul(a.v, b.v)
	return pair{f.sub(uu, vv), f.sub(f.mul(f.add(a.u, a.v), f.add(b.u, b.v)), f.add(uu, vv))}
}

func (f *field) pairSquare(a pair) pair {
	return pair{f.mul(f.add(a.u, a.v), f.sub(a.u, a.v)), f.twice(f.mul(a.u, a.v))}
}

// ratio returns v/u, the number that stands for a pair.
func (f *field) ratio(a pair) element { return f.mul(a.v, f.invert(a.u)) }

// bit returns bit i of a big-endian number, counted from the top.
func bit(number []byte, i int) uint { return uint(number[i/8]>>(7-i%8)) & 1 }

// power returns g to the power k in PF_p, in constant time.
func (f *field) power(k []byte) element {
	g, total := pair{element{1}, f.g}, pair{u: element{1}}
	for i := range 8 * len(k) {
		total = f.pairSquare(total)
		more := f.pairProduct(total, g)
		total.u.assign(bit(k, i), &more.u)
		total.v.assign(bit(k, i), &more.v)
	}
	return f.ratio(total)
}

// jacobian is the point (x/z², y/z³).
type jacobian struct{ x, y, z element }

// pairing returns the Tate-Lichtenbaum pairing <r, k> (RFC 6508 3.2) of two
// points whose z is 1. It branches on the bits of q alone. If r is not of order
// q, the result is a number without meaning.
func (f *field) pairing(r, k point) element {
	total, t := pair{u: element{1}}, jacobian(r)
	// Start below the leading 1 of q-1.
	size := 8 * len(f.qMinus1)
	for i := size - f.q.BitLen() + 1; i < size; i++ {
		total = f.pairProduct(f.pairSquare(total), f.tangent(&t, k))
		if bit(f.qMinus1, i) == 1 {
			total = f.pairProduct(total, f.chord(&t, r, k))
		}
	}
	// The final exponent is (p+1)/q = 4.
	return f.ratio(f.pairSquare(f.pairSquare(total)))
}

// tangent doubles t, and returns the value of the tangent in t at the image of
// k. PF_p absorbs the slope's denominator, so nothing is inverted.
func (f *field) tangent(t *jacobian, k point) pair {
	zz, yy2 := f.square(t.z), f.twice(f.square(t.y))
	rise := f.thrice(f.mul(f.sub(t.x, zz), f.add(t.x, zz)))
	run := f.twice(f.mul(t.y, t.z))
	line := pair{
		u: f.sub(f.mul(rise, f.add(f.mul(k.x, zz), t.x)), yy2),
		v: f.mul(k.y, f.mul(run, zz)),
	}

	s := f.twice(f.mul(t.x, yy2))
	x := f.sub(f.square(rise), f.twice(s))
	*t = jacobian{x, f.sub(f.mul(rise, f.sub(s, x)), f.twice(f.square(yy2))), run}
	return line
}

// chord adds r to t, and returns the value of the line through both at the
// image of k.
func (f *field) chord(t *jacobian, r, k point) pair {
	zz := f.square(t.z)
	h := f.sub(f.mul(r.x, zz), t.x)
	rise := f.sub(f.mul(r.y, f.mul(zz, t.z)), t.y)
	run := f.mul(t.z, h)
	line := pair{
		u: f.sub(f.mul(rise, f.add(k.x, r.x)), f.mul(r.y, run)),
		v: f.mul(k.y, run),
	}

	hh := f.square(h)
	hhh, s := f.mul(hh, h), f.mul(hh, t.x)
	x := f.sub(f.sub(f.square(rise), hhh), f.twice(s))
	*t = jacobian{x, f.sub(f.mul(rise, f.sub(s, x)), f.mul(t.y, hhh)), run}
	return line
}
