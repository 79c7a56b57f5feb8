package rules

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
)

// group is a group that one or more of a user's apps have joined.
type group struct {
	user    *User
	id      sipuri.URI
	handles []*Handle

	target *mapping // the mapping that it is to be heard on; nil if none
	routes []*route // the target's, and those that linger
	closed fault    // why the last route was closed

	proven  bool // the target was shown to carry the group, and has not failed since
	verdict fault
	hold    hold
	heldOn  *bearer // where the loss was; other bearers need not wait

	lastPaged time.Time
	alarm     alarm
}

// route is a mapping whose packets are handed to the group's apps.
type route struct {
	*mapping
	subchannels []mbmsif.Subchannel
	claims      []*claim // what the server was told on the strength of it
	pinned      []*bearer
}

func (u *User) groupsOf(id sipuri.URI) []*group {
	list := u.groupsByKey[id.Key()]
	differs := func(g *group) bool { return !g.id.Equal(id) }
	if slices.ContainsFunc(list, differs) {
		return slices.DeleteFunc(slices.Clone(list), differs)
	}
	return list
}

func (g *group) deserted() bool { return len(g.handles) == 0 }

func (g *group) touch() {
	g.user.r.todo.planGroups.add(g)
	g.user.r.todo.judgeGroups.add(g)
}

// plan derives which mappings the group is heard on.
func (g *group) plan() {
	g.review()
	g.setTarget(g.choose())
	g.planRoutes()
	for _, h := range g.handles {
		h.planTaps()
	}
	if g.deserted() {
		g.user.groups = without(g.user.groups, g)
		unfile(g.user.groupsByKey, g.id.Key(), g)
	}
}

// review brings the group's mappings up to date: packets prolong them, silence
// ends them, a rival displaces them.
func (g *group) review() {
	r := g.user.r
	for _, rt := range g.routes {
		for t := range g.tapsOf(rt) {
			last := r.config.LastPacket(t.id)
			rt.lastPacket, rt.lastOwn = later(rt.lastPacket, last), later(rt.lastOwn, last)
		}
	}
	for _, m := range g.user.mappingsOf(g.id) {
		if !r.now.Before(m.expiry()) {
			m.end(api.ReasonSilence)
		} else if !m.displaced {
			m.displaced = m.contested()
		}
	}
	if m := g.target; m != nil {
		if g.failing(m) {
			m.shunnedTill = r.now.Add(shunFor)
		} else if g.routeOf(m) != nil {
			m.shunnedTill = time.Time{}
		}
	}
}

// unusable returns why a mapping is no candidate for the group.
func (g *group) unusable(m *mapping) fault {
	if m.ended != "" {
		return fault{reason: m.ended}
	}
	if m.displaced {
		return fault{reason: api.ReasonDisplaced}
	}
	if f := m.bearer.barred(); !f.none() {
		return f
	}
	if _, found := m.description().Audio(m.audioLine); !found {
		return fault{reason: api.ReasonNoAudioLine}
	}
	if g.user.floorKeys.of(g.id).Missing && slices.ContainsFunc(g.handles, (*Handle).needsOpenFloor) {
		return fault{reason: api.ReasonNeedsKeys}
	}
	return fault{}
}

// failing reports whether a mapping has been tried and cannot be heard.
func (g *group) failing(m *mapping) bool {
	switch m.bearer.fault().reason {
	case api.ReasonBadReception, api.ReasonActivationFailed, api.ReasonNotJoined, api.ReasonUnreadable:
		return true
	}
	rt := g.routeOf(m)
	return rt != nil && !g.tapFault(rt).none()
}

// choose returns the mapping to be heard on. A group that is mapped on two
// bearers stays on its present one until the other is strictly better.
func (g *group) choose() *mapping {
	if g.deserted() {
		return nil
	}
	var best *mapping
	if g.target != nil && g.unusable(g.target).none() {
		best = g.target
	}
	for _, m := range g.user.mappingsOf(g.id) {
		if g.unusable(m).none() && (best == nil || g.prospect(m) > g.prospect(best)) {
			best = m
		}
	}
	return best
}

// prospect ranks a mapping: failed, untried or waiting, or ready.
func (g *group) prospect(m *mapping) int {
	switch {
	case g.user.r.now.Before(m.shunnedTill) || g.failing(m):
		return 0
	case !m.bearer.fault().none() || m.bearer.hold.pending:
		return 1
	}
	return 2
}

func (g *group) setTarget(m *mapping) {
	old := g.target
	if m == old {
		return
	}
	if old != nil {
		if old.ended == api.ReasonSilence {
			g.lose(old)
		}
		old.used--
		old.bearer.targets--
		old.bearer.touch()
	}
	if m != nil {
		m.used++
		m.bearer.targets++
		m.bearer.touch()
	}
	g.target, g.proven = m, false
}

// lose notes that the group has failed on a bearer that is itself still there.
func (g *group) lose(m *mapping) {
	if g.proven {
		g.hold.lose(g.user.r.now, g.user.r.config.Hold)
		g.heldOn = m.bearer
	}
}

// planRoutes opens the target's route and closes the others. Until a withdrawal
// is accepted the broadcast is all that the user has, so a route lingers while
// the server may rely on it; only the end of its mapping closes it at once.
func (g *group) planRoutes() {
	g.routes = slices.DeleteFunc(g.routes, func(rt *route) bool {
		if g.current(rt.mapping) || len(g.handles) > 0 && rt.ended == "" && !rt.displaced && rt.lingers() {
			return false
		}
		g.closed = cmp.Or(g.unusable(rt.mapping), rt.bearer.lost(), fault{reason: api.ReasonMoved})
		rt.used--
		rt.pin()
		return true
	})
	if m := g.target; m != nil && g.current(m) && g.routeOf(m) == nil {
		m.used++
		g.routes = append(g.routes, &route{mapping: m})
	}
	for _, rt := range g.routes {
		if g.current(rt.mapping) {
			rt.subchannels = rt.mapping.subchannels()
			rt.pin(rt.bearer)
		} else {
			rt.follow()
			rt.pin(rt.bearer, rt.via) // the Maps keep it alive
		}
	}
}

func (g *group) current(m *mapping) bool { return m == g.target && m.bearer.lost().none() }

func (g *group) routeOf(m *mapping) *route {
	for _, rt := range g.routes {
		if rt.mapping == m {
			return rt
		}
	}
	return nil
}

// follow keeps a lingering route as it was, unless its Map has moved it.
func (rt *route) follow() {
	stays := func(s mbmsif.Subchannel, addr netip.AddrPort) bool { return s.Addr == addr }
	if !slices.EqualFunc(rt.subchannels, rt.addresses(), stays) {
		rt.subchannels = rt.mapping.subchannels()
	}
}

func (rt *route) lingers() bool { return slices.ContainsFunc(rt.claims, (*claim).reliedOn) }

// pin keeps these bearers started for the route, and no others.
func (rt *route) pin(bearers ...*bearer) {
	if slices.Equal(bearers, rt.pinned) {
		return
	}
	for _, b := range rt.pinned {
		b.pins--
		b.touch()
	}
	rt.pinned = slices.Clone(bearers)
	for _, b := range rt.pinned {
		b.pins++
		b.touch()
	}
}

// tapsOf yields the taps by which the group's apps read a route.
func (g *group) tapsOf(rt *route) iter.Seq[*tap] {
	return func(yield func(*tap) bool) {
		for _, h := range g.handles {
			for _, t := range h.taps {
				if slices.Contains(rt.subchannels, t.Subchannel) && !yield(t) {
					return
				}
			}
		}
	}
}

// tapFault returns why one of the apps cannot read a route. The server stops
// the unicast audio for them all, so one is enough.
func (g *group) tapFault(rt *route) fault {
	for t := range g.tapsOf(rt) {
		if f := t.fault(); !f.none() {
			return f
		}
	}
	return fault{}
}
