package sipbody

import (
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

// Split cuts a header's value into its items, trimmed, leaving out empty ones.
func Split(value string, separator byte) []string {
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

// Address returns the URI of a name-addr or addr-spec (RFC 3261 20.10).
func Address(value string) (sipuri.URI, error) {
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
	for _, param := range Split(params, ';') {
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
