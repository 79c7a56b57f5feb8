package tracker

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"mcpttd/client/location"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

var (
	server, _ = sipuri.Parse("sip:location@mcx.example.org")
	other, _  = sipuri.Parse("sip:dispatch@mcx.example.org")
	start     = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
)

// A fixed seed, unless -rapid.seed gives another.
func init() { _ = flag.Set("rapid.seed", "1") }

type trigger = location.Trigger

var (
	anyCell = trigger{ID: "cell", Subject: location.Cell}
	call    = trigger{ID: "call", Subject: location.Signalling, Event: location.GroupCallNonEmergency}
)

func every(period time.Duration) trigger {
	return trigger{ID: "periodic", Subject: location.Periodic, Period: period}
}

// square reaches 0.01 degrees to each side.
func square(lat, lon float64) location.Area {
	var area location.Area
	for _, d := range [][2]float64{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}} {
		area.Polygon = append(area.Polygon, location.NewPoint(radio.Position{Lat: lat + d[0]/100, Lon: math.Remainder(lon+d[1]/100, 360)}))
	}
	return area
}

func inCell(plmn radio.PLMN, tac uint32, id uint64) radio.State {
	return radio.State{Present: true, Cell: &radio.Cell{PLMN: plmn, TAC: tac, ID: id}}
}

func inAreas(codes ...uint16) radio.State {
	state := radio.State{Present: true, Areas: []radio.Area{radio.MBSArea("\x00\x07")}}
	for _, code := range codes {
		state.Areas = append(state.Areas, radio.MBMSArea(code))
	}
	return state
}

func in5G(tac uint32, id uint64, fsaIDs ...radio.Octets) radio.State {
	state := inCell("99970", tac, id)
	state.Technology, state.FSAIDs = radio.NR, fsaIDs
	return state
}

func inMBSFN(code uint8) radio.State { return radio.State{Present: true, MBSFNArea: &code} }

// bench drives a tracker as its owner does.
type bench struct {
	*Tracker
	t   *testing.T
	now time.Time
}

func newBench(t *testing.T) *bench { return &bench{Tracker: New(), t: t, now: start} }

// configure sets a configuration as the store does, so that no interval begins.
func (b *bench) configure(interval time.Duration, triggers ...trigger) *bench {
	contents := everything
	contents.Interval = interval
	b.Configure(b.now, server, &location.Configuration{NonEmergency: &contents, Triggers: triggers}, false)
	return b
}

func (b *bench) wait(d time.Duration) { b.now = b.now.Add(d) }

func (b *bench) moveTo(lat, lon float64) { b.SetPosition(b.now, radio.Position{Lat: lat, Lon: lon}) }

// send returns the report that must leave now, for to, and leaves it in flight.
func (b *bench) send(to sipuri.URI) *location.Report {
	b.t.Helper()
	send, ok := b.Step(b.now, true)
	if !ok || send.To != to {
		b.t.Fatalf("at %v: a report for %q (%t), want one for %q", b.now.Sub(start), send.To, ok, to)
	}
	info, err := location.Parse(send.Body)
	if err != nil {
		b.t.Fatal(err)
	}
	return info.Report
}

// expect wants a report of just these triggers now, and accepts it; with none,
// it wants silence.
func (b *bench) expect(ids ...string) *location.Report {
	b.t.Helper()
	if len(ids) == 0 {
		if send, ok := b.Step(b.now, true); ok {
			b.t.Fatalf("at %v: unexpected %s", b.now.Sub(start), send.Body)
		}
		return nil
	}
	r := b.send(server)
	if !slices.Equal(r.Triggers, ids) {
		b.t.Fatalf("at %v: triggers %q, want %q", b.now.Sub(start), r.Triggers, ids)
	}
	b.Answered(b.now, true, false, 0)
	return r
}

// ask returns the answer to a request.
func (b *bench) ask() *location.Report {
	b.t.Helper()
	b.Request(b.now, server, "r")
	r := b.send(server)
	b.Answered(b.now, true, false, 0)
	return r
}

// sleep wants the next wake after d, with nothing due before, and goes there.
func (b *bench) sleep(d time.Duration) {
	b.t.Helper()
	if got := b.Next().Sub(b.now); got != d {
		b.t.Fatalf("wakes after %v, want %v", got, d)
	}
	b.wait(d - 1)
	b.expect()
	b.wait(1)
}

func (b *bench) idle() {
	b.t.Helper()
	if next := b.Next(); !next.IsZero() {
		b.t.Fatalf("wakes at %v", next.Sub(start))
	}
}

func TestPlaceTriggers(t *testing.T) {
	for _, c := range []struct {
		subject              location.Subject
		place                location.Place
		there, alsoThere, no radio.State
	}{
		{location.Cell, location.NewPlace("99970", 5), inCell("99970", 1, 5), inCell("99970", 2, 5), inCell("99971", 1, 5)},
		{location.TrackingArea, location.NewPlace("310410", 1), inCell("310410", 1, 5), inCell("310410", 1, 6), inCell("310410", 2, 5)},
		{location.Network, location.Place{PLMN: "999070"}, inCell("99970", 1, 5), inCell("99970", 1<<20, 1<<30), inCell("00101", 1, 5)},
		{location.ServiceArea, location.Place{Code: 7}, inAreas(7, 3), inAreas(3, 7, 7), inAreas(3)},
		{location.MBSFNArea, location.Place{}, inMBSFN(0), inMBSFN(0), inMBSFN(255)},
		{location.NRTrackingArea, location.Place{Code: 1}, in5G(1, 5), in5G(1, 6), in5G(2, 5)},
		{location.NRTrackingArea, location.Place{Code: 1}, in5G(1, 5), in5G(1, 6), inCell("99970", 1, 5)},
		{location.FSA, location.Place{Code: 42}, in5G(1, 5, "\x00\x00\x2a"), in5G(2, 6, "\x00\x00\x2a"), in5G(1, 5, "\x00\x00\x2b")},
		{location.FSA, location.Place{Code: 42}, in5G(1, 5, "\x00\x00\x2a"), in5G(1, 5), radio.State{Present: true, Technology: radio.LTE}},
	} {
		t.Run(string(c.subject), func(t *testing.T) {
			b := newBench(t)
			b.SetRadio(b.now, c.there)
			b.configure(time.Second,
				trigger{ID: "any", Subject: c.subject},
				trigger{ID: "enter", Subject: c.subject, Edge: location.Enter, Place: c.place},
				trigger{ID: "exit", Subject: c.subject, Edge: location.Exit, Place: c.place})
			step := func(state radio.State, ids ...string) {
				t.Helper()
				b.wait(time.Second)
				b.SetRadio(b.now, state)
				b.expect(ids...)
			}
			absent := c.no
			absent.Present = false

			step(c.there) // being there is no entry
			step(c.alsoThere)
			step(radio.State{Present: true}) // nor is ignorance an exit
			step(absent)
			step(c.there)
			step(c.no, "any", "exit")
			step(c.there, "any", "enter")
			step(radio.State{})
			step(c.no, "any", "exit")
			b.idle()
		})
	}
}

func TestFirstKnowledgeIsAnEntryAndNoExit(t *testing.T) {
	b := newBench(t).configure(time.Second, anyCell,
		trigger{ID: "enter", Subject: location.Cell, Edge: location.Enter, Place: location.NewPlace("99970", 5)},
		trigger{ID: "exit", Subject: location.Cell, Edge: location.Exit, Place: location.NewPlace("99970", 6)},
		trigger{ID: "in", Subject: location.Geography, Edge: location.Enter, Area: square(1, 1)},
		trigger{ID: "out", Subject: location.Geography, Edge: location.Exit, Area: square(2, 2)},
		trigger{ID: "far", Subject: location.Distance, Metres: 1})
	b.SetRadio(b.now, inCell("99970", 1, 5))
	b.moveTo(1, 1)
	b.expect("cell", "enter", "in")
}

func Test5GCellIsNoECGI(t *testing.T) {
	b := newBench(t)
	state := inCell("99970", 1, 5)
	b.SetRadio(b.now, state)
	b.configure(time.Second, anyCell, trigger{ID: "exit", Subject: location.Cell, Edge: location.Exit, Place: location.NewPlace("99970", 5)})
	state.Technology, state.Neighbours = "5g", []radio.Cell{*state.Cell}
	b.SetRadio(b.now, state)
	if r := b.expect("cell", "exit"); r.Cell != nil || r.Neighbours != nil {
		t.Errorf("reported %+v", r)
	}
}

func Test5GReports(t *testing.T) {
	cell := location.NewPlace("99970", 5)
	b := newBench(t).configure(time.Second, trigger{ID: "rat", Subject: location.RAT},
		trigger{ID: "enter", Subject: location.NRCell, Edge: location.Enter, Place: cell},
		trigger{ID: "exit", Subject: location.NRCell, Edge: location.Exit, Place: cell})
	lte, nr := inCell("99970", 1, 5), in5G(1, 5, "\x00\x00\x2a")
	b.SetRadio(b.now, lte)
	b.expect() // the first technology is no change, and the LTE cell is another than the 5G one

	nr.Neighbours = []radio.Cell{{PLMN: "99970", ID: 1 << 35}}
	broadcasting := lte
	broadcasting.Areas = []radio.Area{radio.MBMSArea(1)}
	for _, step := range []struct {
		state radio.State
		want  location.Report
	}{
		{nr, location.Report{
			Triggers: []string{"enter", "rat"}, InterRAT: location.ToNRBroadcast, NRCell: &cell,
			NRNeighbours: []location.Place{location.NewPlace("99970", 1<<35)}, FSA: &location.ReportedFSA{Code: 42},
		}},
		{lte, location.Report{Triggers: []string{"exit", "rat"}, InterRAT: location.ToLTEUnicast, Cell: &cell}},
		{in5G(1, 6), location.Report{Triggers: []string{"rat"}, InterRAT: location.ToNRUnicast, NRCell: new(location.NewPlace("99970", 6))}},
		{in5G(1, 5), location.Report{Triggers: []string{"enter"}, NRCell: &cell}},
		{broadcasting, location.Report{
			Triggers: []string{"exit", "rat"}, InterRAT: location.ToLTEBroadcast, Cell: &cell, ServiceArea: &location.ReportedArea{Code: 1},
		}},
	} {
		b.wait(time.Second)
		b.SetRadio(b.now, step.state)
		if diff := cmp.Diff(&step.want, b.expect(step.want.Triggers...)); diff != "" {
			t.Error(diff)
		}
	}
}

func TestReportedServiceArea(t *testing.T) {
	b := newBench(t).configure(time.Second,
		trigger{ID: "any", Subject: location.ServiceArea},
		trigger{ID: "nine", Subject: location.ServiceArea, Edge: location.Enter, Place: location.Place{Code: 9}})
	for _, c := range []struct {
		areas []uint16
		ids   []string
		want  *location.ReportedArea
	}{
		{[]uint16{2, 1}, []string{"any"}, &location.ReportedArea{Code: 1, Trigger: "any"}},
		{[]uint16{1, 5}, []string{"any"}, &location.ReportedArea{Code: 5, Trigger: "any"}},
		{[]uint16{1, 8, 9}, []string{"any", "nine"}, &location.ReportedArea{Code: 9, Trigger: "nine"}},
		{nil, []string{"any"}, nil},
	} {
		b.wait(time.Second)
		b.SetRadio(b.now, inAreas(c.areas...))
		if diff := cmp.Diff(c.want, b.expect(c.ids...).ServiceArea); diff != "" {
			t.Errorf("in %v: %s", c.areas, diff)
		}
	}
}

func TestAreaTriggers(t *testing.T) {
	circle := location.Area{Arc: &location.Arc{Center: location.NewPoint(radio.Position{Lat: -17, Lon: 180}), Radius: 200, Included: 179}}
	for name, area := range map[string]location.Area{"polygon": square(-17, 180), "arc": circle} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.moveTo(-17, 179.9)
			b.configure(time.Second,
				trigger{ID: "any", Subject: location.Geography},
				trigger{ID: "enter", Subject: location.Geography, Edge: location.Enter, Area: area},
				trigger{ID: "exit", Subject: location.Geography, Edge: location.Exit, Area: area})
			step := func(lon float64, ids ...string) {
				t.Helper()
				b.wait(2 * staleAfter) // a stale fix is no exit
				b.SetRadio(b.now, radio.State{})
				b.expect()
				b.moveTo(-17, lon)
				b.expect(ids...)
			}
			step(179.95)
			step(179.995, "enter", "any")
			step(-179.995)
			step(-179.95, "exit", "any")
		})
	}
}

func TestAnyAreaChangeWithoutAreas(t *testing.T) {
	b := newBench(t)
	b.moveTo(1, 1)
	b.configure(time.Second, trigger{ID: "any", Subject: location.Geography})
	b.moveTo(1, 1)
	b.expect()
	b.moveTo(1, 1.0001)
	b.expect("any")
}

func TestDistance(t *testing.T) {
	b := newBench(t)
	b.moveTo(0, 0)
	b.configure(time.Second,
		trigger{ID: "100", Subject: location.Distance, Metres: 100},
		trigger{ID: "250", Subject: location.Distance, Metres: 250})
	step := func(metres float64, ids ...string) {
		t.Helper()
		b.wait(time.Second)
		b.moveTo(0, metres/111319.49) // a degree of the equator
		b.expect(ids...)
	}
	step(99)
	step(-99) // to and fro adds up to nothing
	step(101, "100")
	step(200)
	step(202, "100")
	step(251, "250")
}

func TestFresherFixWinsUntilStale(t *testing.T) {
	b := newBench(t)
	app, modem := radio.Position{Lat: 1, Lon: 1}, radio.Position{Lat: 2, Lon: 2}
	check := func(want *radio.Position) {
		t.Helper()
		got := b.ask().Point
		if (got == nil) != (want == nil) || got != nil && *got != location.NewPoint(*want) {
			t.Fatalf("reported %v, want %v", got, want)
		}
	}
	check(nil)
	modem.Time = b.now
	b.SetRadio(b.now, radio.State{Position: &modem})
	check(&modem)

	b.wait(time.Second)
	b.SetPosition(b.now, app)
	b.SetRadio(b.now, radio.State{Position: &modem}) // the same fix again
	b.wait(staleAfter)
	check(&app)
	b.wait(1)
	check(nil)

	b.SetPosition(b.now, app)
	b.wait(time.Second)
	modem.Time = b.now
	b.SetRadio(b.now, radio.State{Position: &modem})
	check(&modem)
	b.SetRadio(b.now, radio.State{})
	check(nil) // not back to where the user was before

	b.moveTo(math.NaN(), 0)
	check(nil)
}

func TestSignalling(t *testing.T) {
	c := &location.Configuration{Triggers: []trigger{call,
		{ID: "logon", Subject: location.Signalling, Event: location.InitialLogOn},
		{ID: "config", Subject: location.Signalling, Event: location.ConfigurationReceived}}}
	b := newBench(t)
	b.Configure(b.now, server, c, false)
	b.Signal(b.now, location.PrivateCallNonEmergency)
	b.expect()
	b.Registered(b.now)
	b.Signal(b.now, location.GroupCallNonEmergency)
	b.Configure(b.now, server, c, true)
	b.sleep(time.Second)
	b.expect("logon", "call", "config")
}

func TestPeriodic(t *testing.T) {
	b := newBench(t).configure(time.Second, every(10*time.Second))
	b.sleep(10 * time.Second)
	b.expect("periodic")
	b.wait(4 * time.Second)
	b.configure(time.Second, every(10*time.Second), call) // unchanged, so it keeps its beat
	b.sleep(6 * time.Second)
	b.expect("periodic")
	b.wait(time.Hour + 3*time.Second)
	b.expect("periodic")
	b.sleep(7 * time.Second)
	b.configure(time.Second, call)
	b.expect()
	b.idle()
}

func TestTriggersWithinTheIntervalLeaveTogether(t *testing.T) {
	b := newBench(t).configure(30*time.Second, anyCell, call, every(time.Second))
	b.SetRadio(b.now, inCell("99970", 1, 1))
	b.expect("cell")
	b.SetRadio(b.now, inCell("99970", 1, 2))
	b.Signal(b.now, call.Event)
	b.SetRadio(b.now, inCell("99970", 1, 3))
	b.sleep(30 * time.Second)
	if r := b.expect("cell", "call", "periodic"); r.Cell.Code != 3 {
		t.Errorf("reported cell %d", r.Cell.Code)
	}
}

func TestConfigurationStartsTheInterval(t *testing.T) {
	b := newBench(t)
	c := &location.Configuration{NonEmergency: &location.Contents{Interval: 30 * time.Second}, Triggers: []trigger{call}}
	b.Configure(b.now, server, c, true)
	b.wait(10 * time.Second)
	b.Signal(b.now, call.Event)
	b.sleep(20 * time.Second)
	b.expect("call")
}

func TestOnlyTriggersThatStillHoldAreReported(t *testing.T) {
	b := newBench(t)
	goTo := func(cell uint64, lat float64) {
		b.SetRadio(b.now, inCell("99970", 1, cell))
		b.moveTo(lat, 1)
	}
	goTo(1, 0)
	b.configure(30*time.Second, anyCell, call,
		trigger{ID: "enter", Subject: location.Cell, Edge: location.Enter, Place: location.NewPlace("99970", 2)},
		trigger{ID: "exit", Subject: location.Cell, Edge: location.Exit, Place: location.NewPlace("99970", 1)},
		trigger{ID: "far", Subject: location.Distance, Metres: 1000},
		trigger{ID: "in", Subject: location.Geography, Edge: location.Enter, Area: square(1, 1)},
		trigger{ID: "area", Subject: location.Geography})
	b.ask()

	goTo(2, 1)
	goTo(1, 0.005)
	b.idle()

	goTo(2, 1)
	b.Signal(b.now, call.Event)
	goTo(3, 0.01) // 1.1 km from where the distance is counted
	b.sleep(30 * time.Second)
	b.expect("cell", "exit", "far", "call")
}

func TestRequestGoesToItsSenderOnlyWithoutAConfiguration(t *testing.T) {
	b := newBench(t)
	b.Request(b.now, other, "")
	b.send(other)
	b.Answered(b.now, true, false, 0)
	b.configure(time.Second).Request(b.now, other, "")
	b.send(server)
}

func TestRequests(t *testing.T) {
	b := newBench(t).configure(30*time.Second, call)
	b.ask()
	b.Signal(b.now, call.Event)
	b.wait(10 * time.Second)

	b.Request(b.now, other, "a<b")
	b.Request(b.now, server, "2")
	if r := b.send(server); r.ID != "a<b" || !slices.Equal(r.Triggers, []string{"call"}) {
		t.Errorf("answered %+v", r)
	}
	b.expect() // one at a time
	b.idle()
	b.Answered(b.now, true, false, 0)
	if r := b.send(server); r.ID != "2" || r.Triggers != nil {
		t.Errorf("answered %+v", r)
	}
	b.Answered(b.now, true, false, 0)
	b.Signal(b.now, call.Event)
	b.sleep(30 * time.Second)
	b.expect("call")
}

func TestEmergency(t *testing.T) {
	b := newBench(t)
	b.Configure(b.now, server, &location.Configuration{
		NonEmergency: &location.Contents{Cell: true, Interval: time.Minute},
		Emergency:    &location.Contents{Neighbours: true, MBSFNArea: true, Position: true, Interval: 2 * time.Second},
		Triggers:     []trigger{call},
	}, false)
	state := inCell("99970", 1, 5)
	state.Areas, state.MBSFNArea = []radio.Area{radio.MBMSArea(1)}, new(uint8(4))
	state.Neighbours = []radio.Cell{{PLMN: "310410", ID: 6}, {PLMN: "310410", ID: 1 << 28}}
	b.SetRadio(b.now, state)
	b.moveTo(45, 90)

	b.Signal(b.now, call.Event)
	want := &location.Report{Triggers: []string{"call"}, Cell: &location.Place{PLMN: "999070", Code: 5}}
	if diff := cmp.Diff(want, b.expect("call")); diff != "" {
		t.Error(diff)
	}
	b.Signal(b.now, call.Event)
	b.SetEmergency(b.now, true)
	b.sleep(2 * time.Second)
	want = &location.Report{
		Emergency: true, Triggers: []string{"call"}, Neighbours: []location.Place{{PLMN: "310410", Code: 6}},
		MBSFNArea: &location.ReportedArea{Code: 4}, Point: &location.Point{Lat: 1 << 22, Lon: 1 << 22},
	}
	if diff := cmp.Diff(want, b.expect("call")); diff != "" {
		t.Error(diff)
	}
	b.Signal(b.now, call.Event)
	b.SetEmergency(b.now, false)
	b.sleep(time.Minute)
}

func TestEmergencyTriggers(t *testing.T) {
	fast := every(5 * time.Second)
	fast.Emergency = true
	b := newBench(t).configure(time.Second, call, fast)
	b.idle()
	b.wait(time.Minute)
	b.SetEmergency(b.now, true)
	b.Signal(b.now, call.Event)
	b.sleep(5 * time.Second)
	b.expect("periodic")
	b.SetEmergency(b.now, false)
	b.idle()
}

func TestRetry(t *testing.T) {
	b := newBench(t).configure(time.Hour, anyCell)
	b.SetRadio(b.now, inCell("99970", 1, 0))
	for i := range uint64(10) {
		if r := b.send(server); !slices.Equal(r.Triggers, []string{"cell"}) || r.Cell.Code != i {
			t.Fatalf("attempt %d: %+v", i, r)
		}
		b.Answered(b.now, false, true, 0)
		b.SetRadio(b.now, inCell("99970", 1, i+1))
		wait, most := b.Next().Sub(b.now), min(time.Second<<i, time.Minute)
		if wait < most/2 || wait > most {
			t.Fatalf("attempt %d: waits %v, want up to %v", i, wait, most)
		}
		b.sleep(wait)
	}

	b.send(server)
	b.Answered(b.now, false, true, 0)
	b.Registered(b.now) // ends the back-off
	b.send(server)
	b.Answered(b.now, false, true, 5*time.Minute)
	b.Registered(b.now) // but not a Retry-After
	b.Request(b.now, server, "1")
	b.sleep(5 * time.Minute)
	b.send(server)
	b.Answered(b.now, false, false, 0) // final
	b.idle()
}

func TestRemovedTriggerIsNotRetried(t *testing.T) {
	b := newBench(t).configure(time.Second, call)
	b.Signal(b.now, call.Event)
	b.send(server)
	b.configure(time.Second, anyCell)
	b.Answered(b.now, false, true, 0)
	b.idle()
}

func TestRequestIsGivenUp(t *testing.T) {
	b := newBench(t)
	b.Request(b.now, server, "1")
	for range maxAttempts {
		b.now = b.Next()
		if r := b.send(server); r.ID != "1" {
			t.Fatalf("answered %q", r.ID)
		}
		b.Answered(b.now, false, true, 0)
	}
	b.idle()
}

func TestWhatIsDueWaitsForTheConnection(t *testing.T) {
	b := newBench(t).configure(time.Second, anyCell, every(time.Second))
	for i := range 1000 {
		b.SetRadio(b.now, inCell("99970", 1, uint64(i)))
		b.Request(b.now, other, fmt.Sprint(i/2))
		if _, ok := b.Step(b.now, false); ok {
			t.Fatal("sent while not connected")
		}
		b.idle()
		b.wait(time.Second)
	}
	for i := 500 - maxRequests; i < 500; i++ {
		if r := b.send(server); r.ID != fmt.Sprint(i) {
			t.Fatalf("answered %q, want %d", r.ID, i)
		} else if first := i == 500-maxRequests; first != slices.Equal(r.Triggers, []string{"cell", "periodic"}) {
			t.Fatalf("answer %d has the triggers %q", i, r.Triggers)
		}
		b.Answered(b.now, true, false, 0)
	}
	b.expect()
}

func TestReportsFitInAMessage(t *testing.T) {
	var triggers []trigger
	for i := range location.MaxTriggers {
		triggers = append(triggers, trigger{ID: fmt.Sprintf("%04d", i) + strings.Repeat("&", location.MaxIDLength-4), Subject: location.Cell})
	}
	b := newBench(t).configure(time.Second, triggers...)
	state := inCell("99970", 1, 1)
	state.Neighbours = slices.Repeat([]radio.Cell{*state.Cell}, 4096)
	b.SetRadio(b.now, state)
	reported := 0
	for ; !b.Next().IsZero(); b.wait(time.Second) {
		send, _ := b.Step(b.now, true)
		if len(send.Body) > 56<<10 {
			t.Fatalf("a report of %d octets", len(send.Body))
		}
		reported += strings.Count(string(send.Body), "<TriggerId>")
		b.Answered(b.now, true, false, 0)
	}
	if reported != len(triggers) {
		t.Errorf("%d triggers reported", reported)
	}
}

func TestUnconfiguredCostsNothing(t *testing.T) {
	b := newBench(t)
	state := inAreas(1, 2)
	state.Position = &radio.Position{Lat: 1, Lon: 1}
	allocations := testing.AllocsPerRun(10, func() {
		b.SetRadio(b.now, state)
		b.moveTo(2, 2)
		b.Registered(b.now)
		b.Step(b.now, true)
		b.Next()
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
	b.idle()
}

// Whatever happens, Next is exact: its owner neither spins nor oversleeps.
func TestNextAgreesWithStep(t *testing.T) {
	pool := []trigger{anyCell, call, every(3 * time.Second), {ID: "urgent", Emergency: true, Subject: location.Periodic, Period: time.Second}}
	rapid.Check(t, func(rt *rapid.T) {
		b := newBench(t)
		flip := func() bool { return rapid.Bool().Draw(rt, "flip") }
		seconds := func() time.Duration { return time.Duration(rapid.IntRange(0, 5).Draw(rt, "seconds")) * time.Second }
		rt.Repeat(map[string]func(*rapid.T){
			"configure": func(*rapid.T) {
				b.configure(time.Second+seconds(), slices.DeleteFunc(slices.Clone(pool), func(trigger) bool { return flip() })...)
			},
			"wait":      func(*rapid.T) { b.wait(seconds()) },
			"move":      func(*rapid.T) { b.SetRadio(b.now, inCell("99970", 1, uint64(seconds()/time.Second))) },
			"call":      func(*rapid.T) { b.Signal(b.now, call.Event) },
			"request":   func(*rapid.T) { b.Request(b.now, server, seconds().String()) },
			"emergency": func(*rapid.T) { b.SetEmergency(b.now, flip()) },
			"answer":    func(*rapid.T) { b.Answered(b.now, flip(), flip(), seconds()) },
			"": func(*rapid.T) {
				next := b.Next()
				if _, sent := b.Step(b.now, true); sent != (!next.IsZero() && !next.After(b.now)) {
					rt.Fatalf("at %v Next was %v, and a report left: %t", b.now, next, sent)
				}
				if len(b.fired) > b.Triggers() {
					rt.Fatalf("%d of %d triggers wait", len(b.fired), b.Triggers())
				}
			},
		})
	})
}

// BenchmarkFix evaluates 1,000 geographical triggers for one position fix.
func BenchmarkFix(b *testing.B) {
	var corners []location.Point
	for i := range 15 {
		sin, cos := math.Sincos(float64(i) * 24 * degree)
		corners = append(corners, location.NewPoint(radio.Position{Lat: 50 + sin, Lon: 8 + cos}))
	}
	for name, area := range map[string]location.Area{
		"polygons": {Polygon: corners},
		"arcs":     {Arc: &location.Arc{Center: corners[0], Radius: 60000, Included: 150}},
	} {
		b.Run(name, func(b *testing.B) {
			var c location.Configuration
			for i := range 1000 {
				c.Triggers = append(c.Triggers, trigger{ID: fmt.Sprint(i), Subject: location.Geography, Edge: location.Exit, Area: area})
			}
			tracker := New()
			tracker.Configure(start, server, &c, false)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				tracker.SetPosition(start, radio.Position{Lat: 50, Lon: 8 + float64(i%100)/1000})
				tracker.Step(start, true)
				tracker.Next()
			}
		})
	}
}
