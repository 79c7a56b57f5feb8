package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"mcpttd/client/mikey"
)

// The reader's limits.
const (
	maxSize    = 64 << 10
	maxMedia   = 1024
	maxSources = 64 // for one media line, and for the session
)

// ErrKey is wrapped by the error for a MIKEY message that cannot be decoded.
var ErrKey = errors.New("a=key-mgmt cannot be read")

// Parse reads a session description. Its lines may end in CRLF or LF; those that
// it has no use for are not checked.
func Parse(text []byte) (*Description, error) {
	if len(text) > maxSize {
		return nil, fmt.Errorf("the SDP is longer than %d octets", maxSize)
	}
	d := &Description{text: string(text)}
	sections := []*section{{kind: general}} // the session level, which a general purpose line inherits
	number := 0
	for line := range strings.Lines(strings.TrimPrefix(d.text, "\uFEFF")) {
		number++
		line = strings.Trim(line, " \t\r\n\x00")
		if strings.HasPrefix(line, "m=") {
			if len(sections) > maxMedia {
				return nil, fmt.Errorf("the SDP has more than %d media lines", maxMedia)
			}
			sections = append(sections, new(section))
		}
		if err := sections[len(sections)-1].read(line); err != nil {
			return nil, fmt.Errorf("SDP line %d: %w", number, err)
		}
	}
	for _, s := range sections[1:] {
		d.media = append(d.media, s.within(sections[0]))
	}
	return d, nil
}

// section is the session level, or one media line with the lines below it.
type section struct {
	kind      kind
	port      uint16
	connected bool // it has a connection line of its own
	addr      netip.Addr
	filters   []filter
	mikey     []byte
	text      []byte
}

func (s *section) within(session *section) media {
	if !s.connected {
		s.addr = session.addr
	}
	if s.mikey == nil {
		s.mikey = session.mikey
	}
	return media{s.kind, Line{
		Addr: netip.AddrPortFrom(s.addr, s.port), MIKEY: s.mikey, Text: string(s.text),
		filters: s.filters, sessionFilters: session.filters,
	}}
}

func (s *section) read(line string) error {
	if line == "" {
		return nil
	}
	if len(line) < 2 || line[1] != '=' {
		return errors.New(`it does not start with a letter and "="`)
	}
	switch value := line[2:]; line[0] {
	case 'm':
		s.keep(line)
		return s.readMedia(strings.Fields(value))
	case 'c':
		return s.readConnection(strings.Fields(value))
	case 'a':
		name, value, _ := strings.Cut(value, ":")
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "key-mgmt":
			return s.readKey(strings.Fields(value))
		case "source-filter":
			s.keep(line)
			return s.readFilter(strings.Fields(value))
		}
		s.keep(line)
	}
	return nil
}

// keep adds a line to the text that apps get. That may reach a terminal or
// another SDP, so anything that does not print becomes a space.
func (s *section) keep(line string) {
	s.text = append(s.text, strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, line)+"\r\n"...)
}

// readMedia reads <media> <port>[/<count>] <proto> <format>... (RFC 8866 5.14).
func (s *section) readMedia(fields []string) error {
	if len(fields) < 3 {
		return errors.New("m= needs a media type, a port and a protocol")
	}
	text, _, _ := strings.Cut(fields[1], "/")
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return fmt.Errorf("port %.20q is not a number up to 65535", text)
	}
	s.port = uint16(port)
	mcptt := strings.EqualFold(fields[0], "application") && strings.EqualFold(strings.Join(fields[2:], " "), "udp MCPTT")
	switch {
	case strings.EqualFold(fields[0], "audio"):
		s.kind = audio
	case !mcptt:
		s.kind = other
	case port == templatePort:
		s.kind = floor
	default:
		s.kind = general
	}
	return nil
}

// readConnection reads IN <type> <address>[/<ttl>][/<count>] (RFC 8866 5.7).
func (s *section) readConnection(fields []string) error {
	if len(fields) < 3 {
		return errors.New("c= needs a network type, an address type and an address")
	}
	if !s.connected {
		s.connected, s.addr = true, address(fields[2])
	}
	return nil
}

// address returns an address that is not valid for a name or "*".
func address(text string) netip.Addr {
	text, _, _ = strings.Cut(text, "/")
	addr, _ := netip.ParseAddr(strings.Trim(text, "[]"))
	return addr.WithZone("").Unmap()
}

// readFilter reads <mode> IN <type> <group> <source>... (RFC 4570 3). Filters that
// exclude, and sources given by name, are passed over: the join is then for any
// source, which hears no less.
func (s *section) readFilter(fields []string) error {
	if len(fields) < 5 {
		return errors.New("a=source-filter needs a mode, a network type, an address type, a group and a source")
	}
	if !strings.EqualFold(fields[0], "incl") {
		return nil
	}
	var filters []filter
	for _, text := range fields[4:] {
		source := address(text)
		if !source.IsValid() {
			return nil
		}
		if source.IsMulticast() || source.IsUnspecified() {
			return fmt.Errorf("a=source-filter: %s cannot be a source", source)
		}
		filters = append(filters, filter{address(fields[3]), source})
	}
	if s.filters = append(s.filters, filters...); len(s.filters) > maxSources {
		return fmt.Errorf("a=source-filter: there are more than %d sources", maxSources)
	}
	return nil
}

// readKey reads mikey <base64> (RFC 4567 3.1). The keys of speech and floor
// control do not come this way, so those lines are passed over.
func (s *section) readKey(fields []string) (err error) {
	if s.kind != general || s.mikey != nil || len(fields) == 0 || !strings.EqualFold(fields[0], "mikey") {
		return nil
	}
	if s.mikey, err = mikey.Decode([]byte(strings.Join(fields[1:], " "))); err != nil {
		return fmt.Errorf("%w: %w", ErrKey, err)
	}
	return nil
}
