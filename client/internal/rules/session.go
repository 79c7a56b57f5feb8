package rules

import (
	"cmp"
	"slices"
	"time"

	"mcpttd/api"
)

// judge derives what the server should believe about the group's sessions
// (TS 24.379 14.3.3.1, 14B.3.3.1, 14B.3.5.1).
func (g *group) judge() {
	g.verdict = g.assess()
	g.proven = g.verdict.none()

	var heardOn *bearer
	if g.proven {
		heardOn = g.target.bearer
	}
	for _, h := range g.handles {
		h.reportSession(heardOn)
		if h.listening != nil {
			rt := g.routeOf(g.target)
			rt.reports = with(rt.reports, h.listening)
			if h.listening.awaitsSign && g.hasRecentSign() {
				h.listening.takeSign()
			}
		}
	}
	for _, rt := range g.routes {
		rt.reports = slices.DeleteFunc(rt.reports, func(rep *report) bool { return rep.holders == 0 && !rep.reliedOn() })
		switch {
		case !slices.ContainsFunc(rt.reports, func(rep *report) bool { return rep.holders > 0 && rep.asserted }):
			rt.reported = time.Time{}
		case rt.reported.IsZero():
			rt.reported = g.user.r.now
		}
	}
	g.user.r.alarms.set(&g.alarm, g, g.deadline())
	g.user.r.todo.showGroups.add(g)
}

// assess returns why the group's sessions must not be reported as listened to.
func (g *group) assess() fault {
	m, now := g.target, g.user.r.now
	if m == nil {
		g.hold.observe(now, false)
		return g.whyUnmapped()
	}

	own := m.bearer.lost()
	if own.none() {
		own = cmp.Or(g.tapFault(g.routeOf(m)), fault{reason: g.doubtOn(m.bearer).reason})
		if !own.none() && m.bearer.fault().none() {
			g.lose(m)
		}
	}
	g.hold.observe(now, own.none())
	if f := cmp.Or(m.bearer.verdict, own); !f.none() {
		return f
	}
	if g.hold.pending && g.heldOn == m.bearer {
		return fault{reason: api.ReasonHold}
	}
	if !g.proven && !g.hasRecentSign() {
		return fault{reason: api.ReasonAwaitingPacket}
	}
	return fault{}
}

// awaitsSign reports whether a Map could let one of the group's sessions be reported.
func (g *group) awaitsSign() bool {
	return !g.proven || slices.ContainsFunc(g.handles, func(h *Handle) bool { return h.listening != nil && h.listening.awaitsSign })
}

func (g *group) whyUnmapped() fault {
	for _, m := range g.user.mappingsOf(g.id) {
		if f := g.unusable(m); m.bearer.gone == "" && !f.none() {
			return f
		}
	}
	return fault{reason: api.ReasonNotMapped}
}

// deadline returns when the group must be looked at though nothing happens.
func (g *group) deadline() time.Time {
	if g.empty() {
		return time.Time{}
	}
	times := []time.Time{g.hold.end()}
	for _, m := range g.user.mappingsOf(g.id) {
		times = append(times, m.expiry(), m.avoidUntil)
	}
	for _, rt := range g.routes {
		times = append(times, rt.packetDue())
		for _, rep := range rt.reports {
			times = append(times, rep.reliedOnUntil)
		}
	}
	return g.user.r.soonest(times...)
}

// tellPaths tells the apps by which path the server has agreed to send.
func (g *group) tellPaths() {
	for _, h := range g.handles {
		h.tellPath()
	}
}
