package decode_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/cmd/mcpttctl/internal/decode"
	"mcpttd/radio"
	"mcpttd/test/mikeyvectors"
)

var (
	server  = must(sipuri.Parse("sip:mbms@mcx.example"))
	alice   = message.Identity{MCPTTID: must(sipuri.Parse("sip:alice@mcx.example"))}
	general = netip.MustParseAddrPort("239.1.0.1:5000")
	bearer  = usage.Announcement{GPMS: sdp.FirstGeneralLine, Bearer: radio.Bearer{
		BearerID: must(radio.ParseBearerID(radio.MBMS, "00000199f907")), Areas: []radio.Area{radio.MBMSArea(1)},
	}}
)

const announced = `[{"user":"sip:alice@mcx.example","system":"mbms","id":"00000199f907","areas":[1],"server":"sip:mbms@mcx.example",` +
	`"general_purpose":"239.1.0.1:5000","in_area":false,"reported":"none"}]`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wire(out message.Outbound) string {
	r := out.Request()
	text := "MESSAGE " + r.URI + " SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n"
	for _, h := range r.Headers {
		text += h.Name + ": " + h.Value + "\r\n"
	}
	return text + fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(r.Body), r.Body)
}

func fromServer(c message.Content) string { return wire(must(message.NewFromServer(server, alice, c))) }

func announcement(mscck []byte) string {
	description := must(sdp.Template{General: []sdp.Line{{Addr: general, MIKEY: mscck}}}.Build())
	return fromServer(message.Content{Announcements: []usage.Announcement{bearer}, SDP: description})
}

func read(t *testing.T, file string, options decode.Options) *decode.Result {
	t.Helper()
	result, err := decode.Read(strings.NewReader(file), options)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func asJSON(v any) string { return string(must(json.Marshal(v))) }

// saved returns a file as editors and shells save it.
func saved(file string) map[string]string {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, mark).NewEncoder().String(file))
	}
	return map[string]string{
		"as it is":          file,
		"byte-order mark":   "\uFEFF" + file,
		"UTF-16LE":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"LF":                strings.ReplaceAll(file, "\r\n", "\n"),
		"CR, indented":      strings.ReplaceAll(prefixed(" ", file), "\r\n", "\r"),
		"mixed line ends":   strings.ReplaceAll(strings.Replace(file, "\r\n", "\n", 1), ">\r\n", ">\n"),
		"CR":                strings.ReplaceAll(file, "\r\n", "\r"),
		"padded lines":      strings.ReplaceAll(file, "\r\n", "  \r\n"),
		"blank lines":       "\r\n" + file + "\r\n\r\n",
		"no last line end":  strings.TrimSpace(file),
		"indented":          prefixed("    ", file),
		"indented, LF":      prefixed("\t", strings.ReplaceAll(file, "\r\n", "\n")),
		"indented, trimmed": strings.ReplaceAll(prefixed("  ", file), "  \r\n", "\r\n"),
		"no-break spaces":   prefixed("\u00a0 ", file),
		"quoted":            strings.ReplaceAll(prefixed("> ", file), "> \r\n", ">\r\n"),
		"Markdown":          "```text\n" + file + "\n```\n",
	}
}

func prefixed(prefix, text string) (all string) {
	for line := range strings.Lines(text) {
		all += prefix + line
	}
	return all
}

func TestSavedFilesReadTheSame(t *testing.T) {
	sip := announcement(nil)
	_, multipart, _ := strings.Cut(sip, "\r\n\r\n")
	for format, file := range map[string]string{
		"sip":       sip,
		"multipart": multipart,
		"xml":       string(must(usage.Info{Announcements: []usage.Announcement{bearer}}.Marshal(radio.MBMS))),
		"sdp":       must(sdp.Template{General: []sdp.Line{{Addr: general}}}.Build()).String(),
		"mikey":     "mikey " + base64.StdEncoding.EncodeToString(newBench(t).seal(mikey.MSCCK)) + "\r\n",
	} {
		want := read(t, file, decode.Options{})
		if want.Format != format || want.Error != "" {
			t.Errorf("%s: got %s", format, asJSON(want))
		}
		for name, variant := range saved(file) {
			if got := read(t, variant, decode.Options{}); asJSON(got) != asJSON(want) {
				t.Errorf("%s, %s:\ngot  %s\nwant %s", format, name, asJSON(got), asJSON(want))
			}
		}
	}
	if got := asJSON(read(t, sip, decode.Options{}).Bearers); got != announced {
		t.Errorf("got  %s\nwant %s", got, announced)
	}
}

func TestMessagesApplyInOrder(t *testing.T) {
	cancel := usage.Announcement{Bearer: radio.Bearer{BearerID: bearer.Service()}, Cancel: true}
	update := announcement(nil) + fromServer(message.Content{Announcements: []usage.Announcement{bearer}})
	if got := read(t, update, decode.Options{}); asJSON(got.Bearers) != announced || len(got.Items) != 2 {
		t.Errorf("an update without an SDP: got %s", asJSON(got))
	}
	if got := read(t, update+fromServer(message.Content{Announcements: []usage.Announcement{cancel}}), decode.Options{}); asJSON(got.Bearers) != "[]" {
		t.Errorf("a cancellation: got %s", asJSON(got))
	}
}

func TestUpdateIsHeldToTheEarlierSDP(t *testing.T) {
	moved := bearer
	moved.GPMS = 7
	got := read(t, announcement(nil)+fromServer(message.Content{Announcements: []usage.Announcement{moved}}), decode.Options{})
	if !strings.Contains(got.Error, "488: <GPMS> 7") || asJSON(got.Bearers) != announced {
		t.Errorf("got %s", asJSON(got))
	}
}

func TestRefusals(t *testing.T) {
	good := announcement(nil)
	for cause, file := range map[string]string{
		"403: there is no P-Asserted-Service": strings.Replace(good, "P-Asserted-Service", "P-Preferred-Service", 1),
		"400: usage-info: <TMGI>":             strings.Replace(good, "99f907", "99f9zz", 1),
		"488: <GPMS> 7":                       strings.Replace(good, "<GPMS>3", "<GPMS>7", 1),
		"488: 136":                            announcement([]byte{1, 26}),
		"shorter than its Content-Length":     good[:len(good)-50],
		"405":                                 strings.ReplaceAll(good, "MESSAGE", "NOTIFY"),
		"513":                                 strings.Replace(good, "Call-ID: ", "Call-ID: "+strings.Repeat("1", 1<<16), 1),
		"400: usage-info: XML with a DOCTYPE": "<!DOCTYPE x><mcptt-mbms-usage-info/>",
		"wrong purpose: MuSiK, not MSCCK":     announcement(newBench(t).seal(mikey.MuSiK)),
		"400: location-info":                  "<location-info/>",
		"SDP line 2":                          "v=0\nm=audio",
		"not base64":                          "mikey ???",
	} {
		if got := read(t, file, decode.Options{}); !strings.Contains(got.Error, cause) || len(got.Bearers) != 0 {
			t.Errorf("got %q, want %q", got.Error, cause)
		}
	}
	for _, file := range []string{"", "hello", "\x1f\x8b", "\xd4\xc3\xb2\xa1"} {
		if got, err := decode.Read(strings.NewReader(file), decode.Options{}); err == nil {
			t.Errorf("%q: got %s", file, asJSON(got))
		}
	}
}

func TestDetails(t *testing.T) {
	point := location.NewPoint(radio.Position{Lat: 47.5, Lon: -8.22})
	configuration := &location.Configuration{Triggers: []location.Trigger{{ID: "t", Subject: location.Periodic, Period: time.Minute}}}
	for want, file := range map[string]string{
		"reports listening on mbms:00000199f907, general purpose": wire(must(message.NewReport(alice, server, usage.Report{Status: usage.Listening, Bearer: bearer.BearerID}))),
		"position 47.50000,-8.2":                                  wire(message.NewLocationReport(alice, server, must(location.Info{Report: &location.Report{Point: &point}}.Marshal()))),
		`trigger "t": PeriodicReport 1m0s`:                        string(must(location.Info{Configuration: configuration}.Marshal())),
		"mbs MuSiK download, default":                             string(must(usage.Info{Downloads: []usage.Download{{System: radio.MBS, Default: true}}}.Marshal(radio.MBS))),
		`Warning: 399 mcpttd "why"`:                               "SIP/2.0 400 Bad Request\r\nWarning: 399 mcpttd \"why\"\r\n\r\n",
	} {
		if got := read(t, file, decode.Options{}); got.Error != "" || !strings.Contains(strings.Join(got.Items[0].Details, "\n"), want) {
			t.Errorf("got %s, want %q", asJSON(got), want)
		}
	}
}

func TestVendorMessagesOpen(t *testing.T) {
	for _, v := range mikeyvectors.All(t) {
		options := decode.Options{Keyring: must(mikey.LoadKeyring(v.KeyFiles)), From: v.Sender, ShowKeys: true}
		for _, file := range []string{v.Text, strings.TrimPrefix(v.Text, "mikey "), "a=key-mgmt:" + v.Text, string(must(mikey.Decode([]byte(v.Text))))} {
			got := read(t, file, options)
			if got.Key == nil || got.ID != fmt.Sprintf("%08x", v.KeyID) || got.Secret != hex.EncodeToString(v.Key) || got.Rand != hex.EncodeToString(v.Rand) {
				t.Errorf("%s: got %s", v.Name, asJSON(got))
			}
		}
	}
}

// bench is a KMS, and Alice's keys from it.
type bench struct {
	*testkms.KMS
	keyring *mikey.Keyring
}

var sent = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func newBench(t *testing.T) bench {
	kms := must(testkms.New(testkms.Config{Seed: "decode"}))
	return bench{kms, must(mikey.LoadKeyring(must(kms.WriteFiles(t.TempDir(), alice.MCPTTID.String(), sent, 1))))}
}

func (b bench) seal(purpose mikey.Purpose) []byte {
	return must(b.Seal(b.Key(purpose, 1), server.String(), alice.MCPTTID.String(), sent))
}

func TestKeyInAnAnnouncement(t *testing.T) {
	b := newBench(t)
	sealed := b.seal(mikey.MSCCK)
	got := read(t, announcement(sealed), decode.Options{Keyring: b.keyring})
	if got.Error != "" || !got.Opened || !got.Bearers[0].Protected {
		t.Errorf("got %s", asJSON(got))
	}
	if strings.Contains(asJSON(got), hex.EncodeToString(b.Key(mikey.MSCCK, 1).Secret)) {
		t.Error("the key is shown unasked")
	}
	if got := read(t, announcement(sealed), decode.Options{Keyring: b.keyring, From: "sip:other@mcx.example"}); !strings.Contains(got.Error, "488: 136") || len(got.Bearers) != 0 {
		t.Errorf("from another sender: got %s", asJSON(got))
	}
	if _, err := decode.Read(bytes.NewReader(sealed), decode.Options{Keyring: b.keyring}); !errors.Is(err, decode.ErrNoSender) {
		t.Errorf("without a sender: got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, file := range saved(announcement(nil)) {
		f.Add([]byte(file))
	}
	f.Add([]byte("v=0\nm=application 5000 udp MCPTT\nc=IN IP4 239.1.0.1\na=key-mgmt:mikey ARoF"))
	for _, file := range logs(announcement(nil)) {
		f.Add([]byte(file))
	}
	for _, file := range hexForms(mapPacket) {
		f.Add([]byte(file))
	}
	f.Add([]byte(invite))
	f.Add([]byte("Follow\nFollow: tcp,ascii\n9\nSIP/2.0 200\n\t2\nab\n"))
	f.Add([]byte("00:00:00.0 IP a.1 > b.2: Flags [P.], length 9\nE...SIP/2.0 200 OK\nl: 0\n00:00:00.0 IP a > b: udp\nE...\n"))
	f.Add([]byte(pcap(link{252, rawIP.header}, [][]byte{exported(server4, client4, 2, invite)})))
	f.Add([]byte(pcap(rawIP, conversation(server4, client4))))
	f.Add([]byte(pcapng(conversation(server6, client6))))
	f.Fuzz(func(t *testing.T, file []byte) {
		result, err := decode.Read(bytes.NewReader(file), decode.Options{})
		if err != nil {
			return
		}
		if _, err := json.Marshal(result); err != nil || (result.Errors > 0) != (result.Error != "") {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}
