package message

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

	"github.com/emiago/sipgo/sip"
)

// The media types that are not those of another package.
const (
	multipartType = "multipart/mixed"
	infoType      = "application/vnd.3gpp.mcptt-info+xml"
	sdpType       = "application/sdp"
	mikeyType     = "application/mikey"
)

// maxParts counts a nested multipart too, and so bounds the nesting.
const maxParts = 16

// part is a body that is not a multipart.
type part struct {
	mediaType
	content []byte
}

// unpacker flattens a body into its parts.
type unpacker struct {
	parts []part // those before the fault, if there is one
	count int
}

func (u *unpacker) unpack(t mediaType, body []byte) *Refusal {
	if !strings.HasPrefix(t.name, "multipart/") {
		u.parts = append(u.parts, part{t, body})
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
		if u.count++; u.count > maxParts {
			return Refuse(sip.StatusRequestEntityTooLarge, "the body has more than %d parts", maxParts)
		}
		content, err := io.ReadAll(transferDecoder(p))
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return badMultipart("part %d is cut off: no boundary follows it", u.count)
		} else if err != nil {
			return badMultipart("part %d: %v", u.count, err)
		}
		if refusal := u.unpack(parseMediaType(cmp.Or(p.Header.Get("Content-Type"), p.Header.Get("c"))), content); refusal != nil {
			return refusal
		}
	}
}

func badMultipart(format string, args ...any) *Refusal {
	return Refuse(sip.StatusBadRequest, "malformed multipart body: "+format, args...)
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
	if body = bytes.TrimRight(body, " \t\r\n\x00"); bytes.HasSuffix(body, delimiter) {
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

// pack returns a lone part as it is, and several as a multipart.
func pack(parts ...part) (contentType string, body []byte) {
	if len(parts) == 1 {
		return parts[0].name, parts[0].content
	}
	// The boundary is short because a report that fits 1,300 octets can go by UDP.
	boundary := "part"
	for _, p := range parts {
		for bytes.Contains(p.content, []byte("\n--"+boundary)) {
			boundary += "0"
		}
	}
	for _, p := range parts {
		body = fmt.Appendf(body, "--%s\r\nContent-Type: %s\r\n", boundary, p.name)
		if p.name == sdpType {
			body = append(body, "Content-Disposition: render\r\n"...) // TS 24.379 14.2.2.2
		}
		body = fmt.Appendf(body, "\r\n%s\r\n", p.content)
	}
	return multipartType + ";boundary=" + boundary, fmt.Appendf(body, "--%s--\r\n", boundary)
}

func newPart(name string, content []byte) part { return part{mediaType{name: name}, content} }
