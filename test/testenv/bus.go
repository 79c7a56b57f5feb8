package testenv

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Bus is a dbus-daemon of a test's own.
type Bus struct {
	// Address stands for the system bus, also while the bus is not running.
	Address string

	t              testing.TB
	config, socket string
	daemon         *exec.Cmd
}

// NewBus returns a bus that has not been started: not even its socket's folder
// exists, as early in a boot. The test's end stops it.
func NewBus(t testing.TB) *Bus {
	t.Helper()
	dir := SocketDir(t)
	b := &Bus{t: t, config: filepath.Join(dir, "bus.conf"), socket: filepath.Join(dir, "run", "dbus", "socket")}
	b.Address = "unix:path=" + b.socket
	t.Cleanup(b.Kill)
	return b
}

// Start runs the bus. It allows everything that these rules of a bus policy,
// such as <deny> elements, do not forbid.
func (b *Bus) Start(rules ...string) {
	b.t.Helper()
	policy := `<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>` + strings.Join(rules, "")
	must(b.t, os.WriteFile(b.config, fmt.Appendf(nil,
		`<busconfig><listen>%s</listen><policy context="default">%s</policy></busconfig>`, b.Address, policy), 0o600))
	must(b.t, os.MkdirAll(filepath.Dir(b.socket), 0o700))
	daemon := b.Command("dbus-daemon", "--nofork", "--print-address", "--config-file", b.config)
	output, err := daemon.StdoutPipe()
	must(b.t, err)
	must(b.t, daemon.Start())
	b.daemon = daemon
	_, err = bufio.NewReader(output).ReadString('\n')
	must(b.t, err)
}

// Kill ends the bus as a crash would, and leaves its socket behind.
func (b *Bus) Kill() {
	if b.daemon != nil {
		_ = b.daemon.Process.Kill() // it may have exited
		_ = b.daemon.Wait()         // it says that it was killed
		b.daemon = nil
	}
}

// Command prepares a peer program that knows no bus but this one, and no
// $NOTIFY_SOCKET.
func (b *Bus) Command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(Peer(b.t, name), args...)
	cmd.Env = []string{"DBUS_SYSTEM_BUS_ADDRESS=" + b.Address, "DBUS_SESSION_BUS_ADDRESS=" + b.Address}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}
