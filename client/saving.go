package client

import (
	"time"

	"mcpttd/store"
)

// save commits the rules' beliefs beside the loop.
func (a *Agent) save(change store.Change) {
	a.saves.do(func() {
		err := a.commit(change)
		a.mail.post(func() { a.rules.Saved(time.Now(), err) })
	})
}

// commit is how every lane writes to the store.
func (a *Agent) commit(change store.Change) error {
	err := a.store.Commit(change)
	a.mail.post(func() { a.noteCommit(err) })
	return err
}

// noteCommit has all that is in memory written again when the store recovers,
// or when a corrupt one has been replaced.
func (a *Agent) noteCommit(err error) {
	if err != nil {
		a.counters.StoreErrors++
	}
	old := a.health
	a.health = a.store.Health()
	emptied := a.health.SetAside != old.SetAside
	if emptied {
		a.rules.StoreEmptied()
	}
	if a.health.Err == nil && (emptied || old.Err != nil) {
		for _, u := range a.users.all {
			u.resave()
		}
	}
}

// resave writes the user's ledger again. A failure shows in the store's health,
// and the next recovery calls for another try.
func (u *user) resave() {
	if u.resaving.Swap(true) {
		return
	}
	u.lane.do(func() {
		u.resaving.Store(false)
		_ = u.ledger.Resave()
	})
}
