package packaging

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// scratch holds what is built once for all tests.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "packaging"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

// try returns a program's output, and whether it succeeded.
func try(t *testing.T, program string, args ...string) (string, bool) {
	t.Helper()
	if !filepath.IsAbs(program) {
		program = testenv.Peer(t, program)
	}
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env = append(os.Environ(), "LC_ALL=C.UTF-8", "MAKEFLAGS=", "COMPRESSION=gzip", "DPKG_DEB_COMPRESSOR_LEVEL=1", "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin",
		"DBUS_SYSTEM_BUS_ADDRESS=unix:path="+filepath.Join(scratch, "no-bus"))
	output, err := cmd.CombinedOutput()
	if err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return string(output), err == nil
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, ok := try(t, program, args...)
	if !ok {
		t.Fatalf("%s %s failed:\n%s", program, strings.Join(args, " "), output)
	}
	return output
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
		t.Fatal(err)
	}
}

func glob(t *testing.T, pattern string) []string {
	t.Helper()
	paths, _ := filepath.Glob(pattern) // the patterns are well-formed
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return paths
}

func runMake(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, "make", append([]string{"-C", "..", "BUILD=" + filepath.Join(scratch, "build"), "DIST=" + scratch}, args...)...)
}

// installed returns the PREFIX of a `make install` that tests only read.
func installed(t *testing.T) string {
	t.Helper()
	root := filepath.Join(scratch, "root")
	if _, err := os.Stat(filepath.Join(root, "etc/mcpttd")); err != nil {
		runMake(t, "install", "DESTDIR="+root, "PREFIX=/usr")
	}
	return filepath.Join(root, "usr")
}
