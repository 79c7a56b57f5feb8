// Package testenv gives tests what they need from the machine: peer programs,
// reference data, a network namespace, a D-Bus, and time to wait.
//
// Like every package under test, it serves this repository's tests only. Its
// names are no promise to other modules.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Missing skips the test for want of something that CI installs. Under CI=true
// it fails the test instead.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Peer returns the path of a program that the test needs.
func Peer(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed", name)
	return ""
}

// Root returns the root of the repository.
func Root() string { return root }

// root is found before any test has changed its folder.
var root = func() string {
	dir, _ := os.Getwd() // without it, the tests that need the root fail by name
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}()

// Shared returns the path of a schema or of outside test data. These are not
// ours to ship, so they lie in a folder "shared" beside the repository, and the
// test is skipped without them.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(filepath.Dir(Root()), "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("the outside data ../shared/%s is absent", name)
	}
	return path
}

// SocketDir is t.TempDir with a name that is short enough for a Unix socket.
func SocketDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "mcpttd-")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
