package message_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/go-cmp/cmp"
	textunicode "golang.org/x/text/encoding/unicode"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/test/testenv"
)

const (
	service  = "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n"
	identity = "P-Asserted-Identity: <sip:mbms@mcx.example>\r\n"
	mixed    = "Content-Type: multipart/mixed;boundary=b1\r\n"
	head     = "MESSAGE sip:alice@192.0.2.1 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK1\r\n" +
		"From: <sip:as@mcx.example>;tag=1\r\nTo: <sip:alice@ims.example>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n" +
		service + identity + mixed

	announcement = `<announcement><TMGI>00000199f907</TMGI><mbms-service-areas><mbms-service-area-id>0001</mbms-service-area-id></mbms-service-areas><GPMS>2</GPMS></announcement>`
	cancellation = `<announcement><TMGI>000009</TMGI></announcement>`
	usageXML     = `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><!-- Zürich -->` + announcement + cancellation + `<version>1</version></mcptt-mbms-usage-info>`
	usageType    = "Content-Type: " + usage.MBMSContentType + "\r\n"
	usagePart    = "--b1\r\n" + usageType + "\r\n" + usageXML + "\r\n"
	sdpPart      = "--b1\r\nContent-Type: application/sdp\r\n\r\nv=0\r\nm=audio 9 RTP/AVP 99\r\nm=application 5000 udp MCPTT\r\nc=IN IP4 239.1.0.1\r\n\r\n"
	infoPart     = "--b1\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal"><mcpttURI>sip:alice@mcx.example</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>` + "\r\n"
	otherPart = "--b1\r\nContent-Type: text/plain\r\n\r\nhello\r\n"
	end       = "--b1--\r\n"
	body      = usagePart + sdpPart + infoPart + end

	download = `<anyExt><mbms-defaultMuSiK-download/></anyExt></mcptt-mbms-usage-info>`

	parties   = "server sip:mbms@mcx.example, user sip:alice@mcx.example, to [sip:alice@192.0.2.1 sip:alice@ims.example]"
	cancelled = "; cancel mbms:000009"
	accepted  = parties + "; mbms:00000199f907 in [1] on 239.1.0.1:5000" + cancelled
)

// wire returns the published message with pairs of old and new text replaced.
func wire(pairs ...string) []byte {
	text := head + "Content-Length: LENGTH\r\n\r\n" + body
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			panic("the message has no " + pairs[i])
		}
		text = strings.ReplaceAll(text, pairs[i], pairs[i+1])
	}
	_, content, _ := strings.Cut(text, "\r\n\r\n")
	return []byte(strings.Replace(text, "LENGTH", fmt.Sprint(len(content)), 1))
}

func parse(t *testing.T, raw []byte) (message.Inbound, *message.Refusal) {
	t.Helper()
	r, err := message.Read(raw)
	if err != nil {
		t.Fatalf("%v\n%s", err, raw)
	}
	return message.Parse(r)
}

func describe(in message.Inbound) string {
	text := fmt.Sprintf("server %s, user %s, to %s", in.Server, in.User, in.Addressees)
	for _, a := range in.Announcements {
		if a.Cancel {
			text += fmt.Sprint("; cancel ", a.BearerID)
		} else {
			line, _ := in.SDP.GeneralPurpose(a.GPMS)
			text += fmt.Sprintf("; %s in %v on %s", a.BearerID, a.Areas, line.Addr)
		}
	}
	return text
}

var variants = map[string][]string{
	"published":          nil,
	"keep-alive first":   {"MESSAGE sip", "\r\nMESSAGE sip"},
	"compact headers":    {"Via:", "v:", "From:", "f:", "To:", "T:", "Call-ID:", "i:", mixed, "c" + mixed[12:], "Content-Length:", "l:"},
	"letter case":        {service, strings.ToUpper(service), "P-Asserted-Identity", "p-asserted-identity", "multipart/mixed;boundary", "Multipart/Mixed;BOUNDARY", usageType, strings.ToUpper(usageType)},
	"folded headers":     {"Service: ", "Service :\r\n\t", "Identity: ", "Identity:\r\n  MBMS\r\n ", ";boundary", ";\r\n boundary", "Type: application/sdp", "Type:\r\n application/sdp"},
	"repeated headers":   {service, "P-Asserted-Service: urn:other\r\n" + service, identity, "P-Asserted-Identity: <tel:+15550100>\r\n" + identity},
	"lists":              {"Service: ", "Service: urn:other , ", "Identity: ", `Identity: "Smith, \"J\" <sip:no@x>" <tel:+15550100>,`},
	"bare addresses":     {"<sip:mbms@mcx.example>", "sip:mbms@mcx.example", "<sip:alice@ims.example>", "sip:alice@ims.example;x=1"},
	"identity from From": {identity, "P-Asserted-Identity: <tel:+15550100>\r\n", "<sip:as@", `"A, B" <sip:mbms@`},
	"no Content-Length":  {"Content-Length: LENGTH\r\n", ""},
	"64 KiB":             {"v=0\r\n", "v=0\r\n" + strings.Repeat("a=x\r\n", 12800)},

	"quoted boundary":     {"boundary=b1", ` charset=utf-8 ; boundary = "b1; a=b" ;`, "--b1", "--b1; a=b"},
	"boundary not quoted": {"b1", "----=_Part/1"},
	"parameters":          {"+xml\r\n", "+xml; charset=\"UTF-8\"\r\nContent-ID: <1@x>\r\n"},
	"preamble, epilogue":  {usagePart, strings.Repeat("MIME ", 1000) + "\r\n" + usagePart, end, end + "bye\r\n"},
	"no final --":         {end, "--b1\r\n"},
	"no final -- or CRLF": {end, "--b1"},
	"no final CRLF":       {end, "--b1--"},
	"padded boundaries":   {"--b1\r\n", "--b1 \t\r\n"},
	"bare line feeds":     {body, strings.ReplaceAll(body, "\r\n", "\n")},
	"another order":       {body, infoPart + otherPart + sdpPart + usagePart + end},
	"16 parts":            {end, strings.Repeat(otherPart, 13) + end},
	"part without a type": {end, "--b1\r\n\r\nhello\r\n" + end},
	"nested multipart":    {usagePart, "--b1\r\nContent-Type: multipart/related;boundary=in\r\n\r\n--in" + usagePart[4:] + "--in--\r\n"},
	"base64":              {"\r\n" + usageXML, "Content-Transfer-Encoding: BASE64\r\n\r\n" + base64.StdEncoding.EncodeToString([]byte(usageXML))},
	"draft media type":    {"vnd.3gpp.mcptt-mbms", "vdn.3gpp.mbms"},

	"UTF-16":            {usageXML, utf16(usageXML)},
	"Latin-1 by header": {"ü", "\xfc", usageType, usageType[:len(usageType)-2] + ";charset=ISO-8859-1\r\n"},
	"plain request URI": {"<mcpttURI>", "", "</mcpttURI>", ""},
}

func utf16(text string) string {
	text, _ = textunicode.UTF16(textunicode.LittleEndian, textunicode.UseBOM).NewEncoder().String(text)
	return text
}

func TestVariantsReadTheSame(t *testing.T) {
	for name, pairs := range variants {
		if in, refusal := parse(t, wire(pairs...)); refusal != nil || describe(in) != accepted {
			t.Errorf("%s: got %s, %v", name, describe(in), refusal)
		}
	}
}

func TestLoneCancellation(t *testing.T) {
	in, refusal := parse(t, wire(mixed, usageType, body, usageXML, announcement, ""))
	if refusal != nil || in.SDP != nil || !in.User.IsZero() || !strings.HasSuffix(describe(in), "]"+cancelled) {
		t.Errorf("got %s, %v", describe(in), refusal)
	}
}

func TestUpdateWithoutSDPIsLeftToTheCaller(t *testing.T) {
	if in, refusal := parse(t, wire(sdpPart, "")); refusal != nil || in.SDP != nil || in.Announcements[0].GPMS != 2 {
		t.Errorf("got %s, %v", describe(in), refusal)
	}
}

func TestEncryptedUserIsNoUser(t *testing.T) {
	if in, refusal := parse(t, wire(`"Normal"`, `"Encrypted"`, "sip:alice@mcx.example", "c2VjcmV0")); refusal != nil || !in.User.IsZero() {
		t.Errorf("got %s, %v", describe(in), refusal)
	}
}

func TestMIKEYPartInEveryForm(t *testing.T) {
	for _, form := range []string{"\r\n\x01\x1a\r\n", "\r\nARoNCg==", "\r\nmikey ARoN\r\nCg==\r\n", "Content-Transfer-Encoding: base64\r\n\r\nARoNCg=="} {
		in, refusal := parse(t, wire("</mcptt-mbms-usage-info>", download, end, "--b1\r\nContent-Type: application/mikey\r\n"+form+"\r\n"+end))
		if refusal != nil || string(in.MIKEY) != "\x01\x1a\r\n" || len(in.Downloads) != 1 {
			t.Errorf("%q: got %x, %v", form, in.MIKEY, refusal)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		pairs   []string
		want    string
		cancels bool
	}{
		{[]string{service, ""}, "403 there is no P-Asserted-Service", false},
		{[]string{"icsi.mcptt", "icsi.mcpttx"}, "403", false},
		{[]string{"P-Asserted-Service", "P-Preferred-Service"}, "403", false},
		{[]string{"MESSAGE", "NOTIFY"}, "405", false},
		{[]string{usagePart, ""}, "415", false},
		{[]string{mixed, "Content-Type: text/plain\r\n"}, `415 there is no usage-info or location-info body in "text/plain"`, false},
		{[]string{mixed, "", body, ""}, "415", false},
		{[]string{mixed, mixed + "e: gzip\r\n"}, "415 the Content-Encoding", false},
		{[]string{";boundary=b1", ""}, "400 malformed multipart body: its Content-Type has no boundary", false},
		{[]string{"boundary=b1", "boundary=b2"}, "400 malformed multipart body: no line has", false},
		{[]string{end, ""}, "400 malformed multipart body: part 3 is cut off", true},
		{[]string{"Content-Type: application/sdp", "nonsense"}, "400 malformed multipart body: part 2", true},
		{[]string{"</version>", ""}, "400 usage-info: malformed XML", false},
		{[]string{usageXML, "<!DOCTYPE x>" + usageXML}, "400 usage-info: XML with a DOCTYPE", false},
		{[]string{"<version>1", strings.Repeat("<a>", 32) + "<version>1"}, "400 usage-info: the XML is nested deeper", false},
		{[]string{"00000199f907", "99f9"}, "400 usage-info: <TMGI>", true},
		{[]string{"sip:alice@mcx.example", "alice"}, "400 mcptt-info: <mcptt-request-uri>", true},
		{[]string{"5000", "x"}, "400 SDP line 3", true},
		{[]string{end, strings.Replace(sdpPart, "5000", "5002", 1) + end}, "400 there is a second application/sdp", true},
		{[]string{"<sip:mbms@mcx.example>", "<sip:mbms@>"}, "400 P-Asserted-Identity", true},
		{[]string{identity, "", "<sip:as@mcx.example>", "<tel:+15550100>"}, "400 neither", true},
		{[]string{"</mcptt-mbms-usage-info>", download}, "400 the MuSiK download has no application/mikey", true},
		{[]string{end, "--b1\r\nContent-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n<x/>\r\n" + end}, "400 location-info", true},
		{[]string{end, strings.Repeat(otherPart, 14) + end}, "413 the body has more than 16 parts", true},
		{[]string{cancellation, strings.Repeat(cancellation, 1024)}, "413 there are more than 1024 announcements", true},
		{[]string{"<GPMS>2", "<GPMS>3"}, "488 <GPMS> 3 of mbms:00000199f907", true},
		{[]string{"239.1.0.1", "192.0.2.1"}, "488 <GPMS> 2", true},
		{[]string{"239.1.0.1\r\n", "239.1.0.1\r\na=key-mgmt:mikey ?\r\n"}, "488 136 ", true},
	} {
		in, refusal := parse(t, wire(c.pairs...))
		if refusal == nil || !strings.HasPrefix(refusal.Error(), c.want) {
			t.Errorf("got %v, want %s", refusal, c.want)
		}
		got := describe(in)
		if strings.Contains(got, cancelled) != c.cancels || strings.Contains(got, "99f907") || in.SDP != nil || len(in.Addressees) != 2 {
			t.Errorf("%s leaves %.200s", c.want, got)
		}
	}
}

func TestNestingIsBounded(t *testing.T) {
	var nested strings.Builder
	for i := range 500 {
		fmt.Fprintf(&nested, "--%d.\r\nContent-Type: multipart/mixed;boundary=%d.\r\n\r\n", i, i+1)
	}
	for i := 499; i >= 0; i-- {
		fmt.Fprintf(&nested, "\r\n--%d.--", i)
	}
	if _, refusal := message.ParseBody("multipart/mixed;boundary=0.", []byte(nested.String())); refusal == nil || refusal.Status != 413 {
		t.Errorf("got %v", refusal)
	}
}

func TestReadErrors(t *testing.T) {
	for raw, cause := range map[string]string{
		"":                                "CRLF",
		"hello\r\n\r\n":                   "request line",
		"SIP/2.0 200 OK\r\n\r\n":          "response",
		head:                              "empty line",
		head + "l: 9\r\n\r\nshort":        "shorter than its Content-Length",
		head + "CSeq: one\r\n\r\n":        `header "CSeq"`,
		head + "Token secret\r\n\r\n":     `header "Token" cannot`,
		head + strings.Repeat("x", 1<<16): "longer than 65536",
	} {
		if _, err := message.Read([]byte(raw)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.20q: got %v, want an error with %q", raw, err, cause)
		}
	}
}

func TestCompactAcceptContact(t *testing.T) {
	r, err := message.Read(wire(service, service+"a: *;+a=\"1,2\", *;+b\r\nACCEPT-CONTACT: *;+c\r\n"))
	if got := fmt.Sprint(r.Values("Accept-Contact")); err != nil || got != `[*;+a="1,2" *;+b *;+c]` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestRFC4475MultipartIsRefused(t *testing.T) {
	raw, err := os.ReadFile(testenv.Shared(t, "data/rfc4475-mpart01.dat"))
	if err != nil {
		t.Fatal(err)
	}
	if _, refusal := parse(t, raw); refusal == nil || refusal.Status != 403 {
		t.Errorf("as it is: got %v", refusal)
	}
	if _, refusal := parse(t, []byte(strings.Replace(string(raw), "Date:", service+"Date:", 1))); refusal == nil || refusal.Status != 415 {
		t.Errorf("with the service: got %v", refusal)
	}
}

func FuzzParse(f *testing.F) {
	for _, pairs := range variants {
		if raw := wire(pairs...); len(raw) < 4000 {
			f.Add(raw)
		}
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		r, err := message.Read(raw)
		if err != nil {
			return
		}
		in, refusal := message.Parse(r)
		if refusal == nil {
			if !in.Server.IsSIP() {
				t.Error("accepted with nobody to report to")
			}
			return
		}
		if strings.ContainsFunc(refusal.Warning(), unicode.IsControl) || len(usage.Cancellations(in.Announcements)) != len(in.Announcements) {
			t.Errorf("%q leaves %s", refusal.Warning(), describe(in))
		}
	})
}

// BenchmarkParse includes the costliest messages that fit in 64 KiB.
func BenchmarkParse(b *testing.B) {
	for name, pairs := range map[string][]string{
		"published":          nil,
		"1024 cancellations": {announcement, "", cancellation, strings.Repeat(cancellation, 1024)},
		"16000 elements":     {cancellation, strings.Repeat("<a/>", 16000)},
		"1024 media lines":   {"239.1.0.1\r\n", "239.1.0.1\r\n" + strings.Repeat("m=audio 9 RTP/AVP 0\r\n", 1022), cancellation, strings.Repeat(announcement, 250)},
		"30000 identities":   {"<sip:mbms@mcx.example>", "<sip:mbms@mcx.example>" + strings.Repeat(",a", 30000)},
	} {
		raw := wire(pairs...)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				r, err := message.Read(raw)
				if _, refusal := message.Parse(r); err != nil || refusal != nil {
					b.Fatal(err, refusal)
				}
			}
		})
	}
}

func TestXMLProtectedWithACSK(t *testing.T) {
	const data = `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData>`
	parse := func(usageInfo string) (message.Inbound, *message.Refusal) {
		var body string
		for _, part := range [][2]string{
			{usage.MBMSContentType, "<mcptt-mbms-usage-info>" + usageInfo + "</mcptt-mbms-usage-info>"},
			{"application/vnd.3gpp.mcptt-info+xml",
				`<mcpttinfo><mcptt-Params><mcptt-request-uri type="Encrypted">` + data + "</mcptt-request-uri></mcptt-Params></mcpttinfo>"},
			{"application/vnd.3gpp.mcptt-signed+xml", "<signatures/>"},
		} {
			body += "--b\r\nContent-Type: " + part[0] + "\r\n\r\n" + part[1] + "\r\n"
		}
		return message.ParseBody("multipart/mixed;boundary=b", []byte(body+"--b--\r\n"))
	}
	in, refusal := parse("<announcement><TMGI>000001</TMGI></announcement>")
	if refusal != nil || !in.User.IsZero() || len(in.Announcements) != 1 {
		t.Errorf("an encrypted MCPTT ID and a signature give %+v, %v", in, refusal)
	}
	_, refusal = parse("<anyExt><mbms-explicitMuSiK-download><group>" + data + "</group></mbms-explicitMuSiK-download></anyExt>")
	if refusal == nil || refusal.Status != 400 || !strings.Contains(refusal.Text, "encrypted with a CSK is not supported") {
		t.Errorf("an encrypted group gives %v", refusal)
	}
}

func TestVectorCoreLocationMessages(t *testing.T) {
	for name, want := range map[string]*location.Info{
		"location-request.sip": {Request: &location.Request{}},
		"location-configuration.sip": {Configuration: &location.Configuration{
			NonEmergency: &location.Contents{Cell: true, Interval: 2 * time.Second},
			Triggers:     []location.Trigger{{ID: "vectorcore-periodic", Subject: location.Periodic, Period: 2 * time.Second}},
		}},
	} {
		raw, err := os.ReadFile(testenv.Shared(t, "data/vectorcore/"+name))
		if err != nil {
			t.Fatal(err)
		}
		request, err := message.Read(raw)
		if err != nil {
			t.Fatal(err)
		}
		if in, refusal := message.Parse(request); refusal != nil || !cmp.Equal(in.Location, want) {
			t.Errorf("%s is read as %+v, %v", name, in.Location, refusal)
		}
	}
}

func TestOddHeaderCostsOnlyItself(t *testing.T) {
	request, err := message.Read([]byte("MESSAGE sip:alice@mcx.example SIP/2.0\r\nContact: <sip:a@fd00::19>\r\nl: 2\r\n\r\nhi"))
	if err != nil || string(request.Body) != "hi" {
		t.Errorf("got %+v, %v", request, err)
	}
}
