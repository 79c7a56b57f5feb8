package daemon

import (
	"context"
	"strings"

	"mcpttd/cmd/internal/config"
	"mcpttd/radio/modemmanager"
)

// The codes of the warnings that a reload leaves in the status.
const (
	warnReloadFailed  = "reload-failed"
	warnRestartNeeded = "restart-needed"
)

func (d *daemon) reload(ctx context.Context) {
	next, err := config.Load(d.config.Path)
	if err == nil {
		err = d.apply(ctx, next)
	}
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		cause := strings.ReplaceAll(err.Error(), "\n", "; ")
		d.Log.Error("reload failed; the running configuration is kept", "error", cause)
		d.agent.SetWarning(warnReloadFailed, "the running configuration is kept; mend the file and reload: "+cause)
		return
	}

	restart := ""
	if keys := strings.Join(d.config.NeedsRestart(next), ", "); keys != "" {
		d.Log.Warn("changed keys need a restart", "keys", keys)
		restart = "restart the daemon to apply the change of " + keys
	}
	d.agent.SetWarning(warnRestartNeeded, restart)
	d.agent.SetWarning(warnReloadFailed, "")
	d.Log.Info("reloaded", "users", len(next.Users))
}

// apply begins with the users, the only part that a valid file can fail on.
func (d *daemon) apply(ctx context.Context, next *config.Config) error {
	if err := d.agent.SetUsers(ctx, next.Users); err != nil {
		return err
	}
	if d.Level != nil {
		d.Level.Set(next.LogLevel)
	}
	if modem, ok := d.backend.(*modemmanager.Backend); ok {
		return modem.SetCells(next.Radio.Modem.Cells)
	}
	return nil
}
