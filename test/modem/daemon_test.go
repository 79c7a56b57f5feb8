package modem_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/radio"
	"mcpttd/test/modem"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func TestMain(m *testing.M) {
	modem.Overlap()
	rig.Main(m)
}

// onModemManager returns the [radio] tables with these further ones.
func onModemManager(tables string) rig.Config {
	return rig.Config{Radio: "backend = 'modemmanager'\ninterface = 'lo'\n" + tables}
}

// cells returns a table that puts a tracking area in area 1 and in rig.MBSArea.
func cells(tac int) string {
	return fmt.Sprintf("[[radio.cells]]\nplmn = %q\ntac = %d\nareas = [1]\nmbs_areas = [%q]\n", modem.PLMN, tac, rig.MBSArea)
}

func start(t *testing.T, mm *modem.Manager, config rig.Config) *rig.Daemon {
	t.Helper()
	d := rig.New(t, config)
	d.Prepare = func(cmd *exec.Cmd) { cmd.Env = append(cmd.Env, "DBUS_SYSTEM_BUS_ADDRESS="+mm.Bus.Address) }
	d.Start()
	return d
}

// inCall announces a bearer, and has an app in a call on it until the test ends.
func inCall(t *testing.T, d *rig.Daemon, bearer rig.Bearer) {
	t.Helper()
	call := rig.NewCall(bearer, 1)
	d.Server.Announce(bearer)
	d.Connect().Join(call)
	rig.NewAir(t).KeepMapped(call)
}

var (
	up   = []string{"listening 000001", "listening 000001 s1"}
	down = []string{"not-listening 000001 s1", "not-listening 000001"}
)

func TestReportsFollowTheModem(t *testing.T) {
	t.Parallel()
	m := modem.New()
	mm := modem.Start(t, m)
	d := start(t, mm, onModemManager(cells(modem.TAC)))
	inCall(t, d, rig.LTE(1))
	d.Server.Expect(up...)

	m.Move(modem.LTE, modem.TAC, 2) // the same area: nothing to report
	testenv.Eventually(t, func() error {
		if cell := d.Status().Radio.Cell; cell == nil || cell.ID != 2 {
			return fmt.Errorf("the status has the cell %+v", cell)
		}
		return nil
	})
	comeBack := func() { m.Move(modem.LTE, modem.TAC, modem.Cell) }
	for _, loss := range []struct {
		begin, end func()
		reason     api.Reason
	}{
		{func() { m.Move(modem.LTE, modem.TAC+1, 3) }, comeBack, api.ReasonOutOfArea},
		{m.LoseCoverage, comeBack, api.ReasonNoRadio},
		{mm.Kill, func() { mm.Start(m) }, api.ReasonNoRadio},
	} {
		loss.begin()
		d.Server.Expect(down...)
		d.AwaitReason(loss.reason)
		loss.end()
		d.Server.Expect(up...)
	}
}

func TestSIGHUPReloadsTheCellTable(t *testing.T) {
	t.Parallel()
	d := start(t, modem.Start(t, modem.New()), onModemManager(cells(modem.TAC+1)))
	d.Server.Announce(rig.LTE(1))
	d.AwaitReason(api.ReasonOutOfArea)
	reload := func(tables string) {
		d.Configure(onModemManager(tables))
		d.Signal(syscall.SIGHUP)
	}
	reload(cells(modem.TAC))
	d.Server.Expect("listening 000001")
	reload(cells(1 << 24))
	d.AwaitLog("more than 24 bits")
	if bearer := d.Status().Bearers[0]; !bearer.InArea {
		t.Errorf("a bad table has left the bearer as %+v", bearer)
	}
	reload(cells(modem.TAC + 1))
	d.Server.Expect("not-listening 000001")
}

func TestWithNoDialectASessionNeedsProofOnItsOwnBearer(t *testing.T) {
	t.Parallel()
	for _, proof := range []string{"packet", "Map"} {
		t.Run(proof, func(t *testing.T) {
			t.Parallel()
			d, air := start(t, modem.Start(t, modem.New()), onModemManager(cells(modem.TAC))), rig.NewAir(t)
			control, media := rig.LTE(1), rig.LTE(2)
			d.Server.Announce(control, media)
			d.Server.AwaitBeliefs("000001", "000002")
			d.Server.Skip()

			app, call := d.Connect(), rig.NewCall(media, 1)
			app.Join(call)
			rig.Every(t, 100*time.Millisecond, func() { air.Send(control.General.Addr, rig.Control(call.Map())) })
			testenv.Eventually(t, func() error {
				if s := d.Status(); len(s.Mappings) == 0 || !s.Mappings[0].Joined || s.Sessions[0].Reason != api.ReasonAwaitingPacket {
					return fmt.Errorf("the sessions are %+v, with the mappings %+v", s.Sessions, s.Mappings)
				}
				return nil
			})
			d.Server.AwaitBeliefs("000001", "000002")

			if proof == "Map" {
				air.KeepMapped(call)
			} else {
				rig.Every(t, 20*time.Millisecond, func() { air.Send(call.Media, rig.RTP(7, 1)) })
			}
			d.Server.Expect("listening 000002 s1")
		})
	}
}

func TestAMulticastSessionIsReportedOnlyOnceJoined(t *testing.T) {
	t.Parallel()
	m := modem.New()
	m.Move(modem.NR, modem.TAC, modem.Cell)
	tables := fmt.Sprintf("[radio.modemmanager]\ndialect = '27007'\nat_port = %q\n%s", m.NewSpare(t).Path, cells(modem.TAC))
	config := onModemManager(tables)
	config.More = "[log]\nlevel = 'debug'"
	d := start(t, modem.Start(t, m), config)
	d.Server.Announce(rig.MBS(1, radio.Multicast))
	d.AwaitReason(api.ReasonActivationFailed)
	if reports := d.Server.Reports(); len(reports) > 0 {
		t.Errorf("a refused session was reported: %v", reports)
	}

	m.SetOnAir(1)
	d.Server.Expect("ue-session-join 000001", "listening 000001")
	d.Stop()
	d.Server.Expect("not-listening 000001", "ue-session-leave 000001")
	if active := m.Active(); len(active) > 0 || strings.Contains(strings.ToUpper(d.Log()), modem.Key) {
		t.Errorf("the daemon has left %v active, or has logged a key", active)
	}
}

func TestAMissingModemShowsInStatusAndLog(t *testing.T) {
	t.Parallel()
	const problem = "ModemManager has found no modem"
	d := start(t, modem.Start(t), onModemManager(cells(modem.TAC)))
	d.AwaitLog(problem)
	testenv.Eventually(t, func() error {
		if output, err := d.Ctl("status"); !strings.Contains(output, problem) {
			return fmt.Errorf("mcpttctl status says %q, %w", output, err)
		}
		return nil
	})
}

func TestTheManualsConfiguration(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "modems.md"))
	rig.Must(t, err)
	tables := string(regexp.MustCompile("(?s)```toml\n\\[radio]\n(.*?)```").FindSubmatch(page)[1])
	d := start(t, modem.Start(t, modem.New()), rig.Config{Radio: strings.Replace(tables, "wwan1", "lo", 1)})
	testenv.Eventually(t, func() error {
		if r := d.Status().Radio; fmt.Sprintf("%v %v", r.Areas, r.Quality) != "[1 2] good" {
			return fmt.Errorf("the radio is %+v", r)
		}
		return nil
	})
}
