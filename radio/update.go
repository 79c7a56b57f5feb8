package radio

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
)

// maxListed bounds each list of an [Update].
const maxListed = 4096

// fsaIDSize is the length of an MBS frequency selection area ID in octets.
const fsaIDSize = 3

// Setting is one member of an [Update]. It tells "leave as it is" (not Set)
// from "make it empty or unknown" (Set to the zero value, null in JSON).
type Setting[T any] struct {
	Value T
	Set   bool
}

// To returns the setting that replaces the last value with v.
func To[T any](v T) Setting[T] { return Setting[T]{Value: v, Set: true} }

// IsZero reports whether the setting leaves the last value alone.
func (s Setting[T]) IsZero() bool { return !s.Set }

// MarshalJSON writes the value.
func (s Setting[T]) MarshalJSON() ([]byte, error) { return json.Marshal(s.Value) }

// UnmarshalJSON reads the value.
func (s *Setting[T]) UnmarshalJSON(data []byte) error {
	*s = Setting[T]{Set: true}
	return json.Unmarshal(data, &s.Value)
}

// Update tells a backend that has no modem of its own what the radio sees.
// Each member that is set replaces its last value.
type Update struct {
	Areas    Setting[[]uint16] `json:"areas,omitzero"`
	MBSAreas Setting[[]Octets] `json:"mbs_areas,omitzero"`
	Quality  Setting[Quality]  `json:"quality,omitzero"`
	// Bad lists the bearers, of either system, whose reception is bad.
	Bad Setting[[]Octets] `json:"bad,omitzero"`
	// Suspending lists the bearers under a suspension or release warning.
	Suspending Setting[[]Octets] `json:"suspending,omitzero"`
	// Others lists the bearers that share a multicast channel with those.
	Others     Setting[[]Octets]  `json:"others,omitzero"`
	Slots      Setting[uint16]    `json:"slots,omitzero"`
	Cell       Setting[*Cell]     `json:"cell,omitzero"`
	Neighbours Setting[[]Cell]    `json:"neighbours,omitzero"`
	MBSFNArea  Setting[*uint8]    `json:"mbsfn_area,omitzero"`
	Position   Setting[*Position] `json:"position,omitzero"`
	// Technology says whether Cell and Neighbours are cells of [LTE] or of [NR].
	Technology Setting[string] `json:"technology,omitzero"`
	// FSAIDs lists the 5G cell's MBS frequency selection areas, of 3 octets each.
	FSAIDs Setting[[]Octets] `json:"fsa_ids,omitzero"`
}

// Validate names the first member that is out of range.
func (u Update) Validate() error {
	if q := u.Quality.Value; q != "" && q != Good && q != Bad {
		return fmt.Errorf("quality: %.40q is neither %q nor %q", q, Good, Bad)
	}
	if t := u.Technology.Value; t != "" && t != LTE && t != NR {
		return fmt.Errorf("technology: %.40q is neither %q nor %q", t, LTE, NR)
	}
	for _, id := range u.FSAIDs.Value {
		if len(id) != fsaIDSize {
			return fmt.Errorf("fsa_ids: %.40q is not %d hex digits", id, 2*fsaIDSize)
		}
	}
	if n := max(len(u.FSAIDs.Value), len(u.Areas.Value), len(u.MBSAreas.Value), len(u.Bad.Value),
		len(u.Suspending.Value), len(u.Others.Value), len(u.Neighbours.Value)); n > maxListed {
		return fmt.Errorf("a list has %d entries; the limit is %d", n, maxListed)
	}
	if slices.Contains(slices.Concat(u.MBSAreas.Value, u.Bad.Value, u.Suspending.Value, u.Others.Value), "") {
		return errors.New("a list has an empty identifier")
	}
	if cell := u.Cell.Value; cell != nil {
		if err := cell.Validate(); err != nil {
			return fmt.Errorf("cell: %w", err)
		}
	}
	for _, cell := range u.Neighbours.Value {
		if err := cell.Validate(); err != nil {
			return fmt.Errorf("neighbours: %w", err)
		}
	}
	if position := u.Position.Value; position != nil {
		if err := position.Validate(); err != nil {
			return fmt.Errorf("position: %w", err)
		}
	}
	return nil
}

// ActiveBearer is a bearer that a program which drives the modem has activated.
type ActiveBearer struct {
	BearerID
	// Interface is where its packets arrive; empty for the configured one.
	Interface string `json:"interface,omitempty"`
}
