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
	"slices"
	"syscall"

	"mcpttd/api"
	"mcpttd/cmd/internal/plain"
	"mcpttd/cmd/internal/version"
)

// commands are listed in this order by the help. Each has a file of its own.
var commands = []command{
	statusCommand,
	watchCommand,
	listenCommand,
	simCommand,
	forgetCommand,
	doctorCommand,
	decodeCommand,
}

// A command is one verb of the tool.
type command struct {
	name string
	// operands names the arguments that it takes, one word for each.
	operands string
	// summary is a line for the list of commands, and details the rest of its help.
	summary, details string
	// setup declares its flags, and returns what runs once they are parsed.
	setup func(flags *flag.FlagSet) action
}

// An action is given exactly the operands that its command names. Its error is
// printed and gives exit status 1, or 2 if it comes from usagef.
type action func(ctx context.Context, t *tool, operands []string) error

// errSilent gives exit status 1 for a failure that the output already explains.
var errSilent = errors.New("failed")

type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run returns the exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	t := &tool{socket: api.DefaultSocket, stdin: stdin, stdout: stdout, stderr: stderr}
	name, err := dispatch(ctx, t, args)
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
	if errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "Try '%s --help'.\n", name)
		return 2
	}
	return 1
}

// dispatch runs a command line. It returns the words whose help explains it.
func dispatch(ctx context.Context, t *tool, args []string) (name string, err error) {
	name = "mcpttctl"
	flags := t.newFlags()
	showVersion := flags.Bool("version", false, "print the version")
	err = flags.Parse(args)
	args = flags.Args()
	if len(args) > 1 && args[0] == "help" {
		args = []string{args[1], "--help"}
	}
	switch {
	case errors.Is(err, flag.ErrHelp), err == nil && slices.Equal(args, []string{"help"}):
		printHelp(t.stdout, flags)
		return name, nil
	case err != nil:
		return name, flagError(err)
	case *showVersion:
		t.printf("mcpttctl %s", version.String())
		return name, nil
	case len(args) == 0:
		printHelp(t.stderr, flags)
		return name, usagef("no command given")
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == args[0] })
	if i < 0 {
		return name, usagef("%q is not a command", args[0])
	}
	return name + " " + args[0], commands[i].run(ctx, t, args[1:])
}

func (c command) run(ctx context.Context, t *tool, args []string) error {
	flags := t.newFlags()
	act := c.setup(flags)
	operands, err := parseAnywhere(flags, args)
	if errors.Is(err, flag.ErrHelp) {
		c.printHelp(t.stdout, flags)
		return nil
	}
	if err != nil {
		return flagError(err)
	}
	if err := c.checkOperands(operands); err != nil {
		return err
	}
	return act(ctx, t, operands)
}
