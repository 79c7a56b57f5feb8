// Package daemon puts the daemon together from a configuration: the radio
// backend, the agent, the metrics, and its ties to systemd and logind.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"mcpttd/client"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/logind"
	"mcpttd/cmd/internal/metrics"
	"mcpttd/cmd/internal/version"
	"mcpttd/radio"
	"mcpttd/radio/external"
	"mcpttd/radio/modemmanager"
	"mcpttd/radio/sim"
)

// Options tie a daemon to its process. The zero Options suit one that runs
// inside another program.
type Options struct {
	// Log defaults to [slog.Default].
	Log *slog.Logger
	// Level, if not nil, is set to the configured log level by each reload.
	Level *slog.LevelVar
	// Reload makes the daemon read its configuration file again.
	Reload <-chan os.Signal
	// Ready, if not nil, is called once the socket is there.
	Ready func()
	// Service makes the daemon report to systemd and follow logind, where the
	// system has them.
	Service bool
}

type daemon struct {
	Options
	// config is the configuration at start-up, whatever is reloaded later.
	config *config.Config
	// reloaded is the last configuration that was accepted.
	reloaded  atomic.Pointer[config.Config]
	reloading sync.Mutex

	agent   *client.Agent
	backend radio.Backend
	systemd notifier
	logind  *logind.Inhibitor // nil if sleep is not followed
}

// Run is the whole daemon. When ctx ends it withdraws, de-registers and
// returns nil.
func Run(ctx context.Context, cfg *config.Config, opts Options) error {
	opts.Log = cmp.Or(opts.Log, slog.Default())
	d := &daemon{Options: opts, config: cfg, systemd: newNotifier(opts)}
	d.reloaded.Store(cfg)

	// The metrics' port is taken first, since an open agent must be run.
	var scrapes net.Listener
	if cfg.MetricsListen != "" {
		var err error
		if scrapes, err = net.Listen("tcp", cfg.MetricsListen); err != nil {
			return fmt.Errorf("metrics.listen: %w", err)
		}
		defer scrapes.Close()
	}
	if err := d.open(); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	// The lock on sleep is kept until the last withdrawal has been answered.
	agentRuns, agentEnded := context.WithCancel(context.WithoutCancel(ctx))
	group.Go(func() error {
		defer agentEnded()
		return d.agent.Run(ctx)
	})
	select {
	case <-d.agent.Ready():
	case <-agentRuns.Done():
		return ignoreCancel(group.Wait())
	}

	if d.Service && cfg.Sleep != config.SleepIgnore {
		d.logind = logind.New(d.agent, d.Log)
		group.Go(func() error { d.logind.Run(agentRuns); return nil })
	}
	if scrapes != nil {
		d.Log.Info("serving metrics", "address", scrapes.Addr().String())
		group.Go(func() error { return metrics.Serve(ctx, scrapes, d.agent.Status, d.Log) })
	}
	group.Go(func() error { d.feedWatchdog(ctx); return nil })
	group.Go(func() error { d.followStatus(ctx); return nil })
	d.serve(ctx)
	return ignoreCancel(group.Wait())
}

func ignoreCancel(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func (d *daemon) open() (err error) {
	c := d.config
	if d.backend, err = newBackend(c.Radio, d.Log); err != nil {
		return err
	}
	d.agent, err = client.Open(client.Config{
		Version:       version.String(),
		Log:           d.Log,
		SIP:           c.SIP,
		Users:         c.Users,
		Radio:         d.backend,
		Backend:       string(c.Radio.Backend),
		Interface:     c.Radio.Interface,
		ROHC:          c.Radio.ROHC,
		Hold:          c.Hold,
		MaxLoss:       c.MaxLoss,
		SpeechTimeout: c.SpeechTimeout,
		Calls:         c.Calls,
		StorePath:     c.StorePath,
		Socket:        c.Socket,
		SocketGroup:   c.SocketGroup,
		Reload:        d.reload,
		Check:         d.check,
	})
	return err
}

func newBackend(c config.Radio, log *slog.Logger) (radio.Backend, error) {
	switch c.Backend {
	case config.ModemManager:
		c.Modem.Log = log
		return modemmanager.New(c.Modem)
	case config.External:
		return external.New(), nil
	default:
		return sim.New(c.SimAreas), nil
	}
}

// serve says that the daemon is ready, and reloads on request until ctx ends.
func (d *daemon) serve(ctx context.Context) {
	d.Log.Info("ready", "version", version.String(), "socket", d.config.Socket,
		"users", len(d.config.Users), "backend", string(d.config.Radio.Backend), "interface", d.config.Radio.Interface)
	d.systemd.ready()
	if d.Ready != nil {
		d.Ready()
	}
	for {
		select {
		case <-d.Reload:
			d.systemd.reloading()
			_, _ = d.reload(ctx) // it logs a failure
			d.systemd.ready()
		case <-ctx.Done():
			d.Log.Info("stopping")
			d.systemd.stopping()
			return
		}
	}
}
