package usage_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

const (
	lteID    = `<TMGI>00000199f907</TMGI>`
	lteAreas = `<mbms-service-areas><mbms-service-area-id>0001</mbms-service-area-id><mbms-service-area-id>0002</mbms-service-area-id></mbms-service-areas>`
	lteROHC  = `<anyExt><mcptt-mbms-rohc/><max-cid>15</max-cid></anyExt>`
	lteInner = lteID + `<QCI>65</QCI><frequency>6300</frequency>` + lteAreas + `<GPMS>3</GPMS><report-suspension>false</report-suspension>` + lteROHC

	mbsAreas = `<mbs-service-areas><mbs-service-area-id>99f907000001</mbs-service-area-id></mbs-service-areas>`
	related  = `<multicast-mbs-session-related-info><PlmnId TriggerId="1">999070</PlmnId><DNN>mcx</DNN><IPInformation>` +
		`<IPInformationListEntry><IPv4Address>192.0.2.1</IPv4Address></IPInformationListEntry>` +
		`<IPInformationListEntry><IPv6Address>2001:db8::1</IPv6Address></IPInformationListEntry>` +
		`<IPInformationListEntry><FQDN>mcx.example</FQDN></IPInformationListEntry>` +
		`</IPInformation><MC-ID-ref-SNSSAI>1-000001</MC-ID-ref-SNSSAI></multicast-mbs-session-related-info>`
	mbsHalf = `<mbs-session-info><mbs-session-id>00000299f907</mbs-session-id><mbs-session-mode>multicast</mbs-session-mode>` +
		`<mc-service-group-id>7</mc-service-group-id><frequency>632628</frequency><GPMS>4</GPMS>` + mbsAreas +
		`<report-ue-session-join-notification>true</report-ue-session-join-notification>` + related + `<mbs-fsa-id>00000a</mbs-fsa-id>` +
		`<mbs-session-de-announcement-acknowledgement>false</mbs-session-de-announcement-acknowledgement></mbs-session-info>`
	alternatives = `<Alternative-TMGI><Alternative-TMGI-id>00000100f110</Alternative-TMGI-id></Alternative-TMGI>`
)

var (
	lteBody  = mbms(announcement(lteInner))
	lteHalf  = "<eMBMS-bearer-info>" + strings.NewReplacer(lteID, lteID+alternatives, "mbms-rohc", "mbs-rohc").Replace(lteInner) + "</eMBMS-bearer-info>"
	bothBody = mbs(announcement(mbsHalf + lteHalf))

	lteBearer = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}
	mbsBearer = radio.BearerID{System: radio.MBS, ID: "\x00\x00\x02\x99\xf9\x07"}
)

func announcement(inner string) string { return "<announcement>" + inner + "</announcement>" }

func mbms(inner string) string {
	return `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">` + inner + `<version>1</version></mcptt-mbms-usage-info>`
}

func mbs(inner string) string {
	return `<mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0">` + inner + `<version>1</version></mcptt-mbs-usage-info>`
}

func lte() usage.Announcement {
	return usage.Announcement{GPMS: 3, MaxCID: 15, ReportWarnings: new(false), Bearer: radio.Bearer{
		BearerID: lteBearer, Areas: []radio.Area{radio.MBMSArea(1), radio.MBMSArea(2)}, QCI: new(65), Frequency: new(uint64(6300)),
	}}
}

func both() []usage.Announcement {
	half := lte()
	half.Alternatives = []radio.Octets{"\x00\x00\x01\x00\xf1\x10"}
	return []usage.Announcement{{GPMS: 4, ReportJoin: new(true), ReportWarnings: new(false), Bearer: radio.Bearer{
		BearerID: mbsBearer, Areas: []radio.Area{radio.MBSArea("\x99\xf9\x07\x00\x00\x01")}, Frequency: new(uint64(632628)),
		Mode: radio.Multicast, GroupID: "7", FSAIDs: []radio.Octets{"\x00\x00\x0a"}, PLMNs: []radio.PLMN{"999070"},
		DNN: "mcx", SNSSAI: "1-000001", IPInformation: []string{"192.0.2.1", "2001:db8::1", "mcx.example"},
	}}, half}
}

func cancel(id radio.BearerID) usage.Announcement {
	return usage.Announcement{Bearer: radio.Bearer{BearerID: id}, Cancel: true}
}

func diff(want, got usage.Info) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(radio.Area{}))
}

func uri(t testing.TB, text string) sipuri.URI {
	t.Helper()
	u, err := sipuri.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

// edit replaces pairs of old and new text, each of which must be there.
func edit(body string, pairs ...string) string {
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(body, pairs[i]) {
			panic("the body has no " + pairs[i])
		}
		body = strings.ReplaceAll(body, pairs[i], pairs[i+1])
	}
	return body
}

func expect(t *testing.T, name, body string, want ...usage.Announcement) {
	t.Helper()
	got, err := usage.Parse([]byte(body))
	if d := diff(usage.Info{Announcements: want}, got); err != nil || d != "" {
		t.Errorf("%s: %v\n%s", name, err, d)
	}
}

func TestLTEVariantsReadTheSame(t *testing.T) {
	areas := func(inner string) string { return "<mbms-service-areas>" + inner + "</mbms-service-areas>" }
	for name, pairs := range map[string][]string{
		"published":            nil,
		"draft root":           {"mcptt-mbms-usage-info", "mbms-usage-info"},
		"no namespace":         {` xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"`, ""},
		"prefix":               {"<", "<m:", "<m:/", "</m:", "xmlns=", "xmlns:m="},
		"white space":          {">", ">\n  ", "</", "\t</"},
		"upper-case hex":       {"99f907", "99F907"},
		"GPMS under the root":  {"<GPMS>3</GPMS>", "", "<version>", "<GPMS>3</GPMS><version>"},
		"own GPMS comes first": {"<version>", "<GPMS>9</GPMS><version>"},
		"list as text":         {lteAreas, areas("0100010002")},
		"list in a child":      {lteAreas, areas("<mbms-service-area-id>0100010002</mbms-service-area-id>")},
		"lists repeated":       {lteAreas, areas("000001") + areas("000002")},
		"draft child":          {"service-area-id", "service-area"},
		"an area twice":        {lteAreas, lteAreas + areas("0001")},
		"hex frequency":        {"6300", "189C"},
		"0x frequency":         {"6300", "0x189c"},
		"prose Frequency":      {"frequency", "Frequency"},
		"0 for false":          {">false<", ">0<"},
		"default max-cid":      {"<max-cid>15</max-cid>", ""},
		"5G name of ROHC":      {"mbms-rohc", "mbs-rohc"},
		"no version":           {"<version>1</version>", ""},
		"unknown elements":     {"<QCI>", `<new a="1"><TMGI>x</TMGI></new><v:GPMS xmlns:v="urn:vendor">x</v:GPMS><QCI b="2">`},
	} {
		expect(t, name, edit(lteBody, pairs...), lte())
	}
}

func TestLTEValues(t *testing.T) {
	for name, c := range map[string]struct {
		old, with string
		change    func(*usage.Announcement)
	}{
		"short TMGI":    {"00000199f907", "000001", func(a *usage.Announcement) { a.ID = a.ID[:3] }},
		"media only":    {"<GPMS>3</GPMS>", "", func(a *usage.Announcement) { a.GPMS = 0 }},
		"area 0":        {lteAreas, "<mbms-service-areas>0000</mbms-service-areas>", func(a *usage.Announcement) { a.Areas = []radio.Area{radio.MBMSArea(0)} }},
		"bad frequency": {"6300", "band 20", func(a *usage.Announcement) { a.Frequency = nil }},
		"no switch":     {"<report-suspension>false</report-suspension>", "", func(a *usage.Announcement) { a.ReportWarnings = nil }},
		"no ROHC":       {"<mcptt-mbms-rohc/>", "", func(a *usage.Announcement) { a.MaxCID = 0 }},
		"large CIDs":    {">15<", ">200<", func(a *usage.Announcement) { a.MaxCID = 200 }},
		"MBSFN area":    {"<QCI>", "<MBSFN-area-id>7</MBSFN-area-id><QCI>", func(a *usage.Announcement) { a.MBSFNArea = new(uint8(7)) }},
		"MBFSN area":    {"<QCI>", "<MBFSN-area-id>7</MBFSN-area-id><QCI>", func(a *usage.Announcement) { a.MBSFNArea = new(uint8(7)) }},
	} {
		want := lte()
		c.change(&want)
		expect(t, name, edit(lteBody, c.old, c.with), want)
	}
}

func TestCancellationVariants(t *testing.T) {
	for _, areas := range []string{
		"", "<mbms-service-areas/>", "<mbms-service-areas> 0 </mbms-service-areas>", "<mbms-service-area>0</mbms-service-area>",
		"<mbms-service-areas><mbms-service-area>0</mbms-service-area></mbms-service-areas>",
	} {
		expect(t, areas, mbms(announcement(lteID+"<QCI>65</QCI>"+areas)+"<GPMS>0</GPMS>"), cancel(lteBearer))
	}
	expect(t, "beside an update", mbms(announcement(lteID)+announcement(lteInner)), cancel(lteBearer), lte())
	expect(t, "5G without a mode", mbs(announcement("<mbs-session-info><mbs-session-id>00000299f907</mbs-session-id></mbs-session-info>")), cancel(mbsBearer))
	expect(t, "the eMBMS half alone", mbs(announcement(mbsHalf+"<eMBMS-bearer-info>"+lteID+"</eMBMS-bearer-info>")), both()[0], cancel(lteBearer))
}

func TestMBS(t *testing.T) {
	expect(t, "both halves", bothBody, both()...)
	expect(t, "a half each", mbs(announcement(mbsHalf)+announcement(lteHalf)), both()...)

	want := both()[0]
	want.ID, want.GroupID = "\xc0\x00\x02\x01\xe8\x01\x00\x01", "sip:fire@mcx.example"
	want.PLMNs, want.DNN, want.SNSSAI, want.IPInformation = nil, "", "", nil
	for _, info := range []string{"", "<multicast-mbs-session-related-info/>"} {
		body := edit(mbs(announcement(mbsHalf)), related, info, "00000299f907", "c0000201e8010001", ">7<", ">sip:fire@mcx.example<")
		expect(t, "an address as the ID", body, want)
	}
}

func TestErrorNamesTheElementAndKeepsCancellations(t *testing.T) {
	var manyAreas strings.Builder
	for i := range 1025 {
		fmt.Fprintf(&manyAreas, "%04x ", i)
	}
	for _, c := range [][3]string{
		{"<TMGI>", "00000199f907", "00000199"},
		{"<TMGI>", "00000199f907", "xyz"},
		{"<TMGI>", lteID, ""},
		{"<QCI>", ">65<", ">high<"},
		{"<GPMS>", ">3<", ">0<"},
		{"<max-cid>", ">15<", ">16384<"},
		{"<report-suspension>", "suspension>false", "suspension>no"},
		{"<mbms-service-area-id>", ">0001<", ">1<"},
		{"<mbms-service-area-id>", ">0001<", ">0<"},
		{"<mbms-service-area-id>", ">0001<", ">0200010002<"},
		{"<mbms-service-areas>", ">0001<", ">" + manyAreas.String() + "<"},
		{"<Alternative-TMGI-id>", "00000100f110", "0001"},
		{"<mbs-session-id>", "00000299f907", "0g"},
		{"<mbs-session-mode>", ">multicast<", ">unicast<"},
		{"<mbs-session-mode>", "<mbs-session-mode>multicast</mbs-session-mode>", ""},
		{"<mbs-service-area-id>", "99f907000001", "123"},
		{"<mbs-fsa-id>", "00000a", "ten"},
		{"<mbs-fsa-id>", "<mbs-fsa-id>00000a</mbs-fsa-id>", strings.Repeat("<mbs-fsa-id>01</mbs-fsa-id>", 65)},
		{"<PlmnId>", "999070", "999-70"},
		{"<DNN>", ">mcx<", ">a&#10;b<"},
		{"<DNN>", ">mcx<", ">" + strings.Repeat("x", 256) + "<"},
		{"<group>", "<version>", "<anyExt><mbs-explicitMuSiK-download/></anyExt><version>"},
	} {
		last := announcement("<eMBMS-bearer-info><TMGI>000009</TMGI></eMBMS-bearer-info>")
		got, err := usage.Parse([]byte(edit(edit(bothBody, c[1], c[2]), "</mcptt-mbs-usage-info>", last+"</mcptt-mbs-usage-info>")))
		if err == nil || !strings.HasPrefix(err.Error(), c[0]) {
			t.Errorf("%.30s: got %v, want an error in %s", c[2], err, c[0])
		}
		want := usage.Info{Announcements: []usage.Announcement{cancel(radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x09"})}}
		if d := diff(want, got); d != "" {
			t.Errorf("%.30s:\n%s", c[2], d)
		}
	}
}

func TestNothingComesOfABrokenDocument(t *testing.T) {
	for _, body := range []string{strings.TrimSuffix(mbms(announcement(lteID)), ">"), "<other>" + announcement(lteID) + "</other>", mbms(announcement("<TMGI>1</TMGI>"))} {
		if got, err := usage.Parse([]byte(body)); err == nil || got.Announcements != nil {
			t.Errorf("%s: got %v, %v", body, got, err)
		}
	}
}

func TestIsContentType(t *testing.T) {
	for name, want := range map[string]bool{
		usage.MBMSContentType: true, strings.ToUpper(usage.MBSContentType): true,
		"application/vnd.3gpp.mbms-usage-info+xml": true, "application/vdn.3gpp.mbms-usage-info+xml": true,
		"application/vdn.3gpp.mcptt-mbms-usage-info+xml":   true,
		"application/vnd.3gpp.mcvideo-mbms-usage-info+xml": false, "application/xml": false,
	} {
		if usage.IsContentType(name) != want {
			t.Errorf("%s should give %t", name, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(lteBody))
	f.Add([]byte(bothBody))
	f.Add([]byte(mbms(announcement(lteID + "<mbms-service-areas>0100010002</mbms-service-areas>"))))
	f.Add([]byte(mbms("<mbms-listening-status><mbms-listening-status>listening</mbms-listening-status>" + lteID + "</mbms-listening-status>")))
	f.Add([]byte(mbs("<anyExt><mbs-defaultMuSiK-download><group>sip:g@x</group></mbs-defaultMuSiK-download></anyExt>")))
	f.Fuzz(func(t *testing.T, body []byte) {
		info, err := usage.Parse(body)
		for _, a := range info.Announcements {
			if _, bad := radio.NewBearerID(a.System, a.ID); bad != nil || a.Cancel != (len(a.Areas) == 0) || err != nil && !a.Cancel {
				t.Errorf("got %+v, %v", a, err)
			}
		}
		if written, err := (usage.Info{Announcements: info.Announcements}).Marshal(radio.MBS); err == nil {
			if again, err := usage.Parse(written); err != nil || len(again.Announcements) != len(info.Announcements) {
				t.Errorf("%s cannot be read back: %v", written, err)
			}
		}
	})
}
