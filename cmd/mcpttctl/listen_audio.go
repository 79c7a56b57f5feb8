package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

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
}

func parseAudio(text string) audio {
	a := audio{clockRates: make(map[uint8]int)}
	for line := range strings.Lines(text) {
		line = plain.Line(strings.TrimSpace(line))
		switch name, value, _ := strings.Cut(line, ":"); name {
		case "a=rtpmap":
			a.readClockRate(value)
			fallthrough
		case "a=fmtp", "a=ptime", "a=maxptime":
			a.attributes = append(a.attributes, line)
		}
		if fields := strings.Fields(line); len(fields) > 3 && fields[0] == "m=audio" {
			a.profile, a.formats = fields[2], fields[3:]
		}
	}
	return a
}

// readClockRate reads an rtpmap such as "99 AMR-WB/16000/1".
func (a audio) readClockRate(rtpmap string) {
	format, encoding, _ := strings.Cut(rtpmap, " ")
	_, parameters, _ := strings.Cut(encoding, "/")
	clock, _, _ := strings.Cut(parameters, "/")
	payloadType, err := strconv.ParseUint(format, 10, 7)
	if rate, rateErr := strconv.ParseUint(clock, 10, 24); err == nil && rateErr == nil {
		a.clockRates[uint8(payloadType)] = int(rate)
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
