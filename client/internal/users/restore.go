package users

import (
	"errors"
	"maps"
	"slices"
	"time"

	"mcpttd/client/internal/tracker"
	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// Resave writes every ledger again.
func (r *Roster) Resave() {
	for _, u := range r.all {
		if !u.resaving.Swap(true) {
			r.save(u, func() error {
				u.resaving.Store(false)
				return u.ledger.Resave()
			})
		}
	}
}

// save queues a write that a clean stop must wait for, since nobody would ask for it again.
func (r *Roster) save(u *User, write func() error) {
	r.saving++
	u.queue.Do(func() {
		_ = write() // it is written again once the store recovers
		r.Loop.Post(func() { r.saving-- })
	})
}

// Saved reports whether the writes of [Roster.Resave] and of new client IDs have
// ended, with or without success.
func (r *Roster) Saved() bool { return r.saving == 0 }

// restore puts the store's contents in force again. What the server may believe
// is withdrawn unless it proves to hold, also for a user who is no longer
// configured.
func (r *Roster) restore(stored store.Contents, configured map[string]bool) {
	parts := stored.ByUser()
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		id, err := sipuri.Parse(name)
		if err == nil {
			err = r.findOrAdd(id).restore(parts[name])
		}
		if err != nil {
			r.Log.Error("stored records cannot be read", "user", name, "error", err)
		} else if beliefs := len(parts[name].Beliefs); beliefs > 0 && !configured[id.Key()] {
			r.Log.Warn("withdrawing for a user who is no longer configured", "user", name, "beliefs", beliefs)
		}
	}
}

// restore runs before the user's queue has any job.
func (u *User) restore(stored *store.Contents) error {
	change, err := u.ledger.Restore(*stored)
	u.apply(change)
	if l := change.Location; l != nil {
		u.Location.Track(func(t *tracker.Tracker, now time.Time) { t.Configure(now, l.Server, l.Configuration, false) })
	}
	for _, belief := range stored.Beliefs {
		err = errors.Join(err, u.Rules.Restore(belief))
	}
	for _, client := range stored.Clients {
		u.madeClientID = client.ID
	}
	return err
}
