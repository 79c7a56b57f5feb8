package rules

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

// route is a mapping whose packets are handed to the group's apps.
type route struct {
	*mapping
	owner       *group
	subchannels []mbmsif.Subchannel
	reports     []*report // the sessions that were reported as heard on it
	keptStarted []*bearer

	watch    mbmsif.WatchID // of its present subchannels
	verdict  mbmsif.Verdict
	reported time.Time // since when the server may have taken a "listening"; else zero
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
		rt.keepStarted()
		delete(g.user.r.watches, rt.watch)
		return true
	})
	if m := g.target; m != nil && g.current(m) && g.routeOf(m) == nil {
		m.used++
		g.routes = append(g.routes, &route{mapping: m, owner: g})
	}
	for _, rt := range g.routes {
		if g.current(rt.mapping) {
			rt.readMapping()
			rt.keepStarted(rt.bearer)
		} else {
			rt.follow()
			rt.keepStarted(rt.bearer, rt.via) // it needs its Maps to stay alive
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
		rt.readMapping()
	}
}

// readMapping takes the mapping's subchannels. New ones are watched afresh.
func (rt *route) readMapping() {
	r, subchannels := rt.owner.user.r, rt.mapping.subchannels()
	if slices.Equal(subchannels, rt.subchannels) {
		return
	}
	delete(r.watches, rt.watch)
	r.serial++
	rt.subchannels, rt.watch, rt.verdict = subchannels, mbmsif.WatchID(r.serial), mbmsif.Good
	r.watches[rt.watch] = rt
}

func (rt *route) lingers() bool { return slices.ContainsFunc(rt.reports, (*report).reliedOn) }

// keepStarted says which bearers the route needs the radio to deliver.
func (rt *route) keepStarted(bearers ...*bearer) {
	if slices.Equal(bearers, rt.keptStarted) {
		return
	}
	for _, b := range rt.keptStarted {
		b.routes--
		b.markStale()
	}
	rt.keptStarted = slices.Clone(bearers)
	for _, b := range rt.keptStarted {
		b.routes++
		b.markStale()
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
