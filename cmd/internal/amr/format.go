package amr

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrOtherCodec says that an SDP describes no AMR or AMR-WB speech.
var ErrOtherCodec = errors.New("the codec is neither AMR-WB nor AMR")

// Format is one of the two payload formats, for one codec (RFC 4867 4.3, 4.4).
type Format struct {
	Codec Codec
	// OctetAligned is false for the default format, the bandwidth-efficient one.
	OctetAligned bool
}

// ParseFormat reads the values of an rtpmap and an fmtp, such as "AMR-WB/16000"
// and "octet-align=1" (RFC 4867 8.1). It refuses the options that change the
// layout further: several channels, CRCs, robust sorting and interleaving.
func ParseFormat(encoding, parameters string) (Format, error) {
	name, rest, _ := strings.Cut(strings.TrimSpace(encoding), "/")
	codec, known := CodecNamed(name)
	if !known {
		return Format{}, ErrOtherCodec
	}
	if _, channels, given := strings.Cut(rest, "/"); given && channels != "1" {
		return Format{}, fmt.Errorf("%s with %.8q channels is not supported", codec, channels)
	}
	f := Format{Codec: codec}
	for parameter := range strings.SplitSeq(strings.ToLower(strings.Join(strings.Fields(parameters), "")), ";") {
		switch name, value, _ := strings.Cut(parameter, "="); {
		case name == "octet-align":
			f.OctetAligned = value == "1"
		case name == "interleaving", value == "1" && (name == "crc" || name == "robust-sorting"):
			return Format{}, fmt.Errorf("%s with %s is not supported", codec, name)
		}
	}
	return f, nil
}

// Describe returns the first payload type that an SDP, or its audio line with
// the attributes, gives to either codec, and its format.
func Describe(sdp string) (payloadType uint8, _ Format, _ error) {
	problem := ErrOtherCodec
	for line := range strings.Lines(sdp) {
		rtpmap, found := strings.CutPrefix(line, "a=rtpmap:")
		number, encoding, _ := strings.Cut(rtpmap, " ")
		n, err := strconv.ParseUint(number, 10, 7)
		if !found || err != nil {
			continue
		}
		_, parameters, _ := strings.Cut(sdp, "a=fmtp:"+number+" ")
		parameters, _, _ = strings.Cut(parameters, "\n")
		f, err := ParseFormat(encoding, parameters)
		if err == nil {
			return uint8(n), f, nil
		}
		if !errors.Is(err, ErrOtherCodec) {
			problem = err
		}
	}
	return 0, Format{}, problem
}
