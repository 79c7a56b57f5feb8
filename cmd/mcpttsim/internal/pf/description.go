package pf

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// description is what a client's offer or answer says (TS 24.379 6.2.1, 6.2.2;
// TS 24.380 14).
type description struct {
	speech, floor netip.AddrPort
	encoding      Encoding

	queueing, implicitRequest bool
	maxPriority               uint8  // 0 if it names none
	floorSSRC                 uint32 // that it wants to receive; 0 for any
}

// readDescription reads the SDP of a client at a host. Packets go nowhere but to
// that host, so that nobody can point the server at a third one.
func readDescription(sdp []byte, host netip.Addr) (d description, err error) {
	sections := strings.Split("\n"+strings.ReplaceAll(string(sdp), "\r", ""), "\nm=")
	for _, section := range sections[1:] {
		line, _, _ := strings.Cut(section, "\n")
		switch fields := strings.Fields(line); {
		case len(fields) < 4:
			return d, fmt.Errorf("m=%.40s is incomplete", line)
		case fields[0] == "audio" && fields[2] == "RTP/AVP":
			if d.encoding, err = EncodingIn(section); err == nil {
				d.speech, err = mediaAddr(section+"\n"+sections[0], fields[1], host)
			}
		case fields[0] == "application" && fields[2] == "udp" && fields[3] == "MCPTT":
			d.readFloorParameters(valueOf(section, "a=fmtp:MCPTT "))
			d.floor, err = mediaAddr(section+"\n"+sections[0], fields[1], host)
		}
		if err != nil {
			return d, err
		}
	}
	if !d.speech.IsValid() || !d.floor.IsValid() {
		return d, errors.New("the SDP needs an RTP/AVP audio line and a udp MCPTT line")
	}
	return d, nil
}

// valueOf returns the rest of the first line with a prefix.
func valueOf(lines, prefix string) string {
	_, rest, _ := strings.Cut(lines, "\n"+prefix)
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func mediaAddr(lines, port string, host netip.Addr) (netip.AddrPort, error) {
	_, address, _ := strings.Cut(valueOf(lines, "c=IN "), " ")
	addr, badAddress := netip.ParseAddr(address)
	number, badPort := strconv.ParseUint(port, 10, 16)
	switch {
	case badAddress != nil || badPort != nil || number == 0:
		return netip.AddrPort{}, fmt.Errorf("%.50q and %.10q are not an address and a port", address, port)
	case addr == host.WithZone(""):
		addr = host
	case !addr.IsLoopback() || !host.IsLoopback() || addr.Is4() != host.Is4():
		return netip.AddrPort{}, fmt.Errorf("the media address %v is not the client's, %v", addr, host)
	}
	return netip.AddrPortFrom(addr, uint16(number)), nil
}

func (d *description) readFloorParameters(list string) {
	for parameter := range strings.SplitSeq(list, ";") {
		name, value, _ := strings.Cut(strings.TrimSpace(parameter), "=")
		number, _ := strconv.ParseUint(value, 10, 32) // a bad one counts as none
		switch name {
		case "mc_queueing":
			d.queueing = true
		case "mc_implicit_request":
			d.implicitRequest = true
		case "mc_priority":
			d.maxPriority = uint8(min(number, 255))
		case "mc_floor_ssrc":
			d.floorSSRC = uint32(number)
		}
	}
}

// offer returns the server's offer on a leg. A first one has both payload
// formats, and a later one only that which was agreed.
func (s *Server) offer(l *leg) []byte {
	encodings := []Encoding{l.remote.encoding}
	if !l.remote.speech.IsValid() {
		aligned := Encoding{OnBearer.PayloadType + 1, OnBearer.Format}
		aligned.OctetAligned = true
		encodings = []Encoding{OnBearer, aligned}
	}
	return l.describe(encodings, "mc_queueing", "mc_priority=99", fmt.Sprint("mc_floor_ssrc=", s.ssrc))
}

// answer returns the answer to a leg's remote description. Apart from the SSRC of
// the speech, it has only parameters that the offer had.
func (s *Server) answer(l *leg) []byte {
	var parameters []string
	add := func(offered bool, parameter ...any) {
		if offered {
			parameters = append(parameters, fmt.Sprint(parameter...))
		}
	}
	add(l.remote.queueing, "mc_queueing")
	add(l.remote.maxPriority != 0, "mc_priority=", l.remote.maxPriority)
	add(l.remote.implicitRequest, "mc_implicit_request")
	add(l.remote.floorSSRC != 0, "mc_floor_ssrc=", s.ssrc)
	add(true, "mc_ssrc=", l.ssrc)
	return l.describe([]Encoding{l.remote.encoding}, parameters...)
}

func (l *leg) describe(encodings []Encoding, floorParameters ...string) []byte {
	speech := addrOf(l.speech)
	connection := "IN IP4 "
	if speech.Addr().Is6() {
		connection = "IN IP6 "
	}
	connection += speech.Addr().WithZone("").String()
	audio := []string{fmt.Sprintf("m=audio %d RTP/AVP", speech.Port()), "i=speech"}
	for _, e := range encodings {
		audio[0] += fmt.Sprint(" ", e.PayloadType)
		audio = append(audio, fmt.Sprintf("a=rtpmap:%d AMR-WB/16000", e.PayloadType))
		if e.OctetAligned {
			audio = append(audio, fmt.Sprintf("a=fmtp:%d octet-align=1", e.PayloadType))
		}
	}
	l.descriptions++
	return fmt.Appendf(nil, "v=0\r\no=- %d %d %s\r\ns=-\r\nc=%[3]s\r\nt=0 0\r\n%s\r\nm=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n",
		l.ssrc, l.descriptions, connection, strings.Join(audio, "\r\n"), addrOf(l.floor).Port(), strings.Join(floorParameters, ";"))
}
