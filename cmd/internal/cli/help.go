package cli

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
)

// Description is what a program, or one of its commands, has declared.
type Description struct {
	// Title is the words that start it, such as "mcpttctl status".
	Name, Title, Operands, Summary, Details string
	// Flags are its own, and Common those of the whole program.
	Flags, Common []Flag
	Commands      []Description
}

// Flag is a declared flag.
type Flag struct {
	// Name has its dashes. Value names its value, and is empty for a switch.
	Name, Value, Usage string
}

// Describe runs nothing. The common flags are bound to env.
func (p Program[T]) Describe(env T) Description {
	common := listFlags(p.common(env))
	describe := func(c Command[T], title string) Description {
		own, _ := c.declare(new(flag.FlagSet))
		return Description{
			Name: c.Name, Title: title, Operands: c.Operands, Summary: c.Summary, Details: strings.TrimSpace(c.Details),
			Flags: listFlags(own), Common: common,
		}
	}
	program := describe(p.Command, p.Name)
	program.Flags = append(program.Flags, Flag{Name: "--version", Usage: versionUsage}, Flag{Name: "--help", Usage: "print the help"})
	for _, c := range p.Commands {
		program.Commands = append(program.Commands, describe(c, p.Name+" "+c.Name))
	}
	return program
}

func listFlags(flags *flag.FlagSet) (list []Flag) {
	flags.VisitAll(func(f *flag.Flag) {
		value, usage := flag.UnquoteUsage(f)
		if isSwitch(f) {
			value = ""
		}
		list = append(list, Flag{dashed(f.Name), value, usage})
	})
	return list
}

// AllFlags returns the flags that may follow the title.
func (d Description) AllFlags() []Flag { return slices.Concat(d.Flags, d.Common) }

// find returns the command of this name, or else the program.
func (d Description) find(name string) Description {
	if i := slices.IndexFunc(d.Commands, func(c Description) bool { return c.Name == name }); i >= 0 {
		return d.Commands[i]
	}
	return d
}

// Help returns the text that --help prints.
func (d Description) Help() string {
	var help strings.Builder
	w := tabwriter.NewWriter(&help, 0, 0, 2, ' ', 0)
	operands := d.Operands
	if len(d.Commands) > 0 {
		operands = "COMMAND [ARGUMENTS]"
	}
	fmt.Fprintf(w, "%s\n\n%s.\n", strings.TrimSpace("Usage: "+d.Title+" [FLAGS] "+operands), d.Summary)
	if d.Details != "" {
		fmt.Fprintf(w, "\n%s\n", d.Details)
	}
	if len(d.Commands) > 0 {
		fmt.Fprint(w, "\nCommands:\n")
	}
	for _, c := range d.Commands {
		fmt.Fprintf(w, "  %s\t%s\n", c.Name, c.Summary)
	}
	if len(d.AllFlags()) > 0 {
		fmt.Fprint(w, "\nFlags:\n")
	}
	for _, f := range d.AllFlags() {
		fmt.Fprintf(w, "  %s %s\t%s\n", f.Name, f.Value, f.Usage)
	}
	if len(d.Commands) > 0 {
		fmt.Fprintf(w, "\n'%s help COMMAND' explains a command.\n", d.Name)
	}
	w.Flush()
	return help.String()
}
