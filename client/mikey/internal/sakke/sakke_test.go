package sakke

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"mcpttd/test/mikeyvectors"
)

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s is %x, want %x", what, got, want)
	}
}

func TestParametersOfRFC6509(t *testing.T) {
	rfc, f := mikeyvectors.Appendix(t, 6509), newField()
	same(t, "p", f.p.Nat().Bytes(f.p), rfc("p"))
	same(t, "q", f.q.Nat().Bytes(f.q), rfc("q"))
	same(t, "P", f.encodePoint(f.base), slices.Concat([]byte{4}, rfc("Px"), rfc("Py")))
	same(t, "g", f.encode(f.g), rfc("g"))
	same(t, "<P, P>", f.encode(f.pairing(f.base, f.base)), rfc("g"))
}

func TestVectorsOfRFC6508(t *testing.T) {
	rfc, f := mikeyvectors.Appendix(t, 6508), newField()
	pointOf := func(name string) []byte { return slices.Concat([]byte{4}, rfc(name+"x"), rfc(name+"y")) }
	z, id, ssv, data := Master(rfc("z")), rfc("b"), rfc("SSV"), append(pointOf("Rb"), rfc("H")...)
	kms, key := must(ParsePublicKey(pointOf("Z"))), must(ParseReceiverKey(pointOf("Kb")))

	same(t, "Z", z.PublicKey(), pointOf("Z"))
	same(t, "the RSK", z.Issue(id), pointOf("Kb"))
	same(t, "r", hashToScalar(ssv, id).Bytes(f.q), rfc("r"))
	same(t, "g^r", f.encode(f.power(rfc("r"))), rfc("g^r"))
	same(t, "w", f.encode(f.pairing(must(f.decodePoint(pointOf("Rb"))), key.k)), rfc("w"))
	same(t, "the encapsulated data", kms.Encapsulate(id, [SSVSize]byte(ssv)), data)
	same(t, "the SSV", must(key.Decapsulate(kms, id, data)), ssv)
	if !key.Valid(kms, id) || key.Valid(kms, []byte("another")) {
		t.Error("the RSK must be valid for its identity alone")
	}
}

func TestBadDataIsRefused(t *testing.T) {
	f, z, id := newField(), Master("a master secret"), []byte("an identity")
	kms, key := must(ParsePublicKey(z.PublicKey())), must(ParseReceiverKey(z.Issue(id)))
	ssv := [SSVSize]byte{15: 1}
	good := kms.Encapsulate(id, ssv)
	same(t, "the SSV", must(key.Decapsulate(kms, id, good)), ssv[:])

	flipped := func(i int) []byte {
		data := bytes.Clone(good)
		data[i] ^= 1
		return data
	}
	// sealedWith has the hint that makes the receiver arrive at the true SSV, so
	// that only the comparison of the points can refuse it.
	sealedWith := func(r point) []byte {
		return append(f.encodePoint(r), mask(ssv[:], f.encode(f.pairing(f.normalize(r), key.k)))...)
	}
	r := must(f.decodePoint(good[:pointSize]))
	same(t, "the data sealed anew", sealedWith(r), good)
	orderTwo := point{z: element{1}}
	for name, data := range map[string][]byte{
		"empty":                 nil,
		"cut short":             good[:DataSize-1],
		"another point form":    flipped(0),
		"off the curve":         flipped(100),
		"another hint":          flipped(DataSize - 1),
		"x is p, which means 0": slices.Concat([]byte{4}, f.p.Nat().Bytes(f.p), make([]byte, elementSize+SSVSize)),
		"order 2":               sealedWith(orderTwo),
		"order 2q":              sealedWith(f.sum(r, orderTwo)),
		"the negative":          sealedWith(point{r.x, f.sub(element{}, r.y), r.z}),
		"for another identity":  kms.Encapsulate([]byte("another"), ssv),
	} {
		if got, err := key.Decapsulate(kms, id, data); err == nil || got != nil {
			t.Errorf("%s: got %x, %v", name, got, err)
		}
	}
}

func TestAdditionHasNoSpecialCase(t *testing.T) {
	f := newField()
	p, infinity := f.base, point{y: element{1}}
	minusP := point{p.x, f.sub(element{}, p.y), p.z}
	for name, got := range map[string]point{
		"P + 0": f.sum(p, infinity), "0 + P": f.sum(infinity, p), "2P - P": f.sum(f.sum(p, p), minusP),
		"[q-1]P + 2P": f.sum(f.multiple(f.qMinus1, p), f.multiple([]byte{0, 2}, p)),
	} {
		if !f.samePoint(got, p) {
			t.Errorf("%s is not P", name)
		}
	}
	for name, got := range map[string]point{"P - P": f.sum(p, minusP), "0 + 0": f.sum(infinity, infinity)} {
		if got.z != (element{}) || got.y == (element{}) {
			t.Errorf("%s is not infinity", name)
		}
	}
	if f.samePoint(p, point{}) || f.samePoint(p, minusP) {
		t.Error("P equals another point")
	}
}

func TestFieldAgreesWithMathBig(t *testing.T) {
	f := newField()
	p, _ := new(big.Int).SetString(hexP, 16)
	numbers := []*big.Int{big.NewInt(0), big.NewInt(1), new(big.Int).Sub(p, big.NewInt(1))}
	random := rand.NewChaCha8([32]byte{})
	for range 20 {
		octets := make([]byte, elementSize)
		_, _ = random.Read(octets)
		numbers = append(numbers, new(big.Int).Mod(new(big.Int).SetBytes(octets), p))
	}
	encode := func(n *big.Int) []byte { return new(big.Int).Mod(n, p).FillBytes(make([]byte, elementSize)) }
	for _, m := range numbers {
		a, _ := f.decode(encode(m))
		for _, n := range numbers {
			b, _ := f.decode(encode(n))
			same(t, "a sum", f.encode(f.add(a, b)), encode(new(big.Int).Add(m, n)))
			same(t, "a difference", f.encode(f.sub(a, b)), encode(new(big.Int).Sub(m, n)))
			same(t, "a product", f.encode(f.mul(a, b)), encode(new(big.Int).Mul(m, n)))
		}
		if m.Sign() != 0 {
			same(t, "an inverse", f.encode(f.invert(a)), encode(new(big.Int).ModInverse(m, p)))
		}
	}
}
