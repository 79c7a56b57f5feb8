// Package mikey opens the MIKEY-SAKKE messages (RFC 6509, as profiled by
// TS 33.180) in which a server sends keys to a user.
//
// [Parse] reads a message without any key. [LoadKeyring] reads the files that the
// user's key management server (KMS) has issued, and [Keyring.Open] checks a
// message's signature and returns its key.
package mikey

import (
	"fmt"
	"io"
	"log/slog"
	"time"
)

// Purpose is what a key is for.
type Purpose uint8

// The purposes, numbered as in the top four bits of a key's ID.
const (
	GMK   Purpose = iota // group master key
	PCK                  // private call key
	CSK                  // client-server key
	SPK                  // signalling protection key
	MKFC                 // multicast key for floor control
	MSCCK                // MBMS subchannel control key
	MuSiK                // multicast signalling key
)

// PurposeOf returns the purpose that a key's ID names.
func PurposeOf(keyID uint32) Purpose { return Purpose(keyID >> 28) }

// String returns the standard's abbreviation.
func (p Purpose) String() string {
	names := [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}
	if int(p) < len(names) {
		return names[p]
	}
	return fmt.Sprintf("purpose %d", uint8(p))
}

// Key is an opened key. Printed or logged, it shows only its purpose and ID.
// Package fmt bypasses that for an unexported field, so keep a Key out of those.
type Key struct {
	// ID is the message's key ID, except for a GMK: there the message has the
	// receiver's GUK-ID, and this is the GMK-ID.
	ID uint32
	// Secret is the key itself. With Rand and CSID it gives the SRTCP keys.
	Secret, Rand []byte `json:"-" xml:"-"`
	// CSID is the crypto session ID, or -1 if none is known.
	CSID int
	// Status0 says that the "not revoked" bit of the key's status is clear.
	// Vendors disagree on what that means. A MuSiK with it is to be kept, and
	// clear floor messages accepted too.
	Status0 bool

	// The other key parameters are zero where the sender gave none. Text and
	// Groups are the sender's octets, unchecked.
	Activation, Expiry time.Time
	Text               string
	Groups             []string
}

// String returns the purpose and the ID, as in "MuSiK 6000002a".
func (k Key) String() string { return fmt.Sprintf("%v %08x", PurposeOf(k.ID), k.ID) }

// Format writes [Key.String] for every verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }

// LogValue returns [Key.String].
func (k Key) LogValue() slog.Value { return slog.StringValue(k.String()) }
