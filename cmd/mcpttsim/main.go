// Mcpttsim is the network side of a bench for mcpttd: an MCPTT server that holds
// group calls, announces bearers, maps groups, talks, and shows the reports that it
// gets. docs/simulator.md is its reference.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"mcpttd/cmd/internal/cli"
	"mcpttd/internal/plain"
)

const (
	exitFailure = 1
	exitUsage   = 2 // also for a bad scenario or configuration
)

var program = cli.Program[streams]{
	Command:  cli.Command[streams]{Name: "mcpttsim", Summary: "The network side of a bench for mcpttd"},
	Commands: []cli.Command[streams]{demoCommand, runCommand, scenariosCommand, keysCommand},
}

type streams struct{ out, err io.Writer }

type action = cli.Action[streams]

// inputError is a fault in a file that the command line names.
type inputError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	// Whoever stops reading the timeline must not leave the daemon untidied.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(ctx, os.Args[1:], streams{os.Stdout, os.Stderr}))
}

// run returns the exit status.
func run(ctx context.Context, args []string, s streams) int {
	err := program.Run(ctx, s, args, s.out, s.err)
	if err == nil {
		return 0
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(s.err, "mcpttsim:", plain.Line(line))
	}
	if usage, ok := errors.AsType[*cli.UsageError](err); ok {
		fmt.Fprintf(s.err, "Try '%s --help'.\n", usage.Command)
		return exitUsage
	}
	if errors.As(err, new(inputError)) {
		return exitUsage
	}
	return exitFailure
}
