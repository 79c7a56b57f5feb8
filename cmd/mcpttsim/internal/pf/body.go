package pf

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/sipuri"
)

const (
	typeSDP      = "application/sdp"
	typeCallInfo = "application/vnd.3gpp.mcptt-info+xml"
)

// parts are the bodies of a message, by their media type.
type parts map[string][]byte

func readParts(m sip.Message) (parts, error) { return splitBody(header(m, "Content-Type"), m.Body()) }

func splitBody(contentType string, body []byte) (parts, error) {
	if len(body) == 0 {
		return nil, nil
	}
	mediaType, parameters, err := mime.ParseMediaType(contentType)
	if err != nil {
		return nil, fmt.Errorf("reading Content-Type: %w", err)
	}
	if mediaType != "multipart/mixed" {
		return parts{mediaType: body}, nil
	}
	found := parts{}
	for reader := multipart.NewReader(bytes.NewReader(body), parameters["boundary"]); ; {
		part, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that has been cut short
			return found, nil
		}
		if err != nil {
			return nil, err
		}
		mediaType, _, _ := mime.ParseMediaType(part.Header.Get("Content-Type")) // a part without one is not ours
		if found[mediaType], err = io.ReadAll(part); err != nil {
			return nil, err
		}
	}
}

func (p parts) decode(mediaType string, into any) error {
	if p[mediaType] == nil {
		return fmt.Errorf("there is no %s part", mediaType)
	}
	if err := xml.Unmarshal(p[mediaType], into); err != nil {
		return fmt.Errorf("%s: %w", mediaType, err)
	}
	return nil
}

// callInfo is the mcptt-info body, with its elements in the order of the schema
// (TS 24.379 F.1).
type callInfo struct {
	XMLName      xml.Name `xml:"urn:3gpp:ns:mcpttInfo:1.0 mcpttinfo"`
	SessionType  CallType `xml:"mcptt-Params>session-type,omitempty"`
	RequestURI   *content `xml:"mcptt-Params>mcptt-request-uri"`
	CallingUser  *content `xml:"mcptt-Params>mcptt-calling-user-id"`
	CallingGroup *content `xml:"mcptt-Params>mcptt-calling-group-id"`
	Emergency    *content `xml:"mcptt-Params>emergency-ind"`
	ClientID     *content `xml:"mcptt-Params>mcptt-client-id"`
}

// content is a value that could have been encrypted.
type content struct {
	Type    string `xml:"type,attr"`
	URI     string `xml:"mcpttURI,omitempty"`
	Boolean *bool  `xml:"mcpttBoolean"`
}

func uriContent(uri sipuri.URI) *content { return &content{Type: "Normal", URI: uri.String()} }

// uri returns the zero URI for a missing or bad one.
func (c *content) uri() (uri sipuri.URI) {
	if c != nil {
		uri, _ = sipuri.Parse(strings.TrimSpace(c.URI))
	}
	return uri
}

// says reports whether the element is there with this value.
func (c *content) says(value bool) bool { return c != nil && c.Boolean != nil && *c.Boolean == value }

func (p parts) callInfo() (info callInfo, err error) {
	err = p.decode(typeCallInfo, &info)
	return info, err
}

// setCallBody gives an INVITE its two parts.
func setCallBody(invite *sip.Request, sdp []byte, info callInfo) error {
	document, err := xml.Marshal(info)
	if err != nil {
		return err
	}
	var body bytes.Buffer
	writer := multipart.NewWriter(&body)
	add := func(mediaType string, content []byte) error {
		part, err := writer.CreatePart(textproto.MIMEHeader{"Content-Type": {mediaType}})
		if err == nil {
			_, err = part.Write(content)
		}
		return err
	}
	err = errors.Join(add(typeSDP, sdp), add(typeCallInfo, document), writer.Close())
	setBody(invite, "multipart/mixed;boundary="+writer.Boundary(), body.Bytes())
	return err
}
