package rules

import (
	"cmp"
	"slices"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// Announcement is a bearer as it is in force for a user.
type Announcement struct {
	message.Announced
	MSCCK Keys
}

// Announce stores or replaces an announcement (TS 24.379 14.3.2 step 1). When a
// bearer is announced again, an "inactive" Bearer Announcement lapses, and the
// reports that hold are repeated: that is how a restarted server learns them
// (14.3.3.1).
func (u *User) Announce(a Announcement) {
	b := u.announced(a.BearerID)
	if b == nil {
		b = &bearer{user: u}
		u.bearers = append(u.bearers, b)
	} else {
		b.announcedAgain = true
	}
	b.gone, b.announcedInactive = "", false
	b.replace(a)
	// A short TMGI replaces every long one with its service ID.
	for _, other := range u.inForce(a.BearerID) {
		if other != b {
			other.discard(api.ReasonForgotten)
		}
	}
}

// SetMSCCK replaces the keys of an announced bearer.
func (u *User) SetMSCCK(id radio.BearerID, keys Keys) {
	if b := u.announced(id); b != nil && b.MSCCK != keys {
		b.MSCCK = keys
		b.markStaleWithGroups()
	}
}

// Cancel discards an announcement (14.3.2 step 2). A switch that the
// cancellation leaves out keeps its value.
func (u *User) Cancel(c usage.Announcement) {
	for _, b := range u.inForce(c.BearerID) {
		b.ReportWarnings = cmp.Or(c.ReportWarnings, b.ReportWarnings)
		b.ReportJoin = cmp.Or(c.ReportJoin, b.ReportJoin)
		b.discard(api.ReasonCancelled)
	}
}

// Forget discards an announcement that the server has not cancelled.
func (u *User) Forget(id radio.BearerID) {
	for _, b := range u.inForce(id) {
		b.discard(api.ReasonForgotten)
	}
}

func (b *bearer) discard(reason api.Reason) {
	b.gone = reason
	b.markStaleWithGroups()
}

// inForce returns the bearers that are announced under id.
func (u *User) inForce(id radio.BearerID) []*bearer {
	return slices.DeleteFunc(slices.Clone(u.byService[id.Service()]), func(b *bearer) bool {
		return b.gone != "" || !b.Matches(id)
	})
}

// announced returns the bearer that was announced under id.
func (u *User) announced(id radio.BearerID) *bearer {
	return u.find(id, func(b *bearer) bool { return b.Matches(id) })
}

// named returns the bearer that id names on the air, at home or when roaming.
func (u *User) named(id radio.BearerID) *bearer {
	return u.find(id, func(b *bearer) bool { return b.Is(id) })
}

// find prefers the exact ID, then a bearer that is in force.
func (u *User) find(id radio.BearerID, fits func(*bearer) bool) *bearer {
	var best *bearer
	for _, b := range u.byService[id.Service()] {
		if b.BearerID == id && b.gone == "" {
			return b
		}
		if fits(b) && (best == nil || best.gone != "" && b.gone == "") {
			best = b
		}
	}
	return best
}

func (b *bearer) replace(a Announcement) {
	b.unindex()
	b.Announcement = a
	for _, id := range b.IDs() {
		b.user.byService[id.Service()] = with(b.user.byService[id.Service()], b)
	}
	b.published.current = false
	if b.activation != nil {
		b.activation.markStale()
	}
	b.markStaleWithGroups()
}

func (b *bearer) unindex() {
	for _, id := range b.IDs() {
		removeFrom(b.user.byService, id.Service(), b)
	}
}
