package main

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/rtp"

	"mcpttd/cmd/internal/plain"
)

const (
	// firstDynamicType follows the payload types of RFC 3551, whose speech codecs
	// are timed at narrowbandClock.
	firstDynamicType = 96
	narrowbandClock  = 8000
	// widebandClock is that of AMR-WB, the codec that MCPTT requires.
	widebandClock = 16000
)

// audio is what a listener needs of a mapping's audio line (RFC 8866 5.14).
type audio struct {
	profile string
	formats []string
	// attributes are those that describe the codecs.
	attributes []string
	clockRates map[uint8]int
	// repacked are the payload types of bandwidth-efficient AMR.
	repacked map[uint8]frameBits
}

func parseAudio(text string) audio {
	a := audio{clockRates: make(map[uint8]int), repacked: make(map[uint8]frameBits)}
	for line := range strings.Lines(text) {
		line = plain.Line(strings.TrimSpace(line))
		switch name, value, _ := strings.Cut(line, ":"); name {
		case "a=rtpmap":
			a.readEncoding(value)
			fallthrough
		case "a=fmtp", "a=ptime", "a=maxptime":
			a.attributes = append(a.attributes, line)
		}
		if fields := strings.Fields(line); len(fields) > 3 && fields[0] == "m=audio" {
			a.profile, a.formats = fields[2], fields[3:]
		}
	}
	if a.encrypted() {
		clear(a.repacked)
	}
	for _, payloadType := range slices.Sorted(maps.Keys(a.repacked)) {
		a.describeAligned(payloadType)
	}
	return a
}

// describeAligned makes the fmtp of an AMR payload type say that it is
// octet-aligned. One that is so already needs no repacking.
func (a *audio) describeAligned(payloadType uint8) {
	prefix := fmt.Sprintf("a=fmtp:%d ", payloadType)
	i := slices.IndexFunc(a.attributes, func(line string) bool { return strings.HasPrefix(line, prefix) })
	if i < 0 {
		i, a.attributes = len(a.attributes), append(a.attributes, prefix)
	}
	if parameters, ok := alignedParameters(a.attributes[i][len(prefix):]); ok {
		a.attributes[i] = prefix + parameters
	} else {
		delete(a.repacked, payloadType)
	}
}

// repack returns an RTP packet in the format of the description. What cannot be
// read is left to the player.
func (a audio) repack(packet []byte) []byte {
	var p rtp.Packet
	if p.Unmarshal(packet) != nil || a.repacked[p.PayloadType] == nil {
		return packet
	}
	payload, ok := a.repacked[p.PayloadType].align(p.Payload)
	if !ok {
		return packet
	}
	end := len(packet) - int(p.Header.PaddingSize)
	return slices.Concat(packet[:end-len(p.Payload)], payload, packet[end:])
}

// readEncoding reads an rtpmap such as "99 AMR-WB/16000/1".
func (a audio) readEncoding(rtpmap string) {
	format, encoding, _ := strings.Cut(rtpmap, " ")
	name, parameters, _ := strings.Cut(encoding, "/")
	clock, _, _ := strings.Cut(parameters, "/")
	payloadType, err := strconv.ParseUint(format, 10, 7)
	if rate, rateErr := strconv.ParseUint(clock, 10, 24); err == nil && rateErr == nil {
		a.clockRates[uint8(payloadType)] = int(rate)
		if codec := amrCodec(name); codec != nil {
			a.repacked[uint8(payloadType)] = codec
		}
	}
}

func (a audio) clockRate(payloadType uint8) int {
	if payloadType < firstDynamicType {
		return cmp.Or(a.clockRates[payloadType], narrowbandClock)
	}
	return cmp.Or(a.clockRates[payloadType], widebandClock)
}

func (a audio) encrypted() bool { return strings.Contains(a.profile, "SAVP") }

// description returns an SDP with which a player receives the audio at an address.
func (a audio) description(at netip.AddrPort) string {
	address := cmp.Or(when(at.Addr().Is4(), "IN IP4 "), "IN IP6 ") + at.Addr().WithZone("").String()
	lines := []string{
		"v=0", "o=- 0 0 " + address, "s=MCPTT group call", "c=" + address, "t=0 0",
		fmt.Sprintf("m=audio %d %s %s", at.Port(), a.profile, strings.Join(a.formats, " ")),
	}
	return strings.Join(append(lines, a.attributes...), "\r\n") + "\r\n"
}
