package rules

import (
	"maps"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

// The radio, the link and a repeated Map say that a group should be heard. Only
// its own packets show that it is. The media plane judges their loss and the
// talk bursts, and this file notices when none come at all.

// doubt says that a group's packets have shown it not to be heard on a bearer.
// Only speech ends it. It outlasts the mapping and the apps, since whatever
// blocked this call would block the next.
type doubt struct {
	reason api.Reason
	hold   time.Duration // how much speech must come
}

var verdictReasons = map[mbmsif.Verdict]api.Reason{
	mbmsif.PacketLoss: api.ReasonPacketLoss,
	mbmsif.NoSpeech:   api.ReasonNoSpeech,
}

// Judged takes the media plane's verdict on a conversation.
func (r *Rules) Judged(now time.Time, e mbmsif.Judged) {
	r.now = now
	rt := r.watches[e.Watch]
	if rt == nil {
		return
	}
	rt.verdict = e.Verdict
	if g := rt.owner; e.Verdict == mbmsif.Good && g.doubtOn(rt.bearer).reason != "" {
		delete(rt.bearer.doubts, g.key)
		g.hold.skip(now)
	}
	rt.owner.markStale()
}

func (g *group) doubtOn(b *bearer) doubt { return b.doubts[g.key] }

// weighPackets begins to doubt the route that the group is heard on, if its
// packets give cause.
func (g *group) weighPackets(rt *route) {
	r, b := g.user.r, rt.bearer
	reason := verdictReasons[rt.verdict]
	if due := rt.packetDue(); reason == "" && !due.IsZero() && !r.now.Before(due) {
		reason = api.ReasonNoPackets
	}
	if reason == "" || g.doubtOn(b).reason != "" {
		return
	}

	d := doubt{reason, r.config.Hold}
	if g.proven {
		g.lose(rt.mapping)
		g.proven, d.hold = false, g.hold.length
	}
	if b.doubts == nil {
		b.doubts = make(map[groupKey]doubt)
	}
	if len(b.doubts) >= maxDoubts {
		maps.DeleteFunc(b.doubts, func(key groupKey, _ doubt) bool { return g.user.groupWithKey(key) == nil })
	}
	b.doubts[g.key] = d
}

// packetDue returns when a route that is reported as listened to must have given
// its next packet; the zero time if it is not so reported.
func (rt *route) packetDue() time.Time {
	if rt.reported.IsZero() {
		return time.Time{}
	}
	due := later(rt.reported, rt.since).Add(firstPacketWithin)
	if rt.lastPacket.IsZero() {
		return due
	}
	return later(due, rt.lastPacket.Add(nextPacketWithin))
}

// notePackets asks when the route's last packet came.
func (g *group) notePackets(rt *route) {
	for t := range g.tapsOf(rt) {
		if addr := t.Subchannel.Addr; addr != rt.media && addr != rt.floor {
			continue // a Map has just moved the group
		}
		last := g.user.r.config.LastPacket(t.id)
		rt.lastPacket, rt.lastOwn = later(rt.lastPacket, last), later(rt.lastOwn, last)
	}
}

// hasRecentSign reports whether a Map or a packet has just shown that the group
// is on the air. Every "listening" for one of its sessions needs that.
func (g *group) hasRecentSign() bool {
	rt := g.routeOf(g.target)
	if rt == nil {
		return false
	}
	g.notePackets(rt)
	return g.user.r.now.Sub(rt.lastSign()) < freshFor
}

// lastSign returns when the group was last shown to be on the air here. Where the
// modem cannot confirm a bearer, only what came on that bearer shows it.
func (m *mapping) lastSign() time.Time {
	if a := m.bearer.activation; a != nil && !a.confirmed() {
		return m.lastOwn
	}
	return later(m.lastMap, m.lastPacket)
}

// watchFor returns what the media plane is to look for in a route's packets.
func (g *group) watchFor(rt *route) mbmsif.Watch {
	config, d := &g.user.r.config, g.doubtOn(rt.bearer)
	return mbmsif.Watch{
		ID: rt.watch, User: g.user.identity.MCPTTID.String(), MaxLoss: config.MaxLoss, SpeechTimeout: config.SpeechTimeout,
		Hold: max(config.Hold, d.hold), Withdrawn: d.reason != "",
	}
}

// period measures how often a Map is repeated.
type period struct {
	last time.Time
	gaps [4]time.Duration // the latest first; zero if not measured
}

// note takes a Map's arrival. One that follows another at once is a copy.
func (p *period) note(arrived time.Time) {
	gap := arrived.Sub(p.last)
	if gap < minPeriod {
		return
	}
	if !p.last.IsZero() {
		copy(p.gaps[1:], p.gaps[:])
		p.gaps[0] = gap
	}
	p.last = arrived
}

// silence returns how long a mapping lives without Map or packet. It goes by the
// shortest recent gap, since a lost Map makes a gap longer than the period.
func (p *period) silence() time.Duration {
	shortest := maxSilence / silentPeriods
	for _, gap := range p.gaps {
		if gap > 0 {
			shortest = min(shortest, gap)
		}
	}
	// It is rounded so that the jitter of the Maps does not keep changing it.
	return max(minSilence, (silentPeriods * shortest).Round(100*time.Millisecond))
}
