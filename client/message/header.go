package message

import (
	"errors"
	"fmt"
	"strings"

	"mcpttd/client/sipuri"
)

// index returns the position of the first c that is outside quotes and angle
// brackets, or -1.
func index(value string, c byte) int {
	var closer byte
	for i := 0; i < len(value); i++ {
		switch here := value[i]; {
		case closer == '"' && here == '\\':
			i++
		case closer != 0:
			if here == closer {
				closer = 0
			}
		case here == c:
			return i
		case here == '"':
			closer = '"'
		case here == '<':
			closer = '>'
		}
	}
	return -1
}

// split cuts a header's value into its items, trimmed, leaving out empty ones.
func split(value string, separator byte) []string {
	var items []string
	for value != "" {
		item, rest := value, ""
		if i := index(value, separator); i >= 0 {
			item, rest = value[:i], value[i+1:]
		}
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
		value = rest
	}
	return items
}

// address returns the URI of a name-addr or addr-spec (RFC 3261 20.10).
func address(value string) (sipuri.URI, error) {
	open := index(value, '<')
	if params := index(value, ';'); open < 0 || params >= 0 && params < open {
		uri, _, _ := strings.Cut(value, ";")
		return sipuri.Parse(strings.TrimSpace(uri))
	}
	uri, _, closed := strings.Cut(value[open+1:], ">")
	if !closed {
		return sipuri.URI{}, fmt.Errorf(`%.60q has no ">"`, value)
	}
	return sipuri.Parse(strings.TrimSpace(uri))
}

// server returns the sender's public service identity: the SIP URI among those
// that the network asserts (TS 24.379 14.3.2), or else the one in From.
func (r Request) server() (sipuri.URI, error) {
	const maxIdentities = 8 // RFC 3325 9.1 allows two
	var malformed error
	values := r.Values("P-Asserted-Identity")
	for _, value := range values[:min(len(values), maxIdentities)] {
		uri, err := address(value)
		if uri.IsSIP() {
			return uri, nil
		}
		if err != nil {
			malformed = fmt.Errorf("P-Asserted-Identity: %w", err)
		}
	}
	if malformed != nil {
		return sipuri.URI{}, malformed
	}
	if uri, _ := address(r.Value("From")); uri.IsSIP() {
		return uri, nil
	}
	return sipuri.URI{}, errors.New("neither P-Asserted-Identity nor From has a SIP URI to report to")
}

// addressees returns those of the Request-URI and To that can be read.
func (r Request) addressees() []sipuri.URI {
	var list []sipuri.URI
	if uri, err := sipuri.Parse(r.URI); err == nil {
		list = append(list, uri)
	}
	if uri, err := address(r.Value("To")); err == nil {
		list = append(list, uri)
	}
	return list
}

// namesService reports whether a header lists the MCPTT service (RFC 6050 4).
func (r Request) namesService(header string) bool {
	for _, value := range r.Values(header) {
		if strings.EqualFold(value, service) {
			return true
		}
	}
	return false
}

// mediaType is a Content-Type. It is not read with package mime, which refuses
// the boundaries that servers write without the quotes that they need.
type mediaType struct {
	name              string // in lower case
	boundary, charset string
}

func parseMediaType(value string) mediaType {
	name, params, _ := strings.Cut(value, ";")
	// RFC 3261 20.15 allows white space around the slash.
	t := mediaType{name: strings.ToLower(strings.Join(strings.Fields(name), ""))}
	for _, param := range split(params, ';') {
		name, value, _ := strings.Cut(param, "=")
		value = strings.ReplaceAll(strings.Trim(strings.TrimSpace(value), `"`), `\`, "")
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "boundary":
			t.boundary = value
		case "charset":
			t.charset = value
		}
	}
	return t
}
