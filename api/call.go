package api

// CallType is the kind of a group's calls (TS 24.379 10.1).
type CallType string

// The call types.
const (
	// Prearranged calls are set up for all members when one of them talks.
	Prearranged CallType = "prearranged"
	// Chat sessions are joined by each member, and go on while nobody talks.
	Chat CallType = "chat"
)

// GroupJoin has the daemon affiliate to a group and hold its calls for the app.
// Its reply is a [JoinReply], and [Leave] ends it.
type GroupJoin struct {
	User  string `json:"user,omitempty"`
	Group string `json:"group"`
	// Type is empty for [Prearranged].
	Type CallType `json:"type,omitempty"`
}

// FloorRequest asks for permission to talk. If there is no call, it starts one.
type FloorRequest struct {
	Handle   Handle `json:"handle"`
	Priority *uint8 `json:"priority,omitempty"`
	// Emergency makes the call an emergency call.
	Emergency bool `json:"emergency,omitempty"`
}

// FloorRelease ends talking, or takes back a [FloorRequest] that waits.
type FloorRelease struct {
	Handle Handle `json:"handle"`
}

// EmergencyCancel asks the server to end the call's emergency state.
type EmergencyCancel struct {
	Handle Handle `json:"handle"`
}

// AffiliationState says whether the server knows that the user wants a group's calls.
type AffiliationState string

// The affiliation states.
const (
	Affiliating AffiliationState = "affiliating"
	// Affiliated means that the server has accepted the PUBLISH. It may still
	// refuse a call.
	Affiliated        AffiliationState = "affiliated"
	AffiliationFailed AffiliationState = "failed"
)

// Affiliation gives the state of a group's affiliation.
//
// Affiliation, [Call] and [FloorChanged] go to the app that joined, with its
// Handle, and to watchers, with User and Group instead.
type Affiliation struct {
	Handle  Handle           `json:"handle,omitempty"`
	User    string           `json:"user,omitempty"`
	Group   string           `json:"group,omitempty"`
	State   AffiliationState `json:"state"`
	Problem string           `json:"problem,omitempty"`
}

// CallState says how far a group's call has come.
type CallState string

// The call states.
const (
	CallNone        CallState = "none" // only in a [CallStatus]
	CallConnecting  CallState = "connecting"
	CallEstablished CallState = "established"
	CallEnded       CallState = "ended" // only in a [Call]
)

// Why a group has no call. [ReasonRefused], [ReasonNotRegistered],
// [ReasonSleeping], [ReasonStopping] and [ReasonDisconnected] occur here too.
const (
	ReasonNobodyCalls    Reason = "nobody-calls"
	ReasonNotAffiliated  Reason = "not-affiliated"
	ReasonEndedByServer  Reason = "ended-by-server"
	ReasonNoAnswer       Reason = "no-answer"
	ReasonSessionExpired Reason = "session-expired"
	ReasonUnusableMedia  Reason = "unusable-media" // no common codec, a protected call, or a malformed SDP
	ReasonLeft           Reason = "left"           // by the user's last app; only watchers see it
	ReasonNoPorts        Reason = "no-ports"
	ReasonAddressChanged Reason = "address-changed"
)

// Call gives the state of a group's call. It comes again with
// [CallEstablished] when one of that state's members changes.
type Call struct {
	Handle Handle    `json:"handle,omitempty"`
	User   string    `json:"user,omitempty"`
	Group  string    `json:"group,omitempty"`
	State  CallState `json:"state"`

	// Session is the MCPTT session identity of an established call.
	Session string `json:"session,omitempty"`
	// SDP is its audio line with the attributes, as in [Mapped].
	SDP       string `json:"sdp,omitempty"`
	Caller    string `json:"caller,omitempty"`
	Emergency bool   `json:"emergency,omitempty"`

	// Reason says why a call has ended. Problem says the same for people.
	Reason  Reason `json:"reason,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// FloorState says who may talk in a call.
type FloorState string

// The floor states.
const (
	FloorIdle    FloorState = "idle"
	FloorTaken   FloorState = "taken" // by somebody else
	FloorPending FloorState = "pending"
	FloorGranted FloorState = "granted"
	// FloorQueued becomes [FloorGranted] with no further request.
	FloorQueued  FloorState = "queued"
	FloorDenied  FloorState = "denied"
	FloorRevoked FloorState = "revoked"
)

// FloorChanged gives the state of a call's floor (TS 24.380 6.2.4). What the
// server left out is empty.
type FloorChanged struct {
	Handle Handle     `json:"handle,omitempty"`
	User   string     `json:"user,omitempty"`
	Group  string     `json:"group,omitempty"`
	State  FloorState `json:"state"`

	// Talker is the MCPTT ID of the user who has taken the floor.
	Talker string `json:"talker,omitempty"`
	// Duration is the length of a grant, in seconds.
	Duration int `json:"duration,omitempty"`
	// Position is the request's place in the queue.
	Position int `json:"position,omitempty"`
	// Cause is the server's code for a denial or a revocation. Problem says the
	// same for people.
	Cause   int    `json:"cause,omitempty"`
	Problem string `json:"problem,omitempty"`
}

// CallStatus is a group whose calls the daemon holds for one user.
type CallStatus struct {
	User  string   `json:"user"`
	Group string   `json:"group"`
	Type  CallType `json:"type"`
	// Handles is the number of joins.
	Handles     int              `json:"handles"`
	Affiliation AffiliationState `json:"affiliation"`
	Call        CallState        `json:"call"`
	Session     string           `json:"session,omitempty"`
	Emergency   bool             `json:"emergency,omitempty"`
	// Floor is empty without a call.
	Floor  FloorState `json:"floor,omitempty"`
	Talker string     `json:"talker,omitempty"`
	// Reason says why there is no call. Detail says the same in a sentence.
	Reason Reason `json:"reason,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// Op returns "group.join".
func (GroupJoin) Op() string { return "group.join" }

// Op returns "floor.request".
func (FloorRequest) Op() string { return "floor.request" }

// Op returns "floor.release".
func (FloorRelease) Op() string { return "floor.release" }

// Op returns "emergency.cancel".
func (EmergencyCancel) Op() string { return "emergency.cancel" }

// EventName returns "affiliation".
func (Affiliation) EventName() string { return "affiliation" }

// EventName returns "call".
func (Call) EventName() string { return "call" }

// EventName returns "floor".
func (FloorChanged) EventName() string { return "floor" }
