package faults

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/test/rig"
)

var registering = rig.Config{SIP: "register = true"}

// The ways in which a core says that it does not know a user (TS 24.229 5.1.2A.1.6,
// TS 24.379 4.4.2).
var (
	restoration = rig.Answer{
		Status: 504, Headers: []string{"Content-Type: application/3gpp-ims+xml"},
		Body: `<ims-3gpp version="1"><alternative-service><type>restoration</type><reason/>` +
			`<action>initial-registration</action></alternative-service></ims-3gpp>`,
	}
	unknownUser = rig.Answer{Status: 404, Headers: []string{`Warning: 399 pf.example.org "141 user unknown to the participating function"`}}
)

func TestCoreForgetsTheUser(t *testing.T) {
	t.Parallel()
	for _, refusal := range []rig.Answer{{Status: 403}, {Status: 407}, {Status: 481}, {Status: 500}, restoration, unknownUser} {
		t.Run(fmt.Sprint(refusal.Status), func(t *testing.T) {
			t.Parallel()
			s := inCall(t, registering)
			s.Server.Forget(refusal)
			lost := time.Now()
			s.SetAreas(2)
			s.awaitWithdrawal(lost)
			s.Server.AwaitBeliefs()
		})
	}
}

func TestCoreForgetsTheUserBeforeAListening(t *testing.T) {
	t.Parallel()
	for _, refusal := range []rig.Answer{restoration, unknownUser} {
		t.Run(fmt.Sprint(refusal.Status), func(t *testing.T) {
			t.Parallel()
			s := inCall(t, registering)
			s.Server.Forget(refusal)
			s.Server.Announce(rig.LTE(2))
			s.awaitBroadcast("000002")
		})
	}
}

func TestNewRegistrationReadsTheTokenAfresh(t *testing.T) {
	t.Parallel()
	token := filepath.Join(t.TempDir(), "token")
	rig.Must(t, os.WriteFile(token, []byte("first-token"), 0o600))
	s := inCall(t, rig.Config{SIP: registering.SIP, Users: rig.UserTable(rig.Alice, fmt.Sprintf("access_token_file = %q", token))})
	rig.Must(t, os.WriteFile(token, []byte("second-token"), 0o600))
	s.Server.Forget(rig.Answer{Status: 403})
	s.SetAreas(2)
	s.Server.AwaitBeliefs()
	registers := s.Server.Registers()
	if body := string(registers[len(registers)-1].Request.Body); !strings.Contains(body, "second-token") {
		t.Errorf("the last REGISTER has the body %q", body)
	}
}

// One withdrawal's refusal has the user register, and the other's comes after that.
func TestRefusalComesAfterTheNewRegistration(t *testing.T) {
	t.Parallel()
	s := inCall(t, registering)
	refusals := map[string]rig.Answer{
		"not-listening " + session: {Status: 403, Delay: time.Second},
		"not-listening " + general: {Status: 403},
	}
	s.Server.SetPolicy(func(r rig.Report) rig.Answer {
		answer, refused := refusals[r.String()]
		if !refused {
			return rig.Accept
		}
		delete(refusals, r.String())
		return answer
	})
	s.SetAreas(2)
	s.app.Await(rig.Object{"event": "unmapped"})
	s.Server.AwaitBeliefs()
	awaitWarning(t, s.Daemon, "withdrawal-failed", false)
}

func TestWithdrawalCutsARetryAfterShort(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(always(rig.Answer{Status: 503, RetryAfter: 300}))
	lost := time.Now()
	s.SetAreas(2)
	s.Server.Expect("not-listening "+session, "not-listening "+general)
	s.Server.SetPolicy(nil)
	s.awaitWithdrawal(lost)
}

// The app has joined just before its call leg exists.
func TestRefusedListeningIsTriedAgain(t *testing.T) {
	t.Parallel()
	s := unmappedCall(t)
	s.Server.Skip()
	s.Server.SetPolicy(always(rig.Answer{Status: 403}))
	s.air.KeepMapped(s.call)
	refused := s.Server.Next()
	awaitSessionReason(t, s.Daemon, api.ReasonRefused)
	s.Server.SetPolicy(nil)
	if next := s.Server.Next(); next.String() != refused.String() || next.At.Sub(refused.At) < 4*time.Second {
		t.Errorf("%q is followed by %q after %v", refused, next, next.At.Sub(refused.At))
	}
	s.awaitBroadcast()
}

func TestCoreThatRefusesEverythingGetsNoStorm(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits 70 s")
	}
	t.Parallel()
	s := inCall(t, registering)
	s.Server.SetPolicy(always(rig.Answer{Status: 403}))
	s.app.Conn.Close()
	time.Sleep(40 * time.Second)
	reports, registers := len(s.Server.Reports()), len(s.Server.Registers())
	time.Sleep(30 * time.Second)
	withdrawals := slices.DeleteFunc(s.Server.Reports()[reports:], func(r rig.Report) bool { return r.String() != "not-listening "+session })
	registers = len(s.Server.Registers()) - registers
	t.Logf("in 30 s: %d withdrawals and %d REGISTERs", len(withdrawals), registers)
	if len(withdrawals) < 3 || len(withdrawals) > 7 || registers > 2 {
		t.Error("want about one withdrawal in 8 s and one REGISTER in 30 s")
	}
	s.Server.SetPolicy(nil)
	s.Server.AwaitBeliefs(general)
}

func TestNobodyReadsTheLog(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	rig.Must(t, err)
	t.Cleanup(func() { reader.Close(); writer.Close() })
	size, err := unix.FcntlInt(writer.Fd(), unix.F_SETPIPE_SZ, os.Getpagesize())
	rig.Must(t, err)
	_, err = writer.Write(make([]byte, size))
	rig.Must(t, err)

	d := rig.New(t, rig.Config{})
	d.Prepare = func(cmd *exec.Cmd) { cmd.Stdout, cmd.Stderr = writer, writer }
	d.Start()
	s := callOn(t, d, rig.NewAir(t))
	lost := time.Now()
	s.SetAreas(2)
	s.awaitWithdrawal(lost)
	s.Server.AwaitBeliefs()
	s.Stop()
}
