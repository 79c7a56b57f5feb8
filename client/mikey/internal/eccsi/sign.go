package eccsi

import (
	"encoding/hex"
	"errors"
	"slices"

	"filippo.io/bigmod"
)

// hexOrder is q, the order of P-256.
const hexOrder = "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"

// errUnlucky has a chance of about 2^-256 for random values.
var errUnlucky = errors.New("ECCSI needs another ephemeral value")

// Master is the secret authentication key (KSAK) of a KMS.
type Master [scalarSize]byte

// Signer holds the keys that a KMS has issued to one identity.
type Signer struct {
	// SSK is the secret signing key, and PVT the public validation token.
	SSK [scalarSize]byte
	PVT []byte
	hs  scalar
}

// PublicKey returns the KPAK.
func (ksak Master) PublicKey() *PublicKey { return &PublicKey{multiple(ksak, generator())} }

// Issue makes the keys of id from a secret ephemeral v (RFC 6507 5.1.1).
func (ksak Master) Issue(id []byte, v [scalarSize]byte) (*Signer, error) {
	q := order()
	pvt := multiple(v, generator()).Bytes()
	hs := ksak.PublicKey().hashSigner(id, pvt)
	product := reduce(hs, q).Mul(reduce(v, q), q)
	ssk := reduce(ksak, q).Add(product, q)
	if product.IsZero()|ssk.IsZero() == 1 {
		return nil, errUnlucky
	}
	return &Signer{SSK: scalar(ssk.Bytes(q)), PVT: pvt, hs: hs}, nil
}

// Sign signs message with a secret ephemeral j, which must serve no other
// message (RFC 6507 5.2.1).
func (s *Signer) Sign(message []byte, j [scalarSize]byte) ([]byte, error) {
	q := order()
	r, err := multiple(j, generator()).BytesX()
	if err != nil {
		return nil, errUnlucky
	}
	divisor := reduce(scalar(r), q).Mul(reduce(s.SSK, q), q).Add(reduce(hash(s.hs[:], r, message), q), q)
	if divisor.IsZero() == 1 {
		return nil, errUnlucky
	}
	qMinus2 := bigmod.NewNat().ExpandFor(q).SubOne(q).SubOne(q).Bytes(q)
	quotient := bigmod.NewNat().Exp(divisor, qMinus2, q).Mul(reduce(j, q), q)
	return slices.Concat(r, quotient.Bytes(q), s.PVT), nil
}

func order() *bigmod.Modulus {
	octets, _ := hex.DecodeString(hexOrder)
	q, _ := bigmod.NewModulus(octets) // fails only below 2
	return q
}

func reduce(k scalar, q *bigmod.Modulus) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetOverflowingBytes(k[:], q) // fails only for more bits than q has
	return n
}
