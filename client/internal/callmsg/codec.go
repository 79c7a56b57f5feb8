package callmsg

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// DefaultCodec is the codec that every MCPTT client has (TS 26.179 4.1.1).
const DefaultCodec = "AMR-WB/16000"

// firstDynamic is the first of the RTP payload types that SDP assigns (RFC 3551 3).
const firstDynamic = 96

// staticCodecs are the payload types of speech that need no rtpmap (RFC 3551 6).
var staticCodecs = map[uint8]Codec{
	0: {Name: "PCMU", ClockRate: 8000}, 3: {Name: "GSM", ClockRate: 8000}, 8: {Name: "PCMA", ClockRate: 8000},
	9: {Name: "G722", ClockRate: 8000}, 18: {Name: "G729", ClockRate: 8000},
}

// Codec is a speech codec as SDP names it.
type Codec struct {
	Name      string
	ClockRate int
	Channels  string // empty if not given
	// Parameters is the value of its fmtp attribute.
	Parameters string
}

// Format is a codec under a payload type.
type Format struct {
	PayloadType uint8
	Codec
}

// The longest name and format parameters of a codec. As counts in codecSyntax
// they would cost every daemon memory.
const maxName, maxParameters = 32, 200

var codecSyntax = regexp.MustCompile(`^([\w.+-]+)/([1-9]\d{0,5})(?:/(\d{1,2}))?(?: +([ -~]+))?$`)

// ParseCodec reads a codec such as "AMR-WB/16000 octet-align=1".
func ParseCodec(text string) (Codec, error) {
	m := codecSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil || len(m[1]) > maxName || len(m[4]) > maxParameters {
		return Codec{}, fmt.Errorf("%.60q is not a name and a clock rate, such as %q, with any format parameters after a space", text, DefaultCodec)
	}
	rate, _ := strconv.Atoi(m[2]) // six digits at most
	return Codec{Name: m[1], ClockRate: rate, Channels: m[3], Parameters: m[4]}, nil
}

// String returns the codec as rtpmap has it.
func (c Codec) String() string {
	return strings.TrimSuffix(fmt.Sprintf("%s/%d/%s", c.Name, c.ClockRate, c.Channels), "/")
}

func (c Codec) same(other Codec) bool {
	return strings.EqualFold(c.Name, other.Name) && c.ClockRate == other.ClockRate
}

func (c Codec) octetAligned() bool { return parameters(c.Parameters)["octet-align"] == "1" }

// parameters reads a list of name=value and bare names. Names are in lower case.
func parameters(list string) map[string]string {
	found := make(map[string]string)
	for item := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ';' || r == ' ' }) {
		name, value, _ := strings.Cut(item, "=")
		found[strings.ToLower(name)] = value
	}
	return found
}

// Formats gives payload types to the codecs of an offer.
func Formats(codecs []Codec) ([]Format, error) {
	if limit := 128 - firstDynamic; len(codecs) > limit {
		return nil, fmt.Errorf("there are more than %d codecs", limit)
	}
	formats := make([]Format, len(codecs))
	for i, c := range codecs {
		formats[i] = Format{uint8(firstDynamic + i), c}
		for payloadType, static := range staticCodecs {
			if static.same(c) && !slices.ContainsFunc(codecs[:i], c.same) {
				formats[i].PayloadType = payloadType
			}
		}
	}
	return formats, nil
}

// common returns those of the server's formats whose codec is among ours, in the
// server's order, but those first that also have our packing.
func common(theirs, ours []Format) []Format {
	var exact, others []Format
	for _, f := range theirs {
		if f.Name == "" {
			f.Codec = unnamed(f, ours)
		}
		packedAlike := func(our Format) bool { return our.same(f.Codec) && our.octetAligned() == f.octetAligned() }
		switch {
		case slices.ContainsFunc(ours, packedAlike):
			exact = append(exact, f)
		case slices.ContainsFunc(ours, func(our Format) bool { return our.same(f.Codec) }):
			others = append(others, f)
		}
	}
	return append(exact, others...)
}

// unnamed returns the codec of a payload type that has no rtpmap. A server that
// only relays speech writes none, so a dynamic type is taken for our own.
func unnamed(f Format, ours []Format) Codec {
	c := staticCodecs[f.PayloadType]
	if f.PayloadType >= firstDynamic {
		i := slices.IndexFunc(ours, func(our Format) bool { return our.PayloadType == f.PayloadType })
		c = ours[max(i, 0)].Codec
	}
	if f.Parameters != "" {
		c.Parameters = f.Parameters
	}
	return c
}
