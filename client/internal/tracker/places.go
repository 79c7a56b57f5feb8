package tracker

import (
	"cmp"
	"slices"

	"mcpttd/client/location"
	"mcpttd/radio"
)

// place is where the modem is, in one respect.
type place struct {
	location.Place
	// nr marks a cell or tracking area of 5G. The body names only those of LTE,
	// so it can change, but no trigger names it.
	nr bool
}

// Widths of the LTE identities (TS 23.003 19.4.2.3, 19.6).
const (
	tacBits  = 16
	cellBits = 28
)

var placeSubjects = []location.Subject{
	location.Cell, location.TrackingArea, location.Network, location.ServiceArea, location.MBSFNArea,
}

// placesIn returns the places of one kind that the modem is in, ordered by code.
// Only of service areas can there be several, or none.
func placesIn(state radio.State, subject location.Subject) (places []place, known bool) {
	switch {
	case !state.Present:
		return nil, false
	case subject == location.ServiceArea:
		for _, area := range state.Areas {
			if code, ok := area.Code(); ok {
				places = append(places, place{Place: location.Place{Code: uint64(code)}})
			}
		}
		slices.SortFunc(places, byCode)
		return slices.Compact(places), state.Areas != nil
	case subject == location.MBSFNArea && state.MBSFNArea != nil:
		return []place{{Place: location.Place{Code: uint64(*state.MBSFNArea)}}}, true
	case subject == location.MBSFNArea, state.Cell == nil, state.Cell.Validate() != nil:
		return nil, false
	}

	cell, nr := *state.Cell, !isLTE(state, *state.Cell)
	switch subject {
	case location.Cell:
		return []place{{location.NewPlace(cell.PLMN, cell.ID), nr}}, true
	case location.TrackingArea:
		// The code 0 is reserved, and is what a modem gives that has none.
		return []place{{location.NewPlace(cell.PLMN, uint64(cell.TAC)), nr}}, cell.TAC != 0
	default:
		return []place{{Place: location.NewPlace(cell.PLMN, 0)}}, true
	}
}

// isLTE reports whether a cell that the modem sees has an ECGI.
func isLTE(state radio.State, cell radio.Cell) bool {
	return state.Technology != "5g" && cell.Validate() == nil && cell.ID < 1<<cellBits && cell.TAC < 1<<tacBits
}

func byCode(a, b place) int { return cmp.Compare(a.Code, b.Code) }

func holds(places []place, p location.Place) bool {
	i, found := slices.BinarySearchFunc(places, place{Place: p}, byCode)
	return found && places[i] == place{Place: p}
}

// watchPlaces fires the triggers for how the modem has moved since each kind of
// place was last known. The first that is known counts as entered.
func (t *Tracker) watchPlaces() {
	for _, subject := range placeSubjects {
		before := t.places[subject]
		after, known := placesIn(t.radio, subject)
		if !known || slices.Equal(before, after) {
			continue
		}
		t.places[subject] = after
		for _, w := range t.watches[subject] {
			was, is := holds(before, w.Place), holds(after, w.Place)
			if w.Edge == location.AnyChange || was != is && is == (w.Edge == location.Enter) {
				t.fire(w)
			}
		}
		if subject == location.ServiceArea {
			if i := slices.IndexFunc(after, func(p place) bool { return !holds(before, p.Place) }); i >= 0 {
				t.newestArea = &after[i]
			}
		}
	}
}
