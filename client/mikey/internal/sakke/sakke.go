// Package sakke is Sakai-Kasahara key encryption (RFC 6508) with parameter set 1
// of RFC 6509.
//
// No branch and no memory access depends on a secret, except for the verdict on
// whether a key or encapsulated data is valid.
package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"

	"filippo.io/bigmod"
)

const (
	// SSVSize is the size of the shared secret value that SAKKE carries.
	SSVSize = 16
	// DataSize is the size of encapsulated data: a point and a hint.
	DataSize = pointSize + SSVSize
)

// PublicKey is the public key Z of a KMS.
type PublicKey struct{ z point }

// ReceiverKey is the receiver secret key (RSK) of one identity.
type ReceiverKey struct{ k point }

// ParsePublicKey reads the point Z.
func ParsePublicKey(octets []byte) (*PublicKey, error) {
	z, err := newField().decodePoint(octets)
	if err != nil {
		return nil, err
	}
	return &PublicKey{z}, nil
}

// ParseReceiverKey reads an RSK.
func ParseReceiverKey(octets []byte) (*ReceiverKey, error) {
	k, err := newField().decodePoint(octets)
	if err != nil {
		return nil, err
	}
	return &ReceiverKey{k}, nil
}

// identityPoint returns [id]P + Z.
func (f *field) identityPoint(kms *PublicKey, id []byte) point {
	return f.sum(f.multiple(id, f.base), kms.z)
}

// Encapsulate returns the data that carries ssv to id (RFC 6508 6.2.1).
func (kms *PublicKey) Encapsulate(id []byte, ssv [SSVSize]byte) []byte {
	f := newField()
	r := hashToScalar(ssv[:], id).Bytes(f.q)
	hint := mask(ssv[:], f.encode(f.power(r)))
	return append(f.encodePoint(f.multiple(r, f.identityPoint(kms, id))), hint...)
}

// Decapsulate returns the secret that data carries to id (RFC 6508 6.2.2).
func (key *ReceiverKey) Decapsulate(kms *PublicKey, id, data []byte) ([]byte, error) {
	if len(data) != DataSize {
		return nil, fmt.Errorf("the SAKKE data has %d octets, not %d", len(data), DataSize)
	}
	f := newField()
	sent, err := f.decodePoint(data[:pointSize])
	if err != nil {
		return nil, fmt.Errorf("the start of the SAKKE data is %w", err)
	}
	ssv := mask(data[pointSize:], f.encode(f.pairing(sent, key.k)))
	// This also refuses every point that is not of order q.
	r := hashToScalar(ssv, id).Bytes(f.q)
	if !f.samePoint(sent, f.multiple(r, f.identityPoint(kms, id))) {
		return nil, errors.New("the SAKKE data does not open")
	}
	return ssv, nil
}

// Valid reports whether kms issued the key for id (RFC 6508 6.1.2).
func (key *ReceiverKey) Valid(kms *PublicKey, id []byte) bool {
	f := newField()
	return f.equal(f.pairing(f.normalize(f.identityPoint(kms, id)), key.k), f.g)
}

// Master is the master secret z of a KMS, big-endian.
type Master []byte

// PublicKey returns the point Z (RFC 6508 6.1).
func (z Master) PublicKey() []byte {
	f := newField()
	return f.encodePoint(f.multiple(z, f.base))
}

// Issue returns the RSK of id (RFC 6508 6.1.1). Neither z nor id may be longer
// than 128 octets.
func (z Master) Issue(id []byte) []byte {
	f := newField()
	inverse := bigmod.NewNat().Exp(reduce(id).Add(reduce(z), f.q), f.qMinus2, f.q)
	return f.encodePoint(f.multiple(inverse.Bytes(f.q), f.base))
}

// expand is HashToIntegerRange (RFC 6508 5.1) before its last step, the
// reduction: it returns size octets, a multiple of the hash's.
func expand(s []byte, size int) []byte {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	out := make([]byte, 0, size)
	for len(out) < size {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(slices.Concat(h[:], a[:]))
		out = append(out, v[:]...)
	}
	return out
}

// mask returns value XOR HashToIntegerRange(w, 2^128).
func mask(value, w []byte) []byte {
	out := expand(w, sha256.Size)[sha256.Size-SSVSize:]
	subtle.XORBytes(out, out, value)
	return out
}

// hashToScalar returns HashToIntegerRange(ssv || id, q).
func hashToScalar(ssv, id []byte) *bigmod.Nat {
	return reduce(expand(slices.Concat(ssv, id), elementSize))
}

// reduce returns a number of up to 128 octets modulo q.
func reduce(octets []byte) *bigmod.Nat {
	// bigmod reads a number only under a modulus that is above it.
	limit := must(bigmod.NewModulus(append([]byte{1}, make([]byte, elementSize)...)))
	return bigmod.NewNat().Mod(must(bigmod.NewNat().SetBytes(octets, limit)), set1().q)
}
