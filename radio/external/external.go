// Package external is a radio whose modem another program drives. That program
// attaches as a [Driver], is asked to start and stop bearers, and tells what
// the modem sees and which bearers it has activated.
package external

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/internal/idmap"
	"mcpttd/radio/internal/told"
)

// Errors of [Backend.Attach] and [Backend.Set].
var (
	ErrAttached = errors.New("another program already drives the radio")
	ErrDetached = errors.New("no program drives the radio: start the one that calls radio.attach")
)

const (
	maxActive        = 4096
	maxInterfaceName = 15 // IFNAMSIZ, less the final zero
)

// Driver is the program that drives the modem. Its methods must neither block
// nor call the [Backend].
type Driver interface {
	// Start asks for a bearer, or gives new values for a started one.
	Start(radio.Bearer)
	// Stop ends the request for a bearer.
	Stop(radio.Bearer)
}

// Backend is a [radio.Backend] that is present while a [Driver] is attached.
type Backend struct {
	mu         sync.Mutex
	started    map[radio.BearerID]radio.Bearer
	attachment *attachment // nil without a driver
	changes    wake.Signal
}

// attachment is all that one driver has told. It goes with the driver.
type attachment struct {
	driver     Driver
	view       told.View
	active     []radio.ActiveBearer
	interfaces idmap.Map[string] // of the active bearers
	onAir      []radio.BearerID
}

var _ radio.Backend = (*Backend)(nil)

// New returns a radio that waits for its driver.
func New() *Backend {
	return &Backend{started: make(map[radio.BearerID]radio.Bearer), changes: wake.New()}
}

// Attach makes d the driver and asks it for every started bearer. It returns
// [ErrAttached] if there is a driver already.
func (b *Backend) Attach(d Driver) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.attachment != nil {
		return ErrAttached
	}
	b.attachment = &attachment{driver: d}
	for _, bearer := range b.started {
		d.Start(bearer)
	}
	b.changes.Raise()
	return nil
}

// Detach forgets the driver and all that it has told: the radio is lost. The
// requests for bearers stand, for the next driver.
func (b *Backend) Detach() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.attachment = nil
	b.changes.Raise()
}

// Set takes what the modem sees and, if set, the whole list of active bearers.
// State and Reception show the change when it returns. Invalid input changes
// nothing. It returns [ErrDetached] if there is no driver.
func (b *Backend) Set(u radio.Update, active radio.Setting[[]radio.ActiveBearer]) error {
	if err := validate(active.Value); err != nil {
		return fmt.Errorf("active: %w", err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.attachment
	if a == nil {
		return ErrDetached
	}
	if err := a.view.Apply(u); err != nil {
		return err
	}
	if active.Set {
		a.active = slices.Clone(active.Value)
	}
	a.index()
	b.changes.Raise()
	return nil
}

func validate(active []radio.ActiveBearer) error {
	if len(active) > maxActive {
		return fmt.Errorf("%d bearers; the limit is %d", len(active), maxActive)
	}
	for _, bearer := range active {
		if _, err := radio.NewBearerID(bearer.System, bearer.ID); err != nil {
			return err
		}
		if !validInterface(bearer.Interface) {
			return fmt.Errorf("%.40q is not the name of a network interface", bearer.Interface)
		}
	}
	return nil
}

// validInterface follows the kernel's rule, and also refuses what cannot be
// printed. The empty name stands for the configured interface.
func validInterface(name string) bool {
	forbidden := func(r rune) bool { return r <= ' ' || r >= unicode.MaxASCII || r == '/' || r == ':' }
	return len(name) <= maxInterfaceName && name != "." && name != ".." && !strings.ContainsFunc(name, forbidden)
}

func (a *attachment) index() {
	a.interfaces, a.onAir = make(idmap.Map[string]), nil
	for _, bearer := range a.active {
		a.interfaces.Add(bearer.BearerID, bearer.Interface)
		// Known areas decide: a list that lags behind them must not keep a
		// bearer alive.
		if !a.view.KnowsAreas(bearer.System) {
			a.onAir = append(a.onAir, bearer.BearerID)
		}
	}
}

// Run calls changed after each Attach, Set and Detach until ctx ends.
func (b *Backend) Run(ctx context.Context, changed func()) error {
	b.changes.Relay(ctx, changed)
	return nil
}

// State implements [radio.Backend].
func (b *Backend) State() radio.State {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.attachment == nil {
		return radio.State{Problem: ErrDetached.Error()}
	}
	state := b.attachment.view.State()
	state.OnAir = b.attachment.onAir
	return state
}

// Start implements [radio.Backend].
func (b *Backend) Start(bearer radio.Bearer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.started[bearer.BearerID] = bearer
	if b.attachment != nil {
		b.attachment.driver.Start(bearer)
	}
}

// Stop implements [radio.Backend].
func (b *Backend) Stop(id radio.BearerID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	bearer, started := b.started[id]
	delete(b.started, id)
	if started && b.attachment != nil {
		b.attachment.driver.Stop(bearer)
	}
}

// Reception implements [radio.Backend].
func (b *Backend) Reception(id radio.BearerID) radio.Reception {
	b.mu.Lock()
	defer b.mu.Unlock()
	bearer, started := b.started[id]
	a := b.attachment
	if !started || a == nil {
		return radio.Reception{}
	}
	reception := a.view.Reception(bearer)
	name, listed := a.interfaces.Find(bearer)
	if listed && (a.view.InArea(bearer) || !a.view.KnowsAreas(bearer.System)) {
		reception.Activity, reception.Interface = radio.Active, name
	}
	return reception
}
