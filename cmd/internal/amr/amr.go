// Package amr moves frames of AMR and AMR-WB speech between RTP payloads and
// files (RFC 4867). It neither encodes nor decodes them.
package amr

import (
	"fmt"
	"strings"
	"time"
)

// FrameTime is the speech in one frame.
const FrameTime = 20 * time.Millisecond

// Codec is AMR or AMR-WB, by its encoding name in an SDP.
type Codec string

// The codecs. MCPTT requires the wideband one.
const (
	Narrowband Codec = "AMR"
	Wideband   Codec = "AMR-WB"
)

// frameBits gives the size of a frame by its type (TS 26.101 table 1a, TS 26.201
// table 2). A type that is not listed is invalid.
var frameBits = map[Codec]map[uint8]int{
	Narrowband: {0: 95, 1: 103, 2: 118, 3: 134, 4: 148, 5: 159, 6: 204, 7: 244, 8: 39, noData: 0},
	Wideband:   {0: 132, 1: 177, 2: 253, 3: 285, 4: 317, 5: 365, 6: 397, 7: 461, 8: 477, 9: 40, 14: 0, noData: 0},
}

// noData is the type of a frame that stands for 20 ms in which nothing came.
const noData = 15

// CodecNamed returns the codec of an encoding name, in any letter case.
func CodecNamed(name string) (Codec, bool) {
	c := Codec(strings.ToUpper(name))
	return c, frameBits[c] != nil
}

// Samples returns how far the RTP timestamp advances with each frame.
func (c Codec) Samples() uint32 {
	if c == Narrowband {
		return 160
	}
	return 320
}

func (c Codec) bits(frameType uint8) (int, error) {
	bits, valid := frameBits[c][frameType]
	if !valid {
		return 0, fmt.Errorf("%s has no frame type %d", c, frameType)
	}
	return bits, nil
}

// Frame is 20 ms of speech, as this package has read it from a file or a payload.
type Frame struct {
	// Type gives the bit rate, or says that the frame is comfort noise or empty.
	Type    uint8
	Damaged bool
	// Bits are filled up with zeros to whole octets.
	Bits []byte
}

// The octet that describes a frame, in a file and in a table of contents
// (RFC 4867 5.3, 4.4.2):
//
//	 0 1 2 3 4 5 6 7
//	+-+-+-+-+-+-+-+-+
//	|F|  FT   |Q|P|P|
//	+-+-+-+-+-+-+-+-+
const (
	follows = 0x80 // F: another entry comes after this one
	good    = 0x04 // Q
)

func (f Frame) header() byte {
	if f.Damaged {
		return f.Type << 3
	}
	return f.Type<<3 | good
}

func frameOf(header byte) Frame { return Frame{Type: header >> 3 & 0xf, Damaged: header&good == 0} }
