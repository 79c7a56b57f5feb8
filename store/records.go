package store

import "mcpttd/radio"

// In every record User is the canonical form of the user's MCPTT ID.

// Announcement is a bearer as it was last announced to a user.
type Announcement struct {
	User   string
	Bearer radio.Bearer
	// Server is the public service identity that reports go to.
	Server string
	// SDP is the session description that the bearer is tied to. One text is
	// stored once, for as long as a bearer uses it.
	SDP string
	// GPMS is the number of the general purpose m-line; 0 for media only.
	GPMS int
	// MaxCID is the highest ROHC context ID; 0 if headers are not compressed.
	MaxCID int
	// ReportWarnings and ReportJoin are the server's switches.
	ReportWarnings, ReportJoin bool
	// PreviousMIKEY is the unopened message with the MSCCK before the SDP's.
	PreviousMIKEY []byte
}

// Cancellation names an announcement to delete, by the ID it is stored under.
type Cancellation struct {
	User   string
	Bearer radio.BearerID
}

// Belief is something that the server may believe about a user, with all that
// is needed to withdraw it.
type Belief struct {
	User     string
	PublicID string
	Server   string
	// Bearer is the ID in the form that was reported.
	Bearer radio.BearerID
	// Session is the MCPTT session identity; empty for the general purpose
	// subchannel.
	Session string
	// Join tells "ue-session-join" from "listening".
	Join bool
}

// FloorKeys are all of a user's MuSiK downloads that are in force.
type FloorKeys struct {
	User     string
	Messages []KeyMessage
	Uses     []KeyUse
}

// KeyMessage is a MIKEY message as it arrived. Opened keys are never stored.
type KeyMessage struct {
	Server string
	MIKEY  []byte
}

// KeyUse says which MuSiK serves a group, and which did before it.
type KeyUse struct {
	// Group is empty for the default key.
	Group string
	// Current and Previous are key IDs; Previous is 0 if there was none.
	Current, Previous uint32
}

// Location is a user's location reporting configuration.
type Location struct {
	User   string
	Server string
	// Configuration is a location-info document with a full configuration.
	Configuration []byte
}

// Client is the MCPTT client ID under which a user registers.
type Client struct {
	User string
	ID   string
}

// Contents is a set of records.
type Contents struct {
	Announcements []Announcement
	Beliefs       []Belief
	FloorKeys     []FloorKeys
	Locations     []Location
	Clients       []Client
}

// Change is applied whole or not at all: first the deletions, then Put, whose
// records replace those with the same key.
type Change struct {
	Cancel []Cancellation
	Clear  []Belief
	Put    Contents
}
