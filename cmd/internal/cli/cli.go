// Package cli runs a program's command line. A flag is declared once, with
// package flag; the help, the shell completions and the manual page's list of
// options are all made from that declaration.
//
// The word in backquotes in a flag's usage names its value, and chooses the
// completion: FILE and PATH complete to files, FOLDER to folders, and a|b to
// those words.
package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"mcpttd/cmd/internal/version"
)

// Program is a command line. Its actions are given a T.
type Program[T any] struct {
	// Command is the program itself. Its Setup is nil if it has Commands.
	Command[T]
	// Common, if not nil, declares flags that stand before or after any command.
	Common   func(*flag.FlagSet, T)
	Commands []Command[T]
}

// Command is one verb of a program.
type Command[T any] struct {
	Name string
	// Operands has a word for each argument, in brackets if it may be left out.
	Operands string
	// Summary is a line for the list of commands, and Details the rest of the
	// help. An indented line is an example.
	Summary, Details string
	// Setup declares the flags, and returns what runs once they are parsed.
	Setup func(*flag.FlagSet) Action[T]
}

// Action is given the operands that its command names.
type Action[T any] func(ctx context.Context, env T, operands []string) error

// UsageError is a fault in the command line, for which a program exits with 2.
type UsageError struct {
	Err error
	// Command is the words whose help explains it, such as "mcpttctl status".
	Command string
}

func (e *UsageError) Error() string { return e.Err.Error() }
func (e *UsageError) Unwrap() error { return e.Err }

// Usagef returns a [*UsageError], for an action that finds its flags at fault.
func Usagef(format string, args ...any) error { return &UsageError{Err: fmt.Errorf(format, args...)} }

// Run runs a command line, or prints the help or the version that it asks for.
func (p Program[T]) Run(ctx context.Context, env T, args []string, stdout, stderr io.Writer) (err error) {
	title := p.Name
	defer func() {
		if usage, ok := errors.AsType[*UsageError](err); ok {
			usage.Command = title
		}
	}()
	common := p.common(env)
	command := p.Command
	flags, act := command.declare(common)
	showVersion := flags.Bool("version", false, versionUsage)
	args, err = parse(flags, args, p.Setup != nil)
	if err == nil && p.Setup == nil && len(args) > 0 && args[0] == "help" {
		args, err = args[1:min(2, len(args))], flag.ErrHelp
	}
	if p.Setup == nil && len(args) > 0 && !*showVersion {
		i := slices.IndexFunc(p.Commands, func(c Command[T]) bool { return c.Name == args[0] })
		if i < 0 {
			return Usagef("%q is not a command", args[0])
		}
		command, title = p.Commands[i], title+" "+args[0]
		flags, act = command.declare(common)
		if err == nil {
			args, err = parse(flags, args[1:], true)
		}
	}

	switch names := strings.Fields(command.Operands); {
	case errors.Is(err, flag.ErrHelp):
		_, err = io.WriteString(stdout, p.Describe(env).find(command.Name).Help())
		return err
	case err != nil:
		return err
	case *showVersion:
		_, err = fmt.Fprintln(stdout, p.Name, version.String())
		return err
	case act == nil:
		fmt.Fprint(stderr, p.Describe(env).Help())
		return Usagef("no command given")
	case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
		return Usagef("%s needs %s", command.Name, names[len(args)])
	case len(args) > len(names):
		return Usagef("%s does not expect %q", command.Name, args[len(names)])
	}
	return act(ctx, env, args)
}

const versionUsage = "print the version"

func (p Program[T]) common(env T) *flag.FlagSet {
	flags := new(flag.FlagSet)
	if p.Common != nil {
		p.Common(flags, env)
	}
	return flags
}

// declare returns the command's flags, with the common ones.
func (c Command[T]) declare(common *flag.FlagSet) (flags *flag.FlagSet, act Action[T]) {
	flags = new(flag.FlagSet)
	common.VisitAll(func(f *flag.Flag) { flags.Var(f.Value, f.Name, f.Usage) })
	if c.Setup != nil {
		act = c.Setup(flags)
	}
	return flags, act
}

// parse takes the spellings that package flag does, with one dash or two, and
// returns the other words. Flags end at "--" and, unless they may stand
// anywhere, at the first other word.
func parse(flags *flag.FlagSet, args []string, anywhere bool) (words []string, err error) {
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		if arg == "--" {
			break
		}
		if len(arg) < 2 || arg[0] != '-' {
			words = append(words, arg)
			if !anywhere {
				break
			}
			continue
		}
		name, value, hasValue := strings.Cut(strings.TrimPrefix(arg[1:], "-"), "=")
		switch f := flags.Lookup(name); {
		case f == nil && (name == "h" || name == "help"):
			return nil, flag.ErrHelp
		case f == nil:
			return nil, Usagef("flag provided but not defined: %s", dashed(name))
		case hasValue:
		case isSwitch(f):
			value = "true"
		case len(args) == 0:
			return nil, Usagef("flag needs an argument: %s", dashed(name))
		default:
			value, args = args[0], args[1:]
		}
		if err := flags.Set(name, value); err != nil {
			return nil, Usagef("invalid value %q for flag %s: %w", value, dashed(name), reword(flags.Lookup(name), err))
		}
	}
	return append(words, args...), nil
}

// reword replaces the bare "parse error" of package flag's own kinds of value.
func reword(f *flag.Flag, err error) error {
	if getter, ok := f.Value.(flag.Getter); ok {
		switch getter.Get().(type) {
		case time.Duration:
			return errors.New("not a time with its unit, such as 30s")
		case int, uint:
			return errors.New("not a whole number in range")
		case bool:
			return errors.New("neither true nor false")
		}
	}
	return err
}

func isSwitch(f *flag.Flag) bool {
	value, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok && value.IsBoolFlag()
}

func dashed(name string) string {
	if len(name) == 1 {
		return "-" + name
	}
	return "--" + name
}
