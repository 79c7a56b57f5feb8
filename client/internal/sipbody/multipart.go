// Package sipbody takes the body of a SIP message apart and puts one together.
package sipbody

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"mime/quotedprintable"
	"strings"
)

// Multipart is the media type of a body with several parts.
const Multipart = "multipart/mixed"

// maxParts counts a nested multipart too, and so bounds the nesting.
const maxParts = 16

// ErrTooManyParts is the error of a body that may be well-formed, but is too large.
var ErrTooManyParts = fmt.Errorf("the body has more than %d parts", maxParts)

// Part is a body that is not a multipart.
type Part struct {
	// Type is the media type, without parameters and in lower case.
	Type    string
	Content []byte
	// Charset is only read, and Disposition is only written.
	Charset, Disposition string
}

// Unpack flattens a body into its parts. With an error, it returns those before the fault.
func Unpack(contentType string, body []byte) ([]Part, error) {
	var u unpacker
	err := u.unpack(parseMediaType(contentType), body)
	return u.parts, err
}

// MediaType returns the media type that a Content-Type names, as [Part] has it.
func MediaType(contentType string) string { return parseMediaType(contentType).name }

type unpacker struct {
	parts []Part
	count int
}

func (u *unpacker) unpack(t mediaType, body []byte) error {
	if !strings.HasPrefix(t.name, "multipart/") {
		u.parts = append(u.parts, Part{Type: t.name, Charset: t.charset, Content: body})
		return nil
	}
	if t.boundary == "" {
		return badMultipart("its Content-Type has no boundary")
	}
	body, found := delimited(body, t.boundary)
	if !found {
		return badMultipart("no line has the boundary %.70q", t.boundary)
	}
	reader := multipart.NewReader(bytes.NewReader(body), t.boundary)
	for {
		p, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the body was cut off
			return nil
		}
		if errors.Is(err, io.EOF) {
			return badMultipart("it has no closing boundary %.70q", t.boundary)
		} else if err != nil {
			return badMultipart("part %d: %v", u.count+1, err)
		}
		u.count++
		if u.count > maxParts {
			return ErrTooManyParts
		}
		content, err := io.ReadAll(transferDecoder(p))
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return badMultipart("part %d is cut off: no boundary follows it", u.count)
		} else if err != nil {
			return badMultipart("part %d: %v", u.count, err)
		}
		if err := u.unpack(parseMediaType(cmp.Or(p.Header.Get("Content-Type"), p.Header.Get("c"))), content); err != nil {
			return err
		}
	}
}

func badMultipart(format string, args ...any) error {
	return fmt.Errorf("malformed multipart body: "+format, args...)
}

// delimited returns the body from its first delimiter on, and closed: some
// servers leave the "--" off the last delimiter (RFC 2046 5.1.1).
func delimited(body []byte, boundary string) (_ []byte, found bool) {
	delimiter := []byte("\n--" + boundary)
	if !bytes.HasPrefix(body, delimiter[1:]) {
		start := bytes.Index(body, delimiter)
		if start < 0 {
			return nil, false
		}
		body = body[start+1:]
	}
	body = bytes.TrimRight(body, " \t\r\n\x00")
	if bytes.HasSuffix(body, delimiter) {
		return []byte(string(body) + "--"), true
	}
	return body, true
}

func transferDecoder(p *multipart.Part) io.Reader {
	switch strings.ToLower(p.Header.Get("Content-Transfer-Encoding")) {
	case "base64":
		return base64.NewDecoder(base64.StdEncoding, p)
	case "quoted-printable":
		return quotedprintable.NewReader(p)
	}
	return p
}

// Pack returns a lone part as it is, and several as a multipart.
func Pack(parts ...Part) (contentType string, body []byte) {
	if len(parts) == 1 {
		return parts[0].Type, parts[0].Content
	}
	// The boundary is short because a report that fits 1,300 octets can go by UDP.
	boundary := "part"
	for _, p := range parts {
		for bytes.Contains(p.Content, []byte("\n--"+boundary)) {
			boundary += "0"
		}
	}
	for _, p := range parts {
		body = fmt.Appendf(body, "--%s\r\nContent-Type: %s\r\n", boundary, p.Type)
		if p.Disposition != "" {
			body = fmt.Appendf(body, "Content-Disposition: %s\r\n", p.Disposition)
		}
		body = fmt.Appendf(body, "\r\n%s\r\n", p.Content)
	}
	return Multipart + ";boundary=" + boundary, fmt.Appendf(body, "--%s--\r\n", boundary)
}
