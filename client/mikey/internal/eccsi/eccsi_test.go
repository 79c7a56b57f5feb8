package eccsi

import (
	"bytes"
	"slices"
	"testing"

	"mcpttd/test/mikeyvectors"
)

func padded(octets []byte) (s scalar) {
	copy(s[scalarSize-len(octets):], octets)
	return s
}

func TestVectorsOfRFC6507(t *testing.T) {
	rfc := mikeyvectors.Appendix(t, 6507)
	ksak := Master(padded(rfc("KSAK")))
	signer, err := ksak.Issue(rfc("ID"), padded(rfc("v")))
	if err != nil {
		t.Fatal(err)
	}
	signature, err := signer.Sign(rfc("M"), padded(rfc("j")))
	if err != nil {
		t.Fatal(err)
	}
	for name, got := range map[string][]byte{
		"q": order().Nat().Bytes(order()), "KPAK": ksak.PublicKey().Bytes(),
		"PVT": signer.PVT, "HS": signer.hs[:], "SSK": signer.SSK[:], "Sig": signature,
	} {
		if !bytes.Equal(got, rfc(name)) {
			t.Errorf("%s is %x, want %x", name, got, rfc(name))
		}
	}

	kms, err := ParsePublicKey(rfc("KPAK"))
	if err != nil {
		t.Fatal(err)
	}
	if !kms.Verify(rfc("ID"), rfc("M"), rfc("Sig")) {
		t.Error("the published signature does not hold")
	}
}

func TestBadSignaturesAreRefused(t *testing.T) {
	ksak, id, message := Master{1}, []byte("signer"), []byte("message")
	kms := ksak.PublicKey()
	signer, err := ksak.Issue(id, scalar{2})
	if err != nil {
		t.Fatal(err)
	}
	good, err := signer.Sign(message, scalar{3})
	if err != nil || !kms.Verify(id, message, good) {
		t.Fatalf("a good signature does not hold: %v", err)
	}
	if kms.Verify([]byte("another"), message, good) || kms.Verify(id, []byte("another"), good) ||
		(Master{4}).PublicKey().Verify(id, message, good) {
		t.Error("it holds for another signer, message or KMS")
	}

	r, s, zero := good[:scalarSize], good[scalarSize:2*scalarSize], make([]byte, scalarSize)
	bad := [][]byte{
		nil, good[:SignatureSize-1], slices.Concat(good, []byte{0}), make([]byte, SignatureSize),
		slices.Concat(zero, s, signer.PVT), slices.Concat(r, zero, signer.PVT), slices.Concat(zero, zero, signer.PVT),
		slices.Concat(r, order().Nat().Bytes(order()), signer.PVT),
	}
	for i := range good {
		changed := bytes.Clone(good)
		changed[i] ^= 1
		bad = append(bad, changed)
	}
	for _, signature := range bad {
		if kms.Verify(id, message, signature) {
			t.Errorf("%x holds", signature)
		}
	}
}

func TestAnEphemeralOfZeroIsRefused(t *testing.T) {
	if _, err := (Master{1}).Issue(nil, scalar{}); err == nil {
		t.Error("issued a key that is the master secret")
	}
	if _, err := new(Signer).Sign(nil, scalar{}); err == nil {
		t.Error("signed with the point at infinity")
	}
}

func TestAPublicKeyIsAFinitePoint(t *testing.T) {
	for _, octets := range [][]byte{nil, {0}, generator().BytesCompressed(), append([]byte{4}, make([]byte, 64)...)} {
		if _, err := ParsePublicKey(octets); err == nil {
			t.Errorf("took %x", octets)
		}
	}
}
