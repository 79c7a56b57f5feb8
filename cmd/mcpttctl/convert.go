package main

import (
	"flag"

	"mcpttd/cmd/internal/cli"
)

// command is the older form of [cli.Command].
type command struct {
	name, operands, summary, details string
	setup                            func(*flag.FlagSet) action
}

var usagef = cli.Usagef

func convert(either any) cli.Command[*tool] {
	if c, ok := either.(command); ok {
		return cli.Command[*tool]{Name: c.name, Operands: c.operands, Summary: c.summary, Details: c.details, Setup: c.setup}
	}
	return either.(cli.Command[*tool])
}
