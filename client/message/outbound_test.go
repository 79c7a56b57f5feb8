package message_test

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/test/testenv"
)

var (
	server = uri("sip:mbms@mcx.example")
	alice  = message.Identity{MCPTTID: uri("sip:alice&co@mcx.example"), PublicID: uri("sip:alice@ims.example")}
	lte    = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}
	mbs    = radio.BearerID{System: radio.MBS, ID: "\x00\x00\x02"}
)

func uri(text string) sipuri.URI {
	u, err := sipuri.Parse(text)
	if err != nil {
		panic(err)
	}
	return u
}

// checkParts reads a body with the standard library alone, and validates its XML.
func checkParts(t *testing.T, out message.Outbound, want ...string) {
	t.Helper()
	_, params, err := mime.ParseMediaType(out.Request().Value("Content-Type"))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for parts := multipart.NewReader(bytes.NewReader(out.Body), params["boundary"]); ; {
		part, err := parts.NextPart()
		if err != nil {
			break
		}
		name := strings.TrimPrefix(strings.TrimPrefix(part.Header.Get("Content-Type"), "application/"), "vnd.3gpp.")
		got = append(got, name)
		if schema, isXML := strings.CutSuffix(name, "+xml"); isXML {
			if schema != "mcptt-info" {
				schema = strings.TrimPrefix(schema, "mcptt-")
			}
			content, _ := io.ReadAll(part)
			t.Run("xmllint", func(t *testing.T) { testenv.ValidXML(t, schema+".xsd", content) })
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestReport(t *testing.T) {
	for _, id := range []radio.BearerID{lte, mbs} {
		report := usage.Report{Status: usage.Listening, Bearer: id, Session: uri("sip:call@mcx.example")}
		out, err := message.NewReport(alice, server, report)
		if err != nil {
			t.Fatal(err)
		}
		want := []message.Header{
			{"Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`},
			{"P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt"},
			{"P-Preferred-Identity", "<sip:alice@ims.example>"},
			{"Content-Type", "multipart/mixed;boundary=part"},
		}
		if diff := cmp.Diff(want, out.Headers); diff != "" {
			t.Error(diff)
		}
		checkParts(t, out, "mcptt-"+string(id.System)+"-usage-info+xml", "mcptt-info+xml")

		in, refusal := message.ParseFromClient(out.Request())
		if refusal != nil || in.User != alice.MCPTTID || in.Server != server || !cmp.Equal(in.Reports, []usage.Report{report}) {
			t.Errorf("the server reads %+v, %v", in, refusal)
		}
	}
	if _, err := message.NewReport(alice, server, usage.Report{Status: usage.Deleting, Bearer: lte}); err == nil {
		t.Error("an LTE bearer was reported as deleting")
	}
}

func TestLocationBothWays(t *testing.T) {
	request, _ := location.Info{Request: &location.Request{ID: "7"}}.Marshal()
	out, _ := message.NewFromServer(server, alice, message.Content{Location: request})
	if in, refusal := message.Parse(out.Request()); refusal != nil || in.Location.Request.ID != "7" || in.Server != server {
		t.Errorf("the client reads %+v, %v", in, refusal)
	}

	report, _ := location.Info{Report: &location.Report{ID: "7"}}.Marshal()
	out = message.NewLocationReport(alice, server, report)
	want := []message.Header{
		{"Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"},
		{"P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt"},
		{"P-Preferred-Identity", "<sip:alice@ims.example>"},
		{"Content-Type", location.ContentType},
	}
	if diff := cmp.Diff(want, out.Headers); diff != "" || !bytes.Equal(out.Body, report) {
		t.Errorf("%s\n%s", diff, out.Body)
	}
	if in, refusal := message.ParseFromClient(out.Request()); refusal != nil || in.Location.Report.ID != "7" {
		t.Errorf("the server reads %+v, %v", in, refusal)
	}
}

func TestFromServer(t *testing.T) {
	description, _ := sdp.Template{}.Build()
	content := message.Content{
		Announcements: []usage.Announcement{
			{Bearer: radio.Bearer{BearerID: mbs, Mode: radio.Broadcast, Areas: []radio.Area{radio.MBSArea("\x01")}}},
			{Bearer: radio.Bearer{BearerID: lte}, Cancel: true},
		},
		SDP: description, Downloads: []usage.Download{{System: radio.MBS, Default: true}}, MIKEY: []byte("\x01\x1a\r\n--part\r\n"),
	}
	parts := []string{"mcptt-mbms-usage-info+xml", "mcptt-mbs-usage-info+xml", "sdp", "mikey", "mcptt-info+xml"}
	for skip, coexistence := range []bool{false, true} {
		content.Coexistence = coexistence
		out, err := message.NewFromServer(server, alice, content)
		if err != nil {
			t.Fatal(err)
		}
		checkParts(t, out, parts[skip:]...)
		in, refusal := message.Parse(out.Request())
		if refusal != nil || in.Server != server || in.User != alice.MCPTTID || in.Addressees[0] != alice.PublicID ||
			len(in.Announcements) != 2 || len(in.Downloads) != 1 || in.SDP.String() != description.String() || !bytes.Equal(in.MIKEY, content.MIKEY) {
			t.Errorf("the client reads %+v, %v", in, refusal)
		}
	}
	if _, err := message.NewFromServer(server, alice, message.Content{}); err == nil {
		t.Error("an empty message was written")
	}
}

func TestRegisterBody(t *testing.T) {
	contentType, body := message.RegisterBody("a</mcpttString>&b", "urn:uuid:1")
	if contentType != "application/vnd.3gpp.mcptt-info+xml" ||
		!bytes.Contains(body, []byte(`<mcptt-access-token type="Normal"><mcpttString>a&lt;/mcpttString&gt;&amp;b</mcpttString>`)) ||
		!bytes.Contains(body, []byte(`<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString>`)) {
		t.Errorf("got %s: %s", contentType, body)
	}
	if _, body := message.RegisterBody("", "urn:uuid:1"); body != nil {
		t.Errorf("without a token: %s", body)
	}
	testenv.ValidXML(t, "mcptt-info.xsd", body)
}

func TestRefusalHeaders(t *testing.T) {
	hostile := &message.Refusal{Status: 503, Text: "a\"\r\nRoute: \\\x1b[2J\u202e", RetryAfter: 1500 * time.Millisecond}
	want := []message.Header{{"Warning", `399 mcpttd "a'??Route: \\?[2J?"`}, {"Retry-After", "2"}}
	if diff := cmp.Diff(want, hostile.Headers()); diff != "" {
		t.Error(diff)
	}
	if long := message.Refuse(400, "%s", strings.Repeat("ü", 9999)); len(long.Text) > 240 {
		t.Errorf("the text has %d octets", len(long.Text))
	}
	if h := message.Refuse(415, "no").Headers()[1]; h.Name != "Accept" || !strings.Contains(h.Value, usage.MBSContentType) {
		t.Errorf("415 has %v", h)
	}
	if h := message.Refuse(415, "no").Headers()[2]; h != (message.Header{"Accept-Encoding", "identity"}) {
		t.Errorf("415 has %v", h)
	}
}
