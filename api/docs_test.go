package api_test

import (
	"os"
	"os/exec"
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

func TestClientIsLight(t *testing.T) {
	t.Parallel()
	imports, err := exec.Command(testenv.Peer(t, "go"), "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}").Output()
	must(t, err)
	same(t, "mcpttd/api/internal/wire\nmcpttd/internal/backoff\nmcpttd/radio\nmcpttd/api\n", string(imports))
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
