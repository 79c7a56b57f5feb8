// Package idmap looks bearers up by any of their names: the short or the long
// TMGI, at home or in a visited network.
package idmap

import "mcpttd/radio"

// Map holds a value for each bearer ID. Reading a nil Map finds nothing.
type Map[V any] map[radio.BearerID][]entry[V]

type entry[V any] struct {
	id    radio.BearerID
	value V
}

// Add files value under id.
func (m Map[V]) Add(id radio.BearerID, value V) {
	m[id.Service()] = append(m[id.Service()], entry[V]{id, value})
}

// Get returns the first value that was filed under an ID that matches id.
func (m Map[V]) Get(id radio.BearerID) (value V, ok bool) {
	for _, e := range m[id.Service()] {
		if e.id.Matches(id) {
			return e.value, true
		}
	}
	return value, false
}

// Find returns the value for the bearer's own ID, or else for an alternative.
func (m Map[V]) Find(b radio.Bearer) (value V, ok bool) {
	value, ok = m.Get(b.BearerID)
	for i := 0; !ok && i < len(b.Alternatives); i++ {
		value, ok = m.Get(radio.BearerID{System: b.System, ID: b.Alternatives[i]})
	}
	return value, ok
}

// Has reports whether any of the bearer's IDs is in the map.
func (m Map[V]) Has(b radio.Bearer) bool {
	_, ok := m.Find(b)
	return ok
}
