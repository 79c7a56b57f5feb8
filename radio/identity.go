package radio

import (
	"encoding/hex"
	"fmt"
)

// System is a broadcast system.
type System string

// The broadcast systems.
const (
	MBMS System = "mbms" // LTE eMBMS
	MBS  System = "mbs"  // 5G MBS
)

// UnmarshalText accepts the name of a known system.
func (s *System) UnmarshalText(text []byte) error {
	if v := System(text); v != MBMS && v != MBS {
		return fmt.Errorf("system %.40q is neither %q nor %q", text, MBMS, MBS)
	}
	*s = System(text)
	return nil
}

// maxOctets bounds an identifier. The longest in use is an IPv6
// source-specific multicast address, which is two addresses.
const maxOctets = 64

// Octets is an opaque identifier. It holds the octets themselves, in a string
// so that it can be compared; its text form is hex.
type Octets string

// ParseOctets reads 1 to 64 octets of hex in either letter case.
func ParseOctets(text string) (Octets, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) == 0 || len(raw) > maxOctets {
		return "", fmt.Errorf("%.40q is not 1 to %d octets of hex", text, maxOctets)
	}
	return Octets(raw), nil
}

// String returns lower-case hex.
func (o Octets) String() string { return hex.EncodeToString([]byte(o)) }

// MarshalText returns lower-case hex.
func (o Octets) MarshalText() ([]byte, error) { return []byte(o.String()), nil }

// UnmarshalText is [ParseOctets].
func (o *Octets) UnmarshalText(text []byte) (err error) {
	*o, err = ParseOctets(string(text))
	return err
}

// A TMGI is a service ID, alone or followed by a PLMN (TS 24.008 10.5.6.13).
const (
	shortTMGI = 3
	longTMGI  = 6
)

// BearerID identifies a bearer: by its TMGI in LTE, and in 5G by its MBS
// session ID, which is a TMGI or a source-specific multicast address.
//
// One bearer can be written in two ways, so compare with [BearerID.Matches].
type BearerID struct {
	System System `json:"system"`
	ID     Octets `json:"id"`
}

// NewBearerID checks that id has a length that the system allows.
func NewBearerID(system System, id Octets) (BearerID, error) {
	if err := new(System).UnmarshalText([]byte(system)); err != nil {
		return BearerID{}, err
	}
	if system == MBMS && len(id) != shortTMGI && len(id) != longTMGI {
		return BearerID{}, fmt.Errorf("a TMGI has %d or %d octets, not %d", shortTMGI, longTMGI, len(id))
	}
	if len(id) == 0 || len(id) > maxOctets {
		return BearerID{}, fmt.Errorf("an MBS session ID has 1 to %d octets, not %d", maxOctets, len(id))
	}
	return BearerID{System: system, ID: id}, nil
}

// ParseBearerID reads an ID in hex.
func ParseBearerID(system System, text string) (BearerID, error) {
	id, err := ParseOctets(text)
	if err != nil {
		return BearerID{}, err
	}
	return NewBearerID(system, id)
}

// String returns the system and the ID, as in "mbms:00000199f907".
func (b BearerID) String() string { return string(b.System) + ":" + b.ID.String() }

// Service returns b without the PLMN of a long TMGI. IDs that match have the
// same Service, so it is the key under which to look for a match.
func (b BearerID) Service() BearerID {
	if len(b.ID) == longTMGI {
		b.ID = b.ID[:shortTMGI]
	}
	return b
}

// Matches reports whether both IDs name one bearer: they are equal, or one is
// a short TMGI and the other a long one with the same service ID.
func (b BearerID) Matches(other BearerID) bool {
	return b == other || b.Service() == other || b == other.Service()
}

// PLMN returns the network that a long TMGI names, or "" for any other ID.
func (b BearerID) PLMN() PLMN {
	if len(b.ID) != longTMGI {
		return ""
	}
	// The nibbles are MCC2 MCC1, MNC3 MCC3, MNC2 MNC1; MNC3 is F if absent.
	n := b.ID[shortTMGI:].String()
	digits := []byte{n[1], n[0], n[3], n[5], n[4]}
	if n[2] != 'f' {
		digits = append(digits, n[2])
	}
	plmn, _ := ParsePLMN(string(digits))
	return plmn
}
