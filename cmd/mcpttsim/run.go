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
	"os"
	"time"

	"mcpttd/client/mikey/testkms"
	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/internal/cli"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/mcpttsim/internal/bench"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/play"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/internal/hostport"
)

var demoCommand = cli.Command[streams]{
	Name: "demo", Summary: "Play a call that loses its broadcast, with a daemon of its own",
	Details: `It runs the daemon, a server and an app on loopback. The user hears a group
call, loses the broadcast in mid-speech, finds it again, and answers. It needs
no configuration and no root, and fails if speech is missing anywhere but
between the loss and the accepted withdrawal.`,
	Setup: setupDemo,
}

var runCommand = cli.Command[streams]{
	Name: "run", Operands: "SCENARIO", Summary: "Play a scenario against a daemon",
	Details: `SCENARIO is a name from 'mcpttsim scenarios' or, if it has a dot or a slash in
it, a file. The run fails if an expected event does not come, or if one of the
simulator's own apps misses speech. The daemon is one that runs already, unless
--bench starts one. Its configuration is not needed if --socket, --listen and
--daemon are all given.`,
	Setup: setupRun,
}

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
	quiet, json                    bool
	record                         string
}

// commonFlags declares the flags of both demo and run.
func (o *settings) commonFlags(flags *flag.FlagSet) {
	flags.BoolVar(&o.log, "log", false, "show the log of the daemon that is started for the run")
	flags.StringVar(&o.record, "record", "", "save what the first user's app hears in an .awb `FILE`")
}

func setupDemo(flags *flag.FlagSet) action {
	o := settings{bench: true, timeout: defaultTimeout}
	o.commonFlags(flags)
	return func(ctx context.Context, s streams, _ []string) error {
		o.streams = s
		demo, err := loadBuiltIn("demo")
		if err != nil {
			return err
		}
		return o.run(ctx, demo)
	}
}

func setupRun(flags *flag.FlagSet) action {
	var o settings
	o.commonFlags(flags)
	flags.BoolVar(&o.bench, "bench", false, "start a daemon for this run, in a temporary folder")
	flags.IntVar(&o.users, "users", 0, "give that daemon `N` users (default: as the scenario says)")
	flags.StringVar(&o.config, "config", "", "the running daemon's configuration `FILE` (default "+config.DefaultPath+")")
	flags.StringVar(&o.socket, "socket", "", "the `PATH` of the daemon's socket (default: its api.socket)")
	flags.StringVar(&o.listen, "listen", "", "the server's SIP `ADDRESS` (default: the daemon's sip.proxy)")
	flags.StringVar(&o.daemon, "daemon", "", "the daemon's SIP `ADDRESS` (default: its sip.listen)")
	flags.StringVar(&o.network.Interface, "interface", "", "send multicast on the interface `NAME` with TTL 1, not on loopback")
	flags.BoolVar(&o.network.IPv6, "ipv6", false, "use IPv6 multicast, which loopback does not carry")
	seedFlag(flags, &o.seed)
	flags.DurationVar(&o.timeout, "timeout", defaultTimeout, "the `TIME` that an expected event may take (default "+defaultTimeout.String()+")")
	flags.BoolVar(&o.quiet, "quiet", false, "leave out the timeline")
	flags.BoolVar(&o.json, "json", false, "print the result as JSON, and the timeline on standard error")
	return func(ctx context.Context, streams streams, operands []string) error {
		o.streams = streams
		if err := o.check(); err != nil {
			return err
		}
		s, err := load(operands[0])
		if err != nil {
			return inputError{err}
		}
		return o.run(ctx, s)
	}
}

func (o settings) check() error {
	switch {
	case o.bench && o.config+o.socket+o.listen+o.daemon != "":
		return cli.Usagef("--bench starts a daemon of its own, and takes no --config, --socket, --listen or --daemon")
	case !o.bench && (o.users != 0 || o.log):
		return cli.Usagef("--users and --log need --bench")
	case o.users < 0 || o.users > scenario.MaxUsers:
		return cli.Usagef("--users is not from 1 to %d", scenario.MaxUsers)
	case o.timeout <= 0:
		return cli.Usagef("--timeout is not above zero")
	case o.network.IPv6 && o.network.Interface == "":
		return cli.Usagef("--ipv6 needs --interface")
	}
	return nil
}

// run plays a scenario, and prints the result.
func (o settings) run(ctx context.Context, s *scenario.Scenario) error {
	options := play.Options{Timeout: o.timeout, Out: o.out, Quiet: o.quiet}
	if o.json {
		options.Out = o.err
	}
	finish := func() error { return nil }
	if o.record != "" {
		file, err := os.Create(o.record)
		if err != nil {
			return inputError{err}
		}
		if options.Recorder, err = amr.NewRecorder(file, amr.Wideband); err != nil {
			return errors.Join(err, file.Close())
		}
		finish = func() error { return errors.Join(options.Recorder.Flush(), file.Close()) }
	}
	summary, err := o.play(ctx, s, options)
	err = errors.Join(err, finish())
	if o.json {
		return errors.Join(err, printJSON(o.out, s.Title, summary, err))
	}
	printSummary(o.out, summary, len(s.Steps), err)
	return err
}

func (o settings) play(ctx context.Context, s *scenario.Scenario, options play.Options) (_ *play.Summary, err error) {
	options.Server = pf.Config{Listen: "127.0.0.1:0", Network: o.network}
	server := &options.Server
	if !o.bench {
		if server.Client, err = o.findDaemon(s); err != nil {
			return nil, inputError{err}
		}
		server.Listen, server.ClientRunning = o.listen, true
	}
	if s.UsesKeys() {
		if server.KMS, err = testkms.New(testkms.Config{Seed: o.seed}); err != nil {
			return nil, err
		}
	}
	player, err := play.Open(ctx, s, options)
	if err != nil {
		return nil, err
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
		Server: s.Server, Proxy: player.Proxy(), Interface: cmp.Or(o.network.Interface, loopback),
		Users: cmp.Or(o.users, s.Bench.Users), Hold: s.Bench.Hold.Duration, KMS: server.KMS, Log: slog.New(log),
	})
	if err != nil {
		return nil, err
	}
	summary, err := player.Play(daemon.Socket)
	return summary, errors.Join(err, daemon.Stop())
}

// findDaemon takes from the daemon's configuration what the flags and the scenario
// leave out. It returns the daemon's SIP address.
func (o *settings) findDaemon(s *scenario.Scenario) (netip.AddrPort, error) {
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
		if host, port, err := hostport.Split(c.SIP.Proxy); err == nil && port == 0 {
			c.SIP.Proxy = net.JoinHostPort(host, "5060")
		}
		for _, u := range c.Users {
			s.DefaultServer(u.Server)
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
