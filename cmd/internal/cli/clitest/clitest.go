// Package clitest keeps the shell completions and the manual pages under
// packaging in step with the flags. After a change of a flag or a help text, run
//
//	go test ./cmd/mcpttd ./cmd/mcpttctl ./cmd/mcpttsim -run TestGenerated -update
package clitest

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/cmd/internal/cli"
)

var update = flag.Bool("update", false, "write the completions and the manual page's options")

// The lines of a manual page between these two are generated.
const (
	begin = `.\" From here on the page is generated from the program's flags.` + "\n"
	end   = `.\" The generated part ends here.` + "\n"
)

// CheckGenerated fails if a program's files are out of date, or with -update
// writes them. The manual page is in this section.
func CheckGenerated(t *testing.T, program cli.Description, section string) {
	t.Helper()
	const folder = "../../packaging" // from that of the program
	page := "man/" + program.Name + "." + section
	text, err := os.ReadFile(filepath.Join(folder, page))
	head, rest, _ := strings.Cut(string(text), begin)
	_, tail, marked := strings.Cut(rest, end)
	if !marked {
		t.Fatalf("%s lacks the lines %q and %q: %v", page, begin, end, err)
	}
	for name, want := range map[string]string{
		page:                               head + begin + manual(program) + end + tail,
		"completions/bash/" + program.Name: bash(program),
		"completions/zsh/_" + program.Name: zsh(program),
		"completions/fish/" + program.Name + ".fish": fish(program),
	} {
		path := filepath.Join(folder, name)
		if *update {
			if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		got, _ := os.ReadFile(path) // a missing file differs too
		if diff := cmp.Diff(want, string(got)); diff != "" {
			t.Errorf("packaging/%s is out of date; run this test with -update:\n%s", name, diff)
		}
	}
}
