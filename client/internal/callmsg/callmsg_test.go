package callmsg

import (
	"errors"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/test/testenv"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func formats(texts ...string) []Format {
	var codecs []Codec
	for _, text := range texts {
		codecs = append(codecs, must(ParseCodec(text)))
	}
	return must(Formats(codecs))
}

// lines turns "a | b" into the lines of an SDP.
func lines(text string) string { return strings.ReplaceAll(text, " | ", "\r\n") + "\r\n" }

const head = "v=0 | o=- 0 0 IN IP4 192.0.2.9 | s=- | c=IN IP4 192.0.2.9 | t=0 0 | "

func local() *Local {
	return &Local{Speech: netip.MustParseAddrPort("192.0.2.1:30000"), Floor: netip.MustParseAddrPort("192.0.2.1:30002"), SSRC: 7}
}

func TestCodecs(t *testing.T) {
	for _, bad := range []string{"", "AMR-WB", "AMR-WB/0", "AMR-WB/x", "AMR WB/16000", "AMR-WB/16000 a\r\nb=c"} {
		if c, err := ParseCodec(bad); err == nil {
			t.Errorf("%q was read as %+v", bad, c)
		}
	}
	if _, err := Formats(make([]Codec, 33)); err == nil {
		t.Error("33 codecs have got payload types")
	}
}

func TestOffer(t *testing.T) {
	l := local()
	want := lines("v=0 | o=- 7 1 IN IP4 192.0.2.1 | s=- | c=IN IP4 192.0.2.1 | t=0 0 | " +
		"m=audio 30000 RTP/AVP 96 8 98 | i=speech | a=rtpmap:96 AMR-WB/16000 | a=fmtp:96 octet-align=1 | " +
		"a=rtpmap:8 PCMA/8000 | a=rtpmap:98 opus/48000/2 | m=application 30002 udp MCPTT | " +
		"a=fmtp:MCPTT mc_queueing;mc_priority=99;mc_implicit_request;mc_floor_ssrc=7")
	ours := formats("AMR-WB/16000 octet-align=1", "PCMA/8000", "opus/48000/2")
	for range 2 { // the same offer keeps its version
		if got := string(l.Offer(ours, Media{}, true)); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	}
	l.Speech = netip.MustParseAddrPort("[fe80::1%eth0]:30004")
	if got := string(l.Offer(ours, Media{}, false)); !strings.Contains(got, lines("o=- 7 2 IN IP4 192.0.2.1 | s=- | c=IN IP6 fe80::1")) {
		t.Errorf("after a move:\n%s", got)
	}
}

var offers = []struct{ offer, answer, refusal string }{
	{ // no rtpmap and no floor parameters
		offer:  "m=audio 4 RTP/AVP 97 | a=sendrecv | m=application 6 udp MCPTT",
		answer: "m=audio 30000 RTP/AVP 97 | i=speech | a=rtpmap:97 AMR-WB/16000 | m=application 30002 udp MCPTT",
	},
	{
		offer: "m=audio 4 RTP/AVP 0 104 | a=rtpmap:104 amr-wb/16000/1 | a=fmtp:104 octet-align=1; mode-set=2 | " +
			"m=application 6 UDP mcptt | a=fmtp:MCPTT MCPTT mc_priority=5; mc_queueing;mc_floor_ssrc=12;mc_granted;mc_implicit_request",
		answer: "m=audio 30000 RTP/AVP 104 | i=speech | a=rtpmap:104 amr-wb/16000/1 | a=fmtp:104 octet-align=1; mode-set=2 | " +
			"m=application 30002 udp MCPTT | a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=7",
	},
	{ // our own packing is preferred
		offer:  "m=audio 4 RTP/AVP 97 98 | a=rtpmap:97 AMR-WB/16000 | a=fmtp:97 octet-align=1 | a=rtpmap:98 AMR-WB/16000",
		answer: "m=audio 30000 RTP/AVP 98 | i=speech | a=rtpmap:98 AMR-WB/16000",
	},
	{ // every line is answered, in its place
		offer: "a=sendonly | m=video 2 RTP/AVP 99 | m=application 6 udp MCPTT | m=audio 8 RTP/AVP 0 | m=audio 4 RTP/AVP 96 | m=audio 10 RTP/AVP 96",
		answer: "m=video 0 RTP/AVP 99 | m=application 30002 udp MCPTT | m=audio 0 RTP/AVP 0 | " +
			"m=audio 30000 RTP/AVP 96 | i=speech | a=rtpmap:96 AMR-WB/16000 | a=recvonly | m=audio 0 RTP/AVP 96",
	},
	{offer: "m=audio 4 RTP/AVP 0 96 | a=rtpmap:96 AMR/8000", refusal: "no common codec: the server has payload type 0, AMR/8000"},
	{offer: "m=audio 4 RTP/AVP 96 | a=rtpmap:96 AMR-WB/8000", refusal: "no common codec"},
	{offer: "m=audio 4 RTP/AVP 96 300 x | a=rtpmap:96 broken", refusal: "no common codec"},
	{offer: "m=audio 4 RTP/SAVP 96", refusal: "SRTP"},
	{offer: "m=audio 4 UDP/TLS/RTP/SAVPF 96", refusal: "SRTP"},
	{offer: "m=audio 4 RTP/AVP 96 | a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:x", refusal: "SRTP"},
	{offer: "a=key-mgmt:mikey ??? | m=audio 4 RTP/AVP 96", refusal: "SRTP"},
	{offer: "m=audio 4 TCP/RTP/AVP 96", refusal: "not RTP/AVP"},
	{offer: "m=audio 0 RTP/AVP 96", refusal: "no audio line"},
	{offer: "m=application 6 udp MCPTT", refusal: "no audio line"},
	{offer: "m=audio 4 RTP/AVP", refusal: "no format"},
	{offer: "m=audio 70000 RTP/AVP 96", refusal: "port"},
	{offer: "m=audio 4 RTP/AVP 96 | c=IN IP4 239.0.0.1", refusal: "no unicast IP address"},
	{offer: "m=audio 4 RTP/AVP 96 | m=application 6 udp MCPTT | c=IN IP4 media.example.org", refusal: "no unicast IP address"},
	{offer: strings.Repeat("m=video 2 RTP/AVP 99 | ", 16) + "m=audio 4 RTP/AVP 96", refusal: "more than 16"},
	{offer: "m=audio 4 RTP/AVP 96 | a=fmtp:96 " + strings.Repeat("x", 9000), refusal: "8192 octets"},
}

func TestAnswer(t *testing.T) {
	for _, test := range offers {
		m, err := ParseMedia([]byte(lines(head+test.offer)), formats(DefaultCodec))
		if err != nil || test.refusal != "" {
			if err == nil || test.refusal == "" || !strings.Contains(err.Error(), test.refusal) {
				t.Errorf("%s: got the error %v, want %q", test.offer, err, test.refusal)
			}
			continue
		}
		if _, got, _ := strings.Cut(string(local().Answer(&m)), "t=0 0\r\n"); got != lines(test.answer) {
			t.Errorf("%s: got\n%swant\n%s", test.offer, got, lines(test.answer))
		}
	}
}

func TestServersAnswer(t *testing.T) {
	m := must(ParseMedia([]byte(lines(head+"m=audio 4 RTP/AVP 97 97 | a=ptime:20 | m=application 6 udp MCPTT | c=IN IP4 192.0.2.8 | "+
		"a=fmtp:MCPTT mc_implicit_request;mc_priority=999;mc_ssrc=5;mc_floor_ssrc=4294967295")), formats("PCMU/8000", "AMR-WB/16000 octet-align=1")))
	if want := (FloorOptions{Implicit: true, SpeechSSRC: 5, FloorSSRC: 1<<32 - 1}); m.Options != want || m.Floor.String() != "192.0.2.8:6" {
		t.Errorf("read %+v at %v", m.Options, m.Floor)
	}
	if want := lines("m=audio 4 RTP/AVP 97 | a=rtpmap:97 AMR-WB/16000 | a=fmtp:97 octet-align=1 | a=ptime:20"); m.Audio() != want {
		t.Errorf("the app gets\n%swant\n%s", m.Audio(), want)
	}
}

func infoBody(params string) []byte {
	return []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`)
}

func TestInfo(t *testing.T) {
	for _, text := range []string{`<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`, `<emergency-ind>1</emergency-ind>`} {
		if b, err := ParseBody(infoType, infoBody(text)); err != nil || !b.Emergency || !b.HasEmergency {
			t.Errorf("%s: read %+v, %v", text, b, err)
		}
	}
	b, err := ParseBody(infoType, infoBody(`<session-type> Chat </session-type><mcptt-calling-user-id>not a URI</mcptt-calling-user-id>`))
	if err != nil || b.SessionType != "chat" || !b.Caller.IsZero() || b.HasEmergency {
		t.Errorf("read %+v, %v", b, err)
	}
	for _, text := range []string{`<mcptt-calling-group-id type="Encrypted"/>`, `<required><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/></required>`} {
		if _, err := ParseBody(infoType, infoBody(text)); !errors.Is(err, ErrEncrypted) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestMessagesOfVectorCore(t *testing.T) {
	read := func(name string) []byte { return must(os.ReadFile(testenv.Shared(t, "data/vectorcore/"+name))) }
	invite := must(message.Read(read("invite.sip")))
	b := must(ParseBody(invite.Value("Content-Type"), invite.Body))
	if b.Group.String() != "sip:fire@mcx.test" || b.Caller.String() != "sip:alice@mcx.test" || b.SessionType != "prearranged" {
		t.Errorf("read %+v", b)
	}
	if m := must(ParseMedia(b.SDP, formats(DefaultCodec))); m.Audio() != lines("m=audio 40000 RTP/AVP 96 | a=rtpmap:96 AMR-WB/16000") {
		t.Errorf("the app gets %q", m.Audio())
	}
	for name, want := range map[string]FloorOptions{
		"invite-200-chat.sip":     {Queueing: true, HasPriority: true},
		"invite-200-implicit.sip": {Implicit: true, HasPriority: true},
	} {
		_, sdp, _ := strings.Cut(string(read(name)), "\r\n\r\n")
		if m := must(ParseMedia([]byte(sdp), formats(DefaultCodec))); m.Options != want || m.Floor.Port() != 40002 {
			t.Errorf("%s: read %+v", name, m)
		}
	}
}

func TestBodiesAreValid(t *testing.T) {
	group := must(sipuri.Parse("sip:fire&rescue@mcx.example.org"))
	a := Account{Identity: message.Identity{MCPTTID: must(sipuri.Parse("sip:alice@mcx.example.org"))}, Server: group, ClientID: "urn:uuid:1"}
	invite := func(e Emergency) message.Outbound {
		return a.Invite(a.Server, Invitation{Group: group, Type: api.Chat, Emergency: e, Offer: []byte("v=0\r\n")})
	}
	var infos [][]byte
	for want, out := range map[string]message.Outbound{
		`<entity id="urn:uuid:1"><am-settings><answer-mode>automatic<`: a.Settings(""),
		`<tuple id="urn:uuid:1"><status><affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="sip:fire&amp;rescue@mcx.example.org"/></status></tuple>` +
			`<p-id xmlns="urn:3gpp:ns:mcpttPresInfo:1.0">p1<`: a.Affiliation("", "p1", []sipuri.URI{group}),
		`sip:alice@mcx.example.org</mcpttURI></mcptt-request-uri></mcptt-Params>`:         a.Affiliation("", "p1", nil),
		`</mcptt-request-uri><mcptt-client-id`:                                            invite(EmergencyUnchanged),
		`true</mcpttBoolean></emergency-ind><alert-ind type="Normal"><mcpttBoolean>false`: invite(EmergencyStart),
		`false</mcpttBoolean></emergency-ind><mcptt-client-id`:                            invite(EmergencyCancel),
	} {
		if !strings.Contains(string(out.Body), want) {
			t.Errorf("%s\nlacks %s", out.Body, want)
		}
		for _, p := range must(sipbody.Unpack(out.Request().Value("Content-Type"), out.Body)) {
			if _, err := xmltree.Parse(p.Content); err != nil && p.Type != sdpType {
				t.Errorf("%s: %v", p.Type, err)
			}
			if p.Type == infoType {
				infos = append(infos, p.Content)
			}
		}
	}
	t.Run("xmllint", func(t *testing.T) {
		for _, info := range infos {
			testenv.ValidXML(t, "mcptt-info.xsd", info)
		}
	})
}

func headers(text string) (list []message.Header) {
	for line := range strings.SplitSeq(text, " | ") {
		name, value, _ := strings.Cut(line, ": ")
		list = append(list, header(name, value))
	}
	return list
}

func TestSessionTimer(t *testing.T) {
	for request, want := range map[string]string{
		"Supported: tdialog, timer | Session-Expires: 90":       "Session-Expires: 90;refresher=uas | Require: timer",
		"Supported: timer | Session-Expires: 90; Refresher=UAC": "Session-Expires: 90;refresher=uac | Require: timer",
		"Supported: timer | Min-SE: 3600":                       "Session-Expires: 3600;refresher=uas | Require: timer",
		"Session-Expires: soon":                                 "Session-Expires: 1800;refresher=uas",
	} {
		var got []string
		for _, h := range Accept(message.Request{Headers: headers(request)}, new(SessionTimer), nil).Headers {
			got = append(got, h.Name+": "+h.Value)
		}
		if strings.Join(got, " | ") != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}

	var timer SessionTimer
	tooSmall := sipua.Response{Result: sipua.Result{Status: 422}, Headers: headers("Min-SE: 7200")}
	if !timer.Raise(tooSmall) || timer.Interval() != 2*time.Hour || timer.Raise(tooSmall) {
		t.Errorf("after two 422s the interval is %v", timer.Interval())
	}
}

func FuzzParseMedia(f *testing.F) {
	for _, test := range offers {
		f.Add([]byte(lines(head + test.offer)))
	}
	ours := formats(DefaultCodec, "PCMU/8000")
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := ParseMedia(text, ours)
		if err != nil || len(text) > maxSize/2 {
			return
		}
		answer := local().Answer(&m)
		again, err := ParseMedia(answer, ours)
		if err != nil || len(again.lines) != len(m.lines) || again.Formats[0].PayloadType != m.Formats[0].PayloadType {
			t.Fatalf("the answer does not fit its offer (%v):\n%s", err, answer)
		}
	})
}

func FuzzParseBody(f *testing.F) {
	seedType, seed := sipbody.Pack(sipbody.Part{Type: sdpType, Content: []byte("v=0")}, sipbody.Part{Type: infoType, Content: infoBody(
		`<session-type>chat</session-type><mcptt-calling-user-id><mcpttURI>sip:b@x</mcpttURI></mcptt-calling-user-id>`)})
	f.Add(seedType, seed)
	f.Fuzz(func(t *testing.T, contentType string, content []byte) {
		b, _ := ParseBody(contentType, content)
		if b.Emergency && !b.HasEmergency || strings.ContainsAny(b.Caller.String()+b.Group.String(), "\r\n<>") {
			t.Fatalf("read %+v", b)
		}
	})
}
