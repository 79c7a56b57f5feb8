package message

import (
	"cmp"
	"fmt"

	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/sipuri"
)

// parseInfo returns the user that an mcptt-info body names (TS 24.379 F.1). That
// is the zero URI if it names none, or only in encrypted form.
func parseInfo(body []byte) (sipuri.URI, error) {
	root, err := xmltree.Parse(body)
	if err != nil {
		return sipuri.URI{}, err
	}
	if root.Name != "mcpttinfo" && root.Name != "mcptt-info" {
		return sipuri.URI{}, fmt.Errorf("the root element <%.40s> is not <mcpttinfo>", root.Name)
	}
	root.DropExtensions()
	n := root.Child("mcptt-Params").Child("mcptt-request-uri")
	text := cmp.Or(n.Child("mcpttURI", "mcpttString").Value(), n.Value())
	if text == "" || n.Encrypted() {
		return sipuri.URI{}, nil
	}
	user, err := sipuri.Parse(text)
	if err != nil {
		return sipuri.URI{}, fmt.Errorf("<mcptt-request-uri>: %w", err)
	}
	return user, nil
}

// userInfo returns the mcptt-info part that names a user.
func userInfo(user sipuri.URI) sipbody.Part {
	return newPart(infoType, info(normal("mcptt-request-uri", "mcpttURI", user.String())))
}

// RegisterBody returns the body of a REGISTER that asks for service
// authorization (TS 24.379 7.2.1). Without an access token there is none.
func RegisterBody(accessToken, clientID string) (contentType string, body []byte) {
	if accessToken == "" {
		return "", nil
	}
	return infoType, info(
		normal("mcptt-access-token", "mcpttString", accessToken),
		normal("mcptt-client-id", "mcpttString", clientID),
	)
}

func info(params ...*xmltree.Node) []byte {
	return xmltree.Marshal(xmltree.E("mcpttinfo", xmltree.E("mcptt-Params", params...)), "urn:3gpp:ns:mcpttInfo:1.0")
}

// normal returns a parameter whose value is not encrypted.
func normal(name, valueType, value string) *xmltree.Node {
	return xmltree.E(name, xmltree.T(valueType, value)).With("type", "Normal")
}
