package main

import (
	"context"
	"flag"
	"strings"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/radio"
)

var forgetCommand = cli.Command[*tool]{
	Name:     "forget",
	Operands: "BEARER",
	Summary:  "Drop an announcement that the server never cancelled",
	Details: `BEARER is written as status shows it, such as mbms:00000199f907 or
mbs:00000299f907. A bare ID is an LTE one.`,
	Setup: func(flags *flag.FlagSet) action {
		user := flags.String("user", "", "the `MCPTT-ID` to which it was announced, if the daemon has several")
		return func(ctx context.Context, t *tool, operands []string) error {
			system, id, found := strings.Cut(operands[0], ":")
			if !found {
				system, id = string(radio.MBMS), operands[0]
			}
			bearer, err := radio.ParseBearerID(radio.System(system), id)
			if err != nil {
				return cli.Usagef("BEARER: %w", err)
			}
			request := api.Forget{User: *user, System: bearer.System, Bearer: bearer.ID}
			if err := t.ask(ctx, func(ctx context.Context, c *api.Client) error { return c.Forget(ctx, request) }); err != nil {
				return err
			}
			if t.json {
				return t.printJSON(request)
			}
			t.printf("Forgot %s.", bearer)
			return nil
		}
	},
}
