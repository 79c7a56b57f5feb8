package rules

import (
	"net/netip"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
)

// mapping is a group's subchannel on one bearer (TS 24.380 10.3.2).
//
// Every Map is remembered, so that an app that joins late need not wait for the
// next. Only a mapping that a group uses has a timer; the rest are known to
// have expired when someone looks.
type mapping struct {
	group  sipuri.URI
	bearer *bearer
	place

	via        *bearer             // on whose general purpose subchannel it came
	announcers []mbmsif.Subchannel // all on which it came

	// These are times of arrival.
	since      time.Time // its first Map at this place
	lastMap    time.Time
	lastPacket time.Time // at this place; zero if none has come
	lastOwn    time.Time // the last Map or packet that came on bearer itself
	period     period    // of the Maps that come by way of via

	ended      api.Reason
	displaced  bool
	regained   bool      // it has won its place back once
	avoidUntil time.Time // it has failed, so others are preferred
	used       int       // routes and targets that time it
}

// place is where and in what form a group is broadcast.
type place struct {
	media, floor         netip.AddrPort
	audioLine, floorLine int
}

func (p place) addresses() []netip.AddrPort {
	if p.floor == p.media {
		return []netip.AddrPort{p.media}
	}
	return []netip.AddrPort{p.media, p.floor}
}

// expiry returns when the mapping ends unless a Map or a packet comes.
func (m *mapping) expiry() time.Time {
	return later(m.lastMap, m.lastPacket).Add(m.period.silence())
}

func (m *mapping) live() bool {
	return m.ended == "" && (m.used > 0 || m.bearer.user.r.now.Before(m.expiry()))
}

// description returns the SDP that the Map's line numbers refer to. That is the
// one of the subchannel on which it came, whichever bearer it names (TS 24.379 14.3.2).
func (m *mapping) description() *sdp.Description { return m.via.SDP }

// subchannels returns the one or two subchannels that carry the group.
func (m *mapping) subchannels() []mbmsif.Subchannel {
	audio, _ := m.description().Audio(m.audioLine)
	floor, found := m.description().Floor(m.floorLine)
	if !found {
		floor = audio
	}
	lines := [...]sdp.Line{audio, floor}

	var list []mbmsif.Subchannel
	for i, addr := range m.addresses() {
		list = append(list, mbmsif.Subchannel{
			Interface: m.bearer.iface(), Addr: addr, MaxCID: m.bearer.maxCID(),
			Sources: mbmsif.NewSources(lines[i].SourcesFor(addr.Addr())),
		})
	}
	return list
}

func (m *mapping) protected() bool { return m.via.MSCCK.Required }

// mappingsOf returns the live mappings of a group.
func (u *User) mappingsOf(group sipuri.URI) []*mapping {
	var list []*mapping
	for _, m := range u.mappings[group.Key()] {
		if m.live() && m.group.Equal(group) {
			list = append(list, m)
		}
	}
	return list
}

// mappingOn returns a group's live mapping on one bearer, or nil.
func (u *User) mappingOn(b *bearer, group sipuri.URI) *mapping {
	for _, m := range u.mappings[group.Key()] {
		if m.bearer == b && m.group.Equal(group) {
			if m.live() {
				return m
			}
			m.end(api.ReasonSilence)
			break
		}
	}
	return nil
}

// newMapping may make one mapping too many, until [mapping.admit].
func (u *User) newMapping(b *bearer, group sipuri.URI) *mapping {
	r := u.r
	if !r.now.Before(r.nextSweep) {
		r.nextSweep = r.now.Add(minSilence)
		r.sweepMappings(func(m *mapping) bool { return !m.live() })
	}
	m := &mapping{group: group, bearer: b}
	u.mappings[group.Key()] = append(u.mappings[group.Key()], m)
	u.mappingCount++
	r.mappingCount++
	return m
}

// admit ends a new mapping if the table has no room for it. A flood of Maps can
// neither keep a joined group out nor hide that its address has gone to another:
// for those, the mappings that no app needs make room.
func (m *mapping) admit() bool {
	u, r := m.bearer.user, m.bearer.user.r
	overfull := func() bool { return u.mappingCount > maxUserMappings || r.mappingCount > maxMappings }
	if overfull() && (len(u.groupsOf(m.group)) > 0 || len(m.conflicts()) > 0) {
		idle := func(other *mapping) bool { return other != m && len(other.bearer.user.groupsOf(other.group)) == 0 }
		u.sweepMappings(idle)
		if overfull() {
			r.sweepMappings(idle)
		}
	}
	if overfull() {
		m.end(api.ReasonNotMapped)
	}
	return m.ended == ""
}

// end removes the mapping. A route that uses it stops at once.
func (m *mapping) end(reason api.Reason) {
	if m.ended != "" {
		return
	}
	u := m.bearer.user
	m.ended = reason
	m.releaseAddresses()
	removeFrom(u.mappings, m.group.Key(), m)
	u.mappingCount--
	u.r.mappingCount--
	m.markGroupsStale()
}

func (m *mapping) markGroupsStale() {
	for _, g := range m.bearer.user.groupsOf(m.group) {
		g.markStale()
	}
}

func (r *Rules) sweepMappings(over func(*mapping) bool) {
	for _, u := range r.users {
		u.sweepMappings(over)
	}
}

func (u *User) sweepMappings(over func(*mapping) bool) {
	u.markGroupsStale() // in their own order, and not that of the map below
	for _, list := range u.mappings {
		for _, m := range slices.Backward(list) {
			if over(m) {
				m.end(api.ReasonSilence)
			}
		}
	}
}
