package client

import (
	"slices"
	"sync/atomic"

	"mcpttd/api"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
)

// user is an MCPTT user that is configured, or was. One that was removed keeps
// its announcements for its return, and what the server believes is withdrawn.
type user struct {
	User
	removed bool
	rules   *rules.User

	keyring *mikey.Keyring // nil without KMS files

	clientID     string
	registration api.Registration
	relay        *conn // in app mode
	handles      int
	sealedFor    []*conn // new watchers that await the sealed key messages
	tracked      tracked

	// The ledger is used in the lane alone.
	lane     lane
	ledger   *ledger.Ledger
	resaving atomic.Bool
}

func (u *user) identity() message.Identity {
	return message.Identity{MCPTTID: u.MCPTTID, PublicID: u.PublicID}
}

// allows reports whether a process with this uid may act as the user and see it.
func (u *user) allows(uid uint32) bool {
	return uid == 0 || u.AllowUIDs == nil || slices.Contains(u.AllowUIDs, uid)
}

// roster finds users by their identities.
type roster struct {
	all     []*user // those that were removed too
	serving []*user // in the order of the configuration
	// leaving were removed, and stay registered for their withdrawals.
	leaving []*user

	byID       map[string]*user // by the Key of the MCPTT ID
	byPublicID map[string]*user // those that are served
}

// withID returns the user with this MCPTT ID, served or not; nil if there is none.
func (r *roster) withID(id sipuri.URI) *user { return r.byID[id.Key()] }

// served returns the configured user with this MCPTT ID, or nil.
func (r *roster) served(id sipuri.URI) *user {
	if u := r.withID(id); u != nil && !u.removed {
		return u
	}
	return nil
}

// addressed returns the user that a message is for: the one named in
// mcptt-info, else the one whose identity is in the Request-URI or To.
func (r *roster) addressed(in message.Inbound) *user {
	if !in.User.IsZero() {
		return r.served(in.User)
	}
	for _, uri := range in.Addressees {
		if u := r.byPublicID[uri.Key()]; u != nil {
			return u
		}
		if u := r.served(uri); u != nil {
			return u
		}
	}
	return nil
}

// update passes on what has changed in a user's ledger.
func (a *Agent) update(u *user, change ledger.Update) {
	for _, announcement := range change.Announced {
		u.rules.Announce(announcement)
	}
	for id, keys := range change.MSCCKs {
		u.rules.SetMSCCK(id, keys)
	}
	if change.Floor != nil {
		u.rules.SetFloorKeys(*change.Floor)
	}
	for _, event := range change.Sealed {
		event.User = u.MCPTTID.String()
		a.publish(u, event)
	}
}

// setRegistration notes whether the user's reports can reach the server.
func (a *Agent) setRegistration(u *user, registration api.Registration) {
	link := rules.Unregistered
	switch registration.State {
	case api.RegistrationDetached:
		link = rules.Detached
	case api.RegistrationOff, api.Registered, api.RegistrationAttached:
		link = rules.Connected
	}
	u.rules.SetLink(link)

	old := u.registration
	u.registration = registration
	if old.State != registration.State || old.Problem != registration.Problem {
		a.locator.setLink(u, link == rules.Connected)
		a.publish(u, api.RegistrationChanged{User: u.MCPTTID.String(), Registration: registration})
	}
}

// registered notes a new registration, after which what holds is reported again.
func (a *Agent) registered(u *user) {
	u.rules.Registered()
	a.locator.registered(u)
}
