// Package repository tests that the docs and the code agree about the code.
package repository

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func pages(t *testing.T) []string {
	t.Chdir(testenv.Root())
	docs, err := filepath.Glob("docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	return append(docs, "README.md")
}

// matches returns the first group of each match.
func matches(pattern, text string) (found []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, m[1])
	}
	return found
}

func TestImportsRunOneWay(t *testing.T) {
	allowed := map[string][]string{
		"internal": {},
		"radio":    {"internal"},
		"mbmsif":   {"internal", "radio"},
		"store":    {"internal", "radio"},
		"api":      {"internal", "radio"},
		"client":   {"internal", "radio", "mbmsif", "store", "api"},
		"cmd":      {"internal", "radio", "mbmsif", "store", "api", "client"},
	}
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	list.Dir = testenv.Root()
	output, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(output)) {
		folders := matches(`\bmcpttd/([a-z]+)`, line)
		for _, imported := range folders[1:] {
			if may, limited := allowed[folders[0]]; limited && imported != folders[0] && !slices.Contains(may, imported) {
				t.Errorf("%s imports from %s", strings.Fields(line)[0], imported)
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	unwritten := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, page := range pages(t) {
		for _, link := range matches(`\]\(([^): ]+)\)`, read(t, page)) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
				continue
			}
			if anchor != "" && !slices.ContainsFunc(matches(`(?m)^#+ (.*)`, read(t, target)), func(heading string) bool {
				return strings.ReplaceAll(unwritten.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			}) {
				t.Errorf("%s: %s has no such heading", page, link)
			}
		}
	}
}

func TestNamedCodeAndTestsExist(t *testing.T) {
	all := pages(t)
	var tests []string
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			tests = append(tests, matches(`(?m)^func (\w+)\(`, read(t, path))...)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range all {
		text := read(t, page)
		for _, path := range matches("`((?:api|client|cmd|internal|mbmsif|packaging|radio|store|test)/[\\w/.-]+)`", text) {
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
		for _, name := range matches("`((?:Test|Fuzz|Benchmark)[A-Z0-9]\\w*)`", text) {
			if !slices.Contains(tests, name) {
				t.Errorf("%s: there is no %s", page, name)
			}
		}
	}
}
