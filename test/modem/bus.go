// Package modem runs the real ModemManager for a test: on a dbus-daemon of its
// own, with scripted modems, and with no look at the machine's bus or devices.
//
// The modems answer as the dialects' descriptions say. They are no evidence of
// what a physical one does.
package modem

import (
	"bufio"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"mcpttd/test/testenv"
)

// patience is long so that a loaded machine fails no test.
const patience = 30 * time.Second

// Overlap lets more tests run at once than there are processors, since with
// ModemManager they mostly wait. Call it first in TestMain; -parallel overrules it.
func Overlap() {
	_ = flag.Set("test.parallel", "12") // the flag exists, and the value is valid
}

// Bus is a private D-Bus.
type Bus struct {
	// Address stands for the system bus, also while the bus is not running.
	Address string

	t      testing.TB
	dir    string
	daemon *exec.Cmd
}

// NewBus returns a bus that has not been started. The test's end stops it.
func NewBus(t testing.TB) *Bus {
	t.Helper()
	b := &Bus{t: t, dir: shortDir(t)}
	b.Address = "unix:path=" + filepath.Join(b.dir, "bus")
	t.Cleanup(b.Kill)
	return b
}

// Start runs the bus. It allows everything but calls to the denied interfaces.
func (b *Bus) Start(denied ...string) {
	b.t.Helper()
	policy := `<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>`
	for _, name := range denied {
		policy += fmt.Sprintf(`<deny send_type="method_call" send_destination=%q send_interface=%q/>`, Service, name)
	}
	config := filepath.Join(b.dir, "bus.conf")
	must(b.t, os.WriteFile(config, fmt.Appendf(nil,
		`<busconfig><listen>%s</listen><policy context="default">%s</policy></busconfig>`, b.Address, policy), 0o600))
	daemon := b.command("dbus-daemon", "--nofork", "--print-address", "--config-file", config)
	output, err := daemon.StdoutPipe()
	must(b.t, err)
	must(b.t, daemon.Start())
	b.daemon = daemon
	_, err = bufio.NewReader(output).ReadString('\n')
	must(b.t, err)
}

// Kill ends the bus as a crash would.
func (b *Bus) Kill() {
	kill(b.daemon)
	b.daemon = nil
}

// command prepares a program that knows no bus but this one.
func (b *Bus) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Peer(b.t, name), args...)
	cmd.Env = []string{"DBUS_SYSTEM_BUS_ADDRESS=" + b.Address, "DBUS_SESSION_BUS_ADDRESS=" + b.Address}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func kill(cmd *exec.Cmd) {
	if cmd != nil {
		_ = cmd.Process.Kill() // it may have exited
		_ = cmd.Wait()         // it says that it was killed
	}
}

// shortDir is t.TempDir with a name that is short enough for a socket.
func shortDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "modem-")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await waits until check returns nil, and fails the test with its last error.
func Await(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}
