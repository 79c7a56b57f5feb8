package packaging

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestManualPagesRender(t *testing.T) {
	for _, page := range glob(t, "man/*") {
		text := run(t, "man", "--warnings=w", "--local-file", page)
		if !strings.Contains(text, "SEE ALSO") || strings.Contains(text, "warning:") {
			t.Errorf("%s:\n%s", page, text)
		}
	}
}

// vocabulary reads a program's help. It gives the words that may follow the
// program's name, under "", and those that may follow each command.
func vocabulary(t *testing.T, name string) map[string][]string {
	program := filepath.Join(installed(t), "bin", name)
	listed := func(pattern string, args ...string) (words []string) {
		for _, found := range regexp.MustCompile(`(?m)^  (`+pattern+`) `).FindAllStringSubmatch(run(t, program, args...), -1) {
			words = append(words, found[1])
		}
		return words
	}
	const flag = `--[a-z0-9-]+`
	commands := listed(`[a-z]+`, "--help")
	words := map[string][]string{"": append(listed(flag, "--help"), commands...)}
	if len(words[""]) == 0 {
		t.Fatalf("the help of %s lists nothing", name)
	}
	for _, command := range commands {
		words[command] = listed(flag, command, "--help")
	}
	return words
}

// programs are those that have a manual page.
func programs(t *testing.T) (names []string) {
	for _, page := range glob(t, "man/*.[18]") {
		names = append(names, strings.TrimSuffix(filepath.Base(page), filepath.Ext(page)))
	}
	return names
}

func TestEveryCommandAndFlagIsNamed(t *testing.T) {
	for _, name := range programs(t) {
		texts := map[string]string{
			"manual page":     strings.ReplaceAll(read(t, glob(t, "man/"+name+".[18]")[0]), `\-`, "-"),
			"zsh completion":  read(t, "completions/zsh/_"+name),
			"fish completion": strings.ReplaceAll(read(t, "completions/fish/"+name+".fish"), " -l ", " --"),
		}
		for command, words := range vocabulary(t, name) {
			for what, text := range texts {
				for _, word := range words {
					if !regexp.MustCompile(`\W` + word + `[^\w-]`).MatchString(text) {
						t.Errorf("the %s lacks %s %s %s", what, name, command, word)
					}
				}
			}
		}
	}
}

func TestBashCompletes(t *testing.T) {
	const script = `source "completions/bash/$1"; COMP_WORDS=($1 $2 ''); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		"_$1" "$1" "$3" "${2:-$1}"; echo "${COMPREPLY[@]}"`
	for _, name := range programs(t) {
		for command, want := range vocabulary(t, name) {
			begun := "-"
			if command == "" {
				begun = ""
			}
			isHelp := func(word string) bool { return word == "help" || word == "--help" }
			got := slices.DeleteFunc(strings.Fields(run(t, "bash", "-c", script, "bash", name, command, begun)), isHelp)
			if want = slices.DeleteFunc(want, isHelp); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
				t.Errorf("%s %s completes to %v, want %v", name, command, got, want)
			}
		}
	}
}
