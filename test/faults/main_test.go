// Package faults puts the built daemon through what can go wrong around it, and
// checks that the server ends up believing what is true. docs/reliability.md
// lists the faults.
package faults

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func TestMain(m *testing.M) {
	// These tests mostly wait for timers, so more can run than there are cores.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	rig.Main(m)
}

// What the server believes during a scene's call, in the rig's words.
const (
	general = "000001"
	session = "000001 s1"
)

// scene is a daemon, one of whose apps hears a call by broadcast.
type scene struct {
	*rig.Daemon
	t        *testing.T
	air      *rig.Air
	bearer   rig.Bearer
	call     rig.Call
	app      *rig.App
	handle   uint32
	stopMaps func()
	sequence uint16
}

// inCall returns a scene on loopback.
func inCall(t *testing.T, config rig.Config) *scene {
	t.Helper()
	return callOn(t, rig.Start(t, config), rig.NewAir(t))
}

// callOn announces a bearer to a running daemon, and has a call mapped to it.
func callOn(t *testing.T, d *rig.Daemon, air *rig.Air) *scene {
	t.Helper()
	s := &scene{Daemon: d, t: t, air: air, bearer: rig.LTE(1)}
	s.call = rig.NewCall(s.bearer, 1)
	d.Server.Announce(s.bearer)
	s.stopMaps = air.KeepMapped(s.call)
	s.join()
	s.awaitBroadcast()
	s.app.Await(rig.Object{"event": "path", "path": "broadcast"})
	// A Map that is known to repeat is missed after 3 s, and not 15 s.
	awaitStatus(t, d, "repeated Maps", func(status api.Status) bool { return status.Counters.Maps >= 3 })
	d.Server.Skip()
	return s
}

// join has a new app join the call.
func (s *scene) join() {
	s.t.Helper()
	s.app = s.Connect()
	s.handle = s.app.Join(s.call)
}

// awaitBroadcast waits until the server believes that the call is listened to,
// beside any others, and checks that it is so.
func (s *scene) awaitBroadcast(others ...string) {
	s.t.Helper()
	s.Server.AwaitBeliefs(append(others, general, session)...)
	s.hears(s.app, s.call)
}

// hears sends speech until the app has some of it.
func (s *scene) hears(app *rig.App, call rig.Call) {
	s.t.Helper()
	s.sequence++
	speech := rig.RTP(7, s.sequence)
	stop := rig.Every(s.t, 50*time.Millisecond, func() { s.air.Send(call.Media, speech) })
	defer stop()
	app.AwaitPacket(speech)
}

// keepTalking sends speech in these calls until the test ends, so that none is
// withdrawn for want of packets.
func (s *scene) keepTalking(calls ...rig.Call) {
	var sequence uint16
	rig.Every(s.t, 100*time.Millisecond, func() {
		sequence++
		for _, call := range calls {
			s.air.Send(call.Media, rig.RTP(6, sequence))
		}
	})
}

func hasHeard(app *rig.App, packet []byte) bool {
	return slices.ContainsFunc(app.Frames(), func(f rig.Frame) bool { return bytes.Equal(f.Packet, packet) })
}

// awaitStatus waits until the status shows what is named.
func awaitStatus(t *testing.T, d *rig.Daemon, what string, shows func(api.Status) bool) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if status := d.Status(); !shows(status) {
			return fmt.Errorf("the status does not show %s: %.3000s", what, fmt.Sprintf("%+v", status))
		}
		return nil
	})
}

// awaitWarning waits until the status has a warning, or no longer has it.
func awaitWarning(t *testing.T, d *rig.Daemon, code string, present bool) {
	t.Helper()
	awaitStatus(t, d, fmt.Sprintf("%s as %v", code, present), func(status api.Status) bool {
		return slices.ContainsFunc(status.Warnings, func(w api.Warning) bool { return w.Code == code }) == present
	})
}

// awaitSessionReason waits until a session has a reason for being on unicast.
func awaitSessionReason(t *testing.T, d *rig.Daemon, reason api.Reason) {
	t.Helper()
	awaitStatus(t, d, string(reason), func(status api.Status) bool {
		return slices.ContainsFunc(status.Sessions, func(s api.Session) bool { return s.Reason == reason })
	})
}

// announced returns the service IDs of the daemon's bearers, sorted.
func announced(d *rig.Daemon) []string {
	var ids []string
	for _, b := range d.Status().Bearers {
		ids = append(ids, b.Service().ID.String())
	}
	slices.Sort(ids)
	return ids
}

func wantAnnounced(t *testing.T, d *rig.Daemon, want ...string) {
	t.Helper()
	if got := announced(d); !slices.Equal(got, want) {
		t.Fatalf("the daemon has the bearers %q, want %q", got, want)
	}
}

// wantRefusal checks a response's status, and that its Warning names a cause.
func wantRefusal(t *testing.T, response rig.Response, status int, cause string) {
	t.Helper()
	if response.Status() != status || !bytes.Contains([]byte(response.Header("Warning")), []byte(cause)) {
		t.Fatalf("want %d and a warning with %q, got:\n%s", status, cause, response)
	}
	if status == 503 && response.Header("Retry-After") == "" {
		t.Fatalf("there is no Retry-After in:\n%s", response)
	}
}

// radioIn returns the table of a sim radio in one area.
func radioIn(area int, link string) string {
	return fmt.Sprintf("backend = \"sim\"\ninterface = %q\n[radio.sim]\nareas = [%d]", link, area)
}
