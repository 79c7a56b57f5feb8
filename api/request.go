package api

import "mcpttd/radio"

// Request is one of the request types of this package. Wherever a request has
// a User (an MCPTT ID), it may be empty if the daemon has one user.
type Request interface {
	// Op returns the request's name in the protocol.
	Op() string
}

// Reply is [HelloReply], [JoinReply], [Status], [ReloadReply], [CheckReply] or
// [SIPDeliverReply]. The other requests have empty replies.
type Reply interface{ reply() }

// Hello asks what the daemon speaks.
type Hello struct{}

// HelloReply answers [Hello].
type HelloReply struct {
	Protocol int    `json:"protocol"`
	Version  string `json:"version"`
}

// Join says that the app takes part in a group session.
type Join struct {
	User  string `json:"user,omitempty"`
	Group string `json:"group"`
	// Session is the MCPTT session identity, from the app's call control.
	Session string `json:"session"`
	// SSRC is the app's own. RTP with this SSRC is not handed back.
	SSRC *uint32 `json:"ssrc,omitempty"`
	// SRTCP is whether the app opens protected floor packets itself.
	SRTCP bool `json:"srtcp,omitempty"`
}

// JoinReply answers [Join].
type JoinReply struct {
	Handle Handle `json:"handle"`
}

// Update changes a join. A member with its zero value stays as it is.
type Update struct {
	Handle  Handle `json:"handle"`
	Session string `json:"session,omitempty"`
	// SSRC set to nil hands all RTP back again.
	SSRC  radio.Setting[*uint32] `json:"ssrc,omitzero"`
	SRTCP *bool                  `json:"srtcp,omitempty"`
}

// Leave ends a join.
type Leave struct {
	Handle Handle `json:"handle"`
}

// StatusRequest asks for the [Status] of one user or, if User is empty, of all
// that the caller may see.
type StatusRequest struct {
	User string `json:"user,omitempty"`
}

// Watch asks for every event that the caller may see.
type Watch struct{}

// Forget drops a stale announcement.
type Forget struct {
	User   string       `json:"user,omitempty"`
	System radio.System `json:"system"`
	Bearer radio.Octets `json:"bearer"`
}

// SimSet tells the sim backend what the radio sees.
type SimSet struct{ radio.Update }

// RadioAttach makes this connection the driver of the external backend. It then
// receives [RadioStart] and [RadioStop].
type RadioAttach struct{}

// RadioSet tells the external backend what the radio sees.
type RadioSet struct {
	radio.Update
	Active radio.Setting[[]radio.ActiveBearer] `json:"active,omitzero"`
}

// KeysSet gives the daemon a key that the app has opened itself.
type KeysSet struct {
	User  string  `json:"user,omitempty"`
	Kind  KeyKind `json:"kind"`
	KeyID KeyID   `json:"key_id"`
	Key   Secret  `json:"key"`
	Rand  Secret  `json:"rand"`
	// CSID is the crypto session ID; if nil, the usual ones are tried.
	CSID *uint8 `json:"cs_id,omitempty"`
	// Groups are those that a MuSiK serves. Without any it is the default one.
	Groups []string `json:"groups,omitempty"`
	// AllowClear says that a MuSiK's status was 0, so that clear floor messages
	// count too.
	AllowClear bool `json:"allow_clear,omitempty"`
}

// LocationSet tells the daemon what only the app knows for location reports. A
// member with its zero value stays as it is.
type LocationSet struct {
	User      string          `json:"user,omitempty"`
	Emergency *bool           `json:"emergency,omitempty"`
	Position  *radio.Position `json:"position,omitempty"`
	// Event is a signalling trigger of TS 24.379 F.3, such as
	// "GroupCallNonEmergency".
	Event string `json:"event,omitempty"`
}

// SIPDeliver hands the daemon a whole SIP MESSAGE that the app has received,
// and attaches this connection for the user to whom it is addressed.
type SIPDeliver struct {
	Message []byte `json:"message"`
}

// SIPDeliverReply is the SIP response that the app should send.
type SIPDeliverReply struct {
	Status  int    `json:"status"`
	Warning string `json:"warning"`
	// Headers are those that the response should carry, such as Accept and
	// Retry-After.
	Headers []Header `json:"headers,omitempty"`
}

// Header is one SIP header field.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// SIPAttach asks for a user's reports as [SIPSend] events.
type SIPAttach struct {
	User string `json:"user,omitempty"`
}

// SIPResult gives the final response to a [SIPSend]: 408 for a time-out and 503
// for a transport error, as in RFC 3261 8.1.3.1.
type SIPResult struct {
	Token      string `json:"token"`
	Status     int    `json:"status"`
	RetryAfter uint32 `json:"retry_after,omitempty"` // seconds
}

// SIPRegistered says that the app has registered a user anew, so that what
// holds is reported again.
type SIPRegistered struct {
	User string `json:"user,omitempty"`
}

func (HelloReply) reply()      {}
func (JoinReply) reply()       {}
func (Status) reply()          {}
func (ReloadReply) reply()     {}
func (CheckReply) reply()      {}
func (SIPDeliverReply) reply() {}

// Op returns "hello".
func (Hello) Op() string { return "hello" }

// Op returns "join".
func (Join) Op() string { return "join" }

// Op returns "update".
func (Update) Op() string { return "update" }

// Op returns "leave".
func (Leave) Op() string { return "leave" }

// Op returns "status".
func (StatusRequest) Op() string { return "status" }

// Op returns "watch".
func (Watch) Op() string { return "watch" }

// Op returns "forget".
func (Forget) Op() string { return "forget" }

// Op returns "sim.set".
func (SimSet) Op() string { return "sim.set" }

// Op returns "radio.attach".
func (RadioAttach) Op() string { return "radio.attach" }

// Op returns "radio.set".
func (RadioSet) Op() string { return "radio.set" }

// Op returns "keys.set".
func (KeysSet) Op() string { return "keys.set" }

// Op returns "location.set".
func (LocationSet) Op() string { return "location.set" }

// Op returns "sip.deliver".
func (SIPDeliver) Op() string { return "sip.deliver" }

// Op returns "sip.attach".
func (SIPAttach) Op() string { return "sip.attach" }

// Op returns "sip.result".
func (SIPResult) Op() string { return "sip.result" }

// Op returns "sip.registered".
func (SIPRegistered) Op() string { return "sip.registered" }
