package rules

import (
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// Link says which reports can reach a user's server.
type Link uint8

// The states of a link.
const (
	// Detached: there is no way to send. Withdrawals wait.
	Detached Link = iota
	// Unregistered: withdrawals are tried, but nothing new is asserted, since
	// the network might refuse its withdrawal.
	Unregistered
	// Connected: everything is sent.
	Connected
)

// Keys is how a class of messages is protected.
type Keys struct {
	mbmsif.Protection
	// Missing is whether the server has named a key that is not at hand.
	Missing bool
}

// FloorKeys are a user's MuSiKs.
type FloorKeys struct {
	Default Keys
	Groups  map[string]Keys // by the Key of the group's URI
}

func (k FloorKeys) of(group sipuri.URI) Keys {
	if keys, explicit := k.Groups[group.Key()]; explicit {
		return keys
	}
	return k.Default
}

// User is the state of one MCPTT user. Users share the radio and the sockets,
// and nothing else.
type User struct {
	r         *Rules
	name      string // in the store; it stays when the identity is spelled anew
	identity  message.Identity
	link      Link
	retired   bool
	floorKeys FloorKeys

	bearers     []*bearer
	byService   map[radio.BearerID][]*bearer // under the alternative IDs too
	generalTaps map[generalKey]*tap

	mappings     map[string][]*mapping // by the Key of the group's URI
	mappingCount int
	groups       []*group
	groupsByKey  map[string][]*group
	paging       paging

	reports   map[reportKey]*report
	sessions  []*report            // the reports of listening to a session
	bySession map[string][]*report // the same, by session
	outbox    outbox
}

// AddUser returns a new user, who is [Detached].
func (r *Rules) AddUser(identity message.Identity) *User {
	u := &User{
		r:           r,
		name:        identity.MCPTTID.Canonical(),
		identity:    identity,
		byService:   make(map[radio.BearerID][]*bearer),
		generalTaps: make(map[generalKey]*tap),
		mappings:    make(map[string][]*mapping),
		groupsByKey: make(map[string][]*group),
		reports:     make(map[reportKey]*report),
		bySession:   make(map[string][]*report),
	}
	u.outbox.user = u
	r.users = append(r.users, u)
	return u
}

// Serve puts a user in service under an identity.
func (u *User) Serve(identity message.Identity) {
	if u.retired || u.identity != identity {
		u.identity, u.retired = identity, false
		u.markAllStale()
	}
}

// Retire takes a user out of service: all that its server may believe is
// withdrawn. [User.Serve] undoes it.
func (u *User) Retire() {
	u.retired = true
	u.markAllStale()
}

// Withdrawn reports whether nothing of the user's is left that can be withdrawn.
func (u *User) Withdrawn() bool {
	for _, rep := range u.reports {
		if rep.belief != disbelieved && u.link != Detached {
			return false
		}
	}
	return true
}

// SetLink says which reports can reach the user's server.
func (u *User) SetLink(link Link) {
	if u.link != link {
		u.link = link
		u.outbox.markStale()
		u.markAllStale()
	}
}

// Registered notes a new registration. The server may have forgotten the user
// or refused it until now, so what holds is reported again.
func (u *User) Registered() {
	u.outbox.pausedUntil = u.r.now
	for _, rep := range u.sortedReports() {
		rep.retry()
		rep.repeat()
	}
}

// Retry notes a refreshed registration, or a new relay. Withdrawals that have
// failed are tried again now, and so are other reports unless they were refused.
func (u *User) Retry() {
	for _, rep := range u.sortedReports() {
		rep.retry()
	}
}

// SetFloorKeys replaces the user's MuSiKs.
func (u *User) SetFloorKeys(keys FloorKeys) {
	if keys.Default != u.floorKeys.Default { // every tap reads notifications with it
		u.markAllStale()
	}
	for _, g := range u.groups {
		if keys.of(g.id) != u.floorKeys.of(g.id) {
			g.markStale()
		}
	}
	u.floorKeys = keys
}

func (u *User) markAllStale() {
	for _, b := range u.bearers {
		b.markStale()
	}
	u.markGroupsStale()
}

func (u *User) markGroupsStale() {
	for _, g := range u.groups {
		g.markStale()
	}
}
