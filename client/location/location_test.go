package location_test

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/location"
	"mcpttd/radio"
	"mcpttd/store"
	"mcpttd/test/testenv"
)

func document(content string) []byte {
	return []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + content + `</location-info>`)
}

func criteria(content string) string {
	return `<Configuration><TriggeringCriteria>` + content + `</TriggeringCriteria></Configuration>`
}

func enterArea(content string) string {
	return criteria(`<GeographicalAreaChange><EnterSpecificAreaType TriggerId="a"><GeographicalArea>` + content +
		`</GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>`)
}

const corner = `<Corner><longitude>7654321</longitude><latitude>1234567</latitude></Corner>`

func parse(t testing.TB, body []byte) location.Info {
	t.Helper()
	info, err := location.Parse(body)
	if err != nil {
		t.Fatal(err)
	}
	return info
}

func marshal(t testing.TB, info location.Info) []byte {
	t.Helper()
	body, err := info.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return body
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func sample(t testing.TB) []byte {
	body, err := os.ReadFile("testdata/configuration.xml")
	if err != nil {
		t.Fatal(err)
	}
	return body
}

func TestParseConfiguration(t *testing.T) {
	want := &location.Configuration{
		NonEmergency: &location.Contents{Cell: true, ServiceArea: true, Interval: 30 * time.Second},
		Emergency:    &location.Contents{Neighbours: true, MBSFNArea: true, Position: true, Interval: 2 * time.Second},
	}
	for _, c := range []struct {
		subject location.Subject
		place   location.Place
	}{
		{location.Cell, location.Place{PLMN: "999070", Code: 0x1a2b3c4}},
		{location.TrackingArea, location.Place{PLMN: "310410", Code: 0xa1}},
		{location.Network, location.Place{PLMN: "001001"}},
		{location.ServiceArea, location.Place{Code: 65535}},
		{location.MBSFNArea, location.Place{Code: 255}},
	} {
		want.Triggers = append(want.Triggers,
			location.Trigger{Subject: c.subject},
			location.Trigger{Subject: c.subject, Edge: location.Enter, Place: c.place},
			location.Trigger{Subject: c.subject, Edge: location.Exit, Place: c.place})
	}
	want.Triggers = append(want.Triggers, []location.Trigger{
		{Subject: location.Periodic, Period: 5 * time.Minute},
		{Subject: location.Distance, Metres: 500},
		{Subject: location.Signalling, Event: location.InitialLogOn},
		{Subject: location.Signalling, Event: location.GroupCallNonEmergency},
		{Subject: location.Signalling, Event: location.PrivateCallNonEmergency},
		{Subject: location.Signalling, Event: location.ConfigurationReceived},
		{Subject: location.Signalling, Event: location.FunctionalAliasActivation},
		{Subject: location.Geography},
		{Subject: location.Geography, Edge: location.Enter, Area: location.Area{
			Polygon: []location.Point{{Lon: 1, Lat: 2}, {Lon: 3, Lat: 4}, {Lon: 16777215, Lat: 8388608}},
		}},
		{Subject: location.Geography, Edge: location.Exit, Area: location.Area{
			Arc: &location.Arc{Center: location.Point{Lon: 5, Lat: 6}, Radius: 200, Offset: 45, Included: 89},
		}},
		{Subject: location.Periodic, Period: 10 * time.Second, Emergency: true},
	}...)
	for i := range want.Triggers {
		want.Triggers[i].ID = fmt.Sprint(i + 1)
	}
	equal(t, want, parse(t, sample(t)).Configuration)
	equal(t, "EnterSpecificCell", want.Triggers[1].Name())
}

func TestParseProse(t *testing.T) {
	point := location.Point{Lon: 7654321, Lat: 1234567}
	for content, want := range map[string]location.Info{
		criteria(`<MbsfnAreaChange><AnyMbsfnAreaChange TriggerId="m"/></MbsfnAreaChange><Unknown/>
			<v:PeriodicReport xmlns:v="urn:vendor">never</v:PeriodicReport>
			<GeographicalAreaChange><EnterSpecificArea><GeographicalArea TriggerId="a">
			<PolygonArea>` + strings.Repeat(corner, 3) + `</PolygonArea>
			</GeographicalArea></EnterSpecificArea></GeographicalAreaChange>`): {
			Configuration: &location.Configuration{Triggers: []location.Trigger{
				{ID: "m", Subject: location.MBSFNArea},
				{ID: "a", Subject: location.Geography, Edge: location.Enter, Area: location.Area{Polygon: []location.Point{point, point, point}}},
			}},
		},
		`<Report ReportId="7" ReportType="Emergency"><CurrentLocation><MbmsSaId>12</MbmsSaId></CurrentLocation></Report>`: {
			Report: &location.Report{ID: "7", Emergency: true, ServiceArea: &location.ReportedArea{Code: 12}},
		},
		`<Request/>`: {Request: &location.Request{}},
		`<Configuration><NonEmergencyLocationInformation><ServingEcgi/><ServingNcgi/></NonEmergencyLocationInformation>
			<TriggeringCriteria><NR5GTrackingAreaChange><ExitSpecific5GTrackingArea TriggerId="t">00A1</ExitSpecific5GTrackingArea>
			</NR5GTrackingAreaChange></TriggeringCriteria><MinimumIntervalLength>2</MinimumIntervalLength></Configuration>`: {
			Configuration: &location.Configuration{
				NonEmergency: &location.Contents{Cell: true, NRCell: true, Interval: 2 * time.Second},
				Triggers:     []location.Trigger{{ID: "t", Subject: location.NRTrackingArea, Edge: location.Exit, Place: location.Place{Code: 0xa1}}},
			},
		},
		`<Request RequestId="7" unknown="1"/><Unknown/>`: {Request: &location.Request{ID: "7"}},
	} {
		equal(t, want, parse(t, document(content)))
	}
}

func TestErrorsNameTheElement(t *testing.T) {
	var tooMany strings.Builder
	for i := range location.MaxTriggers + 1 {
		fmt.Fprintf(&tooMany, `<PeriodicReport TriggerId="%d">1</PeriodicReport>`, i)
	}
	place := func(group, name, value string) string {
		return criteria(fmt.Sprintf(`<%s><%s TriggerId="p">%s</%[2]s></%[1]s>`, group, name, value))
	}
	polygon := func(corners string) string { return enterArea(`<PolygonArea>` + corners + `</PolygonArea>`) }
	arc := func(rest string) string {
		return enterArea(`<EllipsoidArcArea>` + strings.ReplaceAll(corner, "Corner", "Center") + rest + `</EllipsoidArcArea>`)
	}
	for _, c := range []struct{ content, want string }{
		{``, "<location-info> needs exactly one"},
		{`<Request RequestId="1"/>` + criteria(""), "<location-info> needs exactly one"},
		{`<Request>`, "malformed XML"},
		{`<Request RequestId="` + strings.Repeat("x", 257) + `"/>`, "<Request> has a RequestId of 257 octets"},
		{`<Configuration/>`, "<Configuration> has no <TriggeringCriteria>"},
		{`<Configuration ConfigScope="Some"/>`, "<Configuration> has a ConfigScope"},
		{`<Configuration><TriggeringCriteria/><TriggeringCriteria/></Configuration>`, "more than one <TriggeringCriteria>"},
		{`<Configuration><EmergencyLocationInformation/></Configuration>`, "<EmergencyLocationInformation> has no <minimumIntervalLength>"},
		{`<Configuration><EmergencyLocationInformation><minimumIntervalLength>0</minimumIntervalLength></EmergencyLocationInformation></Configuration>`, "<minimumIntervalLength> is not"},
		{criteria(`<PeriodicReport>5</PeriodicReport>`), "<PeriodicReport> has no TriggerId"},
		{criteria(`<PeriodicReport TriggerId="p">99999999999</PeriodicReport>`), `trigger "p": <PeriodicReport> is not`},
		{criteria(`<TravelledDistance TriggerId="p">-1</TravelledDistance>`), "<TravelledDistance> is not"},
		{criteria(strings.Repeat(`<PeriodicReport TriggerId="p">1</PeriodicReport>`, 2)), `<PeriodicReport> repeats the TriggerId "p"`},
		{criteria(tooMany.String()), "<TriggeringCriteria> makes 1025 triggers; the limit is 1024"},
		{place("CellChange", "EnterSpecificCell", "1234567"), "<EnterSpecificCell> is not 6 digits"},
		{place("TrackingAreaChange", "ExitSpecificTrackingArea", "1234567000000000000000"), "<ExitSpecificTrackingArea> is not"},
		{place("CellChange", "ExitSpecificNRCell", "1234567"), "<ExitSpecificNRCell> is not 6 digits of MCC and MNC followed by 36"},
		{place("NR5GMbsfsaAreaChange", "EnterSpecific5GMbsfsaArea", "1234567"), "<EnterSpecific5GMbsfsaArea> is not"},
		{place("PlmnChange", "EnterSpecificPlmn", "99907x"), "<EnterSpecificPlmn> is not"},
		{place("MbmsSaChange", "EnterSpecificMbmsSa", "65536"), "<EnterSpecificMbmsSa> is not"},
		{place("MbsfnAreaChange", "ExitSpecificMbsfnArea", "256"), "<ExitSpecificMbsfnArea> is not"},
		{place("GeographicalAreaChange", "ExitSpecificAreaType", ""), "<ExitSpecificAreaType> has no <GeographicalArea>"},
		{enterArea(""), "<GeographicalArea> has neither"},
		{polygon(strings.Repeat(corner, 2)), "<PolygonArea> needs 3 to 15 of <Corner>, not 2"},
		{polygon(strings.Repeat(corner, 16)), "not 16"},
		{polygon(corner + corner + `<Corner><longitude>7654321</longitude></Corner>`), "<Corner> has no <latitude>"},
		{polygon(corner + corner + strings.Replace(corner, "7654321", "76543210", 1)), "<longitude> is not"},
		{polygon(corner + corner + strings.Replace(corner, "<latitude", `<latitude type="Encrypted"`, 1)), "<latitude> is encrypted"},
		{arc(""), "<EllipsoidArcArea> has no <Radius>"},
		{arc(`<Radius>1</Radius><OffsetAngle>256</OffsetAngle>`), "<OffsetAngle> is not"},
		{`<Report><CurrentLocation/></Report>`, "<Report> needs a ReportType"},
		{`<Report ReportType="Emergency"/>`, "<Report> has no <CurrentLocation>"},
	} {
		_, err := location.Parse(document(c.content))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		} else if text := err.Error(); strings.Contains(text, "1234567") || strings.Contains(text, "7654321") {
			t.Errorf("%q quotes a position", text)
		}
	}
	if _, err := location.Parse([]byte(`<other><Request RequestId="1"/></other>`)); err == nil {
		t.Error("another root is accepted")
	}
}

func TestMarshalRefuses(t *testing.T) {
	with := func(trigger location.Trigger) location.Info {
		return location.Info{Configuration: &location.Configuration{Triggers: []location.Trigger{trigger}}}
	}
	for want, info := range map[string]location.Info{
		"exactly one":          {},
		"<CurrentServingEcgi>": {Report: &location.Report{Cell: &location.Place{PLMN: "999070", Code: 1 << 28}}},
		"<PeriodicReport>":     with(location.Trigger{ID: "p", Subject: location.Periodic}),
		"the standard has":     with(location.Trigger{ID: "p", Subject: location.Distance, Edge: location.Exit}),
	} {
		if _, err := info.Marshal(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// doubled is the sample after an update with as many triggers again, which is
// more than the schema has room for outside <anyExt>.
func doubled(t *testing.T) *location.Configuration {
	update := parse(t, []byte(strings.NewReplacer(`TriggerId="`, `TriggerId="u`, "Full", "Update").Replace(string(sample(t)))))
	c, err := parse(t, sample(t)).Configuration.Apply(update.Configuration)
	if err != nil || len(c.Triggers) != 2*len(update.Configuration.Triggers) {
		t.Fatalf("%+v, %v", c, err)
	}
	return c
}

// bodies has a report with each combination of members, and the other kinds.
func bodies(t *testing.T) []location.Info {
	infos := []location.Info{
		parse(t, sample(t)),
		{Configuration: doubled(t)},
		{Configuration: &nrConfiguration}, {Report: &nrReport},
		{Configuration: &location.Configuration{Update: true}},
		{Request: &location.Request{ID: `"<&>`}},
	}
	cell := location.NewPlace("99970", 1<<28-1)
	members := []func(*location.Report){
		func(r *location.Report) { r.ID = `"<&>` },
		func(r *location.Report) { r.Emergency = true },
		func(r *location.Report) { r.Triggers = []string{"a", "</TriggerId>"} },
		func(r *location.Report) { r.Cell = &cell },
		func(r *location.Report) { r.Neighbours = []location.Place{cell, location.NewPlace("310410", 0)} },
		func(r *location.Report) { r.ServiceArea = &location.ReportedArea{Code: 65535, Trigger: "a"} },
		func(r *location.Report) { r.MBSFNArea = &location.ReportedArea{} },
		func(r *location.Report) { r.Point = &location.Point{Lat: 1<<24 - 1} },
	}
	for set := range 1 << len(members) {
		var r location.Report
		for i, add := range members {
			if set>>i&1 == 1 {
				add(&r)
			}
		}
		infos = append(infos, location.Info{Report: &r})
	}
	return infos
}

var (
	nrCell          = location.NewPlace("00101", 0xa1a2b3c4d)
	nrConfiguration = location.Configuration{
		NonEmergency: &location.Contents{Cell: true, NRCell: true, NRNeighbours: true, FSA: true, Interval: time.Second},
		Triggers: []location.Trigger{
			{ID: "1", Subject: location.NRCell, Edge: location.Enter, Place: nrCell},
			{ID: "2", Subject: location.NRCell, Edge: location.Exit, Place: nrCell},
			{ID: "3", Subject: location.RAT},
			{ID: "4", Subject: location.FSA, Edge: location.Enter, Place: location.Place{Code: 0x2a}},
			{ID: "5", Subject: location.FSA, Edge: location.Exit, Place: location.Place{Code: 0x2a}},
			{ID: "6", Subject: location.FSA},
			{ID: "7", Subject: location.NRTrackingArea},
			{ID: "8", Subject: location.NRTrackingArea, Edge: location.Enter, Place: location.Place{Code: 0x12345}},
			{ID: "9", Subject: location.NRTrackingArea, Edge: location.Exit, Place: location.Place{Code: 0x12345}},
		},
	}
	nrReport = location.Report{
		Triggers: []string{"3"}, InterRAT: location.ToNRBroadcast, NRCell: &nrCell,
		NRNeighbours: []location.Place{location.NewPlace("00101", 0xa1a2b3c4c)}, FSA: &location.ReportedFSA{Code: 0x2a},
	}
)

func Test5GExamplesAreReadAndWritten(t *testing.T) {
	space := regexp.MustCompile(`>\s+(<|$)`)
	for name, info := range map[string]location.Info{"configuration.xml": {Configuration: &nrConfiguration}, "report.xml": {Report: &nrReport}} {
		example, err := os.ReadFile(testenv.Shared(t, "data/location-5g/"+name))
		if err != nil {
			t.Fatal(err)
		}
		equal(t, info, parse(t, example))
		equal(t, space.ReplaceAllString(string(example), ">$1"), space.ReplaceAllString(string(marshal(t, info)), ">$1"))
	}
}

func TestRoundTrip(t *testing.T) {
	for _, info := range bodies(t) {
		equal(t, info, parse(t, marshal(t, info)))
	}
}

func TestBodiesPassTheSchema(t *testing.T) {
	args := []string{"--noout", "--nonet", "--schema", testenv.Shared(t, "schemas/location-info.xsd"), "testdata/configuration.xml"}
	dir := t.TempDir()
	for i, info := range bodies(t) {
		path := filepath.Join(dir, fmt.Sprint(i, ".xml"))
		if err := os.WriteFile(path, marshal(t, info), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, path)
	}
	if out, err := exec.Command(testenv.Peer(t, "xmllint"), args...).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestReportOnTheWire(t *testing.T) {
	body := marshal(t, location.Info{Report: &location.Report{
		ID: "7", Cell: &location.Place{PLMN: "99970", Code: 5}, ServiceArea: &location.ReportedArea{Code: 12},
		Point: new(location.NewPoint(radio.Position{Lat: -45, Lon: -90})),
	}})
	want := document(`<Report ReportID="7" ReportType="NonEmergency"><CurrentLocation>` +
		`<CurrentServingEcgi type="Normal"><Ecgi>9990700000000000000000000000000101</Ecgi></CurrentServingEcgi>` +
		`<MbmsSaId type="Normal"><SaId TriggerId="">12</SaId></MbmsSaId><CurrentCoordinate>` +
		`<longitude type="Normal"><threebytes>12582912</threebytes></longitude>` +
		`<latitude type="Normal"><threebytes>12582912</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report>`)
	_, got, _ := strings.Cut(string(body), "\n")
	equal(t, string(want), got)
}

// The codes were worked out with Python's exact fractions.
func TestPointCoding(t *testing.T) {
	for _, c := range []struct {
		lat, lon float64
		want     location.Point
	}{
		{48.8584, 2.2945, location.Point{Lat: 4553932, Lon: 106931}},
		{-33.8568, 151.2153, location.Point{Lat: 11544290, Lon: 7047143}},
		{40.6892, -74.0445, location.Point{Lat: 3792508, Lon: 13326492}},
		{-54.8019, -179.9999, location.Point{Lat: 13496515, Lon: 8388612}},
		{0, 0, location.Point{}},
		{-1e-9, -1e-9, location.Point{Lat: 0x800000, Lon: 0xffffff}},
		{90, 180, location.Point{Lat: 0x7fffff, Lon: 0x800000}},
		{-90, -180, location.Point{Lat: 0xffffff, Lon: 0x800000}},
	} {
		equal(t, c.want, location.NewPoint(radio.Position{Lat: c.lat, Lon: c.lon}))
		equal(t, c.want, location.NewPoint(c.want.Position()))
		if err := c.want.Position().Validate(); err != nil {
			t.Errorf("%v: %v", c.want, err)
		}
	}
}

func TestApply(t *testing.T) {
	periodic := func(id string, seconds int) location.Trigger {
		return location.Trigger{ID: id, Subject: location.Periodic, Period: time.Duration(seconds) * time.Second}
	}
	anyCell := location.Trigger{ID: "c", Subject: location.Cell}
	first := func() *location.Configuration {
		return &location.Configuration{
			NonEmergency: &location.Contents{Cell: true, Interval: time.Minute},
			Emergency:    &location.Contents{Position: true, Interval: time.Second},
			Triggers:     []location.Trigger{periodic("a", 1), periodic("b", 2)},
		}
	}
	full := location.Configuration{
		NonEmergency: &location.Contents{Position: true, Interval: time.Hour},
		Triggers:     []location.Trigger{anyCell, periodic("a", 3)},
	}
	update := full
	update.Update = true
	sum := &location.Configuration{
		NonEmergency: &location.Contents{Cell: true, Position: true, Interval: time.Hour},
		Emergency:    first().Emergency,
		Triggers:     []location.Trigger{anyCell, periodic("b", 2), periodic("a", 3)},
	}
	old := first()
	for _, c := range []struct{ old, next, want *location.Configuration }{
		{old, &full, &full}, {nil, &update, &full}, {old, &update, sum}, {sum, &update, sum},
	} {
		got, err := c.old.Apply(c.next)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, c.want, got)
	}
	equal(t, first(), old)
	equal(t, false, update.NonEmergency.Cell)

	if _, err := largest().Apply(&update); err == nil || !strings.Contains(err.Error(), "the limit is 1024") {
		t.Errorf("past the limit: %v", err)
	}
}

// largest is the configuration with the longest body.
func largest() *location.Configuration {
	point := location.Point{Lat: 1<<24 - 1, Lon: 1<<24 - 1}
	area := location.Area{Polygon: slices.Repeat([]location.Point{point}, 15), Arc: &location.Arc{Center: point, Radius: 1<<32 - 1, Offset: 255, Included: 255}}
	var c location.Configuration
	for i := range location.MaxTriggers {
		id := strings.NewReplacer("0", "&", "1", "'").Replace(fmt.Sprintf("%0*b", location.MaxIDLength, i))
		c.Triggers = append(c.Triggers, location.Trigger{ID: id, Subject: location.Geography, Edge: location.Enter, Area: area})
	}
	return &c
}

func TestStoreRoundTrip(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	want := []*location.Configuration{doubled(t), largest()}
	var change store.Change
	for i, c := range want {
		change.Put.Locations = append(change.Put.Locations, store.Location{
			User: fmt.Sprintf("sip:%d@mcx.example.org", i), Server: "sip:location@mcx.example.org",
			Configuration: marshal(t, location.Info{Configuration: c}),
		})
	}
	// restart returns what a new process finds, and commits a change.
	restart := func(c store.Change) store.Contents {
		s, contents, err := store.Open(path, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		if err := s.Commit(c); err != nil {
			t.Fatal(err)
		}
		return contents
	}
	restart(change)
	var got []*location.Configuration
	for _, l := range restart(store.Change{}).Locations {
		got = append(got, parse(t, l.Configuration).Configuration)
	}
	if !reflect.DeepEqual(want, got) {
		t.Error("the configurations have changed")
	}
}

func TestParseEvent(t *testing.T) {
	if event, err := location.ParseEvent("GroupCallNonEmergency"); event != location.GroupCallNonEmergency || err != nil {
		t.Errorf("got %q, %v", event, err)
	}
	if _, err := location.ParseEvent("AnyCellChange"); err == nil || !strings.Contains(err.Error(), "InitialLogOn") {
		t.Errorf("got %v, want the known events", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f))
	f.Add(marshal(f, location.Info{Configuration: &nrConfiguration}))
	f.Add(marshal(f, location.Info{Report: &nrReport}))
	f.Add(document(`<Request RequestId="1"/>`))
	f.Add(document(enterArea(`<PolygonArea>` + strings.Repeat(corner, 3) + `</PolygonArea>`)))
	f.Add(marshal(f, location.Info{Report: &location.Report{
		Triggers: []string{"a"}, Cell: &location.Place{PLMN: "999070"}, MBSFNArea: &location.ReportedArea{}, Point: &location.Point{},
	}}))
	f.Fuzz(func(t *testing.T, body []byte) {
		if info, err := location.Parse(body); err == nil {
			equal(t, info, parse(t, marshal(t, info)))
		}
	})
}
