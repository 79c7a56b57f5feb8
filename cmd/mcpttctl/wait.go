package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/metrics"
	"mcpttd/internal/backoff"
	"mcpttd/internal/tomlfile"
)

// waitStep is the time between two looks at the status.
const waitStep = 100 * time.Millisecond

// A condition is what wait waits for.
type condition string

const (
	ready      condition = "ready"
	registered condition = "registered"
	listening  condition = "listening"
)

var waitCommand = cli.Command[*tool]{
	Name:    "wait",
	Summary: "Wait until the daemon is ready, registered or listening",
	Details: `"ready" holds once the daemon answers, "registered" once every user's reports can
reach the server, and "listening" once the server has accepted that report for a
bearer. The daemon need not be running yet. At the time-out the exit status is 1.`,
	Setup: func(flags *flag.FlagSet) action {
		var want condition
		flags.Func("for", "what to wait for: `ready|registered|listening` (required)", func(text string) (err error) {
			want, err = tomlfile.Choose(condition(text), ready, registered, listening)
			return err
		})
		user := flags.String("user", "", "look only at the user with this `MCPTT-ID`")
		timeout := flags.Duration("timeout", 0, "give up after this `TIME`, such as 30s (default: never)")
		return func(ctx context.Context, t *tool, _ []string) error {
			switch {
			case want == "":
				return cli.Usagef("wait needs --for ready, registered or listening")
			case *timeout < 0:
				return cli.Usagef("--timeout is negative")
			case *timeout > 0:
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, *timeout)
				defer cancel()
			}
			return wait(ctx, t, want, *user)
		}
	},
}

// wait keeps one connection, so that the daemon's log does not fill with them.
func wait(ctx context.Context, t *tool, want condition, user string) error {
	var client *api.Client
	var obstacle error
	for {
		var err error
		if client == nil {
			if client, err = t.connect(ctx, func(context.Context, *api.Client) error { return nil }); err == nil {
				defer client.Close()
			}
		}
		if client != nil {
			err = want.check(ctx, client, user)
		}
		if err == nil || isFinal(err) {
			return err
		}
		if ctx.Err() == nil || obstacle == nil {
			obstacle = err
		}
		if !backoff.Sleep(ctx, waitStep) {
			return fmt.Errorf("still not %s: %w", want, obstacle)
		}
	}
}

// isFinal is true of what no waiting mends.
func isFinal(err error) bool {
	refusal, refused := errors.AsType[*api.Error](err)
	return errors.Is(err, fs.ErrPermission) || refused && refusal.Code != api.CodeUnavailable && refusal.Code != api.CodeLimit
}

// check says why the condition does not hold.
func (c condition) check(ctx context.Context, client *api.Client, user string) error {
	status, err := client.Status(ctx, user)
	switch {
	case err != nil || c == ready:
		return err
	case len(status.Users) == 0:
		return errors.New("allow_uids hides every user from this caller")
	case c == registered:
		for _, u := range status.Users {
			if !metrics.CanReport(u) {
				return errors.New(sentence(": ", u.User, string(u.Registration.State), u.Registration.Problem))
			}
		}
		return nil
	}
	why := ""
	for _, b := range status.Bearers {
		if b.Reason == "" && b.Reported == api.Listening {
			return nil
		}
		if why == "" || b.InArea {
			why = sentence(": ", bearerName(b.System, b.ID), explainBearer(b))
		}
	}
	return errors.New(cmp.Or(why, "no bearer has been announced"))
}
