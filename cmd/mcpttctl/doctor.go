package main

import (
	"context"
	"errors"
	"flag"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/doctor"
	"mcpttd/internal/backoff"
)

var doctorCommand = cli.Command[*tool]{
	Name:    "doctor",
	Summary: "Check the configuration, the host and the daemon, and give cures",
	Details: `It changes nothing. A running daemon makes the checks itself, with its own rights,
for root and for its own user. While it is down, they go by its systemd unit.
The exit status is 1 if the daemon cannot do its job.`,
	Setup: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		return func(ctx context.Context, t *tool, _ []string) error {
			report := doctor.Examine(ctx, doctor.Target{Config: *path, Socket: t.socket, Ask: t.askDaemon})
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

// configFlag's value is empty unless it is given.
func configFlag(flags *flag.FlagSet) *string {
	return flags.String("config", "", "the daemon's configuration `FILE`, which names its socket (default "+config.DefaultPath+")")
}

// registerTime is what a daemon that has just started is given to register.
const registerTime = 3 * time.Second

func isRegistering(status api.Status) bool {
	return slices.ContainsFunc(status.Users, func(u api.User) bool { return u.Registration.State == api.Registering })
}

// askDaemon is [doctor.Target.Ask].
func (t *tool) askDaemon(ctx context.Context, socket string) (status api.Status, own *api.CheckReply, err error) {
	t.socket = socket
	err = t.ask(ctx, func(ctx context.Context, c *api.Client) (err error) {
		status, err = c.Status(ctx, "")
		for waited := time.Duration(0); err == nil && isRegistering(status) && waited < registerTime; waited += waitStep {
			backoff.Sleep(ctx, waitStep)
			status, err = c.Status(ctx, "")
		}
		if err != nil {
			return err
		}
		reply, err := c.Check(ctx)
		if _, refused := errors.AsType[*api.Error](err); refused {
			return nil
		}
		if len(reply.Checks) > 0 {
			own = &reply
		}
		return err
	})
	return status, own, err
}

func (t *tool) printFindings(findings []api.Finding) {
	var rows [][]string
	for _, f := range findings {
		rows = append(rows, []string{string(f.Result), f.Check, f.Detail})
		if f.Cure != "" {
			rows = append(rows, []string{"", "", "cure: " + f.Cure})
		}
	}
	t.printTable(rows)
}
