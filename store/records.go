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
	// PreviousMIKEY is the unopened message with the MSCCK before the SDP's.
	PreviousMIKEY []byte
	// Whole holds every announced value, as its writer has encoded them. A new
	// value therefore needs no new format.
	Whole []byte

	// A record from format 1 has no Whole, and these values instead: the number
	// of the general purpose m-line, the highest ROHC context ID, and the
	// server's switches.
	GPMS, MaxCID               int
	ReportWarnings, ReportJoin bool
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
	// Message tells which of the Messages brought Current, since a server may
	// send one key in several. It counts from 1, and is 0 in format 1.
	Message int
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

// Leg is a user's part in a group call, with all that is needed to end it.
type Leg struct {
	// User and Group are its key.
	User, Group string
	// Session is the call's MCPTT session identity.
	Session string
	// Chat tells a chat group's call from a prearranged one.
	Chat bool
	// Dialog is the state of the SIP dialog, as its writer has encoded it.
	Dialog []byte
}

// Contents is a set of records.
type Contents struct {
	Announcements []Announcement
	Beliefs       []Belief
	FloorKeys     []FloorKeys
	Locations     []Location
	Clients       []Client
	Legs          []Leg
}

// ByUser splits the records by their User.
func (c Contents) ByUser() map[string]*Contents {
	parts := make(map[string]*Contents)
	of := func(user string) *Contents {
		if parts[user] == nil {
			parts[user] = new(Contents)
		}
		return parts[user]
	}
	for _, r := range c.Announcements {
		of(r.User).Announcements = append(of(r.User).Announcements, r)
	}
	for _, r := range c.Beliefs {
		of(r.User).Beliefs = append(of(r.User).Beliefs, r)
	}
	for _, r := range c.FloorKeys {
		of(r.User).FloorKeys = append(of(r.User).FloorKeys, r)
	}
	for _, r := range c.Locations {
		of(r.User).Locations = append(of(r.User).Locations, r)
	}
	for _, r := range c.Clients {
		of(r.User).Clients = append(of(r.User).Clients, r)
	}
	for _, r := range c.Legs {
		of(r.User).Legs = append(of(r.User).Legs, r)
	}
	return parts
}

// Change is applied whole or not at all: first the deletions, then Put, whose
// records replace those with the same key.
type Change struct {
	Cancel []Cancellation
	Clear  []Belief
	// EndLegs are deleted by their keys.
	EndLegs []Leg
	Put     Contents
}
