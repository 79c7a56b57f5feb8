package tracker

import (
	"sync"
	"time"

	"mcpttd/client/location"
	"mcpttd/radio"
)

// staleAfter is how long a fix says where the user is.
const staleAfter = time.Minute

// spot is a fix in the forms that the triggers compare.
type spot struct {
	point location.Point
	at    vector
}

// side is where the user was last known to be, as to a trigger's area.
type side uint8

const (
	unknown side = iota
	outside
	inside
)

// dated returns a fix with its time, or none if it is not on the globe.
func dated(p radio.Position, now time.Time) radio.Position {
	if p.Validate() != nil {
		return radio.Position{}
	}
	if p.Time.IsZero() {
		p.Time = now
	}
	return p
}

// fix returns the fresher of the modem's fix and the app's, unless it is stale.
func (t *Tracker) fix() (radio.Position, bool) {
	p := t.appFix
	if t.radioFix.Time.After(p.Time) {
		p = t.radioFix
	}
	// Only the wall clock goes on while the system sleeps.
	age := max(t.now.Sub(p.Time), t.now.Round(0).Sub(p.Time))
	return p, !p.Time.IsZero() && age <= staleAfter
}

// currentSpot returns nil if there is no fix.
func (t *Tracker) currentSpot() *spot {
	p, ok := t.fix()
	if !ok {
		return nil
	}
	return &spot{point: location.NewPoint(p), at: onEllipsoid(p)}
}

// start has a new trigger begin from here, if that is known.
func (w *watch) start(here *spot) {
	if here != nil {
		w.origin, w.side = &here.at, w.shape.side(here.at)
	}
}

// watchPosition fires the triggers for how the user has moved since the last fix.
func (t *Tracker) watchPosition() {
	here := t.currentSpot()
	if here == nil {
		return
	}
	for _, w := range t.watches[location.Distance] {
		// In a straight line, since the path of a receiver at rest grows for ever.
		if w.origin == nil {
			w.origin = &here.at
		} else if distance(*w.origin, here.at) >= float64(w.Metres) {
			if t.fire(w) {
				w.before.origin = w.origin
			}
			w.origin = &here.at
		}
	}
	t.watchAreas(here)
	t.spot = here
}

// watchAreas fires the geographical triggers. A first fix inside an area counts
// as entering it; one outside is no exit.
func (t *Tracker) watchAreas(here *spot) {
	for _, w := range t.watches[location.Geography] {
		if w.Edge == location.AnyChange {
			continue
		}
		before := w.side
		w.side = w.shape.side(here.at)
		entered, left := before != inside && w.side == inside, before == inside && w.side == outside
		if entered && w.Edge == location.Enter || left && w.Edge == location.Exit {
			t.fire(w)
		}
	}

	changed := sync.OnceValue(func() bool { return t.changedArea(t.spot, here) })
	for _, w := range t.watches[location.Geography] {
		if w.Edge == location.AnyChange && changed() && t.fire(w) {
			w.before.spot = t.spot
		}
	}
}

// changedArea reports whether a move is a change of "any geographical area".
// F.3.3 does not say what that is. It is taken for the configured areas or, with
// none, for the smallest that a report can name. The move may be from nowhere.
func (t *Tracker) changedArea(from, to *spot) bool {
	configured := false
	for _, w := range t.watches[location.Geography] {
		if w.Edge == location.AnyChange || !t.armed(w) {
			continue
		}
		configured = true
		was := from != nil && w.shape.side(from.at) == inside
		if was != (w.shape.side(to.at) == inside) {
			return true
		}
	}
	return !configured && (from == nil || from.point != to.point)
}
