package tracker

import (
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
			w.origin = &here.at
			t.fire(w)
		}
	}
	t.watchAreas(here)
	t.spot = here
}

// watchAreas fires the geographical triggers. A first fix inside an area counts
// as entering it; one outside is no exit.
func (t *Tracker) watchAreas(here *spot) {
	var areas, crossed bool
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
		if t.armed(w) {
			areas, crossed = true, crossed || entered || left
		}
	}

	// F.3.3 does not say what "any geographical area" is. It is taken for the
	// configured ones or, with none, for the smallest that a report can name.
	if crossed || !areas && (t.spot == nil || t.spot.point != here.point) {
		for _, w := range t.watches[location.Geography] {
			if w.Edge == location.AnyChange {
				t.fire(w)
			}
		}
	}
}
