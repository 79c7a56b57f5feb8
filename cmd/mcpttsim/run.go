package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"mcpttd/client/mikey/testkms"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/mcpttsim/internal/bench"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/play"
	"mcpttd/cmd/mcpttsim/internal/scenario"
)

const demoHelp = `Usage: mcpttsim demo [FLAGS]

Run the daemon, a server and an app on loopback, through a call that loses its
broadcast in mid-speech and finds it again. It needs no configuration and no
root, and fails if speech is missing anywhere but between the loss and the
accepted withdrawal.

Flags:
  --log  show the daemon's log
`

const runHelp = `Usage: mcpttsim run [FLAGS] SCENARIO

Play a scenario: a file, or a name from 'mcpttsim scenarios'. It fails if an
expected report does not come, or speech is missing.

Flags for a daemon of its own:
  --bench           start one for this run, in a temporary folder
  --users N         with so many users (default: as the scenario says)
  --log             show its log

Flags for a running daemon:
  --config FILE     its configuration, which gives the next three
                    (default ` + config.DefaultPath + `, unless all are given)
  --socket PATH     its socket (api.socket)
  --listen ADDRESS  where the server takes SIP (sip.proxy)
  --daemon ADDRESS  where the daemon takes SIP (sip.listen)

Flags for either:
  --interface NAME  send multicast here with TTL 1 (default: loopback, TTL 0)
  --ipv6            use IPv6 multicast, which loopback does not carry
  --seed TEXT       the test KMS's seed (default "` + defaultSeed + `")
  --timeout TIME    how long an expected event may take (default 15s)
  --quiet           print the summary without the timeline
`

const (
	defaultTimeout = 15 * time.Second
	loopback       = "lo"
)

// settings are the flags of run.
type settings struct {
	streams
	bench, log                     bool
	users                          int
	config, socket, listen, daemon string
	network                        pf.Network
	seed                           string
	timeout                        time.Duration
	quiet                          bool
}

func setupDemo(flags *flag.FlagSet, s streams) func(context.Context, string) error {
	o := settings{streams: s, bench: true, timeout: defaultTimeout}
	flags.BoolVar(&o.log, "log", false, "")
	return func(ctx context.Context, _ string) error {
		demo, err := loadBuiltIn("demo")
		if err != nil {
			return err
		}
		return o.play(ctx, demo)
	}
}

func setupRun(flags *flag.FlagSet, s streams) func(context.Context, string) error {
	o := settings{streams: s}
	flags.BoolVar(&o.bench, "bench", false, "")
	flags.IntVar(&o.users, "users", 0, "")
	flags.BoolVar(&o.log, "log", false, "")
	flags.StringVar(&o.config, "config", "", "")
	flags.StringVar(&o.socket, "socket", "", "")
	flags.StringVar(&o.listen, "listen", "", "")
	flags.StringVar(&o.daemon, "daemon", "", "")
	flags.StringVar(&o.network.Interface, "interface", "", "")
	flags.BoolVar(&o.network.IPv6, "ipv6", false, "")
	flags.StringVar(&o.seed, "seed", defaultSeed, "")
	flags.DurationVar(&o.timeout, "timeout", defaultTimeout, "")
	flags.BoolVar(&o.quiet, "quiet", false, "")
	return func(ctx context.Context, name string) error {
		if err := o.check(); err != nil {
			return err
		}
		s, err := load(name)
		if err != nil {
			return inputError{err}
		}
		return o.play(ctx, s)
	}
}

func (o settings) check() error {
	switch {
	case o.bench && o.config+o.socket+o.listen+o.daemon != "":
		return usagef("--bench starts a daemon of its own, and takes no --config, --socket, --listen or --daemon")
	case !o.bench && (o.users != 0 || o.log):
		return usagef("--users and --log need --bench")
	case o.users < 0 || o.users > scenario.MaxUsers:
		return usagef("--users is not from 1 to %d", scenario.MaxUsers)
	case o.timeout <= 0:
		return usagef("--timeout is not above zero")
	case o.network.IPv6 && o.network.Interface == "":
		return usagef("--ipv6 needs --interface")
	}
	return nil
}

func (o settings) play(ctx context.Context, s *scenario.Scenario) (err error) {
	server := pf.Config{Listen: "127.0.0.1:0", Network: o.network}
	if !o.bench {
		if server.Client, err = o.findDaemon(); err != nil {
			return inputError{err}
		}
		server.Listen = o.listen
	}
	if s.UsesKeys() {
		if server.KMS, err = testkms.New(testkms.Config{Seed: o.seed}); err != nil {
			return err
		}
	}
	player, err := play.Open(ctx, s, play.Options{Server: server, Timeout: o.timeout, Out: o.out, Quiet: o.quiet})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, player.Close()) }()
	if !o.bench {
		return player.Play(o.socket)
	}

	log := slog.DiscardHandler
	if o.log {
		log = slog.NewTextHandler(o.err, nil)
	}
	daemon, err := bench.Start(bench.Config{
		Proxy: player.Proxy(), Interface: cmp.Or(o.network.Interface, loopback),
		Users: cmp.Or(o.users, s.Bench.Users), Hold: s.Bench.Hold.Duration, KMS: server.KMS, Log: slog.New(log),
	})
	if err != nil {
		return err
	}
	return errors.Join(player.Play(daemon.Socket), daemon.Stop())
}

// findDaemon takes from the daemon's configuration what the flags leave out. It
// returns the daemon's SIP address.
func (o *settings) findDaemon() (netip.AddrPort, error) {
	if o.config != "" || o.socket == "" || o.listen == "" || o.daemon == "" {
		c, err := config.Load(cmp.Or(o.config, config.DefaultPath))
		switch {
		case err != nil && o.config == "":
			return netip.AddrPort{}, fmt.Errorf("%w\ngive the daemon's --config, or --bench to start one", err)
		case err != nil:
			return netip.AddrPort{}, err
		case c.SIP.App || c.SIP.Transport == "tls":
			return netip.AddrPort{}, fmt.Errorf(`%s: the simulator needs sip.mode "own" and sip.transport "udp" or "tcp"`, c.Path)
		case c.Radio.Interface != loopback && o.network.Interface == "":
			return netip.AddrPort{}, fmt.Errorf("%s: the daemon reads %s, and multicast stays on loopback unless --interface names another", c.Path, c.Radio.Interface)
		}
		o.socket, o.listen, o.daemon = cmp.Or(o.socket, c.Socket), cmp.Or(o.listen, c.SIP.Proxy), cmp.Or(o.daemon, c.SIP.Listen)
	}
	if _, _, err := net.SplitHostPort(o.listen); err != nil {
		return netip.AddrPort{}, fmt.Errorf("the server's SIP address: %w", err)
	}
	address, err := net.ResolveTCPAddr("tcp", o.daemon)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("the daemon's SIP address: %w", err)
	}
	return netip.AddrPortFrom(address.AddrPort().Addr().Unmap(), address.AddrPort().Port()), nil
}
