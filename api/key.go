package api

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// KeyKind says what a key protects (TS 33.180).
type KeyKind string

// The kinds of key.
const (
	MSCCK KeyKind = "mscck" // subchannel control
	MuSiK KeyKind = "musik" // floor control
)

// KeyID identifies a key. Its text form is eight hex digits.
type KeyID uint32

// String returns eight hex digits.
func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// MarshalText returns eight hex digits.
func (id KeyID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads eight hex digits in either letter case.
func (id *KeyID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 32)
	if err != nil || len(text) != 8 {
		// The text is not quoted: it may be a key in the wrong member.
		return errors.New("not 8 hex digits")
	}
	*id = KeyID(n)
	return nil
}

// Secret is key material. It is read from hex, but formats, logs and marshals
// as a placeholder. Only [Client.SetKey] writes it out.
type Secret []byte

const redacted = "[secret]"

// Format writes the placeholder, whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText returns the placeholder.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// UnmarshalText reads hex in either letter case.
func (s *Secret) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil {
		// The decoder's own error quotes a character of the secret.
		return errors.New("not hex")
	}
	*s = raw
	return nil
}
