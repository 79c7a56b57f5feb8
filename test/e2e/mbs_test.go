package e2e

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/client/location"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func warn(d *rig.Daemon, ids ...radio.Octets) { d.SetRadio(radio.Update{Suspending: radio.To(ids)}) }

var schemas = map[string]string{
	usage.MBMSContentType:                 "mbms-usage-info.xsd",
	usage.MBSContentType:                  "mbs-usage-info.xsd",
	location.ContentType:                  "location-info.xsd",
	"application/vnd.3gpp.mcptt-info+xml": "mcptt-info.xsd",
}

// validBodies has xmllint check each part of every report so far.
func validBodies(t *testing.T, server *rig.Server) {
	t.Helper()
	checked := map[string]bool{}
	for _, report := range server.Reports() {
		_, parameters, err := mime.ParseMediaType(report.Request.Value("Content-Type"))
		rig.Must(t, err)
		parts := multipart.NewReader(bytes.NewReader(report.Request.Body), parameters["boundary"])
		for range 2 { // the report and mcptt-info
			part, err := parts.NextPart()
			rig.Must(t, err)
			if body := must(io.ReadAll(part)); !checked[string(body)] {
				checked[string(body)] = true
				testenv.ValidXML(t, schemas[part.Header.Get("Content-Type")], body)
			}
		}
	}
}

func TestMulticastSession(t *testing.T) {
	t.Parallel()
	// On a slow machine withdrawals leave together. By default the short ones would
	// go by UDP and the long ones by TCP, and so arrive in any order.
	s := newScene(t, rig.Config{SIP: "register = false\ntransport = \"tcp\""}, rig.MBS(1, radio.Multicast))
	s.Server.Announce(s.bearer)
	s.Server.Expect("ue-session-join 000001", "listening 000001")
	s.air.KeepMapped(s.call)
	s.Server.Expect("ue-session-join 000001 s1", "listening 000001 s1")
	s.await("mapped", "system", "mbs")
	s.hears()

	warn(s.Daemon, s.bearer.ID)
	s.Server.Expect("deleting 000001")
	warn(s.Daemon)
	s.Server.Expect("not-deleting 000001")

	s.app.Call("leave", rig.Object{"handle": s.handle})
	s.Server.Expect("not-listening 000001 s1", "ue-session-leave 000001 s1")
	s.rejoin()
	s.Server.Expect("ue-session-join 000001 s1", "listening 000001 s1")
	s.await("path", "path", "broadcast")

	s.Server.Tell(rig.Alice, rig.Cancelling(s.bearer))
	s.Server.Expect("deleting 000001", "not-listening 000001 s1", "not-listening 000001", "ue-session-leave 000001 s1", "ue-session-leave 000001")
	validBodies(t, s.Server)
}

func TestBroadcastSessionHasNoJoin(t *testing.T) {
	t.Parallel()
	b := rig.MBS(1, radio.Broadcast)
	b.ID = "\xc0\x00\x02\x01\xe8\x01\x01\x01" // a source-specific multicast address
	s, id := newScene(t, rig.Config{}, b), b.ID.String()
	s.Server.Announce(b)
	s.Server.Expect("listening " + id)
	s.air.Send(b.General.Addr, rig.Control(s.call.Map()))
	s.Server.Expect("listening " + id + " s1")
	s.hears()
	setMBSAreas(s.Daemon)
	s.Server.Expect("not-listening "+id+" s1", "not-listening "+id)
	setMBSAreas(s.Daemon, rig.MBSArea)
	s.Server.Expect("listening " + id)
}

func TestMBSSwitches(t *testing.T) {
	t.Parallel()
	off := new(false)
	for name, c := range map[string]struct {
		join, warnings, warningsOfCancellation *bool
		up, down                               string
	}{
		"absent":              {nil, nil, nil, "ue-session-join listening", "deleting not-listening ue-session-leave"},
		"no join":             {off, nil, nil, "listening", "deleting not-listening"},
		"no deleting":         {nil, off, nil, "ue-session-join listening", "not-listening ue-session-leave"},
		"by the cancellation": {off, nil, off, "listening", "not-listening"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, b := rig.Start(t, rig.Config{}), rig.MBS(1, radio.Multicast)
			expect := func(statuses string) {
				for status := range strings.FieldsSeq(statuses) {
					d.Server.Expect(status + " 000001")
				}
			}
			b.ReportJoin, b.ReportWarnings = c.join, c.warnings
			d.Server.Announce(b)
			restart(d) // they are stored
			setMBSAreas(d, rig.MBSArea)
			expect(c.up)
			cancellation := rig.Cancelling(b)
			cancellation.Announcements[0].ReportWarnings = c.warningsOfCancellation
			d.Server.Tell(rig.Alice, cancellation)
			expect(c.down)
			d.Stop()
			equal(t, "the number of reports", len(d.Server.Reports()), len(strings.Fields(c.up+" "+c.down)))
		})
	}
}

func TestSuspension(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	others := []radio.Octets{rig.LTE(2).ID, rig.LTE(3).ID}
	s.SetRadio(radio.Update{Suspending: radio.To([]radio.Octets{s.bearer.ID}), Others: radio.To(others)})
	equal(t, "the other TMGIs", awaitReport(s.Server, "suspending 000001").Reports[0].Others, others)
	s.hears()
	warn(s.Daemon)
	s.Server.Expect("not-suspending 000001")

	// A suspension that takes effect is a loss, and is not revoked.
	warn(s.Daemon, s.bearer.ID)
	s.Server.Expect("suspending 000001")
	s.SetRadio(radio.Update{Suspending: radio.To([]radio.Octets{}), Bad: radio.To([]radio.Octets{s.bearer.ID})})
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	s.AwaitReason(api.ReasonBadReception)
	s.SetRadio(radio.Update{Bad: radio.To([]radio.Octets{})})
	s.Server.Expect("listening 000001")
	validBodies(t, s.Server)
}

func TestSuspensionSwitchedOff(t *testing.T) {
	t.Parallel()
	b := rig.LTE(1)
	b.ReportWarnings = new(false)
	s := newScene(t, rig.Config{}, b)
	s.begin()
	warn(s.Daemon, b.ID)
	equal(t, "warned", s.Status().Bearers[0].Warned, true)
	s.Stop()
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
}

func TestBothHalves(t *testing.T) {
	t.Parallel()
	d, mbs, lte := rig.Start(t, rig.Config{}), rig.MBS(1, radio.Broadcast), rig.LTE(2)
	setMBSAreas(d, rig.MBSArea)
	both := rig.Announcing(mbs, lte)
	both.Coexistence = true
	d.Server.Tell(rig.Alice, both)
	d.Server.AwaitBeliefs("000001", "000002")
	i := slices.IndexFunc(d.Server.Reports(), func(r rig.Report) bool { return r.String() == "listening 000002" })
	contains(t, "the report of the eMBMS half", string(d.Server.Reports()[i].Request.Body), usage.MBMSContentType)

	half := rig.Cancelling(lte)
	half.Coexistence = true
	d.Server.Tell(rig.Alice, half)
	d.Server.AwaitBeliefs("000001")
	announced(t, d, "mbs:00000199f907")
}

func TestCallMovesBetweenSystems(t *testing.T) {
	t.Parallel()
	mbs, lte := rig.MBS(1, radio.Multicast), rig.LTE(2)
	s := newScene(t, rig.Config{}, mbs)
	s.SetAreas()
	s.Server.Announce(mbs, lte)
	on5G, onLTE := s.call, rig.NewCall(lte, 1)
	s.air.KeepMapped(on5G, onLTE)

	for _, stage := range []struct {
		call     rig.Call
		areas    []uint16
		mbsAreas []radio.Octets
		bearer   string
	}{{on5G, nil, []radio.Octets{rig.MBSArea}, "000001"}, {onLTE, []uint16{1}, nil, "000002"}, {on5G, nil, []radio.Octets{rig.MBSArea}, "000001"}} {
		s.SetRadio(radio.Update{Areas: radio.To(stage.areas), MBSAreas: radio.To(stage.mbsAreas)})
		s.Server.AwaitBeliefs(stage.bearer, stage.bearer+" s1")
		s.await("mapped", "system", string(stage.call.Bearer.System))
		s.call = stage.call
		s.hears()
	}
}

func TestAlternativeTMGI(t *testing.T) {
	t.Parallel()
	home, visited := rig.LTE(1), radio.Octets("\x00\x00\x09\x00\xf1\x10")
	home.Alternatives = []radio.Octets{visited}
	s := newScene(t, rig.Config{}, home)
	content := rig.Announcing(home)
	content.Coexistence = true
	s.Server.Tell(rig.Alice, content)
	s.call.Bearer.ID = visited
	s.air.KeepMapped(s.call)
	s.Server.Expect("listening 000001", "listening 000001 s1")
	s.hears()
}
