package call

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/sipuri"
	"mcpttd/internal/wake"
	"mcpttd/store"
)

// The most groups of one user, and the most octets of their IDs together. One
// PUBLISH must hold them all.
const (
	maxGroups      = 256
	maxGroupOctets = 32 << 10
)

// User is one user's groups and what the server knows of them.
type User struct {
	calls      *Calls
	account    callmsg.Account
	registered bool

	groups                []*Group
	settings, affiliation publication
	// stored has the legs that are in the store, by their group.
	stored map[string]*store.Leg
	left   []*leftLeg
	// hangups counts the dialogs whose end the server has not answered yet.
	hangups int

	changed bool
	next    time.Time // the earliest time that the last settle found not yet due
}

// AddUser adds a user, who is not registered yet. A user is never taken away:
// without handles it sends nothing and takes no calls.
func (c *Calls) AddUser(account callmsg.Account) *User {
	if u := c.userWithID(account.MCPTTID); u != nil {
		u.Update(account)
		return u
	}
	u := &User{calls: c, account: account, settings: publication{wanted: 1}}
	c.users = append(c.users, u)
	return u
}

func (c *Calls) userWithID(id sipuri.URI) *User {
	for _, u := range c.users {
		if u.account.MCPTTID.Equal(id) {
			return u
		}
	}
	return nil
}

// Update changes the user's account. Calls that are up go on.
func (u *User) Update(account callmsg.Account) {
	if account == u.account {
		return
	}
	u.account = account
	u.settings.etag, u.affiliation.etag = "", ""
	u.publishAnew()
}

// Idle reports whether no request that ends something is under way.
func (u *User) Idle() bool { return !u.changed && u.hangups == 0 && !u.affiliation.underWay }

// SetRegistration gives the user's SIP registration. fresh marks a new one, as
// against a refresh: the server may then have forgotten everything.
func (u *User) SetRegistration(r api.Registration, fresh bool) {
	u.registered = r.State == api.Registered || r.State == api.RegistrationOff
	u.markChanged()
	if fresh {
		u.publishAnew()
		u.reachableAgain()
	}
}

// reachableAgain has each leg checked, and each failed try repeated without delay.
func (u *User) reachableAgain() {
	u.settings.hurry()
	u.affiliation.hurry()
	for _, g := range u.groups {
		if g.leg != nil {
			g.leg.checkDue = true
		}
		g.retryAt = wake.Earliest(g.retryAt, u.calls.retryAt(1, 0))
	}
	u.markChanged()
}

// Join adds an app to a group. The app hears nothing before the next Step.
func (u *User) Join(id sipuri.URI, kind api.CallType, newApp func(Stream) App) (*Handle, *api.Error) {
	g := u.group(id)
	octets := len(id.String())
	for _, other := range u.groups {
		octets += len(other.id.String())
	}
	switch {
	case u.account.Server.IsZero():
		return nil, errNoServer()
	case u.calls.stopping:
		return nil, errStopping()
	case kind != api.Prearranged && kind != api.Chat:
		return nil, api.Errorf(api.CodeBadRequest, "type: %.20q is neither prearranged nor chat", kind)
	case g != nil && len(g.handles) > 0 && g.kind != kind:
		return nil, api.Errorf(api.CodeBadRequest, "type: the user has joined this group as %s", g.kind)
	case g == nil && (len(u.groups) >= maxGroups || octets > maxGroupOctets):
		return nil, api.Errorf(api.CodeLimit, "a user affiliates to %d groups at most, whose IDs have %d octets together", maxGroups, maxGroupOctets)
	case g == nil:
		g = &Group{user: u, id: id, affiliation: api.Affiliation{State: api.Affiliating}}
		g.stream = u.calls.config.NewStream(g)
		g.rejoin = u.takeLeftSession(id, kind)
		u.groups = append(u.groups, g)
		u.affiliation.renew()
		u.settings.hurry()
	}
	h := &Handle{group: g, app: newApp(g.stream)}
	g.kind, g.handles = kind, append(g.handles, h)
	u.markChanged()
	return h, nil
}

func errNoServer() *api.Error {
	return api.Errorf(api.CodeUnsupported, "the user has no server in the configuration, which calls need")
}

func errStopping() *api.Error { return api.Errorf(api.CodeUnavailable, "the daemon is stopping") }

func (u *User) group(id sipuri.URI) *Group {
	for _, g := range u.groups {
		if g.id.Equal(id) {
			return g
		}
	}
	return nil
}

// Status returns the state of each joined group.
func (u *User) Status() []api.CallStatus {
	var list []api.CallStatus
	for _, g := range u.groups {
		list = append(list, g.status())
	}
	return list
}

func (u *User) markChanged() {
	if !u.changed {
		u.changed = true
		u.calls.changed = append(u.calls.changed, u)
	}
}

func (u *User) now() time.Time { return u.calls.config.Now() }

// due reports whether a time has come. If it has not, the user is settled again then.
func (u *User) due(t time.Time) bool {
	if !u.now().Before(t) {
		return true
	}
	u.next = wake.Earliest(u.next, t)
	u.calls.next = wake.Earliest(u.calls.next, t)
	return false
}

// settle does all that is due for the user. A leg ends before its group is de-affiliated.
func (u *User) settle() {
	u.changed, u.next = false, time.Time{}
	u.endLeftLegs()
	for _, g := range u.groups {
		g.settle()
	}
	u.groups = slices.DeleteFunc(u.groups, func(g *Group) bool { return len(g.handles) == 0 })
	u.publish()
}
