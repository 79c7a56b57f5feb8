package modemmanager_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
	"mcpttd/test/modem"
	"mcpttd/test/testenv"
)

func TestBuiltInDialects(t *testing.T) {
	t.Parallel()
	for _, d := range []struct {
		name       string
		technology modem.Technology
		bearer     func(byte) radio.Bearer
		cells      []modemmanager.CellRule
		activate   string // for bearer 2
		lost, why  string // a code that ends bearer 1, and its problem
	}{
		{
			"mediatek", modem.LTE, lte, nil, `+EMSESS=1,"00000299F907"`,
			`+EMSESS: 1,1,"00000199F907",,0,3`, "eMBMS coverage was lost",
		},
		{
			"huawei", modem.LTE, lte, nil, `^MBMSCMD="ACTIVATE",5,00000299970`,
			"^MBMSEV: 2", "",
		},
		{
			"27007", modem.NR, multicast, table, `+CMSCONT=1,0,"00000299F907",0`,
			`+CMSSRI: 1,"00000199F907",3,6,"` + modem.Key + `"`, "the session was released",
		},
	} {
		for _, way := range []string{"ModemManager", "spare port"} {
			t.Run(d.name+" through "+way, func(t *testing.T) {
				t.Parallel()
				m, config := modem.New(), modemmanager.Config{Dialect: d.name, Cells: d.cells}
				m.Move(d.technology, modem.TAC, modem.Cell)
				m.SetOnAir(1, 2)
				m.Override(d.activate, "+CME ERROR: 3")
				bus := testenv.NewBus(t)
				bus.Start()
				mm := modem.NewManager(t, bus)
				if way == "spare port" {
					config.ATPort, mm.NoDebug = m.NewSpare(t).Path, true
				}
				mm.Start(m)
				r, first, second := run(t, bus, config), d.bearer(1), d.bearer(2)

				received := radio.Active
				if d.name == "huawei" { // its list shows what is on the air, and not what is received
					received = radio.Assumed
				}
				r.Start(first)
				r.Start(second)
				r.awaitActivity(first, received)
				if got := r.awaitActivity(second, radio.Failed); !strings.Contains(got.Problem, "the modem refused") {
					t.Errorf("a refused bearer has the problem %q", got.Problem)
				}
				awaitCommands(t, m, d.activate, 2)
				m.Mend()
				r.awaitActivity(second, received)
				r.loggedOnce("bearer is not received")
				awaitActive(t, m, 1, 2)

				// Through ModemManager a code may be lost, and the poll must do.
				if way == "spare port" {
					m.Tell(d.lost)
					r.await("a loss by "+d.lost, func(s radio.State) bool {
						return d.why == "" && !s.Covers(first) || d.why != "" && strings.Contains(r.logged(), d.why)
					})
					m.Tell("^MBMSEV: 3")
					r.awaitActivity(first, received)
				}
				m.SetOnAir(2)
				r.await("a silent loss", func(radio.State) bool { return r.Reception(first.BearerID).Activity != received })
				r.Stop(first.BearerID)
				r.awaitActivity(second, received)

				r.stop()
				awaitActive(t, m)
				if strings.Contains(strings.ToUpper(r.logged()), modem.Key[:8]) {
					t.Error("a key was logged")
				}
			})
		}
	}
}

func TestAnIntegratorsDialect(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "acme.toml")
	err := os.WriteFile(path, []byte(`
		system = "mbms"
		poll = "100ms"
		activate = 'AT%TUNE=<tmgi>,<frequency>,"<areas>"'
		deactivate = "AT%UNTUNE=<tmgi>"
		areas = { command = "%SAI?", line = "%SAI: <area...>" }
		event = [{ line = "%WARN: <tmgi>", means = "suspending" }]`), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	m := modem.New()
	m.Override("%SAI?", "%SAI: 1,4", "OK")
	m.Override(`%TUNE=00000199F907,6300,"1"`, "OK")
	r, bearer := run(t, modem.Start(t, m).Bus, modemmanager.Config{Dialect: path}), lte(1)
	bearer.Frequency = new(uint64(6300))
	r.Start(bearer)
	r.awaitActivity(bearer, radio.Assumed) // the modem has no list that would confirm it
	if areas := fmt.Sprint(r.State().Areas); areas != "[1 4]" {
		t.Errorf("the areas are %s", areas)
	}

	m.Override("%SAI?", "%WARN: 00000199F907", "%SAI: 1", "OK")
	r.await("a warning", func(radio.State) bool { return r.Reception(bearer.BearerID).Warned })
	r.Stop(bearer.BearerID)
	awaitCommands(t, m, "%UNTUNE=00000199F907", 1)
}

func TestAModemThatAnswersBadly(t *testing.T) {
	t.Parallel()
	for problem, reply := range map[string][]string{
		"reply to AT+CMSRDP is garbled": {"+CMSRDP: 1," + modem.Key, "OK"},
		"the modem refused AT+CMSRDP":   {"+CME ERROR: " + modem.Key},
		"did not answer AT+CMSRDP":      nil,
	} {
		t.Run(problem, func(t *testing.T) {
			t.Parallel()
			m := modem.New()
			m.Move(modem.NR, modem.TAC, modem.Cell)
			m.SetOnAir(1)
			r := run(t, modem.Start(t, m).Bus, modemmanager.Config{Dialect: "27007", Cells: table})
			r.Start(multicast(1))
			r.awaitActivity(multicast(1), radio.Active)

			m.Override("+CMSRDP", reply...)
			r.awaitProblem(problem)
			r.awaitActivity(multicast(1), radio.Failed)
			m.Mend()
			r.awaitActivity(multicast(1), radio.Active)
			r.loggedOnce(problem)
			if strings.Contains(strings.ToUpper(r.logged()), modem.Key[:8]) {
				t.Error("a key was logged")
			}
		})
	}
}

func TestTheSparePortMayGoAway(t *testing.T) {
	t.Parallel()
	m := modem.New()
	m.SetOnAir(1)
	spare := m.NewSpare(t)
	r := run(t, modem.Start(t, m).Bus, modemmanager.Config{Dialect: "mediatek", ATPort: spare.Path})
	r.Start(lte(1))
	r.awaitActivity(lte(1), radio.Active)

	spare.Unplug()
	r.awaitProblem("the AT port " + spare.Path)
	r.awaitActivity(lte(1), radio.Inactive)
	m.PowerCycle()
	spare.Plug()
	r.awaitActivity(lte(1), radio.Active)
	awaitActive(t, m, 1)
}
