package subchannel

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"pgregory.net/rapid"

	"mcpttd/radio"
	"mcpttd/test/testenv"
)

// The property tests are seeded; -rapid.seed chooses other cases.
func init() { _ = flag.Set("rapid.seed", "1") }

// octets reads hex with white space, and comments from "#" to the line's end.
func octets(text string) []byte {
	var digits string
	for line := range strings.Lines(text) {
		code, _, _ := strings.Cut(line, "#")
		digits += strings.Join(strings.Fields(code), "")
	}
	data, err := hex.DecodeString(digits)
	if err != nil {
		panic(err)
	}
	return data
}

// packet puts the header of an APP packet before fields.
func packet(subtype uint8, name, fields string) []byte {
	return app{subtype: subtype, ssrc: ssrc, name: name, fields: octets(fields)}.marshal(true)
}

const (
	ssrc  = 0x11223344
	group = "sip:g@x"

	groupField  = "0207 7369703a674078 000000 "
	bearerField = "0106 00000199f907 "
	placeField  = "000e 1200 00009c43 00009c42 ef0a0002 "
)

var (
	tmgi    = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}
	session = radio.BearerID{System: radio.MBS, ID: tmgi.ID}
	at      = netip.MustParseAddrPort

	aMap = Message{
		Kind: Map, System: radio.MBMS, SSRC: ssrc, Group: group, Bearer: tmgi, Active: true,
		AudioLine: 1, FloorLine: 2, Media: at("239.10.0.2:40002"), Floor: at("239.10.0.2:40003"),
	}
	anIPv6Map = Message{
		Kind: Map, System: radio.MBMS, SSRC: ssrc, Group: group, Bearer: tmgi, Active: true,
		AudioLine: 3, Media: at("[ff15::2]:40002"), Floor: at("[ff15::2]:40002"),
	}
	anUnmap = Message{Kind: Unmap, System: radio.MBMS, SSRC: ssrc, Group: group, Active: true}
)

var codings = []struct {
	name    string
	coding  Coding
	message Message
	octets  string
}{
	{"Map", Published, aMap, `
		80cc000b 11223344 4d434d43            # subtype 0, 12 words, MCMC
		0207 7369703a674078 000000            # group
		0106 00000199f907                     # TMGI
		000e 1200 00009c43 00009c42 ef0a0002  # lines 1 and 2, IPv4, floor port, media port`},
	{"Map of IPv6, floor on the media port", Published, anIPv6Map, `
		80cc000d 11223344 4d434d43 ` + groupField + bearerField + `
		0016 3010 00009c42                    # line 3 alone, IPv6, media port
		ff150000 00000000 00000000 00000002`},
	{"Map of the drafts", Draft, aMap, `
		80cc000b 11223344 4d434350            # MCCP
		0307 7369703a674078 000000            # the group is field 3
		` + bearerField + placeField},
	{"Map with padded values", DraftPadding, aMap, `
		80cc000c 11223344 4d434350
		0307 7369703a674078 00                # 7 octets and 1
		0106 00000199f907 0000                # 6 and 2
		000e 1200 00009c43 00009c42 ef0a0002 0000
		0000                                  # to a whole word`},
	{"Map of 5G", Published, Message{
		Kind: Map, System: radio.MBS, SSRC: ssrc, Group: group, Bearer: session, Active: true,
		AudioLine: 1, FloorLine: 2, Media: aMap.Media, Floor: aMap.Floor, FloorSSRC: 0xcafebabe,
	}, `
		80cc000c 11223344 4d435343            # MCSC
		` + groupField + bearerField + `
		0012 1200 00009c43 cafebabe           # the floor control SSRC follows its port
		00009c42 ef0a0002`},
	{"Unmap", Published, anUnmap, "81cc0005 11223344 4d434d43" + groupField},
	{"Unmap of the drafts", Draft, anUnmap, "81cc0005 11223344 4d434350 0307 7369703a674078 000000"},
	{"Unmap of 5G", Published, Message{Kind: Unmap, System: radio.MBS, SSRC: ssrc, Group: group, Bearer: session, Active: true},
		"81cc0007 11223344 4d435343" + groupField + bearerField},
	{"Paging", Published, Message{Kind: Paging, System: radio.MBMS, SSRC: ssrc, Group: group, Active: true},
		"82cc0005 11223344 4d434d43" + groupField},
	{"Bearer Announcement", Published, Message{
		Kind: BearerAnnouncement, System: radio.MBMS, Bearer: tmgi, Alternatives: []radio.Octets{"\x00\x00\x02"},
	}, `
		83cc0006 4d434d43                     # no SSRC
		0106 00000199f907
		0103 000002 000000                    # an alternative, in the short form
		0301 00 00                            # inactive`},
}

func TestCodings(t *testing.T) {
	for _, test := range codings {
		want := octets(test.octets)
		if got, err := test.message.Marshal(test.coding); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: wrote %x, %v\nwant %x", test.name, got, err, want)
		}
		if got, err := Parse(want); err != nil || !reflect.DeepEqual(got, test.message) {
			t.Errorf("%s: read %+v, %v", test.name, got, err)
		}
	}
}

func TestFormsThatAreOnlyRead(t *testing.T) {
	announced := Message{Kind: BearerAnnouncement, System: radio.MBMS, SSRC: ssrc, Bearer: tmgi, Active: true}
	for name, test := range map[string]struct {
		packet []byte
		want   Message
	}{
		"another order":            {packet(0, nameMBMS, placeField+bearerField+groupField), aMap},
		"unknown fields":           {packet(0, nameMBMS, "6301 aa 00"+groupField+"c0 0002 bbbb 000000"+bearerField+placeField), aMap},
		"trailing zeros":           {packet(0, nameMBMS, groupField+bearerField+placeField+"00000000 00000000"), aMap},
		"a last field that is cut": {packet(0, nameMBMS, groupField+bearerField+placeField+"63ff0000"), aMap},
		"padding counted in":       {packet(1, nameMBMS, "020a 7369703a674078 000000"), anUnmap},
		"field 3 under MCMC":       {packet(1, nameMBMS, "0307 7369703a674078 000000"), anUnmap},
		"field 2 under MCCP":       {packet(1, nameDraft, groupField), anUnmap},
		"a bad optional TMGI":      {packet(1, nameMBMS, "0102 0001"+groupField), anUnmap},
		"RTCP padding":             {octets("a1cc0006 11223344 4d434d43" + groupField + "ffffff04"), anUnmap},
		"announcement with SSRC":   {packet(3, nameMBMS, bearerField+"0301 01 00"), announced},
		"no monitoring state":      {packet(3, nameMBMS, bearerField), announced},
		"a reserved state":         {packet(3, nameMBMS, bearerField+"0301 07 00"), announced},
	} {
		if got, err := Parse(test.packet); err != nil || !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if m, err := Parse(packet(3, nameMBMS, strings.Repeat(bearerField, 5000))); err != nil || len(m.Alternatives) != maxAlternatives {
		t.Errorf("%d alternatives, %v", len(m.Alternatives), err)
	}
}

func TestParseNamesTheFault(t *testing.T) {
	place := func(value string) []byte { return packet(0, nameMBMS, groupField+bearerField+value) }
	for want, data := range map[string][]byte{
		"no MCPTT Group ID":          packet(1, nameMBMS, bearerField),
		"no valid TMGI":              packet(0, nameMBMS, groupField+placeField),
		"no Subchannel field":        place(""),
		"only one octet":             place("0001 10 00"),
		"has 10 octets, not 14":      place("000a 1200 00009c42 ef0a0002"),
		"has 14 octets, not 10":      place("000e 1000 00009c43 00009c42 ef0a0002"),
		"version code 2":             place("000a 1020 00009c42 ef0a0002"),
		"192.0.2.1 is not a multica": place("000a 1000 00009c42 c0000201"),
		"::ffff:239.10.0.2 is not a": place("0016 1010 00009c42 00000000 00000000 0000ffff ef0a0002"),
		"port 0 ":                    place("000e 1200 00000000 00009c42 ef0a0002"),
		"port 65536 ":                place("000a 1000 00010000 ef0a0002"),
		"padding is longer":          octets("a1cc0003 11223344 4d434d43 000000ff"),
		"length is not":              octets("81cc0009 11223344 4d434d43" + groupField),
	} {
		if _, err := Parse(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, data := range [][]byte{nil, packet(0b01011, nameDraft, groupField), packet(0, nameFloor, ""), packet(0, nameNotification, "")} {
		if _, err := Parse(data); !errors.Is(err, ErrUnknown) {
			t.Errorf("%x: got %v", data, err)
		}
	}
}

func TestMarshalNamesTheFault(t *testing.T) {
	for want, spoil := range map[string]func(*Message){
		"has no coding":      func(m *Message) { m.System = "" },
		"unknown":            func(m *Message) { m.Kind = 9 },
		"no MCPTT Group ID":  func(m *Message) { m.Group = "" },
		"over 255":           func(m *Message) { m.Group = strings.Repeat("g", 256) },
		"not both 0 to 15":   func(m *Message) { m.AudioLine = -1 },
		"not a multicast":    func(m *Message) { m.Media = at("192.0.2.1:5000") },
		"floor control need": func(m *Message) { m.Floor = at("239.10.0.3:40003") },
		"alternative TMGIs":  func(m *Message) { m.Kind, m.Alternatives = BearerAnnouncement, make([]radio.Octets, 33) },
	} {
		m := aMap
		spoil(&m)
		if _, err := m.Marshal(Published); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The two alignments can be mistaken for each other only at some lengths and in
// some orders.
func TestEveryCodingOfAnyMapIsReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := rapid.SampledFrom([]Message{aMap, anIPv6Map}).Draw(t, "map")
		m.Group = rapid.StringMatching(`sip:[a-z0-9.@-]{1,200}`).Draw(t, "group")
		size := rapid.SampledFrom([]int{3, 6}).Draw(t, "size")
		m.Bearer.ID = radio.Octets(rapid.SliceOfN(rapid.Byte(), 3, 3).Draw(t, "service")) + tmgi.ID[3:size]
		fields, err := m.fields(rapid.SampledFrom([]Coding{Published, Draft}).Draw(t, "coding"))
		if err != nil {
			t.Fatal(err)
		}
		a, align := app{ssrc: ssrc, name: nameMBMS}, rapid.SampledFrom([]alignment{wholeField, valueAlone}).Draw(t, "alignment")
		for _, f := range rapid.Permutation(fields).Draw(t, "order") {
			a.fields = appendField(a.fields, align, f.id, f.value)
		}
		if got, err := Parse(a.marshal(true)); err != nil || !reflect.DeepEqual(got, m) {
			t.Fatalf("%x: got %+v, %v", a.fields, got, err)
		}
	})
}

func TestWiresharkReadsTheDraftCoding(t *testing.T) {
	tshark, path := testenv.Peer(t, "tshark"), filepath.Join(t.TempDir(), "maps.pcap")
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	err := w.WriteFileHeader(1500, layers.LinkTypeRaw)
	for _, m := range []Message{aMap, anIPv6Map} {
		payload, marshalErr := m.Marshal(Draft)
		buf := gopacket.NewSerializeBuffer()
		err = errors.Join(err, marshalErr, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: []byte{192, 0, 2, 1}, DstIP: []byte{239, 10, 0, 1}},
			&layers.UDP{SrcPort: 40000, DstPort: 40000}, gopacket.Payload(payload)))
		size := len(buf.Bytes())
		err = errors.Join(err, w.WritePacket(gopacket.CaptureInfo{CaptureLength: size, Length: size}, buf.Bytes()))
	}
	if err := errors.Join(err, os.WriteFile(path, capture.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}

	args := []string{"-n", "-r", path, "-d", "udp.port==40000,rtcp", "-T", "fields", "-E", "separator=,"}
	for name := range strings.FieldsSeq("mcptt_grp_id tmgi audio_m_line_no floor_m_line_no floor_port_no media_port_no ipv4 ipv6") {
		args = append(args, "-e", "rtcp.app_data.mccp."+name)
	}
	got, err := exec.CommandContext(t.Context(), tshark, args...).Output()
	const want = "sip:g@x,00000199f907,1,2,40003,40002,239.10.0.2,\n" + "sip:g@x,00000199f907,3,0,,40002,,ff15::2\n"
	if err != nil || string(got) != want {
		t.Errorf("tshark: %v\n%swant\n%s", err, got, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, test := range codings {
		f.Add(octets(test.octets))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		if m.Kind == Map && (!m.Media.Addr().IsMulticast() || m.Floor.Addr() != m.Media.Addr()) {
			t.Fatalf("a Map to %v and %v", m.Media, m.Floor)
		}
		if m.Kind == BearerAnnouncement {
			m.SSRC = 0 // it is written without
		}
		written, err := m.Marshal(Published)
		if again, againErr := Parse(written); err != nil || againErr != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v (%v, %v)", m, again, err, againErr)
		}
	})
}

// BenchmarkParseZeros shows that the cost of a hostile packet is linear.
func BenchmarkParseZeros(b *testing.B) {
	for _, words := range []int{160, 16000} {
		b.Run(fmt.Sprintf("words=%d", words), func(b *testing.B) {
			data := packet(1, nameMBMS, strings.Repeat("00000000", words)+groupField)
			for b.Loop() {
				if _, err := Parse(data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
