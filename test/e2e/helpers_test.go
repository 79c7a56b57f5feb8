package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// tick is the interval of what a test repeats.
const tick = 100 * time.Millisecond

// scene is a daemon whose Alice has an app, and one group on one bearer.
type scene struct {
	*rig.Daemon
	t      *testing.T
	air    *rig.Air
	app    *rig.App
	bearer rig.Bearer
	call   rig.Call
	handle uint32
}

// newScene has the app in group 1, and nothing announced yet. The radio is in
// the areas of both systems.
func newScene(t *testing.T, config rig.Config, bearer rig.Bearer) *scene {
	t.Helper()
	s := &scene{Daemon: rig.Start(t, config), t: t, air: rig.NewAir(t), bearer: bearer, call: rig.NewCall(bearer, 1)}
	setMBSAreas(s.Daemon, rig.MBSArea)
	s.rejoin()
	return s
}

// inCall returns a scene in which the server has been told that Alice listens
// to session s1 on LTE bearer 1.
func inCall(t *testing.T, config rig.Config) *scene {
	t.Helper()
	s := newScene(t, config, rig.LTE(1))
	s.begin()
	return s
}

// rejoin joins the group with a new app, as after a restart.
func (s *scene) rejoin() {
	s.t.Helper()
	s.app = s.Connect()
	s.handle = s.app.Join(s.call)
}

// begin announces the bearer and maps the group, and passes their reports.
func (s *scene) begin() {
	s.t.Helper()
	s.Server.Announce(s.bearer)
	s.Server.AwaitBeliefs("000001")
	s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
	s.await("path", "path", "broadcast")
	s.Server.Skip()
}

// await waits for an event of the handle that has this member.
func (s *scene) await(event, member, value string) {
	s.t.Helper()
	s.app.Await(rig.Object{"event": event, "handle": s.handle, member: value})
}

// hears wants new speech to reach the app.
func (s *scene) hears() {
	s.t.Helper()
	packet := speak(s.air, s.call)
	equal(s.t, "the handle of the speech", s.app.AwaitPacket(packet).Handle, s.handle)
}

var talkers atomic.Uint32

// speak sends a packet that is like no other, and returns it.
func speak(air *rig.Air, call rig.Call) []byte {
	packet := rig.RTP(1000+talkers.Add(1), 1)
	air.Send(call.Media, packet)
	return packet
}

// heard returns the packets that a handle has been given.
func heard(app *rig.App, handle uint32) (packets [][]byte) {
	for _, f := range app.Frames() {
		if f.Handle == handle {
			packets = append(packets, f.Packet)
		}
	}
	return packets
}

// hearsOnly waits for the last of these packets, and wants the handle to have
// had no others.
func hearsOnly(t *testing.T, app *rig.App, handle uint32, packets ...[]byte) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if n := len(heard(app, handle)); n < len(packets) {
			return fmt.Errorf("handle %d has %d packets of %d", handle, n, len(packets))
		}
		return nil
	})
	app.AwaitPacket(packets[len(packets)-1])
	equal(t, fmt.Sprintf("the packets of handle %d", handle), heard(app, handle), packets)
}

func setMBSAreas(d *rig.Daemon, areas ...radio.Octets) {
	d.SetRadio(radio.Update{MBSAreas: radio.To(areas)})
}

// announced wants exactly these bearers in the status, in any order.
func announced(t *testing.T, d *rig.Daemon, want ...string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		var got []string
		for _, b := range d.Status().Bearers {
			got = append(got, b.String())
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			return fmt.Errorf("the status has the bearers %q, want %q", got, want)
		}
		return nil
	})
}

// restart is kill -9 and a new start. The server forgets nothing.
func restart(d *rig.Daemon) {
	d.Kill()
	d.Server.Skip()
	d.Start()
}

// awaitReport passes reports until this one comes.
func awaitReport(server *rig.Server, want string) rig.Report {
	for {
		if report := server.Next(); report.String() == want {
			return report
		}
	}
}

// refused wants a response with this status, whose Warning names the cause.
func refused(t *testing.T, response rig.Response, status int, cause string) {
	t.Helper()
	if response.Status() != status || !strings.Contains(response.Header("Warning"), cause) {
		t.Errorf("want %d with a Warning about %q, got:\n%s", status, cause, response)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func contains(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

// lacks finds the parts in either letter case.
func lacks(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(strings.ToLower(text), strings.ToLower(part)) {
			t.Errorf("%s has %q", what, part)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
