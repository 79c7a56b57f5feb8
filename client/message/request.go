// Package message says what a SIP MESSAGE between an MCPTT client and its
// participating function means, and writes such messages (TS 24.379 13, 14, 14B).
// It has no sockets and no state.
package message

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/emiago/sipgo/sip"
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
	// The stack that received the request has dealt with its routing headers, so
	// only the one that frames the body can make it unreadable here.
	length := sip.DefaultHeadersParser()["content-length"]
	parser := sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{"content-length": length, "l": length}))
	parser.MaxMessageLength = MaxSize

	parsed, _, err := parser.Parse(bytes.TrimLeft(raw, "\r\n"), false)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return Request{}, errors.New("malformed SIP message: its headers do not end with CRLF and an empty line")
	case errors.Is(err, sip.ErrParseReadBodyIncomplete), errors.Is(err, sip.ErrMessageTooLarge):
		return Request{}, errors.New("malformed SIP message: the body is shorter than its Content-Length")
	case err != nil:
		return Request{}, fmt.Errorf("malformed SIP message: %s", printable(err.Error()))
	}
	request, ok := parsed.(*sip.Request)
	if !ok {
		return Request{}, errors.New("the SIP message is a response, not a request")
	}
	return FromSIP(request), nil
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
			values = append(values, split(h.Value, ',')...)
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

// longName expands the compact forms of RFC 3261 7.3.3 and RFC 3841 12.
func longName(name string) string {
	if len(name) != 1 {
		return name
	}
	switch strings.ToLower(name) {
	case "a":
		return "Accept-Contact"
	case "c":
		return "Content-Type"
	case "e":
		return "Content-Encoding"
	case "f":
		return "From"
	case "i":
		return "Call-ID"
	case "l":
		return "Content-Length"
	case "m":
		return "Contact"
	case "t":
		return "To"
	case "v":
		return "Via"
	}
	return name
}
