package modemmanager_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"

	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
	"mcpttd/test/modem"
	"mcpttd/test/testenv"
)

func TestFollowsCellAndTechnology(t *testing.T) {
	t.Parallel()
	m := modem.New()
	cells := append(slices.Clone(table),
		modemmanager.CellRule{PLMN: modem.PLMN, Cell: new(uint64(7)), Areas: []uint16{1, 2}},
		modemmanager.CellRule{PLMN: "00101", Areas: []uint16{9}})
	r := run(t, modem.Start(t, m).Bus, modemmanager.Config{Cells: cells})
	r.Start(lte(1))
	r.awaitActivity(lte(1), radio.Assumed)
	if log := r.logged(); strings.Contains(log, "WARN") {
		t.Errorf("a start with nothing wrong has logged:\n%s", log)
	}

	for _, step := range []struct {
		technology modem.Technology
		tac, cell  int
		want       string
	}{
		{modem.LTE, modem.TAC, modem.Cell, "lte [1]"},
		{modem.LTE, modem.TAC, 7, "lte [1 2]"},
		{modem.LTE, 0xA2, 8, "lte []"},
		{modem.NR, modem.TAC, 9, "5g [99f907000001]"},
		{modem.LTE, modem.TAC, 10, "lte [1]"},
	} {
		m.Move(step.technology, step.tac, step.cell)
		cell := radio.Cell{PLMN: modem.PLMN, TAC: uint32(step.tac), ID: uint64(step.cell)}
		r.await(fmt.Sprint(step), func(s radio.State) bool {
			return s.Problem == "" && s.Cell != nil && *s.Cell == cell && s.Areas != nil && fmt.Sprint(s.Technology, " ", s.Areas) == step.want
		})
	}

	m.Move(modem.UMTS, modem.TAC, 11)
	r.awaitProblem("neither LTE nor 5G")
	r.awaitActivity(lte(1), radio.Inactive)
	m.LoseCoverage()
	r.awaitLoss(lte(1), "not registered")
	m.Move(modem.LTE, modem.TAC, modem.Cell)
	r.awaitActivity(lte(1), radio.Assumed)

	if err := r.SetCells([]modemmanager.CellRule{{PLMN: "1"}}); err == nil || !r.State().Covers(lte(1)) {
		t.Errorf("a bad table gives %v and %+v", err, r.State())
	}
	if err := r.SetCells(nil); err != nil {
		t.Fatal(err)
	}
	r.awaitProblem("nothing tells the service areas")
	r.awaitActivity(lte(1), radio.Inactive)
}

// ModemManager takes the area in +CGREG for a LAC, and clears the TAC.
func TestTrackingAreaOutlastsOtherRegistrationCodes(t *testing.T) {
	t.Parallel()
	m := modem.New()
	mm := modem.Start(t, m)
	r := run(t, mm.Bus, modemmanager.Config{Cells: table})
	r.Start(lte(1))
	r.awaitActivity(lte(1), radio.Assumed)

	for _, step := range []struct{ lac, cell, wantTAC int }{
		{modem.TAC, modem.Cell, modem.TAC}, {0xFFFE, modem.Cell, modem.TAC}, {0x1234, modem.Cell, modem.TAC}, {0xA2, 7, 0xA2},
	} {
		m.Tell(fmt.Sprintf(`+CGREG: 1,"%04X","%08X",7`, step.lac, step.cell))
		testenv.Eventually(t, func() error {
			if place := fmt.Sprint(mm.Property(m, "Location.Location")); !strings.Contains(place, fmt.Sprintf(",%X,%X,0", step.lac, step.cell)) {
				return fmt.Errorf("ModemManager has %s", place)
			}
			return nil
		})
		// A change of technology shows that the backend has looked since.
		for _, technology := range []modem.Technology{modem.UMTS, modem.LTE} {
			m.Tell(fmt.Sprintf(`+CGREG: 1,"%04X","%08X",%d`, step.lac, step.cell, technology))
			r.await("the technology", func(s radio.State) bool { return (s.Technology == radio.LTE) == (technology == modem.LTE) })
		}
		want := radio.Cell{PLMN: modem.PLMN, TAC: uint32(step.wantTAC), ID: uint64(step.cell)}
		if s := r.State(); s.Cell == nil || *s.Cell != want || s.Covers(lte(1)) != (step.wantTAC == modem.TAC) {
			t.Errorf("after %+v the cell is %+v, in %v", step, s.Cell, s.Areas)
		}
	}
}

// ModemManager goes on calling a modem "connected" when it has lost the network.
func TestLossOfCoverageDuringADataConnection(t *testing.T) {
	t.Parallel()
	const connected = int32(11)
	m := modem.New()
	m.DataPort = true
	m.SetOnAir(1)
	mm := modem.Start(t, m)
	mm.Call(m, "Simple.Connect", map[string]dbus.Variant{"apn": dbus.MakeVariant("internet"), "ip-type": dbus.MakeVariant(uint32(1))})
	r := run(t, mm.Bus, modemmanager.Config{Dialect: "huawei"})
	r.Start(lte(1))
	r.awaitActivity(lte(1), radio.Assumed)

	m.LoseCoverage()
	r.awaitLoss(lte(1), "not registered")
	r.stop()
	if state := mm.Property(m, "State"); state != connected {
		t.Errorf("the loss was seen, and the backend stopped, with the modem in state %v", state)
	}
}

func TestFollowsSignal(t *testing.T) {
	t.Parallel()
	m := modem.New()
	r := run(t, modem.Start(t, m).Bus, modemmanager.Config{Cells: table, MinRSRP: new(-110.0)})
	r.await("good reception", func(s radio.State) bool { return s.Quality == radio.Good })
	m.SetRSRP(-111)
	r.await("bad reception", func(s radio.State) bool { return s.Quality == radio.Bad })
	m.SetRSRP(-110)
	r.await("good reception", func(s radio.State) bool { return s.Quality == radio.Good })
}

func TestSharesTheModemsSettings(t *testing.T) {
	t.Parallel()
	m := modem.New()
	mm := modem.Start(t, m)
	mm.Call(m, "Signal.Setup", uint32(1))
	r := run(t, mm.Bus, modemmanager.Config{Cells: table, MinRSRP: new(-110.0), GPS: true})
	r.awaitProblem("no GPS receiver")
	r.await("the cell, without GPS", func(s radio.State) bool { return s.Cell != nil })

	mm.Call(m, "Location.Setup", uint32(0), false)
	testenv.Eventually(t, func() error {
		if mm.Property(m, "Location.SignalsLocation") != true || r.State().Cell == nil {
			return fmt.Errorf("location reports stay off: %+v", r.State())
		}
		return nil
	})
	if rate := mm.Property(m, "Signal.Rate"); rate != uint32(1) {
		t.Errorf("another program's rate has become %v", rate)
	}
}

func TestEverythingMayComeLateAndGoAway(t *testing.T) {
	t.Parallel()
	bus, m := testenv.NewBus(t), modem.New()
	m.SetOnAir(1)
	mm := modem.NewManager(t, bus)
	r := run(t, bus, modemmanager.Config{Dialect: "mediatek"})
	r.Start(lte(1))
	recovers := func() {
		t.Helper()
		r.awaitActivity(lte(1), radio.Active)
		awaitActive(t, m, 1)
	}

	r.awaitLoss(lte(1), "cannot be reached")
	bus.Start()
	r.awaitLoss(lte(1), "ModemManager is not running")
	mm.Start()
	r.awaitLoss(lte(1), "has found no modem")
	mm.Plug(m)
	r.awaitLoss(lte(1), "the modem is disabled")
	if sent := m.Commands("+EMS"); len(sent) > 0 {
		t.Errorf("a disabled modem was sent %q", sent)
	}
	mm.Enable(m)
	recovers()
	for _, problem := range []string{"cannot be reached", "is not running", "has found no modem"} {
		r.loggedOnce(problem)
	}

	mm.Unplug(m)
	r.awaitLoss(lte(1), "has found no modem")
	mm.Plug(m)
	mm.Enable(m)
	recovers()

	mm.Kill()
	r.awaitLoss(lte(1), "ModemManager is not running")
	m.PowerCycle()
	mm.Start(m)
	recovers()

	bus.Kill()
	r.awaitLoss(lte(1), "the system bus")
	mm.Kill()
	bus.Start()
	mm.Start(m)
	recovers()
}

func TestAHangingModemManagerIsALoss(t *testing.T) {
	t.Parallel()
	mm := modem.Start(t, modem.New())
	r := run(t, mm.Bus, modemmanager.Config{Cells: table})
	r.Start(lte(1))
	r.awaitActivity(lte(1), radio.Assumed)
	mm.Signal(syscall.SIGSTOP)
	r.awaitLoss(lte(1), "ModemManager does not answer")
	mm.Signal(syscall.SIGCONT)
	r.awaitActivity(lte(1), radio.Assumed)
}

func TestPicksTheModem(t *testing.T) {
	t.Parallel()
	first, second := modem.New(), modem.New()
	second.IMEI = "001010000000029"
	second.Move(modem.LTE, modem.TAC, 2)
	bus := modem.Start(t, first, second).Bus

	for name, cell := range map[string]uint64{first.IMEI: modem.Cell, second.IMEI: 2, second.Device(): 2} {
		run(t, bus, modemmanager.Config{Modem: name, Cells: table}).await(name, func(s radio.State) bool {
			return s.Cell != nil && s.Cell.ID == cell
		})
	}
	for name, problem := range map[string]string{"": "has 2 modems", "123": "has no modem"} {
		r := run(t, bus, modemmanager.Config{Modem: name})
		r.awaitLoss(lte(1), problem)
		r.awaitProblem(second.IMEI)
	}
}

func TestRefusalsOfTheBus(t *testing.T) {
	t.Parallel()
	bus, m := testenv.NewBus(t), modem.New()
	bus.Start(modem.Deny("Modem.Location"))
	mm := modem.NewManager(t, bus)
	mm.NoDebug = true
	mm.Start(m)

	for problem, config := range map[string]modemmanager.Config{
		"the bus forbids asking ModemManager to report the serving cell": {Cells: table},
		"ModemManager refuses AT commands":                               {Dialect: "mediatek"},
	} {
		r := run(t, bus, config)
		r.Start(lte(1))
		r.awaitProblem(problem)
		if got := r.Reception(lte(1).BearerID); got.Activity != radio.Inactive {
			t.Errorf("%s, and the bearer has %+v", problem, got)
		}
		defer r.loggedOnce(problem)
	}
	wantFindings(t, bus, modemmanager.Config{Dialect: "mediatek"}, "configuration bus service modem network !permission !commands areas")
}
