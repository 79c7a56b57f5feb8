// Package guide runs the apps of docs/apps.md, and mcpttctl in their place, against
// the built daemon and the simulator.
package guide

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func TestMain(m *testing.M) { rig.Main(m) }

const fire = "sip:fire@mcx.example.org"

// A dispatcher talks for a second, and then the user must answer.
const scenario = `group = [{ name = "fire" }]
step = [
  { expect = ["affiliated fire"] },
  { call.group = "fire", expect = ["in-call fire"] },
  { talk = { group = "fire", for = "1s" } },
  { expect = ["floor-request fire", "speech fire", "floor-release fire"] },
]`

// codeBlock returns the first block in a language that holds some text.
func codeBlock(t *testing.T, page, language, text string) string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", page))
	rig.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(manual, -1) {
		if bytes.Contains(block[1], []byte(text)) {
			return string(block[1])
		}
	}
	t.Fatalf("%s has no %s example with %q", page, language, text)
	return ""
}

// bench is a folder in which the manual's daemon and the simulator run.
type bench struct {
	t         *testing.T
	dir       string
	simulator *process
}

type process struct {
	*exec.Cmd
	t       *testing.T
	logFile string
	keys    io.Writer
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := &bench{t: t, dir: testenv.SocketDir(t)}
	ports := strings.NewReplacer("127.0.0.1:5060", rig.FreeAddr(t).String(), "127.0.0.1:5070", rig.FreeAddr(t).String())
	b.write("bench.toml", ports.Replace(codeBlock(t, "simulator.md", "toml", "api.socket")))
	b.write("call.toml", scenario)
	simulator, ctl := rig.Program(t, "mcpttsim"), rig.Program(t, "mcpttctl")
	b.start(rig.Program(t, "mcpttd"), "--config", "bench.toml")
	b.start(ctl, "wait", "--for", "ready").succeeds()
	b.simulator = b.start(simulator, "run", "--config", "bench.toml", "--timeout", "2m", "call.toml")
	return b
}

func (b *bench) write(name, content string) {
	rig.Must(b.t, os.WriteFile(filepath.Join(b.dir, name), []byte(content), 0o600))
}

// start runs a program until the test ends.
func (b *bench) start(program string, args ...string) *process {
	b.t.Helper()
	log, err := os.CreateTemp(b.dir, "log")
	rig.Must(b.t, err)
	defer log.Close()
	p := &process{Cmd: exec.CommandContext(b.t.Context(), program, args...), t: b.t, logFile: log.Name()}
	p.Dir, p.Stdout, p.Stderr = b.dir, log, log
	p.Env = append(os.Environ(), "MCPTTD_SOCKET=api.sock")
	p.keys, err = p.StdinPipe()
	rig.Must(b.t, err)
	rig.Must(b.t, p.Start())
	b.t.Cleanup(func() {
		_ = p.Wait() // it was killed, or the test has its result
		if b.t.Failed() {
			b.t.Logf("%s:\n%s", p, p.output())
		}
	})
	return p
}

func (p *process) output() string {
	text, _ := os.ReadFile(p.logFile) // it lasts as long as the test
	return string(text)
}

// awaits waits until the output matches a pattern, and calls meanwhile every 20 ms.
func (p *process) awaits(pattern string, meanwhile func()) {
	p.t.Helper()
	wanted := regexp.MustCompile("(?s)" + pattern)
	for deadline := time.Now().Add(2 * time.Minute); !wanted.MatchString(p.output()); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("%s has not printed %q", p, pattern)
		}
		meanwhile()
	}
}

func (p *process) succeeds() {
	p.t.Helper()
	rig.Must(p.t, p.Wait())
}

// expectAppHearsAndAnswers plays the speaker, the microphone and the key of an app
// that build makes from the guide's source in a language.
func expectAppHearsAndAnswers(t *testing.T, language string, build func(source string) []string) {
	speaker, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.Must(t, err)
	defer speaker.Close()
	microphone := rig.FreeAddr(t)
	ports := strings.NewReplacer("5004", fmt.Sprint(speaker.LocalAddr().(*net.UDPAddr).Port), "5006", fmt.Sprint(microphone.Port()))
	command := append(build(ports.Replace(codeBlock(t, "apps.md", language, "Usage"))), "api.sock", fire)

	b := newBench(t)
	app := b.start(command[0], command[1:]...)
	app.awaits(`call: established.*floor: taken sip:.*floor: idle`, func() {})
	heard := make([]byte, 2048)
	rig.Must(t, speaker.SetReadDeadline(time.Now().Add(time.Minute)))
	size, err := speaker.Read(heard)
	rig.Must(t, err)

	fmt.Fprintln(app.keys)
	app.awaits(`floor: granted`, func() {})
	_, err = speaker.WriteToUDPAddrPort(heard[:size], microphone)
	rig.Must(t, err)
	b.simulator.awaits(`alice speaks`, func() { _, _ = speaker.WriteToUDPAddrPort(heard[:size], microphone) })
	fmt.Fprintln(app.keys)
	b.simulator.succeeds()
}

func TestPythonExample(t *testing.T) {
	t.Parallel()
	python := testenv.Peer(t, "python3")
	expectAppHearsAndAnswers(t, "python", func(source string) []string { return []string{python, "-c", source} })
}

func TestOutsideModuleImportsTheClient(t *testing.T) {
	t.Parallel()
	testenv.Peer(t, "go")
	expectAppHearsAndAnswers(t, "go", func(source string) []string {
		parent := t.TempDir()
		dir := filepath.Join(parent, "ptt")
		rig.Must(t, os.Mkdir(dir, 0o755))
		rig.Must(t, os.Symlink(testenv.Root(), filepath.Join(parent, "mcpttd")))
		rig.Must(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(source), 0o644))
		build := exec.Command("sh", "-ec", codeBlock(t, "apps.md", "sh", "go mod init"))
		build.Dir, build.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off", "GOFLAGS=-buildvcs=false")
		if output, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return []string{filepath.Join(dir, "ptt")}
	})
}

func TestListenRecordsWhatTalkCanSend(t *testing.T) {
	t.Parallel()
	b, ctl := newBench(t), rig.Program(t, "mcpttctl")
	listen := b.start(ctl, "listen", fire, "--record", "call.awb")
	listen.awaits(`floor-taken .*floor-idle`, func() {})
	rig.Must(t, listen.Process.Signal(syscall.SIGINT))
	listen.succeeds()
	talk := b.start(ctl, "talk", fire, "call.awb")
	talk.succeeds()
	b.simulator.succeeds()

	heard := regexp.MustCompile(`talk bursts \d+, packets ([1-9]\d*), lost 0`).FindStringSubmatch(listen.output())
	if heard == nil || !strings.Contains(talk.output(), " "+heard[1]+" packets") {
		t.Error("talk has not sent as many packets as listen heard")
	}
}
