package clitest

import (
	"fmt"
	"strings"

	"mcpttd/cmd/internal/cli"
)

// manual returns the sections OPTIONS and COMMANDS in man(7).
func manual(program cli.Description) string {
	page := ".SH OPTIONS\n" + options(program.AllFlags())
	if len(program.Commands) == 0 {
		return page
	}
	page += ".SH COMMANDS\n"
	for _, c := range program.Commands {
		page += ".SS " + roff(strings.TrimSpace(c.Name+" "+c.Operands)) + "\n" + roff(c.Summary) + ".\n"
		for paragraph := range strings.SplitSeq(c.Details, "\n\n") {
			switch {
			case strings.HasPrefix(paragraph, " "):
				page += ".PP\n.EX\n" + roff(paragraph) + "\n.EE\n"
			case paragraph != "":
				page += ".PP\n" + roff(paragraph) + "\n"
			}
		}
		page += options(c.Flags)
	}
	return page + ".SS help [COMMAND]\nList the commands, or explain one.\n"
}

func options(flags []cli.Flag) (list string) {
	for _, f := range flags {
		if f.Value == "" {
			list += fmt.Sprintf(".TP\n.B %s\n", roff(f.Name))
		} else {
			list += fmt.Sprintf(".TP\n.BI %s \" %s\"\n", roff(f.Name), roff(f.Value))
		}
		list += roff(strings.ToUpper(f.Usage[:1])+f.Usage[1:]) + ".\n"
	}
	return list
}

// roff keeps text from being read as a request or an escape.
var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "\n.", "\n\\&.").Replace
