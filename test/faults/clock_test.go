package faults

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// buildWithJumpingClock builds the daemon against a package time whose wall
// clock is in turn a year ahead, right and a year behind, for 1/8 s each. No
// other process is affected, and the monotonic clock is left alone, as it is by
// a real jump. The kernel's own time stamps on packets do not jump with it.
func buildWithJumpingClock(t *testing.T) string {
	output, err := exec.Command("go", "list", "-f", "{{.Dir}}", "time").Output()
	rig.Must(t, err)
	original := filepath.Join(strings.TrimSpace(string(output)), "time.go")
	source, err := os.ReadFile(original)
	rig.Must(t, err)
	const reading = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"
	if !strings.Contains(string(source), reading) {
		testenv.Missing(t, "this version of Go reads the clock in another way")
	}
	patched := strings.Replace(string(source), reading, reading+"\tsec += (1 - mono/125e6%3) * 366 * 86400\n", 1)

	dir := t.TempDir()
	program, replacement, overlay := filepath.Join(dir, "mcpttd"), filepath.Join(dir, "time.go"), filepath.Join(dir, "overlay.json")
	description, err := json.Marshal(map[string]map[string]string{"Replace": {original: replacement}})
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(replacement, []byte(patched), 0o644))
	rig.Must(t, os.WriteFile(overlay, description, 0o644))
	build := exec.Command("go", "build", "-overlay", overlay, "-o", program, "./cmd/mcpttd")
	build.Dir, build.Env = testenv.Root(), append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); strings.Contains(string(output), "GOMODCACHE") {
		t.Skipf("a toolchain that Go has downloaded cannot be overlaid: %s", output)
	} else if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

// TestWallClockJumps has timers run while the wall clock jumps. One that went by
// it would fire at once, which makes reports that are not expected here, or never.
func TestWallClockJumps(t *testing.T) {
	if testing.Short() {
		t.Skip("its first run compiles all that the daemon imports")
	}
	t.Parallel()
	program, d := buildWithJumpingClock(t), rig.New(t, rig.Config{SIP: "register = true", Hold: "1s"})
	d.Prepare = func(cmd *exec.Cmd) { cmd.Path = program }
	d.Start()
	s := callOn(t, d, rig.NewAir(t))

	t.Log("the hold")
	s.SetAreas(2)
	s.Server.Expect("not-listening " + session)
	lost := s.Server.Next()
	returned := time.Now()
	s.SetAreas(1)
	if back := s.Server.Next(); back.String() != "listening "+general || back.At.Sub(returned) < time.Second {
		t.Errorf("%q is followed by %q, %v after the return", lost, back, back.At.Sub(returned))
	}
	s.Server.Expect("listening " + session)
	s.awaitBroadcast()

	t.Log("a mapping's silence")
	s.stopMaps()
	silent := time.Now()
	// While the clock is ahead of the kernel's, a Map looks a year old. So these
	// span all three of its settings.
	for range 12 {
		s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
		time.Sleep(30 * time.Millisecond)
	}
	if withdrawal := s.Server.Next(); withdrawal.At.Sub(silent) < 3*time.Second {
		t.Errorf("%q came after %v of silence", withdrawal, withdrawal.At.Sub(silent))
	}
	s.Server.AwaitBeliefs(general)

	t.Log("a Retry-After")
	busy := true
	s.Server.SetPolicy(func(rig.Report) rig.Answer {
		if busy {
			busy = false
			return rig.Answer{Status: 503, RetryAfter: 1}
		}
		return rig.Accept
	})
	s.air.KeepMapped(s.call)
	refused, repeated := s.Server.Next(), s.Server.Next()
	if repeated.At.Sub(refused.At) < time.Second {
		t.Errorf("%q is followed by %q after %v", refused, repeated, repeated.At.Sub(refused.At))
	}
	s.awaitBroadcast()

	// Each refusal is logged, which shows what the daemon takes the year to be.
	year := regexp.MustCompile(`(?m)^time=(\d{4})`)
	testenv.Eventually(t, func() error {
		s.Server.Send(rig.User("nobody"), rig.Announcing(s.bearer))
		years := map[string]bool{}
		for _, match := range year.FindAllStringSubmatch(s.Log(), -1) {
			years[match[1]] = true
		}
		if len(years) < 3 {
			return fmt.Errorf("the daemon's clock has shown only the years %v", years)
		}
		return nil
	})
	s.Stop()
	s.Server.AwaitBeliefs()
}
