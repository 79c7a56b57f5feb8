package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"
)

type settings struct {
	json bool
	ran  string
}

var sample = Program[*settings]{
	Command: Command[*settings]{Name: "tool", Summary: "A tool"},
	Common:  func(flags *flag.FlagSet, s *settings) { flags.BoolVar(&s.json, "json", false, "print JSON") },
	Commands: []Command[*settings]{{
		Name: "play", Operands: "GROUP [FILE]", Summary: "Play a file",
		Setup: func(flags *flag.FlagSet) Action[*settings] {
			limit := flags.Duration("for", 0, "stop after this `TIME`")
			return func(_ context.Context, s *settings, operands []string) error {
				s.ran = fmt.Sprint(s.json, *limit, operands)
				return nil
			}
		},
	}},
}

func try(t *testing.T, line string) string {
	var s settings
	var out strings.Builder
	err := sample.Run(t.Context(), &s, strings.Fields(line), &out, &out)
	if usage, ok := errors.AsType[*UsageError](err); ok {
		return usage.Command + ": " + err.Error()
	}
	return s.ran + out.String()
}

func TestSpellings(t *testing.T) {
	for line, want := range map[string]string{
		"play g":                     "false 0s [g]",
		"--json play g --for 1s f":   "true 1s [g f]",
		"-json play -for=1s g -":     "true 1s [g -]",
		"--json play g --json=false": "false 0s [g]",
		"-- play -- --json --for":    "false 0s [--json --for]",
		"-version":                   "tool 0.",
		"--version play":             "tool 0.",
		"-h":                         "Usage: tool [FLAGS] COMMAND",
		"help":                       "Usage: tool [FLAGS] COMMAND",
		"help play":                  "Usage: tool play [FLAGS] GROUP [FILE]\n\nPlay a file.\n\nFlags:\n  --for TIME  stop after this TIME\n  --json ",
		"play g -help":               "Usage: tool play",
		"":                           "tool: no command given",
		"help me":                    `tool: "me" is not a command`,
		"--for 1s play g":            "tool: flag provided but not defined: --for",
		"play":                       "tool play: play needs GROUP",
		"play a b c":                 `tool play: play does not expect "c"`,
		"play g -for":                "tool play: flag needs an argument: --for",
		"play g --for 1":             `tool play: invalid value "1" for flag --for: not a time`,
	} {
		if got := try(t, line); !strings.HasPrefix(got, want) {
			t.Errorf("%q gives %q, want %q", line, got, want)
		}
	}
}

func FuzzRun(f *testing.F) {
	f.Add("--json play g --for=1s -- -")
	f.Fuzz(func(t *testing.T, line string) {
		if try(t, line) == "" {
			t.Error("it neither ran nor said why")
		}
	})
}
