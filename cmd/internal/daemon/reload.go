package daemon

import (
	"context"
	"errors"
	"path/filepath"
	"strings"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/doctor"
	"mcpttd/radio/modemmanager"
)

// The codes of the warnings that a reload leaves in the status.
const (
	warnReloadFailed  = "reload-failed"
	warnRestartNeeded = "restart-needed"
)

// reload serves SIGHUP and the socket's request alike.
func (d *daemon) reload(ctx context.Context) (api.ReloadReply, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	next, err := config.Load(d.config.Path)
	if err == nil {
		err = d.apply(ctx, next)
	}
	if ctx.Err() != nil {
		return api.ReloadReply{}, ctx.Err()
	}
	if err != nil {
		cause := strings.ReplaceAll(err.Error(), "\n", "; ")
		d.Log.Error("reload failed; the running configuration is kept", "error", cause)
		d.agent.SetWarning(warnReloadFailed, "the running configuration is kept; mend the file and reload: "+cause)
		return api.ReloadReply{}, errors.New(cause)
	}
	d.reloaded.Store(next)

	reply := api.ReloadReply{Users: len(next.Users), RestartNeeded: d.config.NeedsRestart(next)}
	restart := ""
	if keys := strings.Join(reply.RestartNeeded, ", "); keys != "" {
		d.Log.Warn("changed keys need a restart", "keys", keys)
		restart = "restart the daemon to apply the change of " + keys
	}
	d.agent.SetWarning(warnRestartNeeded, restart)
	d.agent.SetWarning(warnReloadFailed, "")
	d.Log.Info("reloaded", "users", reply.Users)
	return reply, nil
}

// apply puts in force the keys that package config marks as applied. It begins
// with the users, the only part that a valid file can fail on.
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

// check makes doctor's checks with the daemon's own rights.
func (d *daemon) check(ctx context.Context) (api.CheckReply, error) {
	status, err := d.agent.Status(ctx)
	if err != nil {
		return api.CheckReply{}, err
	}
	path, err := filepath.Abs(d.config.Path)
	return api.CheckReply{Config: path, Checks: doctor.SelfCheck(ctx, d.config, d.reloaded.Load(), status)}, err
}
