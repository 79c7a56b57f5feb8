package callmsg

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/sipuri"
)

// ErrEncrypted is the error for an mcptt-info body with encrypted content.
var ErrEncrypted = errors.New("the call's XML is encrypted, which is not supported")

// Body is what the server's INVITE, UPDATE, INFO or response carries.
type Body struct {
	// SDP is nil if there is none.
	SDP []byte

	// The rest is from mcptt-info (TS 24.379 F.1), and zero if absent.
	SessionType             string
	Target, Group, Caller   sipuri.URI
	Emergency, HasEmergency bool
}

// ParseBody reads a body. With an error, it still returns the parts that it could read.
func ParseBody(contentType string, content []byte) (Body, error) {
	var b Body
	parts, err := sipbody.Unpack(contentType, content)
	for _, p := range parts {
		switch {
		case len(bytes.TrimSpace(p.Content)) == 0:
		case p.Type == sdpType && b.SDP == nil:
			b.SDP = p.Content
		case p.Type == infoType:
			err = cmp.Or(err, b.readInfo(xmltree.WithCharset(p.Content, p.Charset)))
		}
	}
	return b, err
}

func (b *Body) readInfo(document []byte) error {
	root, err := xmltree.Parse(document)
	if err != nil {
		return fmt.Errorf("mcptt-info: %w", err)
	}
	if root.Encrypted() {
		err = ErrEncrypted
	}
	root.DropExtensions()
	params := root.Child("mcptt-Params")
	// Some servers write bare text where the schema has a child, so both are read.
	value := func(name string) string {
		n := params.Child(name)
		return cmp.Or(n.Child("mcpttURI", "mcpttString", "mcpttBoolean").Value(), n.Value())
	}
	uri := func(name string) sipuri.URI {
		parsed, _ := sipuri.Parse(value(name)) // a bad one costs only itself
		return parsed
	}
	b.SessionType = strings.ToLower(value("session-type"))
	b.Target, b.Group, b.Caller = uri("mcptt-request-uri"), uri("mcptt-calling-group-id"), uri("mcptt-calling-user-id")
	emergency, badBool := xmltree.ParseBool(value("emergency-ind"))
	b.Emergency, b.HasEmergency = emergency, badBool == nil
	return err
}
