package sakke

import (
	"math/bits"

	"filippo.io/bigmod"
)

const elementSize = 128

// element is a number below p, least significant word first. It is a plain
// value, so that formulas read as they are printed and leave no garbage.
type element [elementSize * 8 / bits.UintSize]uint

// field does arithmetic modulo p in constant time, by passing elements through
// two registers of bigmod's. It serves one goroutine.
type field struct {
	*parameters
	x, y *bigmod.Nat
}

func newField() *field {
	set := set1()
	return &field{set, bigmod.NewNat().ExpandFor(set.p), bigmod.NewNat().ExpandFor(set.p)}
}

func load(register *bigmod.Nat, a *element) *bigmod.Nat {
	copy(register.Bits(), a[:])
	return register
}

func (f *field) add(a, b element) element {
	return element(load(f.x, &a).Add(load(f.y, &b), f.p).Bits())
}

func (f *field) sub(a, b element) element {
	return element(load(f.x, &a).Sub(load(f.y, &b), f.p).Bits())
}

func (f *field) mul(a, b element) element {
	return element(load(f.x, &a).Mul(load(f.y, &b), f.p).Bits())
}

func (f *field) square(a element) element { return f.mul(a, a) }
func (f *field) twice(a element) element  { return f.add(a, a) }
func (f *field) thrice(a element) element { return f.add(f.twice(a), a) }

// invert returns 1/a by Fermat's little theorem, and 0 for 0.
func (f *field) invert(a element) element {
	return element(f.x.Exp(load(f.y, &a), f.pMinus2, f.p).Bits())
}

func (f *field) equal(a, b element) bool {
	return load(f.x, &a).Equal(load(f.y, &b)) == 1
}

func (f *field) encode(a element) []byte { return load(f.x, &a).Bytes(f.p) }

// decode reads a big-endian number, and reports whether it is below p.
func (f *field) decode(octets []byte) (element, bool) {
	if _, err := f.x.SetBytes(octets, f.p); err != nil {
		return element{}, false
	}
	return element(f.x.Bits()), true
}

// assign sets e to a if on is 1 and leaves it if on is 0, in constant time.
func (e *element) assign(on uint, a *element) {
	mask := -on
	for i := range e {
		e[i] ^= mask & (e[i] ^ a[i])
	}
}
