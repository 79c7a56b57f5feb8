package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/logindtest"
	"mcpttd/test/testenv"
)

const (
	// asDaemon makes the test binary be mcpttd.
	asDaemon = "MCPTTD_TEST_MAIN"
	// programVariable names a built mcpttd to test instead, such as a package's.
	programVariable = "MCPTTD_TEST_PROGRAM"

	patience = 30 * time.Second

	base = `sip.mode = "app"
radio = {backend = "sim", interface = "lo", sim.areas = [1]}
listening.hold = "0s"
store.path = "state.db"
api.socket = "api.sock"
`
	alice = `[[user]]
mcptt_id = "sip:alice@mcx.example.org"
public_id = "sip:alice@ims.example.org"
`
)

func TestMain(m *testing.M) {
	if os.Getenv(asDaemon) != "" {
		main()
	}
	os.Exit(m.Run())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// host is a folder, a system bus and a systemd for one daemon.
type host struct {
	*testing.T
	ctx     context.Context
	folder  string
	bus     *logindtest.Bus
	notices chan string
	daemon  *exec.Cmd
}

func newHost(t *testing.T, configuration string) *host {
	ctx, cancel := context.WithTimeout(context.Background(), 4*patience)
	h := &host{T: t, ctx: ctx, folder: testenv.SocketDir(t), bus: logindtest.NewBus(t), notices: make(chan string, 4096)}
	h.write("mcpttd.toml", configuration)

	systemd := must(net.ListenPacket("unixgram", h.path("notify")))
	go func() {
		for buffer := make([]byte, 4096); ; {
			n, _, err := systemd.ReadFrom(buffer)
			if err != nil {
				return
			}
			h.notices <- string(buffer[:n])
		}
	}()
	t.Cleanup(func() {
		cancel()
		if h.daemon != nil {
			_ = h.daemon.Wait() // it has been killed, if it still ran
		}
		if t.Failed() {
			t.Log(h.log())
		}
		systemd.Close()
	})
	return h
}

func (h *host) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *host) path(name string) string { return filepath.Join(h.folder, name) }

func (h *host) write(name, text string) { h.check(os.WriteFile(h.path(name), []byte(text), 0o600)) }

func (h *host) log() string {
	text, _ := os.ReadFile(h.path("log")) // there is none before the start
	return string(text)
}

// awaitLog waits for a text in the log, which the daemon writes beside its work.
func (h *host) awaitLog(text string) {
	h.Helper()
	testenv.Eventually(h.T, func() error {
		if !strings.Contains(h.log(), text) {
			return fmt.Errorf("the log lacks %q", text)
		}
		return nil
	})
}

func (h *host) command(args ...string) *exec.Cmd {
	program := cmp.Or(os.Getenv(programVariable), must(os.Executable()))
	cmd := exec.CommandContext(h.ctx, program, append([]string{"--config", h.path("mcpttd.toml")}, args...)...)
	cmd.Env, cmd.Dir = append(os.Environ(), asDaemon+"=1", "NOTIFY_SOCKET="+h.path("notify")), "/"
	return cmd
}

// run waits for a run of the program to end.
func (h *host) run(args ...string) (code int, output string) {
	cmd := h.command(args...)
	out, err := cmd.CombinedOutput()
	if !errors.As(err, new(*exec.ExitError)) {
		h.check(err)
	}
	return cmd.ProcessState.ExitCode(), string(out)
}

// start runs the daemon, and connects as soon as it says that it is ready.
func (h *host) start() *api.Client {
	h.Helper()
	log := must(os.Create(h.path("log")))
	defer log.Close()
	h.daemon = h.command()
	h.daemon.Stderr = log
	h.check(h.daemon.Start())
	h.notice("READY=1")
	app, err := api.Dial(h.ctx, h.path("api.sock"))
	h.check(err)
	h.Cleanup(func() { app.Close() })
	return app
}

// notice waits until systemd is told something that holds want.
func (h *host) notice(want string) {
	h.Helper()
	for timeout := time.After(patience); ; {
		select {
		case got := <-h.notices:
			if strings.Contains(got, want) {
				return
			}
		case <-timeout:
			h.Fatalf("systemd was not told %q", want)
		}
	}
}
