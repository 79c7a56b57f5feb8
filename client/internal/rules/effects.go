package rules

import (
	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif"
	"mcpttd/radio"
	"mcpttd/store"
)

// Effect is something that the owner of the rules must do.
type Effect interface{ effect() }

// StartBearer asks the radio for a bearer, or gives it new values. The result
// goes to [Rules.SetReception] before the next Step.
type StartBearer struct{ Bearer radio.Bearer }

// StopBearer ends a request to the radio.
type StopBearer struct{ ID radio.BearerID }

// SetTap adds or changes a tap. The result goes to [Rules.SetJoined] before
// the next Step.
type SetTap struct {
	ID  mbmsif.TapID
	Tap mbmsif.Tap
}

// RemoveTap removes a tap.
type RemoveTap struct{ ID mbmsif.TapID }

// Tell sends events to the app that holds a handle, with no frame between them.
type Tell struct {
	Handle api.Handle
	Events []api.Event
}

// Publish tells those who may see a user that a bearer's status has changed.
type Publish struct {
	User  sipuri.URI
	Event api.BearerChanged
}

// TellWatchers passes an event from a bearer to those who may see a user. It
// comes once, however many apps have joined the group.
type TellWatchers struct {
	User  sipuri.URI
	Event api.Event
}

// Save commits a change. The result goes to [Rules.Saved]; until then there is
// no other Save.
type Save struct{ Change store.Change }

// ReportID names one attempt to send a report.
type ReportID uint64

// Send sends a report. The result, be it a time-out, goes to [Rules.Answered].
// One user's reports must leave in the order of their Sends.
type Send struct {
	ID     ReportID
	From   message.Identity
	To     sipuri.URI
	Report usage.Report
	// Reason says why a session is withdrawn while an app is in it.
	Reason api.Reason
}

// StopRetransmitting stops the sending of a report that no longer holds, as far
// as that can be done. Its answer is still wanted.
type StopRetransmitting struct{ ID ReportID }

// Register has a user register anew, because a withdrawal was refused. It comes
// for every refusal: the owner spaces the registrations.
type Register struct{ User sipuri.URI }

// KeepAlive sends the user's proxy a keep-alive, which takes the modem out of
// idle mode (TS 24.380 10.3.5).
type KeepAlive struct{ User sipuri.URI }

func (StartBearer) effect()        {}
func (StopBearer) effect()         {}
func (SetTap) effect()             {}
func (RemoveTap) effect()          {}
func (Tell) effect()               {}
func (Publish) effect()            {}
func (Save) effect()               {}
func (Send) effect()               {}
func (TellWatchers) effect()       {}
func (StopRetransmitting) effect() {}
func (Register) effect()           {}
func (KeepAlive) effect()          {}
