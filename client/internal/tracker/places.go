package tracker

import (
	"cmp"
	"slices"
	"strconv"

	"mcpttd/client/location"
	"mcpttd/radio"
)

// place is where the modem is, in one respect.
type place struct {
	location.Place
	// nr marks the technology, a cell or a tracking area as 5G's. A trigger that
	// names a place of LTE never means one with the mark.
	nr bool
}

// Widths of the LTE identities (TS 23.003 19.4.2.3, 19.6).
const (
	tacBits  = 16
	cellBits = 28
)

const fsaBits = 24

var placeSubjects = []location.Subject{
	location.Cell, location.TrackingArea, location.Network, location.ServiceArea, location.MBSFNArea,
	location.NRCell, location.NRTrackingArea, location.FSA, location.RAT,
}

// placesIn returns the places of one kind that the modem is in, ordered by code.
// Only of service areas and FSAs can there be several.
func placesIn(state radio.State, subject location.Subject) (places []place, known bool) {
	if !state.Present {
		return nil, false
	}
	add := func(code uint64) { places = append(places, place{Place: location.Place{Code: code}}) }
	switch subject {
	case location.ServiceArea:
		for _, area := range state.Areas {
			if code, ok := area.Code(); ok {
				add(uint64(code))
			}
		}
		known = state.Areas != nil
	case location.FSA:
		if state.Technology == radio.LTE {
			return nil, true
		}
		for _, id := range state.FSAIDs {
			if code, err := strconv.ParseUint(id.String(), 16, fsaBits); err == nil {
				add(code)
			}
		}
		known = state.FSAIDs != nil
	case location.MBSFNArea:
		if state.MBSFNArea != nil {
			add(uint64(*state.MBSFNArea))
		}
		known = state.MBSFNArea != nil
	default:
		return placesOfCell(state, subject)
	}
	slices.SortFunc(places, byCode)
	return slices.Compact(places), known
}

// placesOfCell is placesIn for the kinds that follow from the serving cell.
func placesOfCell(state radio.State, subject location.Subject) (places []place, known bool) {
	if subject == location.RAT && state.Technology != "" {
		return []place{{nr: state.Technology == radio.NR}}, true
	}
	if state.Cell == nil || state.Cell.Validate() != nil {
		return nil, false
	}
	cell, nr := *state.Cell, !isLTE(state, *state.Cell)
	hasTAC := cell.TAC != 0 // the code 0 is reserved, and is what a modem gives that has none
	switch {
	case subject == location.RAT:
		return []place{{nr: nr}}, true
	case subject == location.Network:
		return []place{{Place: location.NewPlace(cell.PLMN, 0)}}, true
	case subject == location.Cell:
		return []place{{location.NewPlace(cell.PLMN, cell.ID), nr}}, true
	case subject == location.TrackingArea:
		return []place{{location.NewPlace(cell.PLMN, uint64(cell.TAC)), nr}}, hasTAC
	case !nr:
		return nil, true
	case subject == location.NRCell:
		return []place{{Place: location.NewPlace(cell.PLMN, cell.ID)}}, true
	default:
		return []place{{Place: location.Place{Code: uint64(cell.TAC)}}}, hasTAC
	}
}

// isLTE reports whether a cell that the modem sees has an ECGI.
func isLTE(state radio.State, cell radio.Cell) bool {
	return state.Technology != radio.NR && cell.Validate() == nil && cell.ID < 1<<cellBits && cell.TAC < 1<<tacBits
}

func byCode(a, b place) int { return cmp.Compare(a.Code, b.Code) }

func holds(places []place, p location.Place) bool {
	i, found := slices.BinarySearchFunc(places, place{Place: p}, byCode)
	return found && places[i] == place{Place: p}
}

// watchPlaces fires the triggers for how the modem has moved since each kind of
// place was last known. The first that is known counts as entered, except that
// the first technology is no change of technology.
func (t *Tracker) watchPlaces() {
	for _, subject := range placeSubjects {
		before := t.places[subject]
		after, known := placesIn(t.radio, subject)
		if !known || slices.Equal(before, after) {
			continue
		}
		t.places[subject] = after
		if i := slices.IndexFunc(after, func(p place) bool { return !holds(before, p.Place) }); i >= 0 {
			t.newest[subject] = after[i].Place
		}
		if subject == location.RAT && before == nil {
			continue
		}
		for _, w := range t.watches[subject] {
			if w.movedBetween(before, after) && t.fire(w) {
				w.before.places = before
			}
		}
	}
}

// movedBetween reports whether a move is one that a place's trigger waits for.
func (w *watch) movedBetween(before, after []place) bool {
	if w.Edge == location.AnyChange {
		return !slices.Equal(before, after)
	}
	was, is := holds(before, w.Place), holds(after, w.Place)
	return was != is && is == (w.Edge == location.Enter)
}
