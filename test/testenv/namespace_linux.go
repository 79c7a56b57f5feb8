package testenv

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// insideVariable names the test that a process was started in a namespace for.
const insideVariable = "MCPTTD_TEST_NAMESPACE"

// InNamespace runs a top-level test again, in a process with a network
// namespace of its own that has only loopback. It returns true in that process,
// and false in the first one once the other has ended:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
func InNamespace(t *testing.T) bool {
	t.Helper()
	return inNamespace(t, 0)
}

// InMountNamespace is [InNamespace] with a private mount namespace as well, so
// that what the test mounts is seen by no other and ends with it.
func InMountNamespace(t *testing.T) bool {
	t.Helper()
	return inNamespace(t, syscall.CLONE_NEWNS)
}

func inNamespace(t *testing.T, unshare uintptr) bool {
	t.Helper()
	Peer(t, "ip")
	if os.Getenv(insideVariable) == t.Name() {
		IP(t, "link set lo up")
		return true
	}

	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+regexp.QuoteMeta(t.Name())+"$")
	cmd.Env = append(os.Environ(), insideVariable+"="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Unshareflags: unshare}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	output, err := cmd.CombinedOutput()
	var exit *exec.ExitError
	switch {
	case errors.As(err, &exit):
		t.Fatalf("in its network namespace:\n%s", output)
	case err != nil:
		Missing(t, "cannot make a network namespace: %v", err)
	case bytes.Contains(output, []byte("--- SKIP: "+t.Name()+" ")):
		t.Skipf("in its network namespace:\n%s", output)
	case testing.Verbose():
		t.Logf("in its network namespace:\n%s", output)
	}
	return false
}

// IP runs ip(8) once for each command, within [InNamespace].
func IP(t *testing.T, commands ...string) {
	t.Helper()
	if os.Getenv(insideVariable) == "" {
		t.Fatal("a test may change the network only in a namespace of its own")
	}
	for _, command := range commands {
		if output, err := exec.Command(Peer(t, "ip"), strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %v: %s", command, err, output)
		}
	}
}
