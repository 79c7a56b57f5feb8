// Package sim is a radio for the bench: it sees whatever it is told, and a
// started bearer in area is active at once.
package sim

import (
	"context"
	"sync"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/internal/told"
)

// Backend is a simulated [radio.Backend]. It is always present.
type Backend struct {
	mu      sync.Mutex
	view    told.View
	started map[radio.BearerID]radio.Bearer
	changes wake.Signal
}

var _ radio.Backend = (*Backend)(nil)

// New returns a radio that is in these LTE service areas and no 5G one.
func New(areas []uint16) *Backend {
	return &Backend{
		view:    told.In(areas),
		started: make(map[radio.BearerID]radio.Bearer),
		changes: wake.New(),
	}
}

// Set changes what the radio sees. State and Reception show the change when it
// returns. An invalid update changes nothing.
func (b *Backend) Set(u radio.Update) error {
	// A simulated radio always knows its areas, so no list means none.
	if u.Areas.Value == nil {
		u.Areas.Value = []uint16{}
	}
	if u.MBSAreas.Value == nil {
		u.MBSAreas.Value = []radio.Octets{}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.view.Apply(u); err != nil {
		return err
	}
	b.changes.Raise()
	return nil
}

// Run calls changed after each [Backend.Set] until ctx ends.
func (b *Backend) Run(ctx context.Context, changed func()) error {
	b.changes.Relay(ctx, changed)
	return nil
}

// State implements [radio.Backend].
func (b *Backend) State() radio.State {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.view.State()
}

// Start implements [radio.Backend].
func (b *Backend) Start(bearer radio.Bearer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.started[bearer.BearerID] = bearer
}

// Stop implements [radio.Backend].
func (b *Backend) Stop(id radio.BearerID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.started, id)
}

// Reception implements [radio.Backend].
func (b *Backend) Reception(id radio.BearerID) radio.Reception {
	b.mu.Lock()
	defer b.mu.Unlock()
	bearer, started := b.started[id]
	if !started {
		return radio.Reception{}
	}
	reception := b.view.Reception(bearer)
	if b.view.InArea(bearer) {
		reception.Activity = radio.Active
	}
	return reception
}
