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

// Resave writes every ledger again. A failure shows in the store's health, and the
// next recovery calls for another try.
func (r *Roster) Resave() {
	for _, u := range r.all {
		if !u.resaving.Swap(true) {
			u.queue.Do(func() {
				u.resaving.Store(false)
				_ = u.ledger.Resave()
			})
		}
	}
}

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
