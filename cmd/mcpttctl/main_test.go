package main

import (
	"bytes"
	"context"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/cmd/internal/cli/clitest"
	"mcpttd/cmd/internal/version"
	"mcpttd/test/testenv"
)

type result struct {
	code           int
	stdout, stderr string
}

// ctl runs a command line to its end.
func ctl(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, args...).wait()
}

func (r result) expect(t *testing.T, code int, texts ...string) {
	t.Helper()
	if r.code != code {
		t.Errorf("exit status %d, want %d: %s", r.code, code, r.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(r.stdout+r.stderr, text) {
			t.Errorf("no %q in:\n%s%s", text, r.stdout, r.stderr)
		}
	}
	if strings.ContainsAny(r.stdout+r.stderr, "\x1b\a\r\u009b") {
		t.Errorf("a control character is in %q", r.stdout+r.stderr)
	}
}

// hostile would clear the screen and forge a line.
const hostile = "\x1b[2J\u009b2J\a\r\n"

// screen is output that can be read while it is written.
type screen struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// process is a command line that is running.
type process struct {
	t              *testing.T
	stdout, stderr screen
	code           chan int
	cancel         context.CancelFunc
}

func start(t *testing.T, args ...string) *process {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	p := &process{t: t, code: make(chan int, 1), cancel: cancel}
	go func() { p.code <- run(ctx, args, strings.NewReader(""), &p.stdout, &p.stderr) }()
	return p
}

func (p *process) wait() result { return result{<-p.code, p.stdout.String(), p.stderr.String()} }

func (p *process) interrupt() result {
	p.cancel()
	return p.wait()
}

func (p *process) awaitOutput(text string) {
	p.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(p.stdout.String(), text); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("no %q in:\n%s%s", text, &p.stdout, &p.stderr)
		}
	}
}

// fakeDaemon answers from its fields, behind the real socket server.
type fakeDaemon struct {
	status  api.Status
	refusal *api.Error // for all but hello

	path  string
	calls chan *server.Call
	stop  func()
}

func (d *fakeDaemon) start(t *testing.T) *fakeDaemon {
	t.Helper()
	if d.path == "" {
		d.path = freeSocket(t)
	}
	s, err := server.Reserve(server.Config{Path: d.path, Log: slog.New(slog.DiscardHandler)})
	if err == nil {
		err = s.Listen()
	}
	if err != nil {
		t.Fatal(err)
	}
	d.calls = make(chan *server.Call, 100)
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- s.Run(ctx, d) }()
	d.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(d.stop)
	return d
}

func freeSocket(t *testing.T) string {
	return filepath.Join(testenv.SocketDir(t), "api.sock")
}

func (d *fakeDaemon) Handle(call *server.Call) {
	if call.Request == (api.Hello{}) {
		call.Reply(api.HelloReply{Protocol: api.Protocol})
		return
	}
	if d.refusal != nil {
		call.Fail(d.refusal)
	}
	switch call.Request.(type) {
	case api.StatusRequest:
		call.Reply(d.status)
	case api.Reload:
		call.Reply(api.ReloadReply{Users: 1, RestartNeeded: []string{"sip.proxy"}})
	case api.Join, api.GroupJoin:
		call.Reply(api.JoinReply{Handle: 1})
	default:
		call.Reply(nil)
	}
	d.calls <- call
}

func (*fakeDaemon) Stalled(*server.Conn) {}
func (*fakeDaemon) Closed(*server.Conn)  {}

func (d *fakeDaemon) nextCall(t *testing.T) (call *server.Call) {
	t.Helper()
	select {
	case call = <-d.calls:
	case <-time.After(30 * time.Second):
		t.Fatal("no request came")
	}
	return call
}

func TestHelpAndVersion(t *testing.T) {
	ctl(t, "--version").expect(t, 0, "mcpttctl "+version.String())
	for _, c := range program.Describe(new(tool)).Commands {
		for _, help := range []string{"help", "--help", "-h"} {
			ctl(t, help).expect(t, 0, c.Name, c.Summary, "--socket PATH")
		}
		ctl(t, "help", c.Name).expect(t, 0, "Usage: mcpttctl "+c.Name)
		ctl(t, c.Name, "--help").expect(t, 0, "Usage: mcpttctl "+c.Name, "--json")
	}
	ctl(t, "listen", "-h").expect(t, 0, "UNICAST")
}

func TestReferenceHasEveryCommandAndFlag(t *testing.T) {
	reference, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range program.Describe(new(tool)).Commands {
		if !bytes.Contains(reference, []byte("mcpttctl "+c.Name)) {
			t.Errorf("%s is not in the reference", c.Name)
		}
		for _, f := range c.AllFlags() {
			if !bytes.Contains(reference, []byte(f.Name)) {
				t.Errorf("%s %s is not in the reference", c.Name, f.Name)
			}
		}
	}
}

func TestGenerated(t *testing.T) { clitest.CheckGenerated(t, program.Describe(new(tool)), "1") }

func TestSocketFromTheEnvironment(t *testing.T) {
	t.Setenv(socketVariable, new(fakeDaemon).start(t).path)
	ctl(t, "status").expect(t, 0, "No bearer")
	ctl(t, "status", "-socket", freeSocket(t)).expect(t, 1, "there is no socket")
}

func TestBadUsage(t *testing.T) {
	d := new(fakeDaemon).start(t)
	for line, want := range map[string]string{
		"":                                    "no command given",
		"stat":                                `"stat" is not a command`,
		"help stat":                           `"stat" is not a command`,
		"--fast status":                       "not defined: --fast",
		"status --user":                       "needs an argument: --user",
		"status now":                          `status does not expect "now"`,
		"wait":                                "wait needs --for",
		"wait --for godot":                    "is not one of",
		"forget":                              "forget needs BEARER",
		"forget 0001":                         "a TMGI has 3 or 6 octets",
		"forget umts:000001":                  `"umts" is neither`,
		"forget -- --json":                    `"--json" is not 1 to 64 octets of hex`,
		"sim":                                 "needs something to set",
		"sim --areas 1,65536":                 `--areas: "65536" is not a number from 0 to 65535`,
		"sim --mbs-areas xyz":                 "octets of hex",
		"sim --quality fair":                  "neither good nor bad",
		"sim --cell 00101":                    "a cell is PLMN:TAC:ID",
		"sim --cell 1:2:3":                    "not 5 or 6 digits",
		"sim --position 91,0":                 "lat from -90 to 90",
		"sim --position NaN,0":                "lat from -90 to 90",
		"sim --position 1":                    "a position is LAT,LON",
		"listen g --session s --sdp f":        "--sdp describes what --relay sends",
		"listen g --session s --relay 0":      "not a port",
		"listen g --session s --duration -1s": "negative",
	} {
		r := ctl(t, append([]string{"--socket", d.path}, strings.Fields(line)...)...)
		r.expect(t, 2, want, "--help'")
		if r.stdout != "" || len(d.calls) > 0 {
			t.Errorf("%q printed %q and made %d requests", line, r.stdout, len(d.calls))
		}
	}
}

func TestUnreachableDaemonGetsACure(t *testing.T) {
	path := freeSocket(t)
	ctl(t, "--socket", path, "status").expect(t, 1, "there is no socket at "+path, "start the daemon")
	ctl(t, "--socket", filepath.Dir(path), "status").expect(t, 1, "is not the daemon's socket")

	left, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	left.SetUnlinkOnClose(false)
	left.Close()
	ctl(t, "--socket", path, "watch").expect(t, 1, "nothing listens on", "start it again")

	// Root is never denied, and the tool's patience is long.
	for cause, want := range map[error]string{
		&fs.PathError{Err: syscall.EACCES}: "you may not open " + path + ": use sudo, or ",
		context.DeadlineExceeded:           "does not answer",
	} {
		if got := explainSocket(path, cause).Error(); !strings.Contains(got, want) {
			t.Errorf("%v is explained as %q", cause, got)
		}
	}
}

func TestNobodyIsToldToJoinTheGroupRoot(t *testing.T) {
	if root, other := groupCure(0), groupCure(54321); strings.Contains(root, "join") || !strings.Contains(other, "join the group 54321") {
		t.Errorf("the cures are %q and %q", root, other)
	}
}

func TestRefusalIsShown(t *testing.T) {
	d := (&fakeDaemon{refusal: api.Errorf(api.CodeForbidden, "not you%s", hostile)}).start(t)
	for _, line := range []string{"status", "watch", "reload", "wait --for ready", "sim --areas 1", "forget 000001", "listen g --session s"} {
		ctl(t, append(strings.Fields(line), "--socket="+d.path)...).expect(t, 1, "not you", "(forbidden)")
	}
}

func TestUnwritableOutputFails(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		t.Skip(err)
	}
	defer full.Close()
	var stderr strings.Builder
	code := run(t.Context(), []string{"--socket", new(fakeDaemon).start(t).path, "status"}, nil, full, &stderr)
	result{code: code, stderr: stderr.String()}.expect(t, 1, "writing the output")
}
