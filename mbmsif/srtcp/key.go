// Package srtcp opens and protects the SRTCP packets of a broadcast bearer:
// subchannel control under an MSCCK and floor control under a MuSiK (TS 33.180).
//
// The transform is AEAD_AES_128_GCM (RFC 7714), and a packet ends with a
// four-octet MKI that is the ID of its key.
package srtcp

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"unique"

	"github.com/pion/srtp/v3"
)

const (
	masterKeySize  = 16
	masterSaltSize = 12
	mkiSize        = 4

	// The constants that open a MIKEY label (RFC 3830 4.1.3).
	labelKey  = 0x2AD01C64
	labelSalt = 0x39A2C14B
)

// likelyCSIDs are tried in turn for a key that came without a crypto session
// ID, as the standard assigns none to an MSCCK.
var likelyCSIDs = [...]int{7, 6, 0}

// Key is an MSCCK or a MuSiK. Keys made from the same values are equal, and the
// zero Key is none. However it is printed, a Key shows no more than its ID.
type Key struct {
	id uint32
	// A handle compares like its value but prints as an address, even where
	// fmt cannot call our methods.
	masters unique.Handle[masters]
}

// masters holds a master key and salt for each crypto session ID to be tried.
type masters struct {
	count int
	list  [len(likelyCSIDs)]master
}

type master struct {
	key  [masterKeySize]byte
	salt [masterSaltSize]byte
}

// NewKey derives the SRTCP keys from what a MIKEY message delivered: the key's
// ID, the key, RAND and the crypto session ID. With a csID of -1, an [Opener]
// tries 7, 6 and 0 and keeps the first that authenticates a packet, and a
// [Protector] uses 7.
func NewKey(id uint32, key, rand []byte, csID int) (Key, error) {
	switch {
	case len(key) != 16 && len(key) != 32:
		return Key{}, fmt.Errorf("key %08x has %d octets, not 16 or 32", id, len(key))
	case len(rand) == 0 || len(rand) > 255:
		return Key{}, fmt.Errorf("the RAND of key %08x has %d octets, not 1 to 255", id, len(rand))
	case csID < -1 || csID > 255:
		return Key{}, fmt.Errorf("the CS-ID of key %08x is %d, not 0 to 255", id, csID)
	}
	csIDs := []int{csID}
	if csID == -1 {
		csIDs = likelyCSIDs[:]
	}
	m := masters{count: len(csIDs)}
	for i, cs := range csIDs {
		copy(m.list[i].key[:], derive(key, labelKey, uint8(cs), id, rand))
		copy(m.list[i].salt[:], derive(key, labelSalt, uint8(cs), id, rand))
	}
	return Key{id: id, masters: unique.Make(m)}, nil
}

// derive returns the first block of the MIKEY PRF (RFC 3830 4.1.2) with
// HMAC-SHA-256 (RFC 6043 6.1).
func derive(key []byte, constant uint32, csID uint8, id uint32, rand []byte) []byte {
	label := binary.BigEndian.AppendUint32(nil, constant)
	label = append(label, csID)
	label = binary.BigEndian.AppendUint32(label, id)
	label = append(label, rand...)

	mac := hmac.New(sha256.New, key)
	mac.Write(label)
	first := mac.Sum(nil)
	mac.Reset()
	mac.Write(first)
	mac.Write(label)
	return mac.Sum(nil)
}

// ID returns the key's ID, which is the MKI of its packets.
func (k Key) ID() uint32 { return k.id }

// IsZero reports whether k is no key.
func (k Key) IsZero() bool { return k == Key{} }

// String returns the ID in hex, or "none".
func (k Key) String() string {
	if k.IsZero() {
		return "none"
	}
	return fmt.Sprintf("%08x", k.id)
}

// Format writes [Key.String] for every verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }

// LogValue returns [Key.String].
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }

// candidates returns the masters that k may stand for, the likeliest first.
func (k Key) candidates() []master {
	m := k.masters.Value()
	return m.list[:m.count]
}

func (m master) newContext(id uint32) (*srtp.Context, error) {
	mki := srtp.MasterKeyIndicator(binary.BigEndian.AppendUint32(nil, id))
	return srtp.CreateContext(m.key[:], m.salt[:], srtp.ProtectionProfileAeadAes128Gcm, mki)
}
