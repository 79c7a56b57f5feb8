package client

import (
	"time"

	"mcpttd/store"
)

// probeInterval is how often a store that fails is tried with nothing to write.
const probeInterval = 5 * time.Second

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
	a.watchStore()
}

// watchStore keeps trying a store that fails. Else its warning, and the
// cancellations that it has missed, would wait for the next thing to be stored.
func (a *Agent) watchStore() {
	if a.health.Err == nil || a.probing {
		return
	}
	a.probing = true
	time.AfterFunc(probeInterval, func() {
		a.mail.post(func() {
			if a.probing = false; a.health.Err != nil {
				a.saves.do(func() { _ = a.commit(store.Change{}) }) // noteCommit has the result
			}
		})
	})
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
