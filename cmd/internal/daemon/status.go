package daemon

import (
	"context"
	"fmt"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/metrics"
	"mcpttd/internal/backoff"
)

// statusPause keeps a burst of changes from costing a status each.
const statusPause = 500 * time.Millisecond

// followStatus keeps systemd's status line and the block on sleep up to date.
func (d *daemon) followStatus(ctx context.Context) {
	block := d.logind != nil && d.config.Sleep == config.SleepBlock
	if !block && !d.systemd.heard {
		return
	}
	shown := ""
	for {
		status, err := d.agent.Status(ctx)
		if err != nil {
			return
		}
		if block {
			d.logind.Block(calls(status) > 0)
		}
		if line := statusLine(status); line != shown {
			d.systemd.status(line)
			shown = line
		}
		if !backoff.Sleep(ctx, statusPause) {
			return
		}
		select {
		case <-d.agent.Changed():
		case <-ctx.Done():
			return
		}
	}
}

// calls counts the sessions that an app is in.
func calls(s api.Status) int {
	return count(s.Sessions, func(s api.Session) bool { return s.Handles > 0 })
}

// statusLine has numbers and our own codes only: a line break from outside
// would be a command to systemd.
func statusLine(s api.Status) string {
	line := fmt.Sprintf("Users ready: %d/%d, bearers listened to: %d/%d, calls on broadcast: %d/%d",
		count(s.Users, metrics.CanReport), len(s.Users),
		count(s.Bearers, func(b api.Bearer) bool { return b.Reported == api.Listening }), len(s.Bearers),
		count(s.Sessions, func(s api.Session) bool { return s.Handles > 0 && s.Reported == api.Listening }), calls(s))
	if len(s.Warnings) == 0 {
		return line
	}
	codes := make([]string, len(s.Warnings))
	for i, warning := range s.Warnings {
		codes[i] = warning.Code
	}
	return line + "; see mcpttctl status for " + strings.Join(codes, ", ")
}

func count[T any](list []T, matches func(T) bool) int {
	n := 0
	for _, item := range list {
		if matches(item) {
			n++
		}
	}
	return n
}
