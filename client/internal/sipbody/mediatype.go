package sipbody

import (
	"strings"

	"mcpttd/client/internal/sipua/sipheader"
)

// mediaType is a Content-Type. It is not read with package mime, which refuses
// the boundaries that servers write without the quotes that they need.
type mediaType struct {
	name              string // in lower case
	boundary, charset string
}

func parseMediaType(value string) mediaType {
	name, params, _ := strings.Cut(value, ";")
	// RFC 3261 20.15 allows white space around the slash.
	t := mediaType{name: strings.ToLower(strings.Join(strings.Fields(name), ""))}
	for _, param := range sipheader.Split(params, ';') {
		switch name, value := sipheader.Pair(param); name {
		case "boundary":
			t.boundary = value
		case "charset":
			t.charset = value
		}
	}
	return t
}
