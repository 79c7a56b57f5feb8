package rules

import (
	"slices"
	"strconv"
	"strings"

	"mcpttd/client/sdp"
)

// Codec is a speech coding as an rtpmap attribute names it (RFC 8866 6.6).
type Codec struct {
	Name      string
	ClockRate int
}

func (c Codec) equal(other Codec) bool {
	return strings.EqualFold(c.Name, other.Name) && c.ClockRate == other.ClockRate
}

// staticCodecs are the payload types for speech that need no rtpmap (RFC 3551 6).
var staticCodecs = map[string]Codec{
	"0": {"PCMU", 8000}, "3": {"GSM", 8000}, "4": {"G723", 8000},
	"8": {"PCMA", 8000}, "9": {"G722", 8000}, "18": {"G729", 8000},
}

// carriesSpeech is false for the codings that only accompany speech.
func (c Codec) carriesSpeech() bool {
	return !strings.EqualFold(c.Name, "telephone-event") && !strings.EqualFold(c.Name, "CN")
}

// codecsOf returns the speech codecs that an audio line lists.
func codecsOf(line sdp.Line) []Codec {
	mLine, attributes, _ := strings.Cut(line.Text, "\n")
	named := make(map[string]Codec)
	for attribute := range strings.Lines(attributes) {
		value, isMap := strings.CutPrefix(strings.ToLower(attribute), "a=rtpmap:")
		if fields := strings.Fields(value); isMap && len(fields) >= 2 {
			name, rest, _ := strings.Cut(fields[1], "/")
			rate, _, _ := strings.Cut(rest, "/")
			clockRate, _ := strconv.Atoi(rate) // a bad rate is 0, which matches no codec
			named[fields[0]] = Codec{name, clockRate}
		}
	}

	var codecs []Codec
	fields := strings.Fields(mLine)
	for _, payloadType := range fields[min(3, len(fields)):] {
		codec, known := named[payloadType]
		if !known {
			codec, known = staticCodecs[payloadType]
		}
		if known && codec.carriesSpeech() {
			codecs = append(codecs, codec)
		}
	}
	return codecs
}

// decodes reports whether the listener has a codec of this audio line.
func (l Listener) decodes(audio sdp.Line) bool {
	return len(l.Codecs) == 0 || slices.ContainsFunc(codecsOf(audio), func(c Codec) bool {
		return slices.ContainsFunc(l.Codecs, c.equal)
	})
}
