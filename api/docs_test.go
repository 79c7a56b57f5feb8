package api_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/test/testenv"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

// guideExample returns the first block of code in a language from the guide.
func guideExample(t *testing.T, language string) string {
	t.Helper()
	block := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(readFile(t, "../docs/apps.md"))
	if block == nil {
		t.Fatalf("the guide has no %s example", language)
	}
	return block[1]
}

func runIn(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off", "GOFLAGS=-buildvcs=false")
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

func expectAppHearsTheCall(t *testing.T, command ...string) {
	t.Helper()
	socket, stop := startDaemon()
	defer stop()
	same(t, "path: broadcast\nspeech: 12 octets\nunmapped: unmap\n", runIn(t, ".", append(command, socket, fire.Group, fire.Session)...))
}

func TestPythonExample(t *testing.T) {
	t.Parallel()
	expectAppHearsTheCall(t, testenv.Peer(t, "python3"), "-c", guideExample(t, "python"))
}

func TestOutsideModuleImportsTheClient(t *testing.T) {
	t.Parallel()
	testenv.Peer(t, "go")
	parent := t.TempDir()
	dir := filepath.Join(parent, "ptt")
	must(t, os.Mkdir(dir, 0o755))
	must(t, os.Symlink(testenv.Root(), filepath.Join(parent, "mcpttd")))
	must(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(guideExample(t, "go")), 0o644))
	runIn(t, dir, "sh", "-ec", guideExample(t, "sh"))
	expectAppHearsTheCall(t, filepath.Join(dir, "ptt"))
}

func TestClientIsLight(t *testing.T) {
	t.Parallel()
	imports := runIn(t, ".", testenv.Peer(t, "go"), "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}")
	same(t, "mcpttd/api/internal/wire\nmcpttd/internal/backoff\nmcpttd/radio\nmcpttd/api\n", imports)
}

func TestReferenceHasEveryName(t *testing.T) {
	reference := readFile(t, "../docs/socket.md")
	names := regexp.MustCompile(`(?:json:|(?:Op|EventName)\(\) string \{ return |(?:Code|Reason|State|Reported|Kind|Path|Type|Status) += )"([a-z_.-]{2,})`)
	for _, file := range []string{
		"request.go", "event.go", "status.go", "error.go", "reason.go", "key.go", "call.go", "admin.go",
		"../radio/backend.go", "../radio/bearer.go", "../radio/update.go",
	} {
		for _, name := range names.FindAllStringSubmatch(readFile(t, file), -1) {
			if !strings.Contains(reference, "`"+name[1]+"`") {
				t.Errorf("%s has %q, and the reference does not", file, name[1])
			}
		}
	}
	if !strings.Contains(reference, api.DefaultSocket) {
		t.Error("the reference gives another default socket")
	}
}
