// Package sdp reads and writes the session description that comes with a bearer
// announcement (TS 24.379 14.2.2.2).
//
// It is not a general SDP library. It knows the media lines that <GPMS> and a
// Map Group To Bearer refer to, their addresses, source filters and keys.
package sdp

import (
	"net/netip"
	"slices"
)

// Description is a session description. It is immutable, and a nil one has no
// lines.
type Description struct {
	text  string
	media []media
}

// Line is a media line with what it inherits from the session level. Its slices
// belong to the Description and must not be changed.
type Line struct {
	// Addr has no valid address if the connection line is missing or holds a name.
	Addr netip.AddrPort
	// Sources are the senders to Addr; none means any.
	Sources []netip.Addr
	// MIKEY is the decoded message of a=key-mgmt (RFC 4567), or nil.
	MIKEY []byte
	// Text is the m-line and its attributes without key-mgmt, each ending in CRLF.
	Text string

	filters, sessionFilters []filter
}

// kind says what a media line is for. The values are bits, so that a kind can
// also be a set.
type kind uint8

const (
	audio   kind = 1 << iota
	floor        // m=application, with the port of a template
	general      // m=application, with a port of its own
	other

	application = floor | general
	anyKind     = audio | application | other
)

// templatePort marks a line whose address and port come later, in a Map.
const templatePort = 9

type media struct {
	kind kind
	line Line
}

// String returns the text as it was received.
func (d *Description) String() string {
	if d == nil {
		return ""
	}
	return d.text
}

// Len returns the number of media lines.
func (d *Description) Len() int {
	if d == nil {
		return 0
	}
	return len(d.media)
}

// Line returns the nth media line of any kind, counted from 1, or the zero Line.
func (d *Description) Line(n int) Line {
	line, _ := d.nth(n, anyKind).result()
	return line
}

// GeneralPurpose returns the line that a <GPMS> of n names, if that is a
// "udp MCPTT" line with a multicast address.
//
// Here and in [Description.Audio] and [Description.Floor], n counts every media
// line from 1. If that gives a line of the wrong kind, it counts only those of
// the right kind, as servers do that follow the drafts of TS 24.379.
func (d *Description) GeneralPurpose(n int) (Line, bool) {
	m := d.application(n, general)
	if m == nil || m.kind != general || !m.line.Addr.Addr().IsMulticast() || m.line.Addr.Port() == 0 {
		return Line{}, false
	}
	return m.result()
}

// Audio returns the audio line that a Map names.
func (d *Description) Audio(n int) (Line, bool) {
	m := d.nth(n, anyKind)
	if m == nil || m.kind != audio {
		m = d.nth(n, audio)
	}
	return m.result()
}

// Floor returns the floor control line that a Map names.
func (d *Description) Floor(n int) (Line, bool) {
	return d.application(n, floor).result()
}

// application finds an m=application line, by preference one of the wanted kind.
func (d *Description) application(n int, wanted kind) *media {
	m := d.nth(n, anyKind)
	if m != nil && m.kind&application == 0 {
		m = d.nth(n, application)
	}
	if m != nil && m.kind != wanted {
		if better := d.nth(n, wanted); better != nil {
			return better
		}
	}
	return m
}

// nth returns the nth line among those of some kinds, or nil.
func (d *Description) nth(n int, kinds kind) *media {
	for i := range d.Len() {
		if d.media[i].kind&kinds != 0 {
			if n--; n == 0 {
				return &d.media[i]
			}
		}
	}
	return nil
}

func (m *media) result() (Line, bool) {
	if m == nil {
		return Line{}, false
	}
	line := m.line
	line.Sources = line.SourcesFor(line.Addr.Addr())
	return line, true
}

// filter is one source of an inclusive source filter (RFC 4570).
type filter struct {
	group  netip.Addr // not valid for "*"
	source netip.Addr
}

// SourcesFor returns the senders that the line's source filters, or else the
// session's, allow for a multicast group. None means any.
func (l Line) SourcesFor(group netip.Addr) []netip.Addr {
	if !group.IsMulticast() {
		return nil
	}
	if sources := applying(l.filters, group); sources != nil {
		return sources
	}
	return applying(l.sessionFilters, group)
}

func applying(filters []filter, group netip.Addr) (sources []netip.Addr) {
	for _, f := range filters {
		// A template's filter may repeat its placeholder for the address to come.
		named := f.group == group || !f.group.IsValid() || f.group.IsUnspecified()
		if named && f.source.Is4() == group.Is4() && !slices.Contains(sources, f.source) {
			sources = append(sources, f.source)
		}
	}
	return sources
}
