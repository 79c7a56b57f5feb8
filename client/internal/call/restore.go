package call

import (
	"encoding/json"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/store"
)

const (
	// rejoinWindow is how long a prearranged call is taken to go on without us.
	rejoinWindow = 30 * time.Second
	// maxByes is how often the BYE for a leg is tried, and maxLeftLegs for how
	// many of a user's legs at a time.
	maxByes     = 8
	maxLeftLegs = 2 * maxGroups
)

// rejoin is a call to join again by an INVITE to its session identity (TS 24.379 10.1.1.2.4.1).
type rejoin struct {
	session sipuri.URI
	until   time.Time
}

// leftLeg is a leg that the server may still hold: a crash has left it, or its BYE has failed.
type leftLeg struct {
	record *store.Leg // nil once the leg is ended
	dialog sipua.DialogState

	underWay bool
	byes     int
	retryAt  time.Time

	// After a crash, the group's call can be joined again.
	group  sipuri.URI
	rejoin *rejoin
}

// storeLeg puts a new leg on the disk before it is used.
func (g *Group) storeLeg() {
	l, u := g.leg, g.user
	state := l.dialog.State()
	state.User = u.account.MCPTTID.String()
	dialog, _ := json.Marshal(state) // it has only strings and numbers
	l.state, l.deadline = storing, u.now().Add(storeWait)
	l.record = &store.Leg{
		User: u.account.MCPTTID.Canonical(), Group: g.id.Canonical(),
		Session: l.session.String(), Chat: g.kind == api.Chat, Dialog: dialog,
	}
	u.noteStored(l.record)
	u.calls.config.Store.Put(*l.record, func() {
		l.deadline = time.Time{}
		u.markChanged()
	})
	u.markChanged()
}

func (u *User) noteStored(record *store.Leg) {
	if u.stored == nil {
		u.stored = make(map[string]*store.Leg)
	}
	u.stored[record.Group] = record
}

// unstore deletes a leg, unless a newer one of its group has taken its place.
func (u *User) unstore(record *store.Leg) {
	if record != nil && u.stored[record.Group] == record {
		delete(u.stored, record.Group)
		u.calls.config.Store.Delete(*record)
	}
}

// Restore takes the legs that the last run has left in the store. Each gets a
// BYE, also if its user is no longer configured.
func (c *Calls) Restore(records []store.Leg) {
	for _, record := range records {
		left := &leftLeg{record: &record}
		id, _ := sipuri.Parse(record.User)
		if id.IsZero() || json.Unmarshal(record.Dialog, &left.dialog) != nil {
			c.config.Store.Delete(record) // no BYE can be made of it
			continue
		}
		left.group, _ = sipuri.Parse(record.Group)
		if session, err := sipuri.Parse(record.Session); err == nil && !record.Chat {
			left.rejoin = &rejoin{session, c.config.Now().Add(rejoinWindow)}
		}
		u := c.userWithID(id)
		if u == nil {
			u = c.AddUser(callmsg.Account{Identity: message.Identity{MCPTTID: id}})
		}
		u.noteStored(left.record)
		u.left = append(u.left, left)
		u.markChanged()
	}
}

// takeLeftSession returns the call that a crash has taken the user out of, or nil.
func (u *User) takeLeftSession(group sipuri.URI, kind api.CallType) *rejoin {
	for _, left := range u.left {
		if r := left.rejoin; r != nil && kind == api.Prearranged && left.group.Equal(group) && u.now().Before(r.until) {
			left.rejoin = nil
			return &rejoin{r.session, u.now().Add(rejoinWindow)}
		}
	}
	return nil
}

func (u *User) endLeftLegs() {
	u.left = slices.DeleteFunc(u.left, func(left *leftLeg) bool {
		return left.record == nil && (left.rejoin == nil || u.due(left.rejoin.until))
	})
	for _, left := range u.left {
		if left.record == nil || left.underWay || !u.due(left.retryAt) {
			continue
		}
		left.underWay = true
		u.hangups++
		u.calls.config.SIP.Bye(left.dialog, func(r sipua.Result) {
			left.underWay = false
			u.hangups--
			u.markChanged()
			if temporary(r) {
				u.retryBye(left, r)
			} else {
				u.forgetLeftLeg(left)
			}
		})
	}
}

func (u *User) retryBye(left *leftLeg, r sipua.Result) {
	listed := slices.Contains(u.left, left)
	left.byes++
	if left.byes >= maxByes || !listed && len(u.left) >= maxLeftLegs {
		u.forgetLeftLeg(left) // the server's session timer ends it
		return
	}
	left.dialog.CSeq++
	left.retryAt = u.calls.retryAt(left.byes+1, r.RetryAfter)
	if !listed {
		u.left = append(u.left, left)
	}
}

func (u *User) forgetLeftLeg(left *leftLeg) {
	u.unstore(left.record)
	left.record = nil
}
