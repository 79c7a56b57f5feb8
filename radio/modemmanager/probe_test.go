package modemmanager_test

import (
	"strings"
	"testing"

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
		if checks = append(checks, f.Check); f.Detail == "" || !f.OK && !strings.Contains(f.Detail, ": ") {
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
	wantFindings(t, bus, modemmanager.Config{}, working)
	wantFindings(t, bus, config, working+" commands")
	spare := m.NewSpare(t)
	config.ATPort = spare.Path
	wantFindings(t, bus, config, working+" commands")
	spare.Unplug()
	wantFindings(t, bus, config, working+" !commands")

	if sent := m.Commands("+EMS"); len(sent) > 0 || mm.Property(m, "Location.SignalsLocation") != false {
		t.Errorf("probing has changed the modem's settings, or sent it %q", sent)
	}
}
