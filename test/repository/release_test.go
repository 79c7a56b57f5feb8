package repository

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// release is the commit whose exported names must keep working.
const release = "d012226"

func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &complaints)
	}
	return string(output)
}

func TestExportedNamesKeepWorking(t *testing.T) {
	if exec.Command("git", "-C", testenv.Root(), "cat-file", "-e", release+"^{commit}").Run() != nil {
		t.Skipf("the history that holds the release %s is absent", release)
	}
	apidiff, old := testenv.Peer(t, "apidiff"), t.TempDir()
	archive, names := filepath.Join(old, "release.tar"), filepath.Join(old, "release.names")
	run(t, testenv.Root(), "git", "archive", "--output", archive, release)
	run(t, old, "tar", "-xf", archive)
	run(t, old, apidiff, "-m", "-w", names, "mcpttd")

	// apidiff itself leaves out the internal packages.
	for change := range strings.Lines(run(t, testenv.Root(), apidiff, "-m", "-incompatible", names, "mcpttd")) {
		if !strings.HasPrefix(change, "- ./test/") && !strings.HasPrefix(change, "- package mcpttd/test/") {
			t.Errorf("since %s: %s", release, strings.Trim(change, "- \n"))
		}
	}
}
