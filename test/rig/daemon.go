package rig

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
	"mcpttd/test/testenv"
)

// URI parses a URI that a test has written.
func URI(format string, args ...any) sipuri.URI {
	uri, err := sipuri.Parse(fmt.Sprintf(format, args...))
	if err != nil {
		panic(err)
	}
	return uri
}

// User returns the identities of the user with this name.
func User(name string) message.Identity {
	return message.Identity{MCPTTID: URI("sip:%s@mcx.example.org", name), PublicID: URI("sip:%s@ims.example.org", name)}
}

// Alice is the user of a daemon whose Config names none.
var Alice = User("alice")

// Config is a daemon's configuration, as TOML for each table. What is empty has
// a default: Alice, no registration, the sim radio in area 1 on loopback, and
// a hold of 200 ms.
type Config struct {
	// SIP is the [sip] table, without listen and proxy. With "mode" in it, it
	// gets neither.
	SIP string
	// Proxy replaces the address of the rig's server.
	Proxy string
	// Users are [[user]] tables; see [UserTable].
	Users string
	// Radio is the [radio] table and those below it.
	Radio string
	Hold  string
	// Store is the store's path; by default it is in the daemon's folder.
	Store string
	// More are further tables.
	More string
}

// UserTable returns a [[user]] table, with further keys.
func UserTable(user message.Identity, keys ...string) string {
	return fmt.Sprintf("[[user]]\nmcptt_id = %q\npublic_id = %q\n%s\n", user.MCPTTID, user.PublicID, strings.Join(keys, "\n"))
}

// Daemon is the built mcpttd, with its server.
type Daemon struct {
	Server *Server
	// Dir is its folder, which any user can enter.
	Dir, ConfigFile, Socket, Store string
	// SIP is where it listens.
	SIP netip.AddrPort
	// Prepare, if set, may change the command before each start.
	Prepare func(*exec.Cmd)

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}

	mu  sync.Mutex
	log bytes.Buffer
}

// Start returns a daemon that is running.
func Start(t testing.TB, config Config) *Daemon {
	t.Helper()
	d := New(t, config)
	d.Start()
	return d
}

// New returns a daemon that has not been started. The test's end stops it, and
// a test that fails shows its log.
func New(t testing.TB, config Config) *Daemon {
	t.Helper()
	dir := testenv.SocketDir(t)
	Must(t, os.Chmod(dir, 0o755))
	d := &Daemon{
		t: t, Dir: dir, SIP: FreeAddr(t),
		ConfigFile: filepath.Join(dir, "mcpttd.toml"), Socket: filepath.Join(dir, "api.sock"),
	}
	d.Server = newServer(t, d.SIP)
	t.Cleanup(func() {
		d.Kill()
		log := d.Log()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			t.Error("the daemon has raced or panicked")
		}
		if t.Failed() {
			t.Logf("the daemon's log ends:\n%s", log[max(0, len(log)-12000):])
		}
	})
	d.Configure(config)
	return d
}

// Configure writes the configuration file.
func (d *Daemon) Configure(c Config) {
	d.t.Helper()
	sip := cmp.Or(c.SIP, "register = false")
	if !strings.Contains(sip, "mode") {
		sip += fmt.Sprintf("\nlisten = %q\nproxy = %q", d.SIP, cmp.Or(c.Proxy, d.Server.Addr.String()))
	}
	d.Store = cmp.Or(c.Store, filepath.Join(d.Dir, "state.db"))
	text := fmt.Sprintf("[sip]\n%s\n%s\n[radio]\n%s\n[listening]\nhold = %q\n[store]\npath = %q\n[api]\nsocket = %q\n%s\n",
		sip, cmp.Or(c.Users, UserTable(Alice)), cmp.Or(c.Radio, "backend = \"sim\"\ninterface = \"lo\"\n[radio.sim]\nareas = [1]"),
		cmp.Or(c.Hold, "200ms"), d.Store, d.Socket, c.More)
	Must(d.t, os.WriteFile(d.ConfigFile, []byte(text), 0o644))
}

// Command returns the command that runs the daemon, apart from the system's bus.
func (d *Daemon) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(Program(d.t, "mcpttd"), append([]string{"--config", d.ConfigFile}, args...)...)
	cmd.Env = append(os.Environ(), "DBUS_SYSTEM_BUS_ADDRESS=unix:path="+filepath.Join(d.Dir, "no-bus"), "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if d.Prepare != nil {
		d.Prepare(cmd)
	}
	return cmd
}

// Start starts the daemon, or starts it again, and waits for its socket.
func (d *Daemon) Start() {
	d.t.Helper()
	cmd, exited := d.Command(), make(chan struct{})
	if cmd.Stderr == nil {
		cmd.Stdout, cmd.Stderr = logWriter{d}, logWriter{d}
	}
	Must(d.t, cmd.Start())
	d.cmd, d.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // Stop reads the state
		close(exited)
	}()
	testenv.Eventually(d.t, func() error {
		select {
		case <-exited:
			d.t.Fatalf("the daemon has exited: %v", cmd.ProcessState)
		default:
		}
		return d.try(func(ctx context.Context, c *api.Client) error {
			_, err := c.Hello(ctx)
			return err
		})
	})
}

// PID returns the running daemon's process ID.
func (d *Daemon) PID() int { return d.cmd.Process.Pid }

// Signal sends the daemon a signal.
func (d *Daemon) Signal(signal syscall.Signal) { Must(d.t, d.cmd.Process.Signal(signal)) }

// Stop stops the daemon by SIGTERM, and wants a clean exit.
func (d *Daemon) Stop() {
	d.t.Helper()
	d.Signal(syscall.SIGTERM)
	select {
	case <-d.exited:
	case <-time.After(testenv.Patience):
		d.t.Fatal("the daemon does not stop")
	}
	if !d.cmd.ProcessState.Success() {
		d.t.Fatalf("the daemon has stopped with %v", d.cmd.ProcessState)
	}
}

// Kill is kill -9. It may be called from any goroutine.
func (d *Daemon) Kill() {
	if d.cmd != nil {
		_ = d.cmd.Process.Kill() // it may have exited
		<-d.exited
	}
}

type logWriter struct{ d *Daemon }

func (w logWriter) Write(p []byte) (int, error) {
	w.d.mu.Lock()
	defer w.d.mu.Unlock()
	return w.d.log.Write(p)
}

// Log returns what the daemon has written, in all its runs.
func (d *Daemon) Log() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.String()
}

// AwaitLog waits for a text in the log.
func (d *Daemon) AwaitLog(text string) {
	d.t.Helper()
	testenv.Eventually(d.t, func() error {
		if !strings.Contains(d.Log(), text) {
			return fmt.Errorf("the log lacks %q", text)
		}
		return nil
	})
}

func (d *Daemon) try(do func(context.Context, *api.Client) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	defer cancel()
	c, err := api.Dial(ctx, d.Socket)
	if err != nil {
		return err
	}
	defer c.Close()
	return do(ctx, c)
}

// Status asks for the status.
func (d *Daemon) Status() (status api.Status) {
	d.t.Helper()
	Must(d.t, d.try(func(ctx context.Context, c *api.Client) (err error) {
		status, err = c.Status(ctx, "")
		return err
	}))
	return status
}

// AwaitReason waits until the first bearer of the status has a reason.
func (d *Daemon) AwaitReason(reason api.Reason) {
	d.t.Helper()
	testenv.Eventually(d.t, func() error {
		if bearers := d.Status().Bearers; len(bearers) == 0 || bearers[0].Reason != reason {
			return fmt.Errorf("want the reason %q in %+v", reason, bearers)
		}
		return nil
	})
}

// SetRadio tells the sim backend what it sees.
func (d *Daemon) SetRadio(update radio.Update) {
	d.t.Helper()
	Must(d.t, d.try(func(ctx context.Context, c *api.Client) error { return c.SetSim(ctx, api.SimSet{Update: update}) }))
}

// SetAreas puts the sim backend in these LTE areas.
func (d *Daemon) SetAreas(areas ...uint16) {
	d.t.Helper()
	d.SetRadio(radio.Update{Areas: radio.To(areas)})
}

// Ctl runs mcpttctl on the daemon's socket, and returns all that it prints.
func (d *Daemon) Ctl(args ...string) (string, error) {
	cmd := d.Command()
	cmd.Path = Program(d.t, "mcpttctl")
	cmd.Args = append([]string{"mcpttctl", "--socket", d.Socket}, args...)
	output, err := cmd.CombinedOutput()
	return string(output), err
}
