package sdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strings"
	"unicode"
)

// The numbers of the media lines that [Template.Build] writes.
const (
	AudioLine        = 1
	FloorLine        = 2
	FirstGeneralLine = 3
)

// Template is what a server chooses in the description that it announces.
type Template struct {
	// PayloadType and Codec make the audio line's rtpmap. With no Codec they
	// are 97 and "AMR-WB/16000".
	PayloadType uint8
	Codec       string
	// Sources are the senders of every subchannel that has none of its own.
	Sources []netip.Addr
	// General are the general purpose subchannels: their Addr, Sources and MIKEY.
	General []Line
	// TTL is written after an IPv4 multicast address.
	TTL uint8
}

// Build writes the description: a template each for audio and floor control,
// then the general purpose lines (TS 24.379 14.2.2.2).
func (t Template) Build() (*Description, error) {
	if t.Codec == "" {
		t.PayloadType, t.Codec = cmp.Or(t.PayloadType, 97), "AMR-WB/16000"
	}
	if t.PayloadType > 127 || strings.ContainsFunc(t.Codec, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return nil, fmt.Errorf("%d %.40q is not a payload type and a codec", t.PayloadType, t.Codec)
	}
	placeholder := "c=IN IP4 0.0.0.0"
	if len(t.General) > 0 && t.General[0].Addr.Addr().Is6() {
		placeholder = "c=IN IP6 mcptt.invalid"
	}
	lines := []string{"v=0", "o=- 1 1 IN IP4 0.0.0.0", "s=-", "t=0 0"}
	lines = appendFilters(lines, "*", t.Sources)
	lines = append(lines,
		fmt.Sprintf("m=audio %d RTP/AVP %d", templatePort, t.PayloadType), "i=speech", placeholder,
		fmt.Sprintf("a=rtpmap:%d %s", t.PayloadType, t.Codec),
		fmt.Sprintf("m=application %d udp MCPTT", templatePort), placeholder,
	)
	for _, line := range t.General {
		group, port := line.Addr.Addr().WithZone(""), line.Addr.Port()
		if !group.IsMulticast() || port == 0 || port == templatePort {
			return nil, fmt.Errorf("%s is not a multicast address and port for a general purpose subchannel", line.Addr)
		}
		connection := fmt.Sprintf("c=IN %s %s", family(group), group)
		if group.Is4() {
			connection += fmt.Sprintf("/%d", t.TTL)
		}
		lines = append(lines, fmt.Sprintf("m=application %d udp MCPTT", port), connection)
		lines = appendFilters(lines, group.String(), line.Sources)
		if len(line.MIKEY) > 0 {
			lines = append(lines, "a=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(line.MIKEY))
		}
	}
	return Parse([]byte(strings.Join(lines, "\r\n") + "\r\n"))
}

// appendFilters writes one filter for each address family among the sources.
func appendFilters(lines []string, group string, sources []netip.Addr) []string {
	for _, addressType := range []string{"IP4", "IP6"} {
		var list string
		for _, source := range sources {
			if family(source) == addressType {
				list += " " + source.WithZone("").String()
			}
		}
		if list != "" {
			lines = append(lines, "a=source-filter: incl IN "+addressType+" "+group+list)
		}
	}
	return lines
}

func family(addr netip.Addr) string {
	if addr.Is4() {
		return "IP4"
	}
	return "IP6"
}
