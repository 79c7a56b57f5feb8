// Mcpttctl is the operator's tool for mcpttd: it shows what the daemon hears and
// why, and drives it on the bench. docs/commands.md is its reference.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/internal/plain"
)

// socketVariable holds the default for --socket.
const socketVariable = "MCPTTD_SOCKET"

var program = cli.Program[*tool]{
	Command: cli.Command[*tool]{Name: "mcpttctl", Summary: "The operator's tool for mcpttd"},
	Common: func(flags *flag.FlagSet, t *tool) {
		flags.StringVar(&t.socket, "socket", os.Getenv(socketVariable),
			"the `PATH` of the daemon's socket (default $"+socketVariable+", or "+api.DefaultSocket+")")
		flags.BoolVar(&t.json, "json", false, "print JSON, for scripts")
	},
	// The help lists them in this order. Each has a file of its own.
	Commands: []cli.Command[*tool]{
		statusCommand,
		watchCommand,
		waitCommand,
		listenCommand,
		talkCommand,
		simCommand,
		forgetCommand,
		reloadCommand,
		doctorCommand,
		bugreportCommand,
		decodeCommand,
	},
}

// An action's error is printed and gives exit status 1, or 2 if it comes from
// [cli.Usagef].
type action = cli.Action[*tool]

// errSilent gives exit status 1 for a failure that the output already explains.
var errSilent = errors.New("failed")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run returns the exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	t := &tool{stdin: stdin, stdout: stdout, stderr: stderr}
	err := program.Run(ctx, t, args, stdout, stderr)
	if err == nil {
		err = t.writeErr
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errSilent):
		return 1
	}
	fmt.Fprintf(stderr, "mcpttctl: %s\n", plain.Line(err.Error()))
	if usage, ok := errors.AsType[*cli.UsageError](err); ok {
		fmt.Fprintf(stderr, "Try '%s --help'.\n", usage.Command)
		return 2
	}
	return 1
}
