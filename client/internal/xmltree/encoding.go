package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\uFEFF"

// newDecoder reads body in the encoding that its first octets show or, if they
// show none, in the one that it declares (XML 1.0 appendix F).
func newDecoder(body []byte) *xml.Decoder {
	body, settled := fromUnicode(body)
	// A sender written in C may count the NUL that ends its string.
	decoder := xml.NewDecoder(bytes.NewReader(bytes.TrimRight(body, "\x00"+whiteSpace)))
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		if settled {
			return input, nil
		}
		charset := singleOctet(label)
		if charset == nil && !readsAsUTF8(label) {
			return nil, errors.New("only UTF-8, UTF-16 and Latin-1 are read")
		}
		settled = true
		if charset == nil {
			return input, nil
		}
		return charset.NewDecoder().Reader(input), nil
	}
	return decoder
}

// WithCharset returns body in a form that [Parse] reads in the charset that came
// with its media type. That outranks the document's own declaration, but not a
// byte-order mark (RFC 7303 3.2).
func WithCharset(body []byte, label string) []byte {
	charset := singleOctet(label)
	if charset == nil {
		return body
	}
	if _, settled := fromUnicode(body); settled {
		return body
	}
	text, _ := charset.NewDecoder().Bytes(body) // every octet has a meaning
	return append([]byte(byteOrderMark), text...)
}

// fromUnicode returns body as UTF-8 if its first octets show the encoding.
func fromUnicode(body []byte) (text []byte, settled bool) {
	if text, ok := bytes.CutPrefix(body, []byte(byteOrderMark)); ok || len(body) < 2 {
		return text, ok
	}
	order := unicode.BigEndian
	switch {
	case body[0] == 0xFE && body[1] == 0xFF, body[0] == 0:
	case body[0] == 0xFF && body[1] == 0xFE, body[1] == 0:
		order = unicode.LittleEndian
	default:
		return body, false
	}
	// A line end in single octets was put there by whoever framed the document.
	body = bytes.TrimSuffix(body, []byte("\r\n"))
	text, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(body) // bad units become U+FFFD
	return text, true
}

// singleOctet returns the encoding for a name of Latin-1 or of its Windows kin.
func singleOctet(label string) encoding.Encoding {
	switch plainLabel(label) {
	case "iso88591", "latin1", "l1":
		return charmap.ISO8859_1
	case "windows1252", "cp1252":
		return charmap.Windows1252
	}
	return nil
}

// readsAsUTF8 includes UTF-16: a declaration that was readable in single octets
// is left over from before the document was converted.
func readsAsUTF8(label string) bool {
	switch plainLabel(label) {
	case "utf8", "ascii", "usascii", "utf16", "utf16le", "utf16be":
		return true
	}
	return false
}

func plainLabel(label string) string {
	return strings.ReplaceAll(strings.ReplaceAll(strings.ToLower(label), "-", ""), "_", "")
}
