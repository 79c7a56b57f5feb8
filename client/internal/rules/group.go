package rules

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
)

// group is a group that one or more of a user's apps have joined.
type group struct {
	user    *User
	id      sipuri.URI
	key     groupKey
	handles []*Handle
	bearers []*bearer // those that list it among their groups

	target *mapping // the mapping that it is to be heard on; nil if none
	routes []*route // the target's, and those that linger
	closed fault    // why the last route was closed

	proven  bool // the target was shown to carry the group, and has not failed since
	verdict fault
	hold    hold
	heldOn  *bearer // where the loss was; other bearers need not wait

	alarm alarm
}

// groupKey tells groups apart by their URIs.
type groupKey struct {
	index     string // the Key, which equal URIs share
	canonical string
}

// groupWithKey returns a group that an app has joined, or nil.
func (u *User) groupWithKey(key groupKey) *group {
	for _, g := range u.groupsByKey[key.index] {
		if g.key == key {
			return g
		}
	}
	return nil
}

func (u *User) groupsOf(id sipuri.URI) []*group {
	list := u.groupsByKey[id.Key()]
	differs := func(g *group) bool { return !g.id.Equal(id) }
	if slices.ContainsFunc(list, differs) {
		return slices.DeleteFunc(slices.Clone(list), differs)
	}
	return list
}

func (g *group) empty() bool { return len(g.handles) == 0 }

func (g *group) markStale() {
	g.user.r.todo.planGroups.add(g)
	g.user.r.todo.judgeGroups.add(g)
}

// plan derives which mappings the group is heard on.
func (g *group) plan() {
	g.user.r.todo.judgeGroups.add(g) // it may have been judged since it was marked
	g.review()
	g.followBearers()
	g.setTarget(g.choose())
	g.planRoutes()
	for _, h := range g.handles {
		h.planTaps()
	}
	if g.choose() != g.target { // its taps are on a subchannel that is known to fail
		g.markStale()
	}
	if g.empty() {
		g.user.groups = without(g.user.groups, g)
		removeFrom(g.user.groupsByKey, g.key.index, g)
	}
}

// review brings the group's mappings up to date: packets prolong them, silence
// ends them, a Map for another group displaces them.
func (g *group) review() {
	r := g.user.r
	for _, rt := range g.routes {
		g.notePackets(rt)
	}
	for _, m := range g.user.mappingsOf(g.id) {
		if !r.now.Before(m.expiry()) {
			m.end(api.ReasonSilence)
		} else if !m.displaced {
			m.displaced = m.contested()
		}
	}
	if rt := g.routeOf(g.target); rt != nil && rt.ended == "" && g.current(rt.mapping) {
		g.weighPackets(rt)
	}
}

// followBearers lists the group with the bearers of its mappings, so that a
// change to one of those, and to no other, marks it stale.
func (g *group) followBearers() {
	var bearers []*bearer
	if !g.empty() {
		for _, m := range g.user.mappingsOf(g.id) {
			bearers = with(with(bearers, m.bearer), m.via)
		}
	}
	if slices.Equal(bearers, g.bearers) {
		return
	}
	for _, b := range g.bearers {
		b.groups = without(b.groups, g)
	}
	g.bearers = bearers
	for _, b := range g.bearers {
		b.groups = append(b.groups, g)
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
	if f := m.bearer.excluded(); !f.none() {
		return f
	}
	audio, found := m.description().Audio(m.audioLine)
	if !found {
		return fault{reason: api.ReasonNoAudioLine}
	}
	if slices.ContainsFunc(g.handles, func(h *Handle) bool { return !h.listener.decodes(audio) }) {
		return fault{reason: api.ReasonCodecMismatch}
	}
	// Without the key of its Map, neither its Unmap nor a displacing Map is read.
	if m.via.MSCCK.Missing || g.user.floorKeys.of(g.id).Missing && slices.ContainsFunc(g.handles, (*Handle).needsOpenFloor) {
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
	return g.doubtOn(m.bearer).reason != "" || rt != nil && !g.tapFault(rt).none()
}

// choose returns the mapping to be heard on. A group that is mapped on two
// bearers stays on its present one until the other is strictly better.
func (g *group) choose() *mapping {
	if g.empty() {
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
	case g.user.r.now.Before(m.avoidUntil) || g.failing(m):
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
		if g.failing(old) {
			old.avoidUntil = g.user.r.now.Add(avoidFor)
		}
		old.used--
		old.bearer.targets--
		old.bearer.markStale()
	}
	if m != nil {
		m.avoidUntil = time.Time{}
		m.used++
		m.bearer.targets++
		m.bearer.markStale()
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
