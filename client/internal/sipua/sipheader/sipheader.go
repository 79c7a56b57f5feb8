// Package sipheader takes the value of a SIP header apart (RFC 3261 7.3.1,
// 20.10). It checks nothing that it is not asked for, so one odd item in a value
// does not cost the others.
package sipheader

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

// Split cuts a value into its items, trimmed, leaving out empty ones.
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

// URI returns the URI of a name-addr or addr-spec as it is written, or "" if its
// bracket is not closed.
func URI(value string) string {
	open := index(value, '<')
	if params := index(value, ';'); open < 0 || params >= 0 && params < open {
		uri, _, _ := strings.Cut(value, ";")
		return strings.TrimSpace(uri)
	}
	if uri, _, closed := strings.Cut(value[open+1:], ">"); closed {
		return strings.TrimSpace(uri)
	}
	return ""
}

// Address parses the URI of a name-addr or addr-spec.
func Address(value string) (sipuri.URI, error) {
	if open := index(value, '<'); open >= 0 && !strings.Contains(value[open:], ">") {
		return sipuri.URI{}, fmt.Errorf(`%.60q has no ">"`, value)
	}
	return sipuri.Parse(URI(value))
}

// Param finds a parameter after the first semicolon, by its name in lower case.
func Param(value, name string) (string, bool) {
	start := index(value, ';')
	if start < 0 {
		return "", false
	}
	for _, item := range Split(value[start:], ';') {
		if have, text := Pair(item); have == name {
			return text, true
		}
	}
	return "", false
}

// Pair reads "name" or "name=value". It returns the name in lower case, and the
// value without its quotes and escapes.
func Pair(item string) (name, value string) {
	name, value, _ = strings.Cut(item, "=")
	return strings.ToLower(strings.TrimSpace(name)), Unquote(strings.TrimSpace(value))
}

// Unquote returns the text of the quoted-string with which a value begins. Any
// other value is returned as it is.
func Unquote(value string) string {
	if !strings.HasPrefix(value, `"`) {
		return value
	}
	var text strings.Builder
	for i := 1; i < len(value) && value[i] != '"'; i++ {
		if value[i] == '\\' && i+1 < len(value) {
			i++
		}
		text.WriteByte(value[i])
	}
	return text.String()
}
