package daemon

import (
	"context"
	"log/slog"
	"os"

	sd "github.com/coreos/go-systemd/v22/daemon"

	"mcpttd/internal/backoff"
	"mcpttd/internal/plain"
)

// notifier speaks sd_notify(3), if systemd listens.
type notifier struct {
	heard bool
	log   *slog.Logger
}

func newNotifier(opts Options) notifier {
	return notifier{heard: opts.Service && os.Getenv("NOTIFY_SOCKET") != "", log: opts.Log}
}

func (n notifier) ready()             { n.send(sd.SdNotifyReady) }
func (n notifier) reloading()         { n.send(sd.SdNotifyReloading + "\n" + sd.SdNotifyMonotonicUsec()) }
func (n notifier) stopping()          { n.send(sd.SdNotifyStopping + "\nSTATUS=Withdrawing") }
func (n notifier) status(line string) { n.send("STATUS=" + line) }

// ReportFailure logs why the daemon cannot run, and leaves the same as the
// service's status line, where systemctl status and doctor find it.
func ReportFailure(log *slog.Logger, err error, cure string) {
	log.Error("cannot run", "error", err, "cure", cure)
	newNotifier(Options{Log: log, Service: true}).status(plain.Line(err.Error() + "; " + cure))
}

func (n notifier) send(state string) {
	if !n.heard {
		return
	}
	if _, err := sd.SdNotify(false, state); err != nil {
		n.log.Warn("cannot notify systemd", "error", err)
	}
}

// feedWatchdog tells systemd that the daemon lives, but only after the agent's
// loop has turned: a daemon that hangs must be restarted, so that it withdraws.
func (d *daemon) feedWatchdog(ctx context.Context) {
	if !d.systemd.heard {
		return
	}
	timeout, err := sd.SdWatchdogEnabled(false)
	if err != nil {
		d.Log.Warn("cannot feed the watchdog", "error", err)
	}
	if timeout <= 0 {
		return
	}
	for d.agent.Ping(ctx) == nil {
		d.systemd.send(sd.SdNotifyWatchdog)
		if !backoff.Sleep(ctx, timeout/3) {
			return
		}
	}
}
