// Package rig surrounds the built daemon for end-to-end tests and benchmarks: a
// scripted server, a sender of multicast, and apps on the socket.
//
// All traffic stays on loopback, or on the interface that a test has made in a
// network namespace of its own.
package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"mcpttd/test/testenv"
)

// programsVariable passes the built programs to a test in a namespace.
const programsVariable = "MCPTTD_TEST_PROGRAMS"

// Main runs a package's tests, and removes the programs that were built for them.
func Main(m *testing.M) {
	if os.Getenv(programsVariable) != "" {
		os.Exit(m.Run())
	}
	dir, err := os.MkdirTemp("", "mcpttd-programs-")
	if err == nil {
		err = os.Chmod(dir, 0o755)
	}
	if err == nil {
		err = os.Setenv(programsVariable, dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	os.RemoveAll(dir)
	os.Exit(code)
}

var building sync.Mutex

// Program builds one of the programs under cmd, once, and returns its path. It
// has the race detector if the test has.
func Program(t testing.TB, name string) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	if os.Getenv(programsVariable) == "" {
		t.Fatal("TestMain must call rig.Main")
	}
	path := filepath.Join(os.Getenv(programsVariable), name)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	build := exec.Command("go", "build", "-o", path+".new", "./cmd/"+name)
	build.Dir, build.Env = testenv.Root(), append(os.Environ(), "CGO_ENABLED=0")
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		build.Env = append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -race")
	}
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", name, err, output)
	}
	if err := os.Rename(path+".new", path); err != nil {
		t.Fatal(err)
	}
	return path
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
