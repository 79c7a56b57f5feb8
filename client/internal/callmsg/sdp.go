package callmsg

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"mcpttd/client/sdp"
)

const (
	// maxSize and maxLines bound the server's SDP, of which our answer and the
	// app's event repeat parts.
	maxSize  = 8 << 10
	maxLines = 16
	// offeredPriority is the highest that an offer may ask for (TS 24.380 12.1.2.2).
	offeredPriority = 99
)

var (
	errProtected = errors.New("the speech is protected (SRTP), which is not supported")
	keyLine      = regexp.MustCompile(`(?im)^\s*a=(crypto|key-mgmt):`)
	directions   = map[string]string{"sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive", "sendrecv": ""}
)

// FloorOptions are the parameters of a floor control line (TS 24.380 12.1.2).
type FloorOptions struct {
	Queueing bool // mc_queueing
	Implicit bool // mc_implicit_request
	// Priority is mc_priority, the cap on a Floor Request's.
	Priority    uint8
	HasPriority bool
	SpeechSSRC  uint32 // mc_ssrc, or 0
	FloorSSRC   uint32 // mc_floor_ssrc: the one that its writer wants to receive, or 0
}

// Media is the server's offer or answer, as far as the call can use it.
type Media struct {
	// Speech and Floor have no address while the server has the call on hold, and
	// Floor is zero in a call without floor control.
	Speech, Floor netip.AddrPort
	// Formats are those that both sides have. Speech is sent in the first.
	Formats []Format
	Options FloorOptions

	attributes string // the audio line's others, for the app
	direction  string // of our answer
	// lines are the media lines of our own descriptions: speechLine, floorLine, or
	// one that is declined.
	lines []string
}

const (
	speechLine = "speech"
	floorLine  = "floor"
)

// ParseMedia reads the server's offer or answer. ours must not be empty.
func ParseMedia(text []byte, ours []Format) (Media, error) {
	d, err := sdp.Parse(text)
	switch {
	case keyLine.Match(text):
		return Media{}, errProtected
	case err != nil:
		return Media{}, err
	case len(text) > maxSize || d.Len() > maxLines:
		return Media{}, fmt.Errorf("the SDP has more than %d media lines or %d octets", maxLines, maxSize)
	}
	var m Media
	sessionLevel, _, _ := strings.Cut(string(text), "\nm=")
	for line := range strings.Lines(sessionLevel) {
		m.readDirection(strings.TrimPrefix(strings.TrimSpace(line), "a="))
	}
	unusable := errors.New("the SDP has no audio line")
	for n := 1; n <= d.Len(); n++ {
		line := d.Line(n)
		first, attributes, _ := strings.Cut(line.Text, "\r\n")
		fields := strings.Fields(strings.TrimPrefix(first, "m="))
		if len(fields) < 4 {
			return Media{}, fmt.Errorf("media line %d has no format", n)
		}
		role := fmt.Sprintf("m=%s 0 %s %s", fields[0], fields[2], fields[3])
		switch open := line.Addr.Port() != 0; {
		case open && strings.EqualFold(fields[0], "audio") && m.Formats == nil:
			if unusable = m.readSpeech(line.Addr, fields[2], fields[3:], attributes, ours); unusable == nil {
				role = speechLine
			}
		case open && strings.EqualFold(fields[2]+" "+fields[3], "udp MCPTT") && !slices.Contains(m.lines, floorLine):
			if m.Floor, err = peerAddress(line.Addr); err != nil {
				return Media{}, err
			}
			m.Options, role = readOptions(attributes), floorLine
		}
		m.lines = append(m.lines, role)
	}
	if unusable != nil {
		return Media{}, unusable
	}
	return m, nil
}

func peerAddress(addr netip.AddrPort) (netip.AddrPort, error) {
	switch ip := addr.Addr(); {
	case !ip.IsValid() || ip.IsMulticast():
		return addr, errors.New("the SDP's connection line has no unicast IP address")
	case ip.IsUnspecified(): // on hold (RFC 3264 8.4)
		return netip.AddrPort{}, nil
	}
	return addr, nil
}

func (m *Media) readDirection(attribute string) bool {
	direction, is := directions[strings.ToLower(attribute)]
	if is {
		m.direction = direction
	}
	return is
}

func (m *Media) readSpeech(addr netip.AddrPort, protocol string, payloadTypes []string, attributes string, ours []Format) (err error) {
	switch protocol = strings.ToUpper(protocol); {
	case strings.Contains(protocol, "SAVP"):
		return errProtected
	case protocol != "RTP/AVP":
		return fmt.Errorf("the audio line has the protocol %.20q, not RTP/AVP", protocol)
	}
	if m.Speech, err = peerAddress(addr); err != nil {
		return err
	}
	rtpmap, fmtp := make(map[string]string), make(map[string]string)
	m.attributes = ""
	for line := range strings.Lines(attributes) {
		name, value, _ := strings.Cut(strings.TrimSpace(strings.TrimPrefix(line, "a=")), ":")
		payloadType, rest, _ := strings.Cut(strings.TrimSpace(value), " ")
		switch name = strings.ToLower(name); {
		case name == "rtpmap":
			rtpmap[payloadType] = rest
		case name == "fmtp":
			fmtp[payloadType] = strings.TrimSpace(rest)
		case m.readDirection(name):
		case name == "ptime" || name == "maxptime":
			m.attributes += line
		}
	}

	m.Formats, err = commonFormats(payloadTypes, rtpmap, fmtp, ours)
	return err
}

// commonFormats returns the formats of an audio line that we have too. One that
// cannot be read costs only itself.
func commonFormats(payloadTypes []string, rtpmap, fmtp map[string]string, ours []Format) ([]Format, error) {
	var theirs []Format
	var names []string
	for _, text := range payloadTypes {
		payloadType, err := strconv.ParseUint(text, 10, 7)
		f := Format{PayloadType: uint8(payloadType)}
		if name, named := rtpmap[text]; named && err == nil {
			f.Codec, err = ParseCodec(name)
		}
		f.Parameters = fmtp[text]
		if err == nil && !slices.ContainsFunc(theirs, func(other Format) bool { return other.PayloadType == f.PayloadType }) {
			theirs = append(theirs, f)
		}
		names = append(names, cmp.Or(rtpmap[text], "payload type "+text))
	}
	if formats := common(theirs, ours); formats != nil {
		return formats, nil
	}
	return nil, fmt.Errorf("there is no common codec: the server has %.100s", strings.Join(names, ", "))
}

// readOptions skips the words that it does not know.
func readOptions(attributes string) FloorOptions {
	var list string
	for line := range strings.Lines(strings.ToLower(attributes)) {
		if rest, is := strings.CutPrefix(strings.TrimSpace(line), "a=fmtp:"); is {
			list += " " + rest
		}
	}
	found := parameters(list)
	number := func(name string, bits int) (uint32, bool) {
		n, err := strconv.ParseUint(found[name], 10, bits)
		if err != nil {
			return 0, false
		}
		return uint32(n), true
	}
	var o FloorOptions
	_, o.Queueing = found["mc_queueing"]
	_, o.Implicit = found["mc_implicit_request"]
	priority, has := number("mc_priority", 8)
	o.Priority, o.HasPriority = uint8(priority), has
	o.SpeechSSRC, _ = number("mc_ssrc", 32)
	o.FloorSSRC, _ = number("mc_floor_ssrc", 32)
	return o
}

// Audio returns the audio line and its attributes, for the app.
func (m Media) Audio() string { return audioLines(m.Speech.Port(), "", m.Formats) + m.attributes }

func audioLines(port uint16, title string, formats []Format) string {
	first, rest := fmt.Sprintf("m=audio %d RTP/AVP", port), title
	for _, f := range formats {
		first += fmt.Sprintf(" %d", f.PayloadType)
		rest += fmt.Sprintf("a=rtpmap:%d %v\r\n", f.PayloadType, f.Codec)
		if f.Parameters != "" {
			rest += fmt.Sprintf("a=fmtp:%d %s\r\n", f.PayloadType, f.Parameters)
		}
	}
	return first + "\r\n" + rest
}

// Local writes our offers and answers within one dialog (RFC 3264).
type Local struct {
	Speech, Floor netip.AddrPort
	// SSRC is our own. It also serves as the session's ID.
	SSRC uint32

	origin  netip.Addr // never changes (RFC 3264 8)
	version int
	last    string
}

// Offer returns an offer of formats. In a call, agreed gives the order of its lines.
func (l *Local) Offer(formats []Format, agreed Media, implicitRequest bool) []byte {
	lines := agreed.lines
	if lines == nil {
		lines = []string{speechLine, floorLine}
	}
	options := FloorOptions{Queueing: true, Priority: offeredPriority, HasPriority: true, Implicit: implicitRequest, FloorSSRC: l.SSRC}
	return l.write(lines, formats, "", options)
}

// Answer returns the answer to an offer, which it narrows to one format. It has
// no floor parameter that the offer lacks (TS 24.380 14.3.1).
func (l *Local) Answer(offer *Media) []byte {
	offer.Formats = offer.Formats[:1]
	options := FloorOptions{Queueing: offer.Options.Queueing, Priority: offer.Options.Priority, HasPriority: offer.Options.HasPriority}
	if offer.Options.FloorSSRC != 0 {
		options.FloorSSRC = l.SSRC
	}
	return l.write(offer.lines, offer.Formats, offer.direction, options)
}

func (l *Local) write(lines []string, formats []Format, direction string, options FloorOptions) []byte {
	text := fmt.Sprintf("s=-\r\nc=%s\r\nt=0 0\r\n", connection(l.Speech.Addr()))
	for _, line := range lines {
		switch line {
		case speechLine:
			text += audioLines(l.Speech.Port(), "i=speech\r\n", formats)
			if direction != "" {
				text += "a=" + direction + "\r\n"
			}
		case floorLine:
			text += fmt.Sprintf("m=application %d udp MCPTT\r\n%s", l.Floor.Port(), options.line())
		default:
			text += line + "\r\n"
		}
	}
	if text != l.last {
		l.origin, l.last = cmp.Or(l.origin, l.Speech.Addr()), text
		l.version++
	}
	return fmt.Appendf(nil, "v=0\r\no=- %d %d %s\r\n%s", l.SSRC, l.version, connection(l.origin), text)
}

func connection(addr netip.Addr) string {
	if addr.Is4() {
		return "IN IP4 " + addr.String()
	}
	return "IN IP6 " + addr.WithZone("").String()
}

func (o FloorOptions) line() string {
	var words []string
	add := func(present bool, word string) {
		if present {
			words = append(words, word)
		}
	}
	add(o.Queueing, "mc_queueing")
	add(o.HasPriority, fmt.Sprint("mc_priority=", o.Priority))
	add(o.Implicit, "mc_implicit_request")
	add(o.FloorSSRC != 0, fmt.Sprint("mc_floor_ssrc=", o.FloorSSRC))
	if words == nil {
		return ""
	}
	return "a=fmtp:MCPTT " + strings.Join(words, ";") + "\r\n"
}
