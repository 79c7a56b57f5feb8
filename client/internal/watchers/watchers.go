// Package watchers tells the apps that watch the daemon what happens in it.
package watchers

import (
	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/internal/wake"
)

// Watcher is the connection of an app.
type Watcher interface {
	Send(events ...api.Event)
	UID() uint32
}

// Set holds the watchers. It is used on the loop.
type Set struct {
	// Changed is raised when the status may have changed, as by every event.
	Changed wake.Signal

	maySee   func(uid uint32, user sipuri.URI) bool
	watchers map[Watcher]bool
}

// New returns an empty set. maySee says who is told about a user.
func New(maySee func(uid uint32, user sipuri.URI) bool) *Set {
	return &Set{Changed: wake.New(), maySee: maySee, watchers: make(map[Watcher]bool)}
}

// Add returns false if w was watching already.
func (s *Set) Add(w Watcher) bool {
	isNew := !s.watchers[w]
	s.watchers[w] = true
	return isNew
}

// Remove ends a watch.
func (s *Set) Remove(w Watcher) { delete(s.watchers, w) }

// Publish sends an event to those who may see the user; to all for the zero URI.
func (s *Set) Publish(user sipuri.URI, event api.Event) { s.PublishExcept(nil, user, event) }

// PublishExcept is Publish for an event that one app has been sent in another form.
func (s *Set) PublishExcept(told Watcher, user sipuri.URI, event api.Event) {
	s.Changed.Raise()
	for w := range s.watchers {
		if w != told && (user.IsZero() || s.maySee(w.UID(), user)) {
			w.Send(event)
		}
	}
}
