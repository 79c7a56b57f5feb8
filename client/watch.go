package client

import (
	"mcpttd/api"
	"mcpttd/api/server"
)

// watch starts with the stored key messages that only an app can open.
func (a *Agent) watch(c *conn, call *server.Call) *api.Error {
	call.Reply(nil)
	if a.watchers[c] {
		return nil
	}
	a.watchers[c] = true
	for _, u := range a.visibleTo(c) {
		u.sealedFor = append(u.sealedFor, c)
		if len(u.sealedFor) == 1 {
			a.repeatSealed(u)
		}
	}
	return nil
}

// repeatSealed asks the ledger once for all the watchers that have come meanwhile.
func (a *Agent) repeatSealed(u *user) {
	u.lane.do(func() {
		events := u.ledger.Sealed()
		a.mail.post(func() {
			for _, event := range events {
				event.User = u.MCPTTID.String()
				for _, c := range u.sealedFor {
					c.Send(event)
				}
			}
			u.sealedFor = nil
		})
	})
}

func (a *Agent) visibleTo(c *conn) []*user {
	var users []*user
	for _, u := range a.users.serving {
		if u.allows(c.UID()) {
			users = append(users, u)
		}
	}
	return users
}

// publish sends an event to the watchers who may see u; to all if u is nil.
func (a *Agent) publish(u *user, event api.Event) {
	signal(a.changed)
	for c := range a.watchers {
		if u == nil || u.allows(c.UID()) {
			c.Send(event)
		}
	}
}

func (a *Agent) publishBearer(u *user, event api.BearerChanged) {
	a.publish(u, event)
	log := a.log.Debug
	if worthLogging(event.Reason) {
		log = a.log.Info
	}
	log("bearer", "user", event.User, "bearer", event.BearerID, "reported", event.Reported,
		"reason", event.Reason, "detail", event.Detail)
}

// worthLogging is false for the states that the log of reports already tells.
func worthLogging(reason api.Reason) bool {
	return reason != "" && reason != api.ReasonAwaitingAnswer && reason != api.ReasonStopping
}

// tell sends events to the app that holds a handle. The other watchers get them
// with the user and the group in its place.
func (a *Agent) tell(h *handle, events ...api.Event) {
	if h == nil { // it has left since the rules spoke
		return
	}
	h.conn.Send(events...)
	signal(a.changed)
	for c := range a.watchers {
		if c == h.conn || !h.user.allows(c.UID()) {
			continue
		}
		for _, event := range events {
			c.Send(h.forWatchers(event))
		}
	}
}

func (h *handle) forWatchers(event api.Event) api.Event {
	user, group := h.user.MCPTTID.String(), h.group.String()
	switch e := event.(type) {
	case api.Mapped:
		e.Handle, e.User, e.Group = 0, user, group
		return e
	case api.PathChanged:
		return api.PathChanged{User: user, Group: group, Path: e.Path}
	case api.Unmapped:
		return api.Unmapped{User: user, Group: group, Reason: e.Reason}
	}
	return api.Paging{User: user, Group: group}
}
