package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"io/fs"
	"os"
	"strings"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
)

var reloadCommand = cli.Command[*tool]{
	Name:    "reload",
	Summary: "Make the daemon read its configuration again",
	Details: `It needs root or the daemon's own user. If the daemon refuses the file, nothing
changes, the fault is printed and the exit status is 1.`,
	Setup: func(flags *flag.FlagSet) action {
		path := configFlag(flags)
		return func(ctx context.Context, t *tool, _ []string) error {
			return reload(ctx, t, cmp.Or(*path, config.DefaultPath))
		}
	},
}

func reload(ctx context.Context, t *tool, path string) error {
	if t.socket == "" {
		t.socket = config.SocketOf(path)
		// A file with a fault may no longer tell where the socket is.
		if _, err := os.Stat(t.socket); err != nil {
			if _, err := config.Load(path); err != nil && (path != config.DefaultPath || !errors.As(err, new(*fs.PathError))) {
				return errors.New(strings.ReplaceAll(err.Error(), "\n", "; "))
			}
		}
	}
	var reply api.ReloadReply
	err := t.ask(ctx, func(ctx context.Context, c *api.Client) (err error) {
		reply, err = c.Reload(ctx)
		return err
	})
	if err != nil {
		return err
	}
	if t.json {
		return t.printJSON(reply)
	}
	t.printf("Reloaded. Users: %d.", reply.Users)
	if len(reply.RestartNeeded) > 0 {
		t.printf("Restart the daemon to apply the change of %s.", strings.Join(reply.RestartNeeded, ", "))
	}
	return nil
}
