// Package sipuri parses and compares the URIs that name users, groups, servers
// and sessions.
//
// A URI that has been parsed holds no white space, control character, quote or
// angle bracket, so it is safe in a SIP header, in XML and on a terminal.
package sipuri

import "strings"

// URI is a sip or sips URI (RFC 3261 19.1), or any other absolute URI as an
// opaque value. The zero URI stands for none.
//
// The operator == compares spellings; [URI.Equal] compares meanings.
type URI struct {
	text      string
	canonical string
	key       string // all that two equal URIs must share
	loose     string // the parameters that count only if both have them: sorted, each followed by ";"
	user      string
	host      string
	port      uint16
}

// String returns the URI as it was written.
func (u URI) String() string { return u.text }

// IsZero reports whether u is no URI at all.
func (u URI) IsZero() bool { return u.text == "" }

// IsSIP reports whether the scheme is sip or sips.
func (u URI) IsSIP() bool { return u.host != "" }

// User returns the user part of a SIP URI as it was written, or "".
func (u URI) User() string { return u.user }

// Host returns the host of a SIP URI in lower case, or "". An IPv6 address
// keeps its brackets.
func (u URI) Host() string { return u.host }

// Port returns the port of a SIP URI, or 0 if it names none.
func (u URI) Port() int { return int(u.port) }

// Key returns a value that equal URIs share, for use as an index. URIs that are
// not equal may share it too: the equality of RFC 3261 is not transitive.
func (u URI) Key() string { return u.key }

// Canonical returns one spelling for all those that differ only in letter case,
// escapes or the order of parameters. It can be parsed.
func (u URI) Canonical() string { return u.canonical }

// Equal compares by RFC 3261 19.1.4.
func (u URI) Equal(other URI) bool {
	if u.key != other.key {
		return false
	}
	for a, b := u.loose, other.loose; a != "" && b != ""; {
		paramA, restA, _ := strings.Cut(a, ";")
		paramB, restB, _ := strings.Cut(b, ";")
		switch order := compareNames(paramA, paramB); {
		case order < 0:
			a = restA
		case order > 0:
			b = restB
		case paramA != paramB:
			return false
		default:
			a, b = restA, restB
		}
	}
	return true
}

// MarshalText returns the URI as it was written.
func (u URI) MarshalText() ([]byte, error) { return []byte(u.text), nil }

// UnmarshalText is [Parse], except that empty text gives the zero URI.
func (u *URI) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*u = URI{}
		return nil
	}
	*u, err = Parse(string(text))
	return err
}

// nameOf returns the name in "name" or "name=value".
func nameOf(param string) string {
	name, _, _ := strings.Cut(param, "=")
	return name
}

func compareNames(a, b string) int { return strings.Compare(nameOf(a), nameOf(b)) }
