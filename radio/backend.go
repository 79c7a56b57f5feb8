package radio

import (
	"context"
	"slices"
)

// Backend drives a modem. It is read, not listened to: it only says that
// something has changed, so a late reader still finds what holds now.
//
// The methods are safe for concurrent use, may be called before Run, and, Run
// apart, never wait for the modem.
type Backend interface {
	// Run follows the modem until ctx ends, and then returns nil. It calls
	// changed, which must not block, when State or a Reception may differ for
	// a reason other than a call of Start or Stop. A missing or failing modem
	// is a State, not an error.
	Run(ctx context.Context, changed func()) error

	// State returns what the modem sees. The backend does not alter a State
	// that it has returned.
	State() State

	// Start asks for a bearer, or gives new values for a started one. The
	// request stands until Stop: the backend itself retries a failed
	// activation and activates again when the modem returns.
	Start(b Bearer)

	// Stop ends the request for the bearer that was started under id.
	Stop(id BearerID)

	// Reception returns how the bearer that was started under id is received.
	Reception(id BearerID) Reception
}

// Quality is the quality of reception. Unknown is not bad.
type Quality string

// The qualities. The zero value is unknown.
const (
	Good Quality = "good"
	Bad  Quality = "bad"
)

// The technologies that carry broadcast. Non-standalone 5G counts as LTE.
const (
	LTE = "lte"
	NR  = "5g"
)

// State is what a modem sees. The zero State is a radio that is not there.
type State struct {
	// Present is whether there is a modem in service. Without one every bearer
	// is lost, whatever the other fields say.
	Present bool `json:"present"`
	// Problem tells the operator what is wrong. A modem can be present and
	// still have one.
	Problem string `json:"problem,omitempty"`
	// Technology is [LTE], [NR], or empty if unknown or neither.
	Technology string `json:"technology,omitempty"`

	// Areas are the service areas of both systems that the modem is in: nil if
	// they are unknown, empty if there are none.
	Areas []Area `json:"areas,omitzero"`
	// OnAir lists bearers that the modem has found itself. They are in area
	// even if it cannot tell the areas.
	OnAir []BearerID `json:"on_air,omitempty"`
	// Quality applies to every bearer.
	Quality Quality `json:"quality,omitempty"`
	// Slots is how many bearers can be started at once; 0 is no known limit.
	Slots int `json:"slots,omitempty"`

	Cell       *Cell     `json:"cell,omitempty"`
	Neighbours []Cell    `json:"neighbours,omitempty"`
	MBSFNArea  *uint8    `json:"mbsfn_area,omitempty"`
	Position   *Position `json:"position,omitempty"`
	// FSAIDs are the 5G cell's MBS frequency selection areas: nil if they are
	// unknown, empty if there are none.
	FSAIDs []Octets `json:"fsa_ids,omitzero"`
}

// Covers reports whether the modem is in one of the bearer's areas.
func (s State) Covers(b Bearer) bool {
	if !s.Present {
		return false
	}
	return slices.ContainsFunc(s.OnAir, b.Is) ||
		slices.ContainsFunc(s.Areas, func(a Area) bool { return slices.Contains(b.Areas, a) })
}

// Activity says how far the activation of a bearer has come.
type Activity uint8

// The activities.
const (
	Inactive Activity = iota // not started, not in area, or not answered yet
	Failed                   // the modem or the network refused it or took it away
	Assumed                  // started and in area, on a modem that cannot confirm it
	Active                   // confirmed; for a multicast session, the join was accepted
)

// Reception is how one started bearer is received.
type Reception struct {
	Activity Activity
	// Problem says why the bearer has Failed.
	Problem string
	// Bad is whether this bearer's own reception is bad.
	Bad bool
	// Warned is whether the network has warned of suspending or releasing it.
	Warned bool
	// Others are the bearers that share its multicast channel and are not
	// under the warning, if the modem knows them.
	Others []Octets
	// Interface is where its packets arrive; empty for the configured one.
	Interface string
}
