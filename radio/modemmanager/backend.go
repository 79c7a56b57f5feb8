// Package modemmanager is the radio backend for a modem that ModemManager runs.
//
// ModemManager tells whether the modem is in service, its technology, cell,
// signal and position. It knows nothing of broadcast, so service areas come
// from a table of cells or from the modem's AT dialect, which also activates
// bearers. The modem and its data connection stay with the programs that have
// them.
package modemmanager

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/internal/dialect"
	"mcpttd/radio/internal/mmbus"
	"mcpttd/radio/internal/tuner"
)

// Backend is a [radio.Backend] over ModemManager.
type Backend struct {
	config  Config
	dialect *dialect.Dialect // nil for none
	log     *slog.Logger
	tuner   *tuner.Tuner
	changes wake.Signal

	mu       sync.Mutex
	cells    []CellRule
	modem    mmbus.Modem // zero while there is none
	absence  string      // why no modem is in service; empty while one is
	setup    string      // why the modem does not report all that is wanted
	position *radio.Position
}

var _ radio.Backend = (*Backend)(nil)

// New checks the configuration and loads its dialect. It touches neither the
// bus nor the modem. An error holds a [ConfigError].
func New(config Config) (*Backend, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	b := &Backend{
		config:  config,
		log:     cmp.Or(config.Log, slog.Default()),
		changes: wake.New(),
		cells:   slices.Clone(config.Cells),
		absence: notAsked,
	}
	if config.hasDialect() {
		var err error
		if b.dialect, err = dialect.Load(config.Dialect); err != nil {
			return nil, &ConfigError{"dialect", err}
		}
	}
	b.tuner = tuner.New(b.dialect, b.log, b.changes)
	return b, nil
}

const notAsked = "ModemManager has not been asked yet"

// SetCells replaces the cell table. An invalid table changes nothing.
func (b *Backend) SetCells(rules []CellRule) error {
	if err := validateCells(rules); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cells = slices.Clone(rules)
	b.tuner.Move(b.place())
	b.changes.Raise()
	return nil
}

// Run implements [radio.Backend]. Before it returns it deactivates the bearers
// that it activated, which takes a second at most.
func (b *Backend) Run(ctx context.Context, changed func()) error {
	var group sync.WaitGroup
	group.Go(func() { newFollower(b).run(ctx) })
	logged := notAsked
	b.changes.Relay(ctx, func() {
		changed()
		if state := b.State(); state.Problem != logged && ctx.Err() == nil {
			logged = state.Problem
			b.logProblem(state)
		}
	})
	group.Wait()
	return nil
}

func (b *Backend) logProblem(state radio.State) {
	if state.Problem == "" {
		b.log.Info("modem is in service", "technology", state.Technology)
		return
	}
	b.log.Warn("modem has a problem", "problem", state.Problem)
}

// Start implements [radio.Backend].
func (b *Backend) Start(bearer radio.Bearer) { b.tuner.Start(bearer) }

// Stop implements [radio.Backend].
func (b *Backend) Stop(id radio.BearerID) { b.tuner.Stop(id) }

// Reception implements [radio.Backend].
func (b *Backend) Reception(id radio.BearerID) radio.Reception { return b.tuner.Reception(id) }
