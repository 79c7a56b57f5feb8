package e2e

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var (
	tower    = radio.Position{Lat: 48.858412, Lon: 2.294537}
	cellMove = location.Trigger{ID: "cell", Subject: location.Cell}
	calling  = location.Trigger{ID: "call", Subject: location.Signalling, Event: location.GroupCallNonEmergency}
)

func locating(info location.Info) message.Content {
	return message.Content{Location: must(info.Marshal())}
}

func configuring(update bool, triggers ...location.Trigger) message.Content {
	return locating(location.Info{Configuration: &location.Configuration{Update: update, Triggers: triggers}})
}

func setCell(d *rig.Daemon, id uint64) {
	d.SetRadio(radio.Update{Cell: radio.To(&radio.Cell{PLMN: "99970", TAC: 1, ID: id})})
}

func signalCall(d *rig.Daemon) { d.Connect().Call("location.set", rig.Object{"event": calling.Event}) }

// fired wants the next report to be of a location, and of these triggers.
func fired(t *testing.T, d *rig.Daemon, triggers ...string) *location.Report {
	t.Helper()
	report := d.Server.Next()
	if report.Location == nil {
		t.Fatalf("got %q for a location report", report)
	}
	equal(t, "the triggers", report.Location.Report.Triggers, triggers)
	equal(t, "the body", report.Request.Value("Content-Type"), location.ContentType)
	t.Run("xmllint", func(t *testing.T) { testenv.ValidXML(t, "location-info.xsd", report.Request.Body) })
	return report.Location.Report
}

func TestLocationRequest(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	setCell(d, 7)
	d.SetRadio(radio.Update{Position: radio.To(&tower), MBSFNArea: radio.To(new(uint8(3)))})
	d.Server.Tell(rig.Alice, locating(location.Info{Request: &location.Request{ID: "where"}}))
	equal(t, "the report", fired(t, d), &location.Report{
		ID: "where", Cell: &location.Place{PLMN: "999070", Code: 7}, Point: new(location.NewPoint(tower)),
		ServiceArea: &location.ReportedArea{Code: 1}, MBSFNArea: &location.ReportedArea{Code: 3},
	})
}

func TestLocationIn5G(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	app := d.Connect()
	app.Call("sim.set", rig.Object{"technology": "5g", "fsa_ids": []string{"00002a"}, "areas": []int{}})
	setCell(d, 7)
	d.Server.Tell(rig.Alice, locating(location.Info{Request: &location.Request{}}))
	equal(t, "the report", fired(t, d), &location.Report{NRCell: &location.Place{PLMN: "999070", Code: 7}, FSA: &location.ReportedFSA{Code: 42}})

	d.Server.Tell(rig.Alice, configuring(false, location.Trigger{ID: "rat", Subject: location.RAT}))
	app.Refused("bad-request", "sim.set", rig.Object{"technology": "6g"})
	app.Call("sim.set", rig.Object{"technology": "lte"})
	equal(t, "the change", fired(t, d, "rat").InterRAT, location.ToLTEUnicast)
}

func TestLocationFullUpdateAndRestart(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Tell(rig.Alice, configuring(false, cellMove))
	d.Server.Tell(rig.Alice, configuring(true, calling))
	restart(d)
	setCell(d, 1)
	equal(t, "the cell", fired(t, d, "cell").Cell.Code, 1)
	signalCall(d)
	fired(t, d, "call")
	equal(t, "the number of triggers", d.Status().Users[0].Location.Triggers, 2)

	d.Server.Tell(rig.Alice, configuring(false, calling))
	setCell(d, 2)
	signalCall(d)
	fired(t, d, "call")
}

func TestLocationFromTheApp(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{More: "[log]\nlevel = 'debug'"})
	circle := location.Area{Arc: &location.Arc{Center: location.NewPoint(tower), Radius: 100, Included: 179}}
	d.Server.Tell(rig.Alice, locating(location.Info{Configuration: &location.Configuration{
		NonEmergency: &location.Contents{ServiceArea: true, Interval: time.Second},
		Emergency:    &location.Contents{Position: true, Interval: time.Second},
		Triggers: []location.Trigger{
			{ID: "in", Subject: location.Geography, Edge: location.Enter, Area: circle},
			{ID: "out", Subject: location.Geography, Edge: location.Exit, Area: circle},
		},
	}}))
	d.SetRadio(radio.Update{Position: radio.To(&tower)})
	equal(t, "the position, which was not asked for", fired(t, d, "in").Point, nil)

	app, away := d.Connect(), radio.Position{Lat: -33.856784, Lon: 151.215297}
	app.Refused("bad-request", "location.set", rig.Object{"event": "Lunch"})
	app.Refused("bad-request", "location.set", rig.Object{"position": rig.Object{"lat": 91.856784, "lon": 0}})
	app.Call("location.set", rig.Object{"emergency": true, "position": away})
	equal(t, "the report", fired(t, d, "out"), &location.Report{Emergency: true, Triggers: []string{"out"}, Point: new(location.NewPoint(away))})
	d.Stop()
	for _, p := range []radio.Position{tower, away} {
		lacks(t, "the log", d.Log(), fmt.Sprint(p.Lat), fmt.Sprint(p.Lon), fmt.Sprint(location.NewPoint(p).Lat))
	}
}

func TestLocationOnLogOnConfigurationAndTime(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{SIP: "register = true"})
	d.Server.Tell(rig.Alice, configuring(false, location.Trigger{ID: "new", Subject: location.Signalling, Event: location.ConfigurationReceived}))
	fired(t, d, "new")
	d.Server.Tell(rig.Alice, configuring(true, location.Trigger{ID: "on", Subject: location.Signalling, Event: location.InitialLogOn}))
	fired(t, d, "new")
	restart(d)
	fired(t, d, "on")
	d.Server.Tell(rig.Alice, configuring(false, location.Trigger{ID: "again", Subject: location.Periodic, Period: time.Second}))
	fired(t, d, "again")
	fired(t, d, "again")
}

func TestBadLocationConfigurationKeepsThePrevious(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Tell(rig.Alice, configuring(false, calling))
	bad := configuring(false, location.Trigger{ID: "again", Subject: location.Periodic, Period: 77 * time.Second})
	bad.Location = bytes.Replace(bad.Location, []byte("77"), []byte("often"), 1)
	refused(t, d.Server.Send(rig.Alice, bad), 400, "PeriodicReport")
	signalCall(d)
	fired(t, d, "call")
}

func TestLocationSwitchedOff(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Tell(rig.Alice, configuring(false, cellMove, calling))
	reload(t, d, rig.Config{Users: rig.UserTable(rig.Alice, "location = false")})
	refused(t, d.Server.Send(rig.Alice, locating(location.Info{Request: &location.Request{ID: "1"}})), 415, "switched off")
	d.Connect().Refused("unsupported", "location.set", rig.Object{"event": calling.Event})
	setCell(d, 1)
	d.Server.Announce(rig.LTE(1))
	d.Server.Expect("listening 000001")
	equal(t, "enabled", d.Status().Users[0].Location.Enabled, false)
}

func TestLocationHoldsUpNoWithdrawal(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(func(r rig.Report) rig.Answer {
		if r.Location != nil {
			return rig.Answer{}
		}
		return rig.Accept
	})
	s.Server.Tell(rig.Alice, locating(location.Info{Request: &location.Request{ID: "1"}}))
	s.Server.Expect("location")
	s.SetAreas()
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
}
