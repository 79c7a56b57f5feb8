package main

import (
	"flag"
	"fmt"
	"io"
	"regexp"
	"strings"
	"text/tabwriter"

	"mcpttd/api"
)

// newFlags returns a set with the flags that may stand before or after a command.
func (t *tool) newFlags() *flag.FlagSet {
	flags := flag.NewFlagSet("mcpttctl", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Func("socket", "the `PATH` of the daemon's socket (default "+api.DefaultSocket+")", func(path string) error {
		t.socket, t.socketGiven = path, true
		return nil
	})
	flags.BoolVar(&t.json, "json", t.json, "print JSON, for scripts")
	return flags
}

// parseAnywhere reads flags before, between and after the operands, up to a "--".
func parseAnywhere(flags *flag.FlagSet, args []string) (operands []string, err error) {
	for {
		if err := flags.Parse(args); err != nil {
			return nil, err
		}
		rest := flags.Args()
		if used := len(args) - len(rest); len(rest) == 0 || (used > 0 && args[used-1] == "--") {
			return append(operands, rest...), nil
		}
		operands, args = append(operands, rest[0]), rest[1:]
	}
}

// flagError gives a flag the two dashes that it has in the help.
func flagError(err error) error {
	return usagef("%s", regexp.MustCompile(`(flag|for|defined:|argument:) -\b`).ReplaceAllString(err.Error(), "$1 --"))
}

func (c command) checkOperands(operands []string) error {
	switch names := strings.Fields(c.operands); {
	case len(operands) < len(names):
		return usagef("%s needs %s", c.name, names[len(operands)])
	case len(operands) > len(names):
		return usagef("%s does not expect %q", c.name, operands[len(names)])
	}
	return nil
}

func printHelp(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprint(w, "Usage: mcpttctl [FLAGS] COMMAND [ARGUMENTS]\n\nThe operator's tool for mcpttd.\n\nCommands:\n")
	list := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, c := range commands {
		fmt.Fprintf(list, "  %s\t%s\n", c.name, c.summary)
	}
	list.Flush()
	printFlags(w, flags)
	fmt.Fprint(w, "\n'mcpttctl help COMMAND' explains a command.\n")
}

func (c command) printHelp(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprintf(w, "%s\n\n%s.\n", strings.TrimSpace("Usage: mcpttctl "+c.name+" [FLAGS] "+c.operands), c.summary)
	if c.details != "" {
		fmt.Fprintf(w, "\n%s\n", strings.TrimSpace(c.details))
	}
	printFlags(w, flags)
}

func printFlags(w io.Writer, flags *flag.FlagSet) {
	fmt.Fprint(w, "\nFlags:\n")
	list := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	flags.VisitAll(func(f *flag.Flag) {
		dashes := "--"
		if len(f.Name) == 1 {
			dashes = "-"
		}
		value, usage := flag.UnquoteUsage(f)
		fmt.Fprintf(list, "  %s%s %s\t%s\n", dashes, f.Name, value, usage)
	})
	list.Flush()
}
