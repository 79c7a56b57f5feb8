// Package client is the signalling plane of an MCPTT client (TS 24.379), and the
// [Agent] that joins it to the radio, the media plane, the store and the apps.
//
// One goroutine, the loop, owns the rules and everything in this package that
// is not said to be otherwise. It never waits for the disk, the network or an
// app: slow work runs in lanes and comes back through the mailbox. Packets do
// not pass through it.
package client

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/mbmsif"
	"mcpttd/radio"
	"mcpttd/store"
)

const (
	// stopTime is how long a clean stop waits for answers.
	stopTime = 2 * time.Second
	// unregisterTime is what de-registration gets if withdrawals used all of that.
	unregisterTime = 200 * time.Millisecond
)

var errStopped = errors.New("the daemon is stopping")

// Agent is the daemon. Its methods are safe for concurrent use.
type Agent struct {
	config Config
	log    *slog.Logger
	store  *store.Store
	apps   *server.Server
	plane  *mbmsif.Plane
	ua     *sipua.UA // nil in app mode

	mail         mailbox
	requests     chan func() // from apps, taken one at a time
	radioChanged chan struct{}
	changed      chan struct{}
	ready        chan struct{}
	ended        chan struct{}  // closed with the end of the loop
	background   sync.WaitGroup // the lanes
	saves        lane
	locator      locator

	rules    *rules.Rules
	radio    radio.State
	users    roster
	conns    map[*server.Conn]*conn
	watchers map[*conn]bool
	driver   *conn // of the external radio
	handles  map[api.Handle]*handle
	reports  map[rules.ReportID]func() // hushes a report
	relayed  map[string]*relayed       // by token
	// lastHandle and lastToken number the handles and the relayed messages.
	lastHandle api.Handle
	lastToken  uint64
	// waitingMessages and waitingEdits count the requests in the users' lanes.
	waitingMessages, waitingEdits int
	// untilWithdrawn are closed once nothing is left to withdraw.
	untilWithdrawn []chan struct{}

	health   store.Health
	probing  bool // a try of the store is due
	warnings map[string]string
	counters api.Counters
	// checkedInterface is the last whose rp_filter was looked at.
	checkedInterface string
	// refusalLog and failureLog keep a faulty peer from flooding the log.
	refusalLog, failureLog *rate.Limiter
}

// Open takes the store, the socket's path and the SIP port, and fails if another
// daemon has one of them. [Agent.Run] gives them back.
func Open(config Config) (_ *Agent, err error) {
	a := newAgent(config)
	defer func() {
		if err != nil {
			a.close()
		}
	}()
	var stored store.Contents
	if a.store, stored, err = store.Open(config.StorePath, a.log); err != nil {
		return nil, err
	}
	a.health = a.store.Health()
	if a.apps, err = server.Reserve(server.Config{Path: config.Socket, Group: config.SocketGroup, Log: a.log}); err != nil {
		return nil, err
	}
	if a.plane, err = mbmsif.New(a.log); err != nil {
		return nil, err
	}
	if s := config.SIP; !s.App {
		a.ua, err = sipua.Listen(sipua.Config{
			Listen: s.Listen, Proxy: s.Proxy, Transport: s.Transport, Trusted: s.Trusted, Register: s.Register,
			CAFile: s.CAFile, CertFile: s.CertFile, KeyFile: s.KeyFile, Expires: s.Expires, KeepAlive: s.KeepAlive, Log: a.log,
		})
		if err != nil {
			return nil, err
		}
	}
	a.rules = rules.New(rules.Config{
		Interface: config.Interface, ROHC: rules.ROHC(config.ROHC), Hold: config.Hold,
		Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), LastPacket: a.plane.LastPacket,
	})
	if err := a.setUsers(loadUsers(config.Users), stored); err != nil {
		return nil, err
	}
	if problem := absenceProblem(config.Interface); problem != "" {
		a.log.Warn(problem)
	}
	return a, nil
}

func newAgent(config Config) *Agent {
	a := &Agent{
		config: config, log: config.Log,
		mail:     mailbox{ready: make(chan struct{}, 1)},
		requests: make(chan func()), radioChanged: make(chan struct{}, 1), changed: make(chan struct{}, 1),
		ready: make(chan struct{}), ended: make(chan struct{}),
		conns: make(map[*server.Conn]*conn), watchers: make(map[*conn]bool), handles: make(map[api.Handle]*handle),
		reports: make(map[rules.ReportID]func()), relayed: make(map[string]*relayed),
		warnings:   make(map[string]string),
		refusalLog: rate.NewLimiter(1, 20), failureLog: rate.NewLimiter(1, 20),
	}
	if a.log == nil {
		a.log = slog.Default()
	}
	a.saves.group = &a.background
	a.locator.a, a.locator.lane.group = a, &a.background
	return a
}

// Run serves until ctx ends or a part fails. It then withdraws all that the
// server believes, waits two seconds at most for the answers, and de-registers.
func (a *Agent) Run(ctx context.Context) error {
	defer a.close()

	// The parts outlive ctx: the withdrawals need them.
	alive, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	parts, failed := errgroup.Group{}, make(chan struct{}, 1)
	run := func(part func() error) {
		parts.Go(func() error {
			defer signal(failed)
			return part()
		})
	}
	run(func() error { return a.loop(alive) })
	run(func() error { return a.plane.Run(alive) })
	run(func() error { return a.config.Radio.Run(alive, func() { signal(a.radioChanged) }) })
	if a.ua != nil {
		run(func() error { return a.ua.Run(alive, sipHandler{a}) })
	}
	run(func() error {
		if err := a.apps.Listen(); err != nil {
			return err
		}
		close(a.ready)
		return a.apps.Run(alive, appHandler{a})
	})

	select {
	case <-ctx.Done():
	case <-failed:
	}
	a.stop(alive)
	end()
	return parts.Wait()
}

func (a *Agent) stop(ctx context.Context) {
	deadline := time.Now().Add(stopTime)
	withdrawing, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if a.withdraw(withdrawing, a.rules.Stop) != nil {
		a.log.Warn("stopping before every withdrawal was answered; the next start repeats them")
	}
	if a.ua != nil {
		unregistering, cancel := context.WithTimeout(ctx, max(time.Until(deadline), unregisterTime))
		defer cancel()
		a.ua.Unregister(unregistering)
	}
}

func (a *Agent) close() {
	a.locator.lane.stop()
	for _, u := range a.users.all {
		u.lane.stop()
	}
	a.background.Wait()
	if a.ua != nil {
		a.ua.Close()
	}
	if a.plane != nil {
		a.plane.Close()
	}
	if a.apps != nil {
		a.apps.Close()
	}
	if a.store != nil {
		if err := a.store.Close(); err != nil {
			a.log.Error("cannot close the store", "error", err)
		}
	}
}

// Ready is closed once apps can connect, which is after SIP is listening.
func (a *Agent) Ready() <-chan struct{} { return a.ready }

// Changed signals that a registration, a bearer or a session has changed.
func (a *Agent) Changed() <-chan struct{} { return a.changed }

// Ping returns once the loop has turned, to show that the daemon does not hang.
func (a *Agent) Ping(ctx context.Context) error { return a.call(ctx, func() {}) }

// Sleep makes every bearer lost until [Agent.Wake]. It returns once all is
// withdrawn, or when ctx ends.
func (a *Agent) Sleep(ctx context.Context) error {
	return a.withdraw(ctx, func() { a.rules.SetAsleep(true) })
}

// Wake looks at the radio again and renews the registrations.
func (a *Agent) Wake() {
	a.mail.post(func() {
		a.rules.SetAsleep(false)
		a.readRadio()
		if a.ua != nil {
			a.ua.Refresh()
		}
	})
}

// withdraw runs halt on the loop and waits until nothing is left to withdraw.
func (a *Agent) withdraw(ctx context.Context, halt func()) error {
	done := make(chan struct{})
	a.mail.post(func() {
		halt()
		a.untilWithdrawn = append(a.untilWithdrawn, done)
	})
	return a.await(ctx, done)
}
