package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/rtp"

	"mcpttd/cmd/internal/amr"
	"mcpttd/internal/plain"
)

const (
	// firstDynamicType follows the payload types of RFC 3551, whose speech codecs
	// are timed at narrowbandClock.
	firstDynamicType = 96
	narrowbandClock  = 8000
	// widebandClock is that of AMR-WB, the codec that MCPTT requires.
	widebandClock = 16000
)

// audio is an SDP's audio line with its attributes (RFC 8866 5.14).
type audio struct {
	profile string
	formats []format
	// timing has the ptime and maxptime attributes.
	timing []string
}

// format is one payload type of an audio line.
type format struct {
	payloadType  uint8
	rtpmap, fmtp string
	// amr is zero for another codec, and for speech that cannot be read.
	amr amr.Format
}

func parseAudio(text string) (a audio) {
	rtpmaps, fmtps := make(map[string]string), make(map[string]string)
	var listed []string
	for line := range strings.Lines(text) {
		line = plain.Line(strings.TrimSpace(line))
		name, value, _ := strings.Cut(line, ":")
		payloadType, rest, _ := strings.Cut(value, " ")
		switch fields := strings.Fields(line); {
		case len(fields) > 3 && fields[0] == "m=audio":
			a.profile, listed = fields[2], fields[3:]
		case name == "a=rtpmap":
			rtpmaps[payloadType] = rest
		case name == "a=fmtp":
			fmtps[payloadType] = rest
		case name == "a=ptime", name == "a=maxptime":
			a.timing = append(a.timing, line)
		}
	}
	for _, digits := range listed {
		if payloadType, err := strconv.ParseUint(digits, 10, 7); err == nil {
			f := format{payloadType: uint8(payloadType), rtpmap: rtpmaps[digits], fmtp: fmtps[digits]}
			if readable, err := amr.ParseFormat(f.rtpmap, f.fmtp); err == nil && !a.encrypted() {
				f.amr = readable
			}
			a.formats = append(a.formats, f)
		}
	}
	return a
}

func (a audio) encrypted() bool { return strings.Contains(a.profile, "SAVP") }

// format returns what the line says of a payload type, which may be nothing.
func (a audio) format(payloadType uint8) format {
	if i := slices.IndexFunc(a.formats, func(f format) bool { return f.payloadType == payloadType }); i >= 0 {
		return a.formats[i]
	}
	return format{payloadType: payloadType}
}

// equivalent returns the payload type under which a player that was given this
// line can read a repacked packet of another line's format.
func (a audio) equivalent(other format) (payloadType uint8, ok bool) {
	for _, f := range a.formats {
		if f == other || f.amr.Codec != "" && f.amr.Codec == other.amr.Codec || f.rtpmap != "" && f.rtpmap == other.rtpmap && f.fmtp == other.fmtp {
			return f.payloadType, true
		}
	}
	return other.payloadType, false
}

func (f format) clockRate() int {
	_, parameters, _ := strings.Cut(f.rtpmap, "/") // as in "AMR-WB/16000/1"
	clock, _, _ := strings.Cut(parameters, "/")
	switch rate, err := strconv.ParseUint(clock, 10, 24); {
	case err == nil && rate > 0:
		return int(rate)
	case f.payloadType < firstDynamicType:
		return narrowbandClock
	}
	return widebandClock
}

// needsRepacking is true for AMR's default payload format, the bandwidth-efficient
// one (RFC 4867 4.3). Common players read only the octet-aligned one (4.4).
func (f format) needsRepacking() bool { return f.amr.Codec != "" && !f.amr.OctetAligned }

// repack returns an RTP packet in the format of the description. What cannot be
// read is left to the player.
func (a audio) repack(packet []byte) []byte {
	var p rtp.Packet
	if p.Unmarshal(packet) != nil {
		return packet
	}
	if f := a.format(p.PayloadType); f.needsRepacking() {
		return repackAMR(packet, f.amr, amr.Format{Codec: f.amr.Codec, OctetAligned: true})
	}
	return packet
}

// repackAMR returns an RTP packet with its payload in another format. A packet
// whose payload is not in the first format is returned as it is.
func repackAMR(packet []byte, from, to amr.Format) []byte {
	var p rtp.Packet
	if p.Unmarshal(packet) != nil {
		return packet
	}
	payload, err := from.Repack(p.Payload, to)
	if err != nil {
		return packet
	}
	end := len(packet) - int(p.Header.PaddingSize)
	return slices.Concat(packet[:end-len(p.Payload)], payload, packet[end:])
}

// description returns an SDP with which a player receives the repacked audio at an address.
func (a audio) description(at netip.AddrPort) string {
	address := cmp.Or(when(at.Addr().Is4(), "IN IP4 "), "IN IP6 ") + at.Addr().WithZone("").String()
	payloadTypes := joinAs(a.formats, " ", func(f format) string { return fmt.Sprint(f.payloadType) })
	lines := []string{
		"v=0", "o=- 0 0 " + address, "s=MCPTT group call", "c=" + address, "t=0 0",
		fmt.Sprintf("m=audio %d %s %s", at.Port(), a.profile, payloadTypes),
	}
	for _, f := range a.formats {
		if f.rtpmap != "" {
			lines = append(lines, fmt.Sprintf("a=rtpmap:%d %s", f.payloadType, f.rtpmap))
		}
		if f.needsRepacking() {
			f.fmtp = withOctetAlign(f.fmtp)
		}
		if f.fmtp != "" {
			lines = append(lines, fmt.Sprintf("a=fmtp:%d %s", f.payloadType, f.fmtp))
		}
	}
	return strings.Join(append(lines, a.timing...), "\r\n") + "\r\n"
}

func withOctetAlign(fmtp string) string {
	kept := []string{"octet-align=1"}
	for parameter := range strings.SplitSeq(fmtp, ";") {
		name, _, _ := strings.Cut(parameter, "=")
		if name = strings.TrimSpace(name); name != "" && !strings.EqualFold(name, "octet-align") {
			kept = append(kept, strings.TrimSpace(parameter))
		}
	}
	return strings.Join(kept, "; ")
}
