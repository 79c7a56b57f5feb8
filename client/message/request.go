// Package message says what a SIP MESSAGE between an MCPTT client and its
// participating function means, and writes such messages (TS 24.379 13, 14, 14B).
// It has no sockets and no state.
package message

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
)

// MaxSize is the length of the longest SIP message, in octets.
const MaxSize = 64 << 10

// Header is one header field.
type Header struct{ Name, Value string }

// Request is a SIP request, whichever stack received it.
type Request struct {
	Method, URI string
	Headers     []Header
	Body        []byte
}

// Read parses a whole SIP request.
func Read(raw []byte) (Request, error) {
	if len(raw) > MaxSize {
		return Request{}, fmt.Errorf("the SIP message is longer than %d octets", MaxSize)
	}
	raw = bytes.TrimLeft(raw, "\r\n")
	parsed, read, err := sipheader.NewParser(MaxSize).Parse(raw, false)
	if err != nil {
		return Request{}, fmt.Errorf("malformed SIP message: %s", fault(parsed, raw[:read], err))
	}
	request, ok := parsed.(*sip.Request)
	if !ok {
		return Request{}, errors.New("the SIP message is a response, not a request")
	}
	return FromSIP(request), nil
}

// fault says why sipgo stopped after reading part of a message. Its own errors
// do not name the header, and quote the line, which may hold credentials.
func fault(parsed sip.Message, read []byte, err error) string {
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, sip.ErrParseLineNoCRLF):
		return "its headers do not each end in CRLF, with an empty line after the last"
	case errors.Is(err, sip.ErrParseReadBodyIncomplete), errors.Is(err, sip.ErrMessageTooLarge):
		return "the body is shorter than its Content-Length"
	case parsed == nil:
		return "it starts with neither a request line nor a status line"
	}
	var name []byte
	for line := range bytes.Lines(read) {
		if end := bytes.IndexAny(line, ": \t\r"); end > 0 {
			name = line[:end]
		}
	}
	return fmt.Sprintf("its header %.30q cannot be read", name)
}

// FromSIP converts a request of sipgo. Both then share the body.
func FromSIP(req *sip.Request) Request {
	r := Request{Method: string(req.Method), URI: req.Recipient.String(), Body: req.Body()}
	for _, h := range req.Headers() {
		r.Headers = append(r.Headers, Header{h.Name(), h.Value()})
	}
	return r
}

// Values returns the values of a header field in order. It finds the field in
// any letter case and in its compact form, and splits a list at its commas
// (RFC 3261 7.3).
func (r Request) Values(name string) []string {
	var values []string
	for _, h := range r.Headers {
		if strings.EqualFold(longName(h.Name), longName(name)) {
			values = append(values, sipheader.Split(h.Value, ',')...)
		}
	}
	return values
}

// Value returns the first field of a name, whole, or "".
func (r Request) Value(name string) string {
	for _, h := range r.Headers {
		if strings.EqualFold(longName(h.Name), longName(name)) {
			return strings.TrimSpace(h.Value)
		}
	}
	return ""
}

// compactForms are those of RFC 3261 7.3.3, RFC 3841 12 and RFC 4028 4.
var compactForms = map[string]string{
	"a": "Accept-Contact", "c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID", "k": "Supported",
	"l": "Content-Length", "m": "Contact", "t": "To", "v": "Via", "x": "Session-Expires",
}

func longName(name string) string {
	if len(name) != 1 {
		return name
	}
	return cmp.Or(compactForms[strings.ToLower(name)], name)
}
