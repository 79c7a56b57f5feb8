// Package storage writes to the store beside the loop, and follows its health.
package storage

import (
	"fmt"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/store"
)

// probeInterval is how often a store that fails is tried with nothing to write.
const probeInterval = 5 * time.Second

// Store is the part of a [store.Store] that a [Writer] uses.
type Store interface {
	Commit(store.Change) error
	Health() store.Health
}

// Writer is used on the loop, but for [Writer.Commit].
type Writer struct {
	loop      *loop.Loop
	store     Store
	recovered func(emptied bool)

	health   store.Health
	probing  bool // a try of the store is due
	failures uint64
}

// New returns a Writer. It calls recovered when what is in memory must be written
// again: the store works after a failure, or an empty one has replaced it.
func New(l *loop.Loop, s Store, recovered func(emptied bool)) *Writer {
	w := &Writer{loop: l, store: s, recovered: recovered, health: s.Health()}
	w.probe()
	return w
}

// Save commits a change beside the loop, and then calls done on the loop.
func (w *Writer) Save(change store.Change, done func(error)) {
	w.loop.Go(func() {
		err := w.Commit(change)
		w.loop.Post(func() { done(err) })
	})
}

// Commit waits for the disk, and so is never called on the loop.
func (w *Writer) Commit(change store.Change) error {
	err := w.store.Commit(change)
	w.loop.Post(func() { w.committed(err) })
	return err
}

func (w *Writer) committed(err error) {
	if err != nil {
		w.failures++
	}
	old := w.health
	w.health = w.store.Health()
	if emptied := w.health.Renewals != old.Renewals; emptied || old.Err != nil && w.health.Err == nil {
		w.recovered(emptied)
	}
	w.probe()
}

// probe keeps trying a store that fails. Otherwise its warning, and the
// cancellations that it has missed, would wait for the next thing to be stored.
func (w *Writer) probe() {
	if w.health.Err == nil || w.probing {
		return
	}
	w.probing = true
	time.AfterFunc(probeInterval, func() {
		w.loop.Post(func() {
			w.probing = false
			if w.health.Err != nil {
				w.Save(store.Change{}, func(error) {})
			}
		})
	})
}

// Failing reports whether the last commit failed.
func (w *Writer) Failing() bool { return w.health.Err != nil }

// AddStatus adds the store's warnings and its count of failures.
func (w *Writer) AddStatus(s *api.Status) {
	s.Counters.StoreErrors = w.failures
	if err := w.health.Err; err != nil {
		s.Warnings = append(s.Warnings, api.Warning{Code: "store-failed", Message: fmt.Sprintf(
			"the store cannot be written, so announcements are refused and nothing new is reported as listening: %v", err)})
	}
	if w.health.Replaced {
		s.Warnings = append(s.Warnings, api.Warning{Code: "store-replaced",
			Message: "the store's files were deleted or replaced while the daemon ran; it has written a new store"})
	}
	if path := w.health.SetAside; path != "" {
		s.Warnings = append(s.Warnings, api.Warning{Code: "store-corrupt", Message: fmt.Sprintf(
			"the store was corrupt and has been set aside as %s; what it held is lost", path)})
	}
}
