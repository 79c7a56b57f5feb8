// Package boot tries the Debian package as an integrator would, under a booted
// systemd with polkit and ModemManager. `make boot-test` runs it; CI does not.
package boot

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mcpttd/test/testenv"
)

var (
	tree = flag.String("tree", "", "the container's files, as built by the script container")
	deb  = flag.String("deb", "", "the package to try")
)

// What the container sees of the host.
const (
	ownProgram = "/boot-test/test"
	ownPackage = "/boot-test/mcpttd.deb"
)

// inContainer runs a top-level test again, as root in a freshly booted container.
// It returns true there, and false on the host once that run has ended.
func inContainer(t *testing.T) bool {
	t.Helper()
	if os.Args[0] == ownProgram {
		return true
	}
	if *tree == "" {
		t.Skip("it needs root and a container: run make boot-test")
	}
	self, err := os.Executable()
	must(t, err)
	boot := exec.Command("./container", "boot", *tree, "--bind-ro="+self+":"+ownProgram, "--bind-ro="+*deb+":"+ownPackage)
	boot.Stderr = t.Output()
	must(t, boot.Start())

	var systemd int
	t.Cleanup(func() {
		if systemd != 0 {
			const sigPoweroff = syscall.Signal(34 + 4) // SIGRTMIN+4
			must(t, syscall.Kill(systemd, sigPoweroff))
		}
		_ = boot.Wait() // what went wrong is in its output
	})
	testenv.Eventually(t, func() (err error) {
		systemd, err = findSystemd(boot.Process.Pid)
		return err
	})
	inside := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "nsenter", append([]string{"--all", "--target", fmt.Sprint(systemd)}, args...)...)
		// ModemManager has a /tmp of its own, and must reach the scripted modem.
		cmd.Env = []string{"PATH=/usr/sbin:/usr/bin", "LC_ALL=C.UTF-8", "TMPDIR=/run"}
		return cmd
	}
	testenv.Eventually(t, func() error { return inside("systemctl", "is-active", "multi-user.target").Run() })

	_, subtests, _ := strings.Cut(flag.Lookup("test.run").Value.String(), "/")
	test := inside(ownProgram, "-test.v", "-test.run=^"+t.Name()+"$/"+subtests)
	test.Stdout, test.Stderr = t.Output(), t.Output()
	must(t, test.Run())
	return false
}

// findSystemd returns the first process of the container that pid has started.
func findSystemd(pid int) (int, error) {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)) // it may have ended
	if string(name) == "systemd\n" {
		return pid, nil
	}
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	var first int
	if _, err := fmt.Sscan(string(children), &first); err != nil {
		return 0, errors.New("the container has not started systemd")
	}
	return findSystemd(first)
}

// try runs a shell command, and returns its output and exit status.
func try(t *testing.T, command string) (string, int) {
	t.Helper()
	cmd := exec.Command("sh", "-ec", command)
	output, err := cmd.CombinedOutput()
	if !errors.As(err, new(*exec.ExitError)) {
		must(t, err)
	}
	return strings.TrimSpace(string(output)), cmd.ProcessState.ExitCode()
}

func run(t *testing.T, command string) string {
	t.Helper()
	output, status := try(t, command)
	if status != 0 {
		t.Fatalf("%s: exit status %d\n%s", command, status, output)
	}
	return output
}

// await repeats a command until it succeeds.
func await(t *testing.T, command string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if output, status := try(t, command); status != 0 {
			return fmt.Errorf("%s: %s", command, output)
		}
		return nil
	})
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
