package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// exits runs a daemon that must not start.
func exits(t *testing.T, d *rig.Daemon, code int, parts ...string) {
	t.Helper()
	cmd := d.Command()
	output, _ := cmd.CombinedOutput() // the exit status tells
	equal(t, "the exit status", cmd.ProcessState.ExitCode(), code)
	contains(t, "the output", string(output), parts...)
}

func TestSecondDaemonIsRefused(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.air.KeepMapped(s.call)
	exits(t, rig.New(t, rig.Config{Store: s.Store}), 1, "another", s.Store)

	second := rig.New(t, rig.Config{})
	second.Socket = s.Socket
	second.Configure(rig.Config{})
	exits(t, second, 1, "another", s.Socket)

	third := rig.New(t, rig.Config{})
	third.SIP = s.SIP
	third.Configure(rig.Config{})
	exits(t, third, 1, "in use", s.SIP.String())

	equal(t, "the first daemon's report", s.Status().Bearers[0].Reported, api.Listening)
	s.hears()
}

func TestStaleSocketIsReplaced(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Kill()
	equal(t, "the mode of what is left", must(os.Stat(d.Socket)).Mode(), os.ModeSocket|0o660)
	d.Start()
	equal(t, "the protocol", d.Connect().Call("hello", nil)["protocol"], any(1.0))
}

func TestBadConfigurationExits2(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{SIP: "register = false\ntransport = \"sctp\""})
	exits(t, d, 2, d.ConfigFile+":3:", "sip.transport")
}

func ctl(t *testing.T, d *rig.Daemon, args ...string) string {
	t.Helper()
	output, err := d.Ctl(args...)
	if err != nil {
		t.Fatalf("mcpttctl %q: %v\n%s", args, err, output)
	}
	return output
}

// background starts mcpttctl, and returns a function that waits for its output
// to have a text.
func background(t *testing.T, d *rig.Daemon, args ...string) (*exec.Cmd, func(text string)) {
	t.Helper()
	file := must(os.Create(filepath.Join(t.TempDir(), "output")))
	defer file.Close()
	cmd := exec.CommandContext(t.Context(), rig.Program(t, "mcpttctl"), append([]string{"--socket", d.Socket}, args...)...)
	cmd.Stdout, cmd.Stderr = file, file
	rig.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's end has killed it
	return cmd, func(text string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			if output := must(os.ReadFile(file.Name())); !bytes.Contains(output, []byte(text)) {
				return fmt.Errorf("mcpttctl has not printed %q:\n%s", text, output)
			}
			return nil
		})
	}
}

func TestCtlStatusSimAndForget(t *testing.T) {
	t.Parallel()
	rig.Program(t, "mcpttctl") // building it may take longer than a mapping lives
	s := inCall(t, rig.Config{})
	contains(t, "the status", strings.Join(strings.Fields(ctl(t, s.Daemon, "status")), " "),
		"mbms:00000199f907 sip:alice@mcx.example.org 1 yes listening", s.call.Session+" 1 broadcast")

	ctl(t, s.Daemon, "sim", "--areas", "2,3")
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	contains(t, "the status", ctl(t, s.Daemon, "status"), "out-of-area", "areas 2,3")
	var status api.Status
	rig.Must(t, json.Unmarshal([]byte(ctl(t, s.Daemon, "status", "--json")), &status))
	equal(t, "the reason in JSON", status.Bearers[0].Reason, api.ReasonOutOfArea)

	ctl(t, s.Daemon, "forget", "mbms:00000199f907")
	announced(t, s.Daemon)
	if output, err := s.Ctl("forget", "mbms:00000199f907"); err == nil || !strings.Contains(output, "not announced") {
		t.Errorf("forgetting twice: %v, %s", err, output)
	}
}

func TestCtlWatch(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	_, prints := background(t, d, "watch")
	// Nothing tells when it has begun to watch, so the radio keeps changing.
	area := uint16(100)
	stop := rig.Every(t, tick, func() {
		area++
		_, _ = d.Ctl("sim", "--areas", fmt.Sprint("1,", area)) // prints fails if this does
	})
	prints("radio")
	stop()
	d.Server.Announce(rig.LTE(1))
	prints("mbms:00000199f907: listening for general purpose -> 200")
	restart(d)
	prints("reconnected")
}

func TestCtlListen(t *testing.T) {
	t.Parallel()
	d, air, bearer := rig.Start(t, rig.Config{}), rig.NewAir(t), rig.LTE(1)
	call := rig.NewCall(bearer, 1)
	d.Server.Announce(bearer)
	air.KeepMapped(call)
	cmd, prints := background(t, d, "listen", call.Group, "--session", call.Session)
	prints("broadcast")

	air.Send(call.Floor, rig.Taken("sip:bob@mcx.example.org", 1))
	for _, sequence := range []uint16{1, 2, 4} {
		air.Send(call.Media, rig.RTP(7, sequence))
	}
	air.Send(call.Floor, rig.Taken("sip:carol@mcx.example.org", 2))
	prints("sip:bob@mcx.example.org")
	prints("packets 3, lost 1")

	rig.Must(t, cmd.Process.Signal(os.Interrupt))
	rig.Must(t, cmd.Wait())
	d.Server.Expect("listening 000001", "listening 000001 s1", "not-listening 000001 s1")
}
