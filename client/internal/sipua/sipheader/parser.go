package sipheader

import (
	"strings"

	"github.com/emiago/sipgo/sip"
)

// NewParser returns a parser that reads only the headers that frame a message and
// name its transaction, and keeps the others as text. With sipgo's own parsers for
// addresses, one odd Contact or Route would cost the whole message.
func NewParser(maxLength int) *sip.Parser {
	parsers := sip.HeadersParser{}
	for _, name := range []string{"call-id", "cseq", "content-length", "max-forwards"} {
		parsers[name] = sip.DefaultHeadersParser()[name]
	}
	for compact, name := range map[string]string{ // RFC 3261 7.3.3, RFC 4028 4
		"c": "Content-Type", "e": "Content-Encoding", "f": "From", "k": "Supported",
		"m": "Contact", "t": "To", "v": "Via", "x": "Session-Expires",
	} {
		parsers[compact] = func(_ []byte, value string) (sip.Header, error) { return sip.NewHeader(name, value), nil }
		parsers[strings.ToLower(name)] = parsers[compact] // under which sipgo looks up the forms that it knows
	}
	p := sip.NewParser(sip.WithHeadersParsers(parsers))
	p.MaxMessageLength = maxLength
	return p
}
