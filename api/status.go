package api

import (
	"net/netip"
	"time"

	"mcpttd/radio"
)

// Status answers [StatusRequest]. It holds only the users that the caller may see.
type Status struct {
	Version     string       `json:"version"`
	Radio       Radio        `json:"radio"`
	Users       []User       `json:"users"`
	Bearers     []Bearer     `json:"bearers"`
	Mappings    []Mapping    `json:"mappings"`
	Sessions    []Session    `json:"sessions"`
	Calls       []CallStatus `json:"calls"`
	Subchannels []Subchannel `json:"subchannels"`
	Warnings    []Warning    `json:"warnings"`
	Counters    Counters     `json:"counters"`
}

// Radio is the radio backend and what it sees.
type Radio struct {
	Backend   string `json:"backend"`
	Interface string `json:"interface"`
	radio.State
}

// User is one configured user.
type User struct {
	User         string       `json:"user"`
	PublicID     string       `json:"public_id"`
	Registration Registration `json:"registration"`
	// ClientID is the MCPTT client ID, to which an access token may be bound. It
	// is empty if an app owns the SIP stack.
	ClientID string `json:"client_id,omitempty"`
	// KeyProblems name the key files that are missing, expired or unreadable.
	KeyProblems []string `json:"key_problems,omitempty"`
	Location    Location `json:"location"`
}

// RegistrationState says whether a user's reports can reach the server.
type RegistrationState string

// The registration states. The last two are those of app mode.
const (
	RegistrationOff      RegistrationState = "off" // the daemon sends without registering
	Registering          RegistrationState = "registering"
	Registered           RegistrationState = "registered"
	RegistrationFailed   RegistrationState = "failed"
	RegistrationAttached RegistrationState = "attached"
	RegistrationDetached RegistrationState = "detached"
)

// Registration is a user's SIP registration.
type Registration struct {
	State   RegistrationState `json:"state"`
	Problem string            `json:"problem,omitempty"`
	Expires time.Time         `json:"expires,omitzero"`
}

// Location is the state of a user's location reporting.
type Location struct {
	Enabled  bool   `json:"enabled"`
	Triggers int    `json:"triggers"`
	Reports  uint64 `json:"reports"`
	// Problem says why the last report failed, until one is accepted.
	Problem string `json:"problem,omitempty"`
}

// Reported is the listening status that the server was last told.
type Reported string

// The listening statuses.
const (
	ReportedNone Reported = "none"
	Listening    Reported = "listening"
	NotListening Reported = "not-listening"
)

// Bearer is a bearer as it was announced to one user, and what has come of it.
type Bearer struct {
	User string `json:"user"`
	radio.Bearer
	// Server is the public service identity that announced it.
	Server string `json:"server,omitempty"`
	// GeneralPurpose is zero for a bearer that carries media only.
	GeneralPurpose netip.AddrPort `json:"general_purpose,omitzero"`
	// MaxCID is above zero if its headers are compressed by ROHC.
	MaxCID int `json:"max_cid,omitempty"`
	// Protected is whether its subchannel control is under an MSCCK.
	Protected bool `json:"protected,omitempty"`
	// ReportWarnings and ReportJoin are the server's switches for suspension
	// or de-announcement reports, and for session join notifications. The daemon
	// always sets both, and one that the server left out is true. Only in the
	// output of mcpttctl decode is such a one nil.
	ReportWarnings *bool `json:"report_warnings,omitempty"`
	ReportJoin     *bool `json:"report_join,omitempty"`

	InArea   bool     `json:"in_area"`
	Reported Reported `json:"reported"`
	// Reason is empty while the bearer is listened to. Detail says the same in
	// a sentence for the operator.
	Reason Reason `json:"reason,omitempty"`
	Detail string `json:"detail,omitempty"`
	// Warned is whether the network has warned of suspending or releasing it.
	Warned bool `json:"warned,omitempty"`
	// Refusal is the server's last final refusal of a report, such as
	// "403 Forbidden".
	Refusal string `json:"refusal,omitempty"`
}

// Mapping is a group that the server has mapped to a bearer.
type Mapping struct {
	User   string         `json:"user"`
	Group  string         `json:"group"`
	System radio.System   `json:"system"`
	Bearer radio.Octets   `json:"bearer"`
	Media  netip.AddrPort `json:"media"`
	Floor  netip.AddrPort `json:"floor"`
	// Joined is whether the daemon reads its subchannel for an app.
	Joined bool `json:"joined"`
	// Age is the seconds since its last Map.
	Age float64 `json:"age"`
}

// Session is a group session that apps have joined as one user.
type Session struct {
	User    string `json:"user"`
	Group   string `json:"group"`
	Session string `json:"session"`
	// Handles is the number of joins.
	Handles  int          `json:"handles"`
	Path     Path         `json:"path"`
	Reported Reported     `json:"reported"`
	System   radio.System `json:"system,omitempty"`
	Bearer   radio.Octets `json:"bearer,omitempty"`
	Reason   Reason       `json:"reason,omitempty"`
	Detail   string       `json:"detail,omitempty"`
}

// Subchannel is a multicast address and port that the daemon reads.
type Subchannel struct {
	Interface string         `json:"interface"`
	Address   netip.AddrPort `json:"address"`
	Joined    bool           `json:"joined"`
	Packets   uint64         `json:"packets"`
	Octets    uint64         `json:"octets"`
	Dropped   uint64         `json:"dropped"`
	// Lost and JitterMS describe its RTP (RFC 3550 6.4.1).
	Lost     uint64  `json:"lost"`
	JitterMS float64 `json:"jitter_ms"`
}

// Warning is a problem that the operator should see to.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Counters count from the daemon's start, Connections apart.
type Counters struct {
	Packets           uint64 `json:"packets"`
	BadPackets        uint64 `json:"bad_packets"`
	UnreadablePackets uint64 `json:"unreadable_packets"`
	ReplayedPackets   uint64 `json:"replayed_packets"`
	Frames            uint64 `json:"frames"`
	DroppedFrames     uint64 `json:"dropped_frames"`
	Maps              uint64 `json:"maps"`
	DroppedMaps       uint64 `json:"dropped_maps"`
	IgnoredMessages   uint64 `json:"ignored_messages"`
	Announcements     uint64 `json:"announcements"`
	Refusals          uint64 `json:"refusals"`
	ReportsSent       uint64 `json:"reports_sent"`
	ReportsAccepted   uint64 `json:"reports_accepted"`
	ReportsFailed     uint64 `json:"reports_failed"`
	StoreErrors       uint64 `json:"store_errors"`
	Connections       uint64 `json:"connections"` // open now
	SlowDisconnects   uint64 `json:"slow_disconnects"`
	// UnicastPackets came from the server on the ports of calls.
	UnicastPackets uint64 `json:"unicast_packets"`
	// SentFrames came from apps and went to the server. RefusedFrames did not,
	// because they were malformed or the handle did not have the floor.
	SentFrames    uint64 `json:"sent_frames"`
	RefusedFrames uint64 `json:"refused_frames"`
}
