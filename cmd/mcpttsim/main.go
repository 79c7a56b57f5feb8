// Mcpttsim is the network side of a bench for mcpttd: a participating function
// that announces bearers, maps groups, talks, and shows the reports that it
// gets. docs/simulator.md is its reference.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"mcpttd/cmd/internal/plain"
	"mcpttd/cmd/internal/version"
)

const (
	exitFailure = 1
	exitUsage   = 2 // also for a bad scenario or configuration
)

const help = `Usage: mcpttsim COMMAND [FLAGS] [ARGUMENTS]

The network side of a bench for mcpttd.

Commands:
  demo       Play a call that loses its broadcast, with a daemon of its own
  run        Play a scenario against a daemon
  scenarios  List the built-in scenarios, or write them to a folder
  keys       Write a user's key files from the test KMS

Flags:
  --version  print the version

'mcpttsim help COMMAND' explains a command.
`

// A command declares its flags, and returns what runs once they are parsed.
type command struct {
	help string
	// operand names its one argument; empty if it takes none.
	operand string
	setup   func(*flag.FlagSet, streams) func(ctx context.Context, operand string) error
}

type streams struct{ out, err io.Writer }

var commands = map[string]command{
	"demo":      {demoHelp, "", setupDemo},
	"run":       {runHelp, "SCENARIO", setupRun},
	"scenarios": {scenariosHelp, "", setupScenarios},
	"keys":      {keysHelp, "MCPTT-ID", setupKeys},
}

// inputError is a fault in the command line, or in a file that it names.
type inputError struct{ error }

func usagef(format string, args ...any) error {
	return inputError{fmt.Errorf(format+" (see mcpttsim --help)", args...)}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	// Whoever stops reading the timeline must not leave the daemon untidied.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(ctx, os.Args[1:], streams{os.Stdout, os.Stderr}))
}

// run returns the exit status.
func run(ctx context.Context, args []string, s streams) int {
	err := dispatch(ctx, args, s)
	if err == nil {
		return 0
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(s.err, "mcpttsim:", plain.Line(line))
	}
	if errors.As(err, new(inputError)) {
		return exitUsage
	}
	return exitFailure
}

func dispatch(ctx context.Context, args []string, s streams) error {
	if len(args) == 0 {
		fmt.Fprint(s.err, help)
		return inputError{errors.New("no command given")}
	}
	switch args[0] {
	case "--version", "-version":
		_, err := fmt.Fprintln(s.out, "mcpttsim", version.String())
		return err
	case "help", "--help", "-help", "-h":
		if len(args) == 1 {
			_, err := fmt.Fprint(s.out, help)
			return err
		}
		args = []string{args[1], "--help"}
	}
	c, known := commands[args[0]]
	if !known {
		return usagef("%q is not a command", args[0])
	}
	return c.run(ctx, args[0], args[1:], s)
}

func (c command) run(ctx context.Context, name string, args []string, s streams) error {
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := c.setup(flags, s)
	err := flags.Parse(args)
	var operand string
	if err == nil && c.operand != "" && flags.NArg() > 0 {
		operand = flags.Arg(0)
		err = flags.Parse(flags.Args()[1:]) // flags may follow it too
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		_, err := fmt.Fprint(s.out, c.help)
		return err
	case err != nil:
		return usagef("%s: %w", name, err)
	case flags.NArg() > 0:
		return usagef("%s does not expect %q", name, flags.Arg(0))
	case operand == "" && c.operand != "":
		return usagef("%s needs %s", name, c.operand)
	}
	return act(ctx, operand)
}
