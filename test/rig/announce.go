package rig

import (
	"fmt"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/test/testenv"
)

// Bearer is a bearer with its general purpose subchannel.
type Bearer struct {
	usage.Announcement
	General sdp.Line
}

// LTE returns the bearer with this service ID, in area 1.
func LTE(service int) Bearer {
	id := radio.Octets([]byte{byte(service >> 16), byte(service >> 8), byte(service), 0x99, 0xf9, 0x07})
	return Bearer{General: sdp.Line{Addr: FreeGroup()}, Announcement: usage.Announcement{
		GPMS: sdp.FirstGeneralLine,
		Bearer: radio.Bearer{
			BearerID: radio.BearerID{System: radio.MBMS, ID: id}, Areas: []radio.Area{radio.MBMSArea(1)}, QCI: new(65),
		},
	}}
}

// MBSArea is the area of the sessions that [MBS] returns.
const MBSArea radio.Octets = "\x99\xf9\x07\x00\x00\x01"

// MBS returns the 5G session with this service ID.
func MBS(service int, mode radio.Mode) Bearer {
	b := LTE(service)
	b.System, b.Mode, b.QCI, b.Areas = radio.MBS, mode, nil, []radio.Area{radio.MBSArea(MBSArea)}
	return b
}

// Announcing returns a message's content that announces these bearers.
func Announcing(bearers ...Bearer) message.Content {
	var content message.Content
	var template sdp.Template
	for _, b := range bearers {
		if b.GPMS != 0 {
			b.GPMS = sdp.FirstGeneralLine + len(template.General)
			template.General = append(template.General, b.General)
		}
		content.Announcements = append(content.Announcements, b.Announcement)
	}
	var err error
	if content.SDP, err = template.Build(); err != nil {
		panic(err)
	}
	return content
}

// Cancelling returns a message's content that cancels a bearer.
func Cancelling(b Bearer) message.Content {
	return message.Content{Announcements: []usage.Announcement{{Cancel: true, Bearer: radio.Bearer{BearerID: b.BearerID, Mode: b.Mode}}}}
}

var calls atomic.Uint64

// Message returns a whole SIP MESSAGE to a user, for "UDP" or "TCP".
func (s *Server) Message(transport string, to message.Identity, content message.Content) []byte {
	s.t.Helper()
	out, err := message.NewFromServer(PSI, to, content)
	Must(s.t, err)
	call := calls.Add(1)
	raw := fmt.Appendf(nil, "MESSAGE %[1]s SIP/2.0\r\nVia: SIP/2.0/%[2]s %[3]s;branch=z9hG4bKrig%[4]d;rport\r\nMax-Forwards: 70\r\n"+
		"From: <%[5]s>;tag=%[4]d\r\nTo: <%[1]s>\r\nCall-ID: rig%[4]d\r\nCSeq: 1 MESSAGE\r\n", to.PublicID, transport, s.Addr, call, PSI)
	for _, h := range out.Headers {
		raw = fmt.Appendf(raw, "%s: %s\r\n", h.Name, h.Value)
	}
	return fmt.Appendf(raw, "Content-Length: %d\r\n\r\n%s", len(out.Body), out.Body)
}

// Response is a SIP response as it came.
type Response []byte

// Status returns the status code; 0 for no response.
func (r Response) Status() int {
	if len(r) < len("SIP/2.0 200") {
		return 0
	}
	status, _ := strconv.Atoi(string(r[8:11]))
	return status
}

// Header returns the first field of this name.
func (r Response) Header(name string) string { return header(r, name) }

func (s *Server) takeResponse(response Response) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiting := s.responses[response.Header("Call-ID")]; waiting != nil && len(waiting) == 0 && response.Status() >= 200 {
		waiting <- response
	}
}

// SendTo has requests go to a proxy in place of the daemon.
func (s *Server) SendTo(addr netip.AddrPort) { s.daemon = addr }

// Exchange sends a request by UDP, again every half second, and returns the
// final response; nil if none comes in time.
func (s *Server) Exchange(raw []byte, within time.Duration) Response {
	id, answered := header(raw, "Call-ID"), make(chan Response, 1)
	s.mu.Lock()
	s.responses[id] = answered
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.responses, id)
	}()
	for deadline := time.After(within); ; {
		_, _ = s.udp.WriteToUDPAddrPort(raw, s.daemon) // silence tells of a failure
		select {
		case response := <-answered:
			return response
		case <-deadline:
			return nil
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// Send sends content to a user and returns the response.
func (s *Server) Send(to message.Identity, content message.Content) Response {
	s.t.Helper()
	return s.Exchange(s.Message("UDP", to, content), testenv.Patience)
}

// Tell sends content to a user and wants a 200.
func (s *Server) Tell(to message.Identity, content message.Content) {
	s.t.Helper()
	if response := s.Send(to, content); response.Status() != 200 {
		s.t.Fatalf("the daemon answers:\n%s", response)
	}
}

// Announce announces bearers to Alice.
func (s *Server) Announce(bearers ...Bearer) {
	s.t.Helper()
	s.Tell(Alice, Announcing(bearers...))
}
