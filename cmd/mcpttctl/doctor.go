package main

import (
	"context"
	"flag"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/mcpttctl/internal/doctor"
)

var doctorCommand = cli.Command[*tool]{
	Name:    "doctor",
	Summary: "Check the configuration, the host and the daemon, and give cures",
	Details: `It changes nothing and works while the daemon is down. Rights are checked as
the caller's, so run it as the daemon's user: sudo -u mcpttd mcpttctl doctor.
The socket is the configuration's, unless --socket names one.
The exit status is 1 if a check fails.`,
	Setup: func(flags *flag.FlagSet) action {
		path := flags.String("config", config.DefaultPath, "the daemon's configuration `FILE` (default "+config.DefaultPath+")")
		return func(ctx context.Context, t *tool, _ []string) error {
			patient := doctor.Patient{Config: *path, Socket: t.socket, Status: t.statusAt}
			report := doctor.Examine(ctx, patient)
			if !t.json {
				t.printFindings(report.Checks)
			} else if err := t.printJSON(report); err != nil {
				return err
			}
			if !report.OK {
				return errSilent
			}
			return nil
		}
	},
}

func (t *tool) statusAt(ctx context.Context, socket string) (status api.Status, err error) {
	t.socket = socket
	err = t.ask(ctx, func(ctx context.Context, c *api.Client) (err error) {
		status, err = c.Status(ctx, "")
		return err
	})
	return status, err
}

func (t *tool) printFindings(findings []doctor.Finding) {
	var rows [][]string
	for _, f := range findings {
		rows = append(rows, []string{string(f.Result), f.Check, f.Detail})
		if f.Cure != "" {
			rows = append(rows, []string{"", "", "cure: " + f.Cure})
		}
	}
	t.printTable(rows)
}
