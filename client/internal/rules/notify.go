package rules

import (
	"maps"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/subchannel"
)

// Paging and group notifications are news for the apps. They concern a group
// whether or not it is mapped or joined, and change nothing that is reported.

// paging is when a user was last paged.
type paging struct {
	groups        map[string]time.Time // by the Key of the group's URI
	nextKeepAlive time.Time
}

// page passes on Application Paging, and prepares for the call that may follow
// on unicast (TS 24.380 10.3.5).
func (u *User) page(group sipuri.URI) {
	r, p := u.r, &u.paging
	if !r.now.Before(p.nextKeepAlive) {
		p.nextKeepAlive = r.now.Add(keepAliveGap)
		r.emit(KeepAlive{u.identity.MCPTTID})
	}
	if p.admit(r.now, group, len(u.groupsOf(group)) > 0) {
		u.tellGroup(group, func(h api.Handle, user, group string) api.Event {
			return api.Paging{Handle: h, User: user, Group: group}
		})
	}
}

// admit reports whether paging for a group is to be passed on. A repeat is not,
// and neither is a flood of groups that no app has joined.
func (p *paging) admit(now time.Time, group sipuri.URI, joined bool) bool {
	old := func(_ string, at time.Time) bool { return now.Sub(at) >= pagingGap }
	if !old("", p.groups[group.Key()]) {
		return false
	}
	maps.DeleteFunc(p.groups, old)
	if len(p.groups) >= maxPaged && !joined {
		return false
	}
	if p.groups == nil {
		p.groups = make(map[string]time.Time)
	}
	p.groups[group.Key()] = now
	return true
}

var groupStatuses = map[subchannel.NotifyStatus]api.GroupStatus{
	subchannel.Emergency:     api.Emergency,
	subchannel.ImminentPeril: api.ImminentPeril,
}

// Notify passes on a Group Dynamic Data Notify (TS 24.380 10A.1). One that names
// no group is about the conversation on whose subchannel it came. If that is a
// general purpose subchannel, only the watchers are told.
func (r *Rules) Notify(e mbmsif.Notification) {
	n := e.Message
	named, err := sipuri.Parse(n.Group)
	if err != nil && n.Group != "" {
		r.counters.Ignored++
		return
	}
	event := api.Notify{Status: groupStatuses[n.Status], ChangedBy: n.ChangedBy, BroadcastAlias: n.BroadcastAlias, RegroupAlias: n.RegroupAlias}
	if n.Call != subchannel.CallUnknown {
		event.CallOngoing = new(n.Call == subchannel.CallOngoing)
	}

	var told []*User
	for t := range r.tapsWithIDs(e.Taps) {
		if slices.Contains(told, t.user) {
			continue
		}
		told = append(told, t.user)
		group := named
		if group.IsZero() && t.group != nil {
			group = t.group.id
		}
		t.user.tellGroup(group, func(h api.Handle, user, group string) api.Event {
			event.Handle, event.User, event.Group = h, user, group
			return event
		})
	}
}

// tellGroup sends an event to each app in a group, under its handle, and to the
// watchers, under the user and the group.
func (u *User) tellGroup(group sipuri.URI, event func(h api.Handle, user, group string) api.Event) {
	for _, g := range u.groupsOf(group) {
		for _, h := range g.handles {
			h.tell(event(h.id, "", ""))
		}
	}
	u.r.emit(TellWatchers{u.identity.MCPTTID, event(0, u.identity.MCPTTID.String(), group.String())})
}
