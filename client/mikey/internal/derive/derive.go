// Package derive holds the derivations of TS 33.180 that the sender and the
// receiver of a MIKEY message must do alike.
package derive

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"time"
)

const (
	// NTPOffset is the number of seconds from 1900 to 1970.
	NTPOffset = 2208988800
	// MaxURI bounds the URIs that a UID is made from.
	MaxURI = 1024
	// IVSize is the size of the nonce that protects key parameters.
	IVSize = 16

	// The function codes of the key derivation function.
	codeUID        = 0x00
	codeUserSalt   = 0x50
	codeParameters = 0x53
)

// UID is a user's identity in SAKKE and ECCSI for one key period.
type UID [sha256.Size]byte

// Domain is what a KMS's certificate says about identities.
type Domain struct {
	URI string
	// Period is the length of a key period in seconds, and Offset the start of
	// period 0 in seconds since 1900.
	Period, Offset uint64
}

// PeriodAt returns the number of the key period that t lies in. There is none
// before the offset.
func (d Domain) PeriodAt(t time.Time) (number uint64, ok bool) {
	seconds := t.Unix() + NTPOffset
	if seconds < 0 || uint64(seconds) < d.Offset {
		return 0, false
	}
	return (uint64(seconds) - d.Offset) / d.Period, true
}

// Start returns the time at which a key period begins.
func (d Domain) Start(number uint64) time.Time {
	return time.Unix(int64(d.Offset+number*d.Period)-NTPOffset, 0).UTC()
}

// UID returns the identity of a URI in a key period.
func (d Domain) UID(uri string, number uint64) UID {
	return sha256.Sum256(input(codeUID, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(d.URI),
		shortest(d.Period), shortest(d.Offset), shortest(number)))
}

// UserSalt returns the 28 bits by which a user's GUK-ID differs from the GMK-ID.
func UserSalt(gmk []byte, uri string) uint32 {
	out := kdf(gmk, codeUserSalt, []byte(uri))
	return binary.BigEndian.Uint32(out[len(out)-4:]) & (1<<28 - 1)
}

// ParameterCipher returns the cipher for the parameters that go with a key.
func ParameterCipher(key []byte, csbID uint32) (cipher.AEAD, error) {
	out := kdf(key, codeParameters, binary.BigEndian.AppendUint32(nil, csbID))
	block, err := aes.NewCipher(out[len(out)-16:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, IVSize)
}

func kdf(key []byte, code byte, field []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(input(code, field))
	return mac.Sum(nil)
}

// input joins a function code and fields, each followed by its length.
func input(code byte, fields ...[]byte) []byte {
	out := []byte{code}
	for _, field := range fields {
		out = binary.BigEndian.AppendUint16(append(out, field...), uint16(len(field)))
	}
	return out
}

// shortest writes n in as few octets as it needs, and 0 in one.
func shortest(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[bits.LeadingZeros64(n|1)/8:]
}
