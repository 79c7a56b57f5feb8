package pf

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/cmd/internal/amr"
	"mcpttd/mbmsif/subchannel"
)

// multipartOf returns a body with the boundary b, from media types and their contents.
func multipartOf(typesAndContents ...string) (body string) {
	for i := 0; i < len(typesAndContents); i += 2 {
		body += "--b\r\nContent-Type: " + typesAndContents[i] + "\r\n\r\n" + typesAndContents[i+1] + "\r\n"
	}
	return body + "--b--\r\n"
}

// phone is a client that writes its messages by hand, and sends them by UDP.
type phone struct {
	*rig
	message.Identity
	sip, speech, floor *net.UDPConn
	sent               int
	to                 string // in its dialog
	server             description
}

func (r *rig) phone(id message.Identity) *phone {
	p := &phone{rig: r, Identity: id}
	for _, conn := range []**net.UDPConn{&p.sip, &p.speech, &p.floor} {
		var err error
		*conn, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		r.must(err)
		r.must((*conn).SetDeadline(time.Now().Add(patience)))
		r.t.Cleanup(func() { (*conn).Close() })
	}
	return p
}

func (p *phone) write(conn *net.UDPConn, to netip.AddrPort, packet []byte) {
	_, err := conn.WriteToUDPAddrPort(packet, to)
	p.must(err)
}

func (p *phone) read(conn *net.UDPConn) []byte {
	p.t.Helper()
	buffer := make([]byte, 1<<14)
	n, err := conn.Read(buffer)
	p.must(err)
	return buffer[:n]
}

// ask sends a request and returns its final response. An ACK has none.
func (p *phone) ask(method, headers, body string) *sip.Response {
	p.t.Helper()
	branch := fmt.Sprint("z9hG4bK", p.MCPTTID.User(), p.sent, method)
	if method != "ACK" {
		p.sent++
	}
	p.write(p.sip, p.Addr(), fmt.Appendf(nil, "%s sip:mbms@x SIP/2.0\r\nVia: SIP/2.0/UDP %v;branch=%s\r\nFrom: <%v>;tag=1\r\nTo: %s\r\n"+
		"Call-ID: %[4]v\r\nCSeq: %[6]d %[1]s\r\nContact: <sip:%[2]v>\r\nP-Preferred-Service: %[7]s\r\n"+
		"Content-Type: multipart/mixed;boundary=b\r\n%[8]sContent-Length: %d\r\n\r\n%s",
		method, addrOf(p.sip), branch, p.PublicID, cmp.Or(p.to, "<sip:mbms@x>"), p.sent, serviceID, headers, len(body), body))
	for method != "ACK" {
		m, err := sip.ParseMessage(p.read(p.sip))
		p.must(err)
		if response := m.(*sip.Response); !response.IsProvisional() && int(response.CSeq().SeqNo) == p.sent {
			return response
		}
	}
	return nil
}

func (p *phone) want(response *sip.Response, status int, warning string) {
	p.t.Helper()
	if response.StatusCode != status || !strings.Contains(header(response, "Warning"), warning) {
		p.t.Fatalf("want %d %q, got\n%s", status, warning, response)
	}
}

func infoOf(more string, requestURI fmt.Stringer) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + more + `<mcptt-request-uri type="Normal"><mcpttURI>` + requestURI.String() +
		`</mcpttURI></mcptt-request-uri><mcptt-client-id type="Normal"><mcpttString>c</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>`
}

func (p *phone) publishSettings(headers string) *sip.Response {
	return p.ask("PUBLISH", "Event: poc-settings\r\n"+headers, multipartOf(typeCallInfo, infoOf("", p.MCPTTID), "application/poc-settings+xml",
		`<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`))
}

func (p *phone) affiliate() *sip.Response {
	return p.ask("PUBLISH", "Event: presence\r\n", multipartOf(typeCallInfo, infoOf("", p.MCPTTID), "application/pidf+xml",
		`<presence xmlns="urn:ietf:params:xml:ns:pidf"><tuple><status><affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="sip:fire@x"/></status></tuple></presence>`))
}

// invite sends an INVITE whose body has been changed by pairs of old and new text.
func (p *phone) invite(changes ...string) *sip.Response {
	sdp := fmt.Sprintf("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio %d RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 octet-align=1\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=5\r\n", addrOf(p.speech).Port(), addrOf(p.floor).Port())
	body := multipartOf(typeSDP, sdp, typeCallInfo, infoOf("<session-type>prearranged</session-type>", fire.ID))
	return p.ask("INVITE", "Accept-Contact: *;+g.3gpp.mcptt\r\nAccept-Contact: *;+g.3gpp.icsi-ref=\"x\"\r\n", strings.NewReplacer(changes...).Replace(body))
}

// chatRig has a chat group, to which nobody is invited, with a phone in it for each name.
func chatRig(t *testing.T, names ...string) (r *rig, phones []*phone) {
	var users []message.Identity
	for _, name := range names {
		users = append(users, message.Identity{MCPTTID: uri("sip:" + name + "@x"), PublicID: uri("sip:" + name + "@ims.x")})
	}
	r = newRig(t, users...)
	r.change(func(g *group) { g.Type = Chat })
	for _, user := range users {
		p := r.phone(user)
		p.want(p.publishSettings(""), 200, "")
		p.want(p.affiliate(), 200, "")
		response := p.invite("prearranged", "chat")
		p.want(response, 200, "")
		var err error
		p.server, err = readDescription(response.Body(), r.Addr().Addr())
		r.must(err)
		p.to = header(response, "To")
		p.ask("ACK", "", "")
		p.hears("Floor Idle")
		for !r.Holds(len(phones)+1, InCall, "fire") {
			time.Sleep(time.Millisecond)
		}
		phones = append(phones, p)
	}
	return r, phones
}

func (r *rig) change(do func(*group)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	do(r.groups["fire"])
}

func (p *phone) says(m subchannel.FloorMessage) {
	packet, err := m.Marshal()
	p.must(err)
	p.write(p.floor, p.server.floor, packet)
}

// hears checks the next floor messages, each with its talker, position or cause.
func (p *phone) hears(messages ...string) (last subchannel.FloorMessage) {
	p.t.Helper()
	for _, want := range messages {
		var err error
		last, err = subchannel.ParseFloor(p.read(p.floor))
		p.must(err)
		got := strings.TrimSpace(fmt.Sprint(last.Kind, " ", last.Talker))
		if number := int(last.Position) + int(last.Cause); number != 0 {
			got += fmt.Sprint(" ", number)
		}
		if got != want {
			p.t.Fatalf("%v got %q, want %q", p.MCPTTID, got, want)
		}
	}
	return last
}

var (
	floorRequested = subchannel.FloorMessage{Kind: subchannel.FloorRequest}
	floorReleased  = subchannel.FloorMessage{Kind: subchannel.FloorRelease}
)

func TestFloorQueue(t *testing.T) {
	_, phones := chatRig(t, "a", "b", "c", "d")
	a, b, c, d := phones[0], phones[1], phones[2], phones[3]
	const position = "Floor Queue Position Info "
	a.says(floorRequested)
	a.hears("Floor Granted")
	a.says(floorRequested)
	a.hears("Floor Granted")
	b.says(floorRequested)
	b.hears("Floor Taken sip:a@x", position+"1")
	c.says(subchannel.FloorMessage{Kind: subchannel.FloorRequest, Priority: 200})
	if m := c.hears("Floor Taken sip:a@x", position+"1"); m.QueuePriority != 5 {
		t.Errorf("priority %d is above the offer's", m.QueuePriority)
	}
	b.hears(position + "2")
	d.says(floorRequested)
	d.hears("Floor Taken sip:a@x", "Floor Deny 7")

	a.says(subchannel.FloorMessage{Kind: subchannel.FloorRelease, AckRequired: true})
	a.hears("Floor Ack", "Floor Taken sip:c@x")
	c.hears("Floor Granted")
	b.hears("Floor Taken sip:c@x", position+"1")

	d.says(subchannel.FloorMessage{Kind: subchannel.FloorRequest, Indicator: subchannel.IndicatorEmergency})
	c.hears("Floor Revoke 4", "Floor Taken sip:d@x")
	d.hears("Floor Taken sip:c@x", "Floor Granted")
	b.says(floorReleased)
	b.hears("Floor Taken sip:d@x", "Floor Taken sip:d@x")
	d.want(d.ask("BYE", "", ""), 200, "")
	b.hears("Floor Idle")
	d.want(d.ask("BYE", "", ""), 481, "")
}

func TestTalkLimitAndNoQueue(t *testing.T) {
	r, phones := chatRig(t, "a")
	r.change(func(g *group) { g.TalkLimit, g.Queue = time.Millisecond, 0 })
	a := phones[0]
	a.says(floorRequested)
	a.hears("Floor Granted", "Floor Revoke 2", "Floor Idle")
	r.must(r.Talk(t.Context(), "fire", bob.MCPTTID, speech))
	a.says(floorRequested)
	a.hears("Floor Taken sip:bob@x", "Floor Deny 1")
}

func TestOnlyTheTalkersSpeechIsRelayed(t *testing.T) {
	r, phones := chatRig(t, "a", "b")
	a, b := phones[0], phones[1]
	a.says(floorRequested)
	grant := a.hears("Floor Granted")
	voice := amr.NewTalker(96, a.server.encoding.Format)
	packet := func(ssrc uint32) []byte {
		p := voice.Packet(speech[0])
		p[8], p[9], p[10], p[11] = byte(ssrc>>24), byte(ssrc>>16), byte(ssrc>>8), byte(ssrc)
		return p
	}
	b.write(b.speech, b.server.speech, packet(grant.SpeechSSRC))
	b.write(b.speech, a.server.speech, packet(grant.SpeechSSRC))
	a.write(a.speech, a.server.speech, packet(grant.SpeechSSRC+1))
	good := packet(grant.SpeechSSRC)
	a.write(a.speech, a.server.speech, good)
	a.says(floorReleased)
	a.hears("Floor Idle")
	if got := b.read(b.speech); string(got) != string(good) {
		t.Errorf("%x came, want %x", got, good)
	}
	if packets, outside := r.Sent("fire"); packets != 1 || outside[1] != (Paths{Spoken: 1}) || outside[2] != (Paths{Unicast: 1}) {
		t.Errorf("%d packets: %+v", packets, outside)
	}
}

func TestCallRefusals(t *testing.T) {
	r := newRig(t)
	stranger := r.phone(bob)
	stranger.want(stranger.publishSettings(""), 404, "no user")
	p := r.phone(alice)
	p.want(p.affiliate(), 404, `"141 `)
	p.want(p.publishSettings("SIP-If-Match: stale\r\n"), 412, "")
	tag := header(p.publishSettings(""), "SIP-ETag")
	p.want(p.publishSettings("SIP-If-Match: "+tag+"\r\n"), 200, "")
	p.want(p.invite(), 403, `"120 `)
	p.want(p.affiliate(), 200, "")
	p.want(p.invite("prearranged", "chat"), 404, "is a prearranged group")
	p.want(p.invite("sip:fire@x", "sip:police@x"), 404, "no group")
	p.want(p.invite("AMR-WB", "EVS"), 488, "codec")
	p.want(p.invite("127.0.0.1", "192.0.2.1"), 488, "is not the client's")
	p.want(p.invite("</mcpttinfo>", ""), 400, "XML")
	if r.Holds(0, InCall, "fire") {
		t.Error("a refused INVITE has left a leg")
	}
}

func TestOKIsRepeatedUntilItsACK(t *testing.T) {
	p := newRig(t).phone(alice)
	p.publishSettings("")
	p.affiliate()
	first := p.invite("mc_queueing", "mc_implicit_request")
	p.hears("Floor Granted")
	if again := p.read(p.sip); string(again) != first.String() || !strings.Contains(first.String(), "Contact: <sip:call@x>") {
		t.Errorf("%s\nis followed by\n%s", first, again)
	}
}

func FuzzCallBody(f *testing.F) {
	f.Add(multipartOf(typeCallInfo, infoOf("", alice.MCPTTID), typeSDP,
		"c=IN IP4 127.0.0.2\nm=audio 2 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000\nm=application 4 udp MCPTT\na=fmtp:MCPTT mc_priority=5"))
	f.Fuzz(func(t *testing.T, body string) {
		parts, _ := splitBody("multipart/mixed;boundary=b", []byte(body))
		u := &user{Identity: alice}
		_ = checkSettings(u, parts)
		_, _ = readAffiliations(u, parts)
		d, err := readDescription(parts[typeSDP], netip.MustParseAddr("127.0.0.1"))
		if err == nil && (!d.speech.Addr().IsLoopback() || !d.floor.Addr().IsLoopback()) {
			t.Errorf("packets would go to %v and %v", d.speech, d.floor)
		}
	})
}
