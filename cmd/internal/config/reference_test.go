package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mcpttd/internal/tomlfile"
	"mcpttd/test/testenv"
)

// allKeys returns every key, such as "radio.cells.tac".
func allKeys() []string { return keysOf(reflect.TypeFor[file](), "") }

func keysOf(table reflect.Type, prefix string) (keys []string) {
	for field := range table.Fields() {
		key, t := prefix+strings.TrimSuffix(field.Tag.Get("toml"), ",omitempty"), field.Type
		if t.Kind() == reflect.Slice {
			t = t.Elem()
		}
		if t.Kind() == reflect.Struct && t != reflect.TypeFor[tomlfile.Duration]() {
			keys = append(keys, keysOf(t, key+".")...)
		} else {
			keys = append(keys, key)
		}
	}
	return keys
}

func page(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestReferencesNameEveryKey(t *testing.T) {
	// Each pattern finds either the name of a table or that of a key.
	for name, pattern := range map[string]string{
		"packaging/mcpttd.toml":       `(?m)^#?\[+([a-z.]+)\]+$|^#?(\w+) = `,
		"packaging/man/mcpttd.toml.5": `(?m)^\.SS \[+([a-z.]+)\]+$|^\.TP\n\.B (\w+)$`,
		"docs/configuration.md":       "(?m)^### (?:`\\[+([a-z.]+)\\]+`|The other tables)$|^\\| `([a-z_.]+)` \\|",
	} {
		var table string
		var named []string
		for _, found := range regexp.MustCompile(pattern).FindAllStringSubmatch(page(t, name), -1) {
			if found[2] == "" {
				table = found[1]
			} else {
				named = append(named, strings.TrimPrefix(table+"."+found[2], "."))
			}
		}
		if d := cmp.Diff(slices.Sorted(slices.Values(allKeys())), slices.Sorted(slices.Values(named))); d != "" {
			t.Errorf("%s:\n%s", name, d)
		}
	}
}

func TestReferenceLoads(t *testing.T) {
	text := page(t, "packaging/mcpttd.toml")
	parse(t, text)
	all := regexp.MustCompile(`(?m)^#([a-z\[])`).ReplaceAllString(text, "$1")
	parse(t, strings.Replace(all, `dialect = "none"`, `dialect = "huawei"`, 1))
}

func TestGuidesHaveWholeConfigurations(t *testing.T) {
	for _, name := range []string{"docs/configuration.md", "docs/deployment.md"} {
		first := regexp.MustCompile("(?s)```toml\n(.*?)```").FindStringSubmatch(page(t, name))
		parse(t, first[1])
	}
}
