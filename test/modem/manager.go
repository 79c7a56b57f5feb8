package modem

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"mcpttd/test/testenv"

	"github.com/godbus/dbus/v5"
)

// Service is ModemManager's name on the bus, and the prefix of its interfaces.
const Service = "org.freedesktop.ModemManager1"

const root = "/org/freedesktop/ModemManager1"

// Manager is the real ModemManager.
type Manager struct {
	Bus *testenv.Bus
	// NoDebug leaves out --debug, so that it passes no AT command on.
	NoDebug bool

	t       testing.TB
	log     string
	process *exec.Cmd
	conn    *dbus.Conn
}

// Start returns a running ModemManager, on a new bus, with these modems enabled.
func Start(t testing.TB, modems ...*Modem) *Manager {
	t.Helper()
	bus := testenv.NewBus(t)
	bus.Start()
	mm := NewManager(t, bus)
	mm.Start(modems...)
	return mm
}

// NewManager returns a ModemManager that has not been started. The test's end
// stops it, and a test that fails shows its log.
func NewManager(t testing.TB, bus *testenv.Bus) *Manager {
	mm := &Manager{Bus: bus, t: t, log: filepath.Join(t.TempDir(), "log")}
	mm.t.Cleanup(func() {
		mm.Kill()
		if log, err := os.ReadFile(mm.log); err == nil && mm.t.Failed() {
			mm.t.Logf("ModemManager's log ends:\n%s", log[max(0, len(log)-3000):])
		}
	})
	return mm
}

// Start starts ModemManager, or starts it again, with these modems enabled.
func (mm *Manager) Start(modems ...*Modem) {
	mm.t.Helper()
	process := mm.Bus.Command("ModemManager", "--log-file", mm.log, "--test-session", "--test-enable",
		"--test-no-udev", "--no-auto-scan", "--test-no-qrtr", "--test-no-suspend-resume")
	if !mm.NoDebug {
		process.Args = append(process.Args, "--debug")
	}
	must(mm.t, process.Start())
	mm.process = process
	var err error
	mm.conn, err = dbus.Connect(mm.Bus.Address)
	must(mm.t, err)
	testenv.Eventually(mm.t, func() error { return mm.call(root, "org.freedesktop.DBus.Peer.Ping").Err })
	for _, m := range modems {
		mm.Plug(m)
		mm.Enable(m)
	}
}

// Kill ends ModemManager as a crash would.
func (mm *Manager) Kill() {
	if mm.process != nil {
		_ = mm.process.Process.Kill() // it may have exited
		_ = mm.process.Wait()         // it says that it was killed
	}
	if mm.conn != nil {
		mm.conn.Close()
	}
	mm.process, mm.conn = nil, nil
}

// Signal sends ModemManager a signal: SIGSTOP makes it hang.
func (mm *Manager) Signal(signal syscall.Signal) { must(mm.t, mm.process.Process.Signal(signal)) }

// Plug shows ModemManager a modem, and leaves it disabled.
func (mm *Manager) Plug(m *Modem) {
	mm.t.Helper()
	must(mm.t, mm.call(root, Service+".Test.SetProfile", m.IMEI, "generic", m.listen(mm.t)).Err)
	mm.find(m)
}

// Unplug takes a modem away. With no udev to tell it, ModemManager finds that
// out by ten time-outs in a row, which commands with no time to answer bring
// about at once.
func (mm *Manager) Unplug(m *Modem) {
	mm.t.Helper()
	path := mm.find(m)
	m.Override("")
	testenv.Eventually(mm.t, func() error {
		_ = mm.call(path, Service+".Modem.Command", "AT", uint32(0)) // it is meant to fail
		if _, err := mm.conn.Object(Service, path).GetProperty(Service + ".Modem.State"); err == nil {
			return errors.New("ModemManager keeps the modem")
		}
		return nil
	})
	m.Mend()
	m.PowerCycle()
}

// Enable enables a modem as a connection manager would, and waits until it is
// registered.
func (mm *Manager) Enable(m *Modem) {
	mm.t.Helper()
	const registered = int32(8)
	mm.Call(m, "Enable", true)
	testenv.Eventually(mm.t, func() error {
		if state := mm.Property(m, "State"); state != registered {
			return fmt.Errorf("the modem's state is %v", state)
		}
		return nil
	})
}

// Call calls a method of a modem, such as "Location.Setup".
func (mm *Manager) Call(m *Modem, method string, args ...any) {
	mm.t.Helper()
	must(mm.t, mm.call(mm.find(m), Service+".Modem."+method, args...).Err)
}

// Property returns a property of a modem, such as "State" or "Signal.Rate".
func (mm *Manager) Property(m *Modem, name string) any {
	mm.t.Helper()
	value, err := mm.conn.Object(Service, mm.find(m)).GetProperty(Service + ".Modem." + name)
	must(mm.t, err)
	return value.Value()
}

// find waits until ModemManager has published a modem.
func (mm *Manager) find(m *Modem) (path dbus.ObjectPath) {
	mm.t.Helper()
	testenv.Eventually(mm.t, func() error {
		var objects map[dbus.ObjectPath]map[string]map[string]dbus.Variant
		err := mm.call(root, "org.freedesktop.DBus.ObjectManager.GetManagedObjects").Store(&objects)
		for path = range objects {
			if objects[path][Service+".Modem"]["Device"].Value() == m.Device() {
				return nil
			}
		}
		return errors.Join(fmt.Errorf("ModemManager has no modem %s", m.IMEI), err)
	})
	return path
}

func (mm *Manager) call(path dbus.ObjectPath, method string, args ...any) *dbus.Call {
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	defer cancel()
	return mm.conn.Object(Service, path).CallWithContext(ctx, method, 0, args...)
}

// Deny returns the rule of a bus policy that refuses calls to one of
// ModemManager's interfaces, such as "Modem.Location".
func Deny(name string) string {
	return fmt.Sprintf(`<deny send_type="method_call" send_destination=%q send_interface=%q/>`, Service, Service+"."+name)
}

// Overlap lets more tests run at once than there are processors, since with
// ModemManager they mostly wait. Call it first in TestMain; -parallel overrules it.
func Overlap() {
	_ = flag.Set("test.parallel", "12") // the flag exists, and the value is valid
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
