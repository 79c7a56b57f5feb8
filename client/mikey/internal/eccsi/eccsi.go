// Package eccsi is the identity-based signature ECCSI (RFC 6507) on NIST P-256
// with SHA-256.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"filippo.io/nistec"
)

const (
	scalarSize = 32
	pointSize  = 1 + 2*scalarSize

	// SignatureSize is the size of r, s and the signer's public validation
	// token (PVT) together.
	SignatureSize = 2*scalarSize + pointSize
)

type scalar = [scalarSize]byte

// PublicKey is the public authentication key (KPAK) of a KMS.
type PublicKey struct{ point *nistec.P256Point }

// ParsePublicKey reads a KPAK.
func ParsePublicKey(octets []byte) (*PublicKey, error) {
	point, err := parsePoint(octets)
	if err != nil {
		return nil, err
	}
	return &PublicKey{point}, nil
}

// Bytes returns the KPAK as an uncompressed point.
func (kms *PublicKey) Bytes() []byte { return kms.point.Bytes() }

func parsePoint(octets []byte) (*nistec.P256Point, error) {
	// nistec would also take infinity and compressed points.
	if len(octets) != pointSize {
		return nil, fmt.Errorf("not an uncompressed point of %d octets", pointSize)
	}
	point, err := nistec.NewP256Point().SetBytes(octets)
	if err != nil {
		return nil, errors.New("not a point on P-256")
	}
	return point, nil
}

// Verify reports whether the holder of id signed message (RFC 6507 5.2.2).
func (kms *PublicKey) Verify(id, message, signature []byte) bool {
	if len(signature) != SignatureSize {
		return false
	}
	r, s, token := scalar(signature), scalar(signature[scalarSize:]), signature[2*scalarSize:]
	pvt, err := parsePoint(token)
	if err != nil {
		return false
	}
	hs := kms.hashSigner(id, token)
	y := sum(multiple(hs, pvt), kms.point)
	j := multiple(s, sum(multiple(hash(hs[:], r[:], message), generator()), multiple(r, y)))
	x, err := j.BytesX()
	return err == nil && r != scalar{} && bytes.Equal(x, r[:])
}

// hashSigner returns HS, which binds a token to an identity and a KMS.
func (kms *PublicKey) hashSigner(id, token []byte) scalar {
	return hash(generator().Bytes(), kms.Bytes(), id, token)
}

func hash(parts ...[]byte) scalar { return sha256.Sum256(bytes.Join(parts, nil)) }

func generator() *nistec.P256Point { return nistec.NewP256Point().SetGenerator() }

func sum(a, b *nistec.P256Point) *nistec.P256Point { return nistec.NewP256Point().Add(a, b) }

func multiple(k scalar, a *nistec.P256Point) *nistec.P256Point {
	product, _ := nistec.NewP256Point().ScalarMult(a, k[:]) // fails only for a scalar of another size
	return product
}
