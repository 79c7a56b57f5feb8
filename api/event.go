package api

import (
	"encoding/json"

	"mcpttd/radio"
)

// Event is one of the event types of this package, as a value. Later versions
// may add types.
type Event interface {
	// EventName returns the event's name in the protocol.
	EventName() string
}

// Path is the way by which the server sends a session to a user.
type Path string

// The paths.
const (
	Unicast   Path = "unicast"
	Broadcast Path = "broadcast"
)

// Mapped says that a group is on a bearer. It comes before the first frame.
//
// Mapped, [PathChanged] and [Unmapped] go to the app that joined, with its
// Handle, and to watchers, with User and Group instead.
type Mapped struct {
	Handle Handle       `json:"handle,omitempty"`
	User   string       `json:"user,omitempty"`
	Group  string       `json:"group,omitempty"`
	System radio.System `json:"system"`
	Bearer radio.Octets `json:"bearer"`
	// SDP is the announced audio line with its attributes, which give the codec
	// and the payload type.
	SDP string `json:"sdp"`
}

// PathChanged says that the server has accepted "listening" ([Broadcast]) or
// "not-listening" ([Unicast]) for a session.
type PathChanged struct {
	Handle Handle `json:"handle,omitempty"`
	User   string `json:"user,omitempty"`
	Group  string `json:"group,omitempty"`
	Path   Path   `json:"path"`
}

// Unmapped comes after the last frame of a mapping.
type Unmapped struct {
	Handle Handle `json:"handle,omitempty"`
	User   string `json:"user,omitempty"`
	Group  string `json:"group,omitempty"`
	Reason Reason `json:"reason"`
}

// Paging passes on an Application Paging message for the group.
type Paging struct {
	Handle Handle `json:"handle,omitempty"`
	User   string `json:"user,omitempty"`
	Group  string `json:"group,omitempty"`
}

// GroupStatus is a group's state of alarm.
type GroupStatus string

// The group statuses. The standard has none for "normal".
const (
	Emergency     GroupStatus = "emergency"
	ImminentPeril GroupStatus = "imminent-peril"
)

// Notify passes on a Group Dynamic Data Notify, which the server broadcasts in
// place of a SIP NOTIFY (TS 24.380 10A.1). What the server left out is empty.
type Notify struct {
	Handle Handle      `json:"handle,omitempty"`
	User   string      `json:"user,omitempty"`
	Group  string      `json:"group,omitempty"`
	Status GroupStatus `json:"status,omitempty"`
	// ChangedBy is the user who last changed the status.
	ChangedBy      string `json:"changed_by,omitempty"`
	CallOngoing    *bool  `json:"call_ongoing,omitempty"`
	BroadcastAlias string `json:"broadcast_alias,omitempty"`
	RegroupAlias   string `json:"regroup_alias,omitempty"`
}

// Dropped counts the RTP packets that were dropped since the last such event,
// because the app was slow.
type Dropped struct {
	Handle Handle `json:"handle"`
	Count  uint64 `json:"count"`
}

// BearerChanged tells watchers a bearer's new status.
type BearerChanged struct {
	Bearer
	// Removed is whether the daemon no longer holds the announcement.
	Removed bool `json:"removed,omitempty"`
}

// RadioChanged tells watchers what the radio now sees.
type RadioChanged struct{ Radio }

// Report tells watchers the outcome of a report to the server.
type Report struct {
	User string `json:"user"`
	// Status is the word of TS 24.379, such as "listening" or "suspending".
	Status string       `json:"status"`
	System radio.System `json:"system,omitempty"`
	Bearer radio.Octets `json:"bearer,omitempty"`
	// Session is empty for the general purpose subchannel.
	Session string `json:"session,omitempty"`
	// Result is the SIP status code. If none came, Problem says why.
	Result  int    `json:"result,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// RegistrationChanged tells watchers a user's new registration state.
type RegistrationChanged struct {
	User string `json:"user"`
	Registration
}

// MIKEY gives watchers a key message, for apps that open it themselves and
// answer with [KeysSet].
type MIKEY struct {
	User  string  `json:"user"`
	Kind  KeyKind `json:"kind"`
	KeyID KeyID   `json:"key_id"`
	// Server is the identity that should have signed it.
	Server  string `json:"server"`
	Message []byte `json:"message"`
	// Groups and Default say what a MuSiK serves.
	Groups  []string `json:"groups,omitempty"`
	Default bool     `json:"default,omitempty"`
}

// RadioStart asks the attached radio to activate a bearer, or gives new values
// for a started one.
type RadioStart struct{ radio.Bearer }

// RadioStop asks the attached radio to deactivate a bearer.
type RadioStop struct{ radio.Bearer }

// SIPSend asks the attached app to send a SIP MESSAGE for a user, and to answer
// with [SIPResult].
type SIPSend struct {
	Token string `json:"token"`
	User  string `json:"user"`
	// From is the user's public identity.
	From string `json:"from,omitempty"`
	// URI goes in the Request-URI and To.
	URI     string   `json:"uri"`
	Headers []Header `json:"headers"`
	Body    []byte   `json:"body"`
}

// Unknown is an event that this package cannot read, as a later daemon may send.
type Unknown struct {
	Name string
	// JSON is the whole message.
	JSON json.RawMessage
}

// EventName returns the name that the daemon gave.
func (e Unknown) EventName() string { return e.Name }

// EventName returns "mapped".
func (Mapped) EventName() string { return "mapped" }

// EventName returns "path".
func (PathChanged) EventName() string { return "path" }

// EventName returns "unmapped".
func (Unmapped) EventName() string { return "unmapped" }

// EventName returns "paging".
func (Paging) EventName() string { return "paging" }

// EventName returns "notify".
func (Notify) EventName() string { return "notify" }

// EventName returns "dropped".
func (Dropped) EventName() string { return "dropped" }

// EventName returns "bearer".
func (BearerChanged) EventName() string { return "bearer" }

// EventName returns "radio".
func (RadioChanged) EventName() string { return "radio" }

// EventName returns "report".
func (Report) EventName() string { return "report" }

// EventName returns "registration".
func (RegistrationChanged) EventName() string { return "registration" }

// EventName returns "mikey".
func (MIKEY) EventName() string { return "mikey" }

// EventName returns "radio.start".
func (RadioStart) EventName() string { return "radio.start" }

// EventName returns "radio.stop".
func (RadioStop) EventName() string { return "radio.stop" }

// EventName returns "sip.send".
func (SIPSend) EventName() string { return "sip.send" }
