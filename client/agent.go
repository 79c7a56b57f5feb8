// Package client is the signalling plane of an MCPTT client (TS 24.379), and the
// [Agent] that joins it to the radio, the media plane, the store and the apps.
//
// The agent only wires its parts together and runs their loop: one goroutine that
// owns their state. The loop never waits for the disk, the network or an app, and
// packets do not pass through it.
package client

import (
	"context"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/apps"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/reports"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/signalling"
	"mcpttd/client/internal/status"
	"mcpttd/client/internal/storage"
	"mcpttd/client/internal/users"
	"mcpttd/client/internal/watchers"
	"mcpttd/internal/wake"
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

// Agent is the daemon. Its methods are safe for concurrent use.
type Agent struct {
	// The outside world.
	radio      radio.Backend
	plane      *mbmsif.Plane
	signalling signalling.Signalling
	socket     *server.Server
	storage    *storage.Writer
	log        *slog.Logger
	releases   []func() // of what Open took

	// The parts that the loop owns.
	rules    *rules.Rules
	calls    *groupcall.Calls
	users    *users.Roster
	apps     *apps.Service
	watchers *watchers.Set
	reports  *reports.Sender
	locator  *locator.Locator
	status   *status.Board

	loop         *loop.Loop
	radioChanged wake.Signal
	ready        chan struct{}
	waiters      []waiter
}

// waiter waits for a state of the loop's parts: done is closed once it is reached.
type waiter struct {
	reached func() bool
	done    chan struct{}
}

// Run serves until ctx ends or a part fails. It then withdraws all that the
// server believes, ends the calls, waits two seconds at most for the answers, and de-registers.
func (a *Agent) Run(ctx context.Context) error {
	defer a.close()

	// The parts outlive ctx: the withdrawals need them.
	alive, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	parts, failed := errgroup.Group{}, wake.New()
	run := func(part func() error) {
		parts.Go(func() error {
			defer failed.Raise()
			return part()
		})
	}
	run(func() error { return a.runLoop(alive) })
	run(func() error { return a.plane.Run(alive) })
	run(func() error { return a.radio.Run(alive, a.radioChanged.Raise) })
	run(func() error { return a.signalling.Run(alive, a.users) })
	run(func() error {
		if err := a.socket.Listen(); err != nil {
			return err
		}
		close(a.ready)
		return a.socket.Run(alive, a.apps)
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
	halt := func() {
		a.rules.Stop()
		a.calls.Stop()
		if a.storage.Failing() { // the disk may be back since it was last tried
			a.resave(false)
		}
	}
	if a.await(withdrawing, halt, func() bool { return a.rules.Withdrawn() && a.calls.Stopped() }) != nil {
		a.log.Warn("stopping before every withdrawal was answered; the next start repeats them")
	}
	unregistering, cancel := context.WithTimeout(ctx, max(time.Until(deadline), unregisterTime))
	defer cancel()
	_ = a.loop.Call(unregistering, a.users.LogUnwithdrawn) // it fails only if the loop has
	a.signalling.Unregister(unregistering)
	_ = a.await(unregistering, func() {}, a.users.Saved) // the loop's end drops what is still queued
}

// Ready is closed once apps can connect, which is after SIP is listening.
func (a *Agent) Ready() <-chan struct{} { return a.ready }

// Changed signals that a registration, a bearer or a session has changed.
func (a *Agent) Changed() <-chan struct{} { return a.watchers.Changed }

// Ping returns once the loop has turned, to show that the daemon does not hang.
func (a *Agent) Ping(ctx context.Context) error { return a.loop.Call(ctx, func() {}) }

// Status returns the status as root sees it.
func (a *Agent) Status(ctx context.Context) (api.Status, error) {
	gathered := make(chan api.Status, 1)
	err := a.loop.Call(ctx, func() {
		all := status.View{Users: a.users.Serving(), Removed: true, DaemonWarnings: true}
		a.status.Gather(all, func(s api.Status) { gathered <- s })
	})
	if err != nil {
		return api.Status{}, err
	}
	return <-gathered, nil
}

// SetWarning shows a problem in the status until it is set to "".
func (a *Agent) SetWarning(code, message string) {
	a.loop.Post(func() {
		a.status.SetWarning(code, message)
		a.watchers.Changed.Raise()
	})
}

// SetUsers replaces the users and reads their key files again. Those that stay
// are not disturbed, and what the server believes of the others is withdrawn.
func (a *Agent) SetUsers(ctx context.Context, list []User) error {
	loaded := loadUsers(list)
	var refusal error
	err := a.loop.Call(ctx, func() {
		refusal = a.users.Set(loaded, store.Contents{})
		a.apps.EnforceAccess()
		a.watchers.Changed.Raise()
	})
	if err != nil {
		return err
	}
	return refusal
}

// Sleep makes every bearer lost until [Agent.Wake]. It returns once all is
// withdrawn, or when ctx ends.
func (a *Agent) Sleep(ctx context.Context) error {
	return a.await(ctx, func() { a.rules.SetAsleep(true) }, a.rules.Withdrawn)
}

// Wake looks at the radio again, renews the registrations and checks the calls.
func (a *Agent) Wake() {
	a.loop.Post(func() {
		a.rules.SetAsleep(false)
		a.readRadio()
		a.signalling.Refresh()
		a.calls.Wake()
	})
}

// await runs begin on the loop, and waits until reached is true there.
func (a *Agent) await(ctx context.Context, begin func(), reached func() bool) error {
	done := make(chan struct{})
	a.loop.Post(func() {
		begin()
		a.waiters = append(a.waiters, waiter{reached, done})
	})
	return a.loop.Await(ctx, done)
}
