package sipuri

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The character classes of RFC 3261 25.1.
const (
	letters    = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	digits     = "0123456789"
	unreserved = letters + digits + "-_.!~*'()"
	reserved   = ";/?:@&=+$,"
)

func only(text, allowed string) bool { return strings.Trim(text, allowed) == "" }

// normalize checks one part of a URI, which may hold the unreserved characters
// and those in extra, and gives each character one spelling. An escape equals
// the character that it stands for, unless that one is reserved (RFC 3261 19.1.4).
//
// Visible characters beyond ASCII stand for their escaped UTF-8, as they do in
// an xs:anyURI.
func normalize(part, extra string) (string, error) {
	out := make([]byte, 0, len(part))
	for part != "" {
		r, size := utf8.DecodeRuneInString(part)
		switch {
		case r == '%':
			size = min(len("%00"), len(part))
			octet, err := strconv.ParseUint(part[1:size], 16, 8)
			if err != nil || size < len("%00") {
				return "", errors.New(`a "%" is not followed by two hex digits`)
			}
			out = appendOctet(out, byte(octet))
		case strings.ContainsRune(unreserved, r), strings.ContainsRune(extra, r):
			out = append(out, byte(r))
		case r >= utf8.RuneSelf && r != utf8.RuneError && unicode.IsPrint(r):
			for i := range size {
				out = appendOctet(out, part[i])
			}
		default:
			return "", fmt.Errorf("it holds the character %+q", r)
		}
		part = part[size:]
	}
	return string(out), nil
}

func appendOctet(out []byte, octet byte) []byte {
	if strings.IndexByte(unreserved, octet) >= 0 {
		return append(out, octet)
	}
	return fmt.Appendf(out, "%%%02X", octet)
}
