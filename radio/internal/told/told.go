// Package told keeps the view of a radio that has no modem of its own and is
// told what it sees, one [radio.Update] at a time.
package told

import (
	"slices"
	"time"

	"mcpttd/radio"
	"mcpttd/radio/internal/idmap"
)

// View is the sum of the updates so far. The zero View knows nothing. It is
// not safe for concurrent use.
type View struct {
	state      radio.State
	areas      map[radio.System][]radio.Area // a system is absent while its areas are unknown
	inside     map[radio.Area]bool
	bad        idmap.Map[struct{}]
	suspending idmap.Map[struct{}]
	others     []radio.Octets
}

// In returns a view that knows it is in these LTE areas and in no 5G one.
func In(areas []uint16) View {
	var v View
	v.applyAreas(radio.Update{
		Areas:    radio.To(append([]uint16{}, areas...)),
		MBSAreas: radio.To([]radio.Octets{}),
	})
	return v
}

// Apply takes the whole update or, if it is invalid, none of it. It keeps no
// reference to u.
func (v *View) Apply(u radio.Update) error {
	if err := u.Validate(); err != nil {
		return err
	}
	v.applyAreas(u)
	v.applyReception(u)
	v.applyPlace(u)
	return nil
}

func (v *View) applyAreas(u radio.Update) {
	if !u.Areas.Set && !u.MBSAreas.Set {
		return
	}
	if v.areas == nil {
		v.areas = make(map[radio.System][]radio.Area)
	}
	replaceAreas(v.areas, radio.MBMS, u.Areas, radio.MBMSArea)
	replaceAreas(v.areas, radio.MBS, u.MBSAreas, radio.MBSArea)

	v.state.Areas = nil
	if len(v.areas) > 0 {
		v.state.Areas = append([]radio.Area{}, slices.Concat(v.areas[radio.MBMS], v.areas[radio.MBS])...)
	}
	v.inside = make(map[radio.Area]bool, len(v.state.Areas))
	for _, area := range v.state.Areas {
		v.inside[area] = true
	}
}

func replaceAreas[T any](areas map[radio.System][]radio.Area, system radio.System, codes radio.Setting[[]T], area func(T) radio.Area) {
	if !codes.Set {
		return
	}
	if codes.Value == nil {
		delete(areas, system)
		return
	}
	areas[system] = nil
	for _, code := range codes.Value {
		areas[system] = append(areas[system], area(code))
	}
}

func (v *View) applyReception(u radio.Update) {
	if u.Quality.Set {
		v.state.Quality = u.Quality.Value
	}
	if u.Slots.Set {
		v.state.Slots = int(u.Slots.Value)
	}
	if u.Bad.Set {
		v.bad = inEitherSystem(u.Bad.Value)
	}
	if u.Suspending.Set {
		v.suspending = inEitherSystem(u.Suspending.Value)
	}
	if u.Others.Set {
		v.others = slices.Clone(u.Others.Value)
	}
}

func inEitherSystem(ids []radio.Octets) idmap.Map[struct{}] {
	set := make(idmap.Map[struct{}])
	for _, id := range ids {
		set.Add(radio.BearerID{System: radio.MBMS, ID: id}, struct{}{})
		set.Add(radio.BearerID{System: radio.MBS, ID: id}, struct{}{})
	}
	return set
}

func (v *View) applyPlace(u radio.Update) {
	if u.Technology.Set {
		v.state.Technology = u.Technology.Value
	}
	if u.FSAIDs.Set {
		v.state.FSAIDs = slices.Clone(u.FSAIDs.Value)
	}
	if u.Cell.Set {
		v.state.Cell = clone(u.Cell.Value)
	}
	if u.Neighbours.Set {
		v.state.Neighbours = slices.Clone(u.Neighbours.Value)
	}
	if u.MBSFNArea.Set {
		v.state.MBSFNArea = clone(u.MBSFNArea.Value)
	}
	if u.Position.Set {
		v.state.Position = clone(u.Position.Value)
		if v.state.Position != nil {
			v.state.Position.Time = time.Now()
		}
	}
}

func clone[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

// State returns the view as the state of a radio that is present.
func (v *View) State() radio.State {
	state := v.state
	state.Present = true
	return state
}

// KnowsAreas reports whether the view has been told the areas of a system.
func (v *View) KnowsAreas(system radio.System) bool {
	_, known := v.areas[system]
	return known
}

// InArea reports whether the radio is in one of the bearer's areas.
func (v *View) InArea(b radio.Bearer) bool {
	return slices.ContainsFunc(b.Areas, func(area radio.Area) bool { return v.inside[area] })
}

// Reception returns the bearer's quality and warning. Its activity is for the
// backend to fill in.
func (v *View) Reception(b radio.Bearer) radio.Reception {
	r := radio.Reception{Bad: v.bad.Has(b), Warned: v.suspending.Has(b)}
	if !r.Warned {
		return r
	}
	for _, other := range v.others {
		id := radio.BearerID{System: b.System, ID: other}
		if _, warned := v.suspending.Get(id); !warned && !b.Is(id) {
			r.Others = append(r.Others, other)
		}
	}
	return r
}
