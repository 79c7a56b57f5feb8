package groupcall

import "mcpttd/store"

type legKey struct{ user, group string }

func keyOf(leg store.Leg) legKey { return legKey{leg.User, leg.Group} }

// legStore is the [call.Store]. It has one commit under way at a time, of all
// that has changed since the last.
type legStore struct {
	commit func(store.Change, func(error))

	legs    map[legKey]store.Leg // what the store should hold
	changed map[legKey]bool
	waiting []func() // for the next commit

	committing bool
	// due is false after a failure, until there is more to write or the store has recovered.
	due bool
}

func newLegStore(commit func(store.Change, func(error))) legStore {
	return legStore{commit: commit, legs: make(map[legKey]store.Leg), changed: make(map[legKey]bool)}
}

func (s *legStore) restore(legs []store.Leg) {
	for _, leg := range legs {
		s.legs[keyOf(leg)] = leg
	}
}

func (s *legStore) Put(leg store.Leg, done func()) {
	s.legs[keyOf(leg)] = leg
	s.changed[keyOf(leg)], s.due = true, true
	s.waiting = append(s.waiting, done)
}

func (s *legStore) Delete(leg store.Leg) {
	delete(s.legs, keyOf(leg))
	s.changed[keyOf(leg)], s.due = true, true
}

func (s *legStore) resave() {
	for key := range s.legs {
		s.changed[key] = true
	}
	s.due = len(s.changed) > 0
}

func (s *legStore) flush() {
	if !s.due || s.committing {
		return
	}
	var change store.Change
	for key := range s.changed {
		if leg, held := s.legs[key]; held {
			change.Put.Legs = append(change.Put.Legs, leg)
		} else {
			change.EndLegs = append(change.EndLegs, store.Leg{User: key.user, Group: key.group})
		}
	}
	written, waiting := s.changed, s.waiting
	s.changed, s.waiting, s.due, s.committing = make(map[legKey]bool), nil, false, true
	s.commit(change, func(err error) {
		s.committing = false
		if err != nil {
			for key := range written {
				s.changed[key] = true
			}
		}
		for _, done := range waiting {
			done()
		}
	})
}
