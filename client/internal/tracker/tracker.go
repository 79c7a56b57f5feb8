// Package tracker decides when one user's location is reported, and with what
// (TS 24.379 13.3, F.3.3). It has no I/O, goroutine or clock of its own.
//
// Its owner calls [Tracker.Step] after every other call, when its connection
// comes or goes, and at the time that [Tracker.Next] names.
package tracker

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"mcpttd/client/location"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// Tracker is one user's location reporting. It is not safe for concurrent use.
type Tracker struct {
	now time.Time

	// What is known.
	radio     radio.State
	radioFix  radio.Position // the fixes have no Time while there are none
	appFix    radio.Position
	emergency bool

	// What the server wants.
	server  sipuri.URI
	config  location.Configuration
	watches map[location.Subject][]*watch
	// twoSets is whether an emergency has triggers of its own.
	twoSets bool

	// What the triggers last saw. It outlasts ignorance, which is no movement.
	places map[location.Subject][]place
	spot   *spot
	// newest is the place of each kind that was entered last.
	newest map[location.Subject]location.Place

	outbox
}

// watch is a trigger with its state.
type watch struct {
	location.Trigger
	fired   bool // and not yet sent
	removed bool // from the configuration, perhaps while in flight

	due    time.Time // of a periodic trigger
	origin *vector   // from where a distance is measured
	shape  shape
	side   side
	// before is where the user was until the trigger fired, in its own terms.
	before struct {
		places []place
		origin *vector
		spot   *spot
	}
}

// New returns a tracker with no configuration. It answers requests all the same.
func New() *Tracker { return &Tracker{} }

// Triggers returns how many triggers are configured.
func (t *Tracker) Triggers() int { return len(t.config.Triggers) }

// Configure sets the whole configuration in force, or none for nil, and the
// server that gets its reports. received is false for one from the store.
//
// A trigger that is as before keeps its state. A new one starts from what is
// known now: being in its place already does not fire it.
func (t *Tracker) Configure(now time.Time, server sipuri.URI, c *location.Configuration, received bool) {
	t.advance(now)
	if !server.Equal(t.server) {
		t.lastSent, t.retry = time.Time{}, retry{}
	}
	t.server, t.config = server, location.Configuration{}
	if c != nil {
		t.config = *c
	}
	t.replaceWatches()
	if received {
		t.configured = now
		t.Signal(now, location.ConfigurationReceived)
	}
}

func (t *Tracker) replaceWatches() {
	old := map[string][]*watch{}
	for _, watches := range t.watches {
		for _, w := range watches {
			w.removed = true
			old[w.ID] = append(old[w.ID], w)
		}
	}
	if t.watches == nil {
		t.places, t.newest = map[location.Subject][]place{}, map[location.Subject]location.Place{}
		t.watchPlaces()
	}
	here := t.currentSpot()
	t.spot = cmp.Or(here, t.spot)

	t.watches, t.twoSets = map[location.Subject][]*watch{}, false
	for _, trigger := range t.config.Triggers {
		var w *watch
		same := old[trigger.ID]
		if i := slices.IndexFunc(same, func(w *watch) bool { return reflect.DeepEqual(w.Trigger, trigger) }); i >= 0 {
			w, same[i].removed = same[i], false
		} else {
			w = &watch{Trigger: trigger, due: t.now.Add(trigger.Period), shape: newShape(trigger.Area)}
			w.start(here)
		}
		t.watches[w.Subject] = append(t.watches[w.Subject], w)
		t.twoSets = t.twoSets || w.Emergency
	}
	t.fired = slices.DeleteFunc(t.fired, func(w *watch) bool { return w.removed })
}

// SetRadio takes what the modem sees now.
func (t *Tracker) SetRadio(now time.Time, state radio.State) {
	t.advance(now)
	t.radio, t.radioFix = state, radio.Position{}
	if state.Position != nil {
		t.radioFix = dated(*state.Position, now)
	}
	if t.radioFix.Time.After(t.appFix.Time) {
		t.appFix = radio.Position{} // or losing the modem's fix would move the user back
	}
	if t.watches != nil {
		t.watchPlaces()
		t.watchPosition()
		t.dropUndone()
	}
}

// SetPosition takes a fix from the app. One with no Time is from now.
func (t *Tracker) SetPosition(now time.Time, p radio.Position) {
	t.advance(now)
	t.appFix = dated(p, now)
	if t.watches != nil {
		t.watchPosition()
		t.dropUndone()
	}
}

// SetEmergency says whether the user is in an emergency.
func (t *Tracker) SetEmergency(now time.Time, on bool) {
	t.advance(now)
	if on && !t.emergency {
		t.endBackoff()
	}
	t.emergency = on
}

// Signal takes a signalling event.
func (t *Tracker) Signal(now time.Time, event location.Event) {
	t.advance(now)
	for _, w := range t.watches[location.Signalling] {
		if w.Event == event {
			t.fire(w)
		}
	}
}

// Registered says that the user has registered anew, rather than refreshed.
func (t *Tracker) Registered(now time.Time) {
	t.Signal(now, location.InitialLogOn)
	t.endBackoff()
}

// advance moves to a new time and fires the periodic triggers. Periods that
// were missed count as one.
func (t *Tracker) advance(now time.Time) {
	t.now = now
	for _, w := range t.watches[location.Periodic] {
		if late := now.Sub(w.due); late >= 0 {
			period := max(w.Period, time.Second)
			w.due = now.Add(period - late%period)
			t.fire(w)
		}
	}
}

// armed reports whether the trigger belongs to the set that applies now.
func (t *Tracker) armed(w *watch) bool { return w.Emergency == (t.emergency && t.twoSets) }

// fire makes a trigger wait for the next report. It returns false if the trigger
// waits already, or is not armed.
func (t *Tracker) fire(w *watch) bool {
	if !t.armed(w) || w.fired {
		return false
	}
	w.fired = true
	t.fired = append(t.fired, w)
	return true
}

// dropUndone forgets the fired triggers that the user has undone by moving back.
// When the minimum interval ends, only those that still hold are reported
// (TS 24.379 13.3.4).
func (t *Tracker) dropUndone() {
	t.fired = slices.DeleteFunc(t.fired, func(w *watch) bool {
		w.fired = t.stillHolds(w)
		if !w.fired && w.Subject == location.Distance {
			w.origin = w.before.origin
		}
		return !w.fired
	})
}

func (t *Tracker) stillHolds(w *watch) bool {
	switch {
	case w.Subject == location.Periodic, w.Subject == location.Signalling:
		return true
	case w.Subject == location.Distance:
		return distance(*w.before.origin, t.spot.at) >= float64(w.Metres)
	case w.Subject != location.Geography:
		return w.movedBetween(w.before.places, t.places[w.Subject])
	case w.Edge == location.AnyChange:
		return t.changedArea(w.before.spot, t.spot)
	}
	return (w.side == inside) == (w.Edge == location.Enter)
}
