package modemmanager_test

import (
	"strings"
	"testing"

	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
	"mcpttd/test/modem"
	"mcpttd/test/testenv"
)

// wantFindings takes the checks in order, with "!" before those that fail.
func wantFindings(t *testing.T, bus *testenv.Bus, config modemmanager.Config, want string) {
	t.Helper()
	config.Bus = bus.Address
	findings := modemmanager.Probe(t.Context(), config)
	var checks []string
	for _, f := range findings {
		if !f.OK {
			f.Check = "!" + f.Check
		}
		checks = append(checks, f.Check)
		if f.Detail == "" || !f.OK && f.Check != "!configuration" && !strings.HasSuffix(f.Detail, ": "+f.Cure) {
			t.Errorf("%+v lacks a cause or a cure", f)
		}
	}
	if got := strings.Join(checks, " "); got != want {
		t.Errorf("got %q, want %q: %+v", got, want, findings)
	}
}

func TestProbe(t *testing.T) {
	t.Parallel()
	bus, m := testenv.NewBus(t), modem.New()
	mm, config := modem.NewManager(t, bus), modemmanager.Config{Dialect: "mediatek"}
	wantFindings(t, bus, modemmanager.Config{Dialect: "acme"}, "!configuration")
	wantFindings(t, bus, config, "configuration !bus")
	bus.Start()
	wantFindings(t, bus, config, "configuration bus !service")
	mm.Start()
	wantFindings(t, bus, config, "configuration bus service !modem")
	mm.Plug(m)
	wantFindings(t, bus, config, "configuration bus service modem !network")

	mm.Enable(m)
	const working = "configuration bus service modem network permission"
	wantFindings(t, bus, modemmanager.Config{}, working+" !areas")
	wantFindings(t, bus, modemmanager.Config{Cells: table}, working+" areas")
	wantFindings(t, bus, config, working+" commands areas")
	spare := m.NewSpare(t)
	config.ATPort = spare.Path
	wantFindings(t, bus, config, working+" commands areas")
	spare.Unplug()
	wantFindings(t, bus, config, working+" !commands areas")

	if sent := m.Commands("+EMS"); len(sent) > 0 || mm.Property(m, "Location.SignalsLocation") != false {
		t.Errorf("probing has changed the modem's settings, or sent it %q", sent)
	}
}

func TestProbeNamesACellThatTheTableLacks(t *testing.T) {
	t.Parallel()
	m, config := modem.New(), modemmanager.Config{Cells: table}
	m.Move(modem.LTE, 0xA2, 7)
	bus := modem.Start(t, m).Bus
	run(t, bus, config).await("the cell", func(s radio.State) bool { return s.Cell != nil })

	config.Bus = bus.Address
	findings := modemmanager.Probe(t.Context(), config)
	if last := findings[len(findings)-1]; last.OK || !strings.Contains(last.Detail, `plmn = "99970", tac = 0xa2, cell = 0x7`) {
		t.Errorf("the findings are %+v", findings)
	}
}
