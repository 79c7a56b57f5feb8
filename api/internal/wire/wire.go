// Package wire is the framing that both ends of the socket share: message
// sizes, the frame header, the envelope of JSON messages, and replies in parts.
package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
)

// The longest messages, in octets.
const (
	MaxFromDaemon = 64 << 10
	MaxToDaemon   = 128 << 10
)

// HeaderLen is the length of a [Header].
const HeaderLen = 8

const (
	flagProtected = 1
	flagUnicast   = 2
)

// Header comes before the packet in a media frame:
//
//	0       1       2       3       4                       8
//	+-------+-------+---------------+-----------------------+
//	| kind  | flags |     zero      |        handle         |
//	+-------+-------+---------------+-----------------------+
type Header struct {
	Kind      uint8
	Protected bool
	Unicast   bool
	Handle    uint32
}

// Put writes the header over the start of frame.
func (h Header) Put(frame []byte) {
	frame[0], frame[1], frame[2], frame[3] = h.Kind, 0, 0, 0
	if h.Protected {
		frame[1] |= flagProtected
	}
	if h.Unicast {
		frame[1] |= flagUnicast
	}
	binary.BigEndian.PutUint32(frame[4:], h.Handle)
}

// ParseFrame splits a frame. It returns false if the header is cut short.
func ParseFrame(frame []byte) (h Header, packet []byte, ok bool) {
	if len(frame) < HeaderLen {
		return Header{}, nil, false
	}
	h = Header{
		Kind: frame[0], Protected: frame[1]&flagProtected != 0, Unicast: frame[1]&flagUnicast != 0,
		Handle: binary.BigEndian.Uint32(frame[4:]),
	}
	return h, frame[HeaderLen:], true
}

// IsJSON reports whether a message is a JSON object rather than a frame.
func IsJSON(message []byte) bool { return len(message) > 0 && message[0] == '{' }

// Marshal is [json.Marshal] without the escapes for HTML, which would make each
// angle bracket of a SIP header six octets long.
func Marshal(v any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), nil
}

// Prepend returns a compact JSON object with one more member at its start. The
// value is JSON; if it is empty, the object is returned as it is.
func Prepend(name string, value, object []byte) []byte {
	if len(value) == 0 {
		return object
	}
	separator := []byte(",")
	if string(object) == "{}" {
		separator = nil
	}
	return slices.Concat([]byte(`{"`+name+`":`), value, separator, object[1:])
}
