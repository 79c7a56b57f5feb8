package rules

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// Counters count the subchannel control messages that reached the rules.
type Counters struct {
	Maps uint64
	// DroppedMaps found the table of mappings full.
	DroppedMaps uint64
	// Ignored messages named no valid group, or no announced bearer.
	Ignored uint64
}

// Counters returns the counts so far.
func (r *Rules) Counters() Counters { return r.counters }

// Control acts on a subchannel control message (TS 24.380 10.3), for each user
// whose tap has accepted it.
func (r *Rules) Control(now time.Time, e mbmsif.Control) {
	r.now = now
	if e.Message.Kind == subchannel.BearerAnnouncement {
		for t := range r.tapsWithIDs(e.Taps) {
			t.user.bearerAnnouncement(e.Message)
		}
		return
	}

	group, err := sipuri.Parse(e.Message.Group)
	if err != nil {
		r.counters.Ignored++
		return
	}
	if e.Message.Kind == subchannel.Map {
		r.mapGroup(group, e)
		return
	}
	for t := range r.tapsWithIDs(e.Taps) {
		switch e.Message.Kind {
		case subchannel.Unmap:
			t.user.unmap(group, e)
		case subchannel.Paging:
			t.user.page(group)
		}
	}
}

// arrival returns when a message came. It may since have waited in the kernel.
func arrival(now time.Time, e mbmsif.Control) time.Time {
	if e.Arrived.IsZero() || e.Arrived.After(now) {
		return now
	}
	return e.Arrived
}

// mapGroup acts on a Map, which counts only on a general purpose subchannel
// (10.3.2).
func (r *Rules) mapGroup(group sipuri.URI, e mbmsif.Control) {
	r.counters.Maps++
	known := false
	for t := range r.tapsWithIDs(e.Taps) {
		if b := t.user.named(e.Message.Bearer); b != nil && t.group == nil {
			known = true
			b.mapGroup(t, group, e.Message, arrival(r.now, e))
		}
	}
	if !known {
		r.counters.Ignored++
	}
}

func (b *bearer) mapGroup(t *tap, group sipuri.URI, message subchannel.Message, arrived time.Time) {
	u := b.user
	m := u.mappingOn(b, group)
	// A clear subchannel has no say over what is under an MSCCK.
	if !t.Control.Required && (b.MSCCK.Required || m != nil && m.protected()) {
		return
	}
	if m == nil {
		m = u.newMapping(b, group)
	}

	before := m.shape()
	m.noteMap(t, place{message.Media, message.Floor, message.AudioLine, message.FloorLine}, arrived)
	m.displace()
	if !m.admit() {
		u.r.counters.DroppedMaps++
		return
	}

	// A repeated Map changes nothing, unless a group is waiting for one.
	for _, g := range u.groupsOf(group) {
		if m.shape() != before || g.awaitsSign() {
			g.markStale()
		}
	}
}

// shape is what a group's routes and timers take from a mapping.
type shape struct {
	place
	via       *bearer
	silence   time.Duration
	displaced bool
}

func (m *mapping) shape() shape { return shape{m.place, m.via, m.period.silence(), m.displaced} }

// noteMap records that a Map has come on the general purpose tap t.
func (m *mapping) noteMap(t *tap, p place, arrived time.Time) {
	m.lastMap = later(m.lastMap, arrived)
	if m.bearer.general == t {
		m.lastOwn = later(m.lastOwn, arrived)
	}
	if len(m.announcers) < maxAnnouncers {
		m.announcers = with(m.announcers, t.Subchannel)
	}

	via := m.viaFor(t, p, arrived)
	if via == nil {
		return
	}
	if via != m.via || p != m.place {
		m.period.last = time.Time{} // this Map is no repeat
	}
	m.via = via
	m.period.note(arrived)
	if p != m.place {
		m.moveTo(p, arrived)
	}
}

// viaFor returns the bearer with whose SDP a Map on t is read. Several general
// purpose subchannels may repeat one Map, each with the line numbers of its own
// SDP. The mapping follows one of them, so for the others this returns nil.
func (m *mapping) viaFor(t *tap, p place, arrived time.Time) *bearer {
	switch {
	case m.bearer.general == t:
		return m.bearer
	case m.via == nil || m.via.general == nil:
	case m.via.general == t:
		return m.via
	case p.media != m.media || p.floor != m.floor:
	case t.Control.Required && !m.protected():
	case arrived.Sub(m.period.last) < m.period.silence():
		return nil
	}
	return t.bearers[0]
}

// unmap ends the mappings of a group that use the subchannel on which the Unmap
// came, or were announced there (10.3.4).
func (u *User) unmap(group sipuri.URI, e mbmsif.Control) {
	sent := u.r.unmaps.sentBy(u.r.now, e)
	for _, m := range u.mappingsOf(group) {
		own := slices.Contains(m.addresses(), e.Subchannel.Addr) && m.bearer.iface() == e.Subchannel.Interface
		meant := e.Message.Bearer == radio.BearerID{} || m.bearer.Is(e.Message.Bearer)
		entitled := e.Key != srtcp.Key{} || !m.protected()
		if (own || slices.Contains(m.announcers, e.Subchannel)) && meant && entitled && !sent.Before(m.lastMap) {
			m.end(api.ReasonUnmap)
		}
	}
}

// bearerAnnouncement obeys a Bearer Announcement. "Inactive" is a loss, which
// its withdrawal acknowledges; "active" is acknowledged by the present status.
func (u *User) bearerAnnouncement(message subchannel.Message) {
	b := u.named(message.Bearer)
	for _, id := range message.Alternatives {
		if b == nil {
			b = u.named(radio.BearerID{System: message.Bearer.System, ID: id})
		}
	}
	if b == nil || b.gone != "" {
		return
	}
	switch {
	case b.announcedInactive == message.Active:
		b.announcedInactive = !message.Active
		b.markStaleWithGroups()
	case message.Active && b.ack.request(u.r):
		b.markStale()
	}
}

// acknowledgement is when a Bearer Announcement is to be acknowledged.
type acknowledgement struct {
	at         time.Time // zero if none is due
	gap        time.Duration
	quietUntil time.Time
}

// request schedules an acknowledgement, unless the last was too recent.
func (a *acknowledgement) request(r *Rules) bool {
	if r.now.Before(a.quietUntil) {
		return false
	}
	if r.now.Sub(a.quietUntil) >= steadyFor {
		a.gap = 0
	}
	a.gap = max(firstAckGap, min(2*a.gap, maxAckGap))
	a.at, a.quietUntil = r.now.Add(r.jitter(ackSpread)), r.now.Add(a.gap)
	return true
}

// acknowledge sends the bearer's present status again, once that is due.
func (b *bearer) acknowledge() {
	if b.ack.at.IsZero() || b.user.r.now.Before(b.ack.at) {
		return
	}
	b.ack.at = time.Time{}
	if b.General != nil {
		if rep := b.report(listenReport, sipuri.URI{}); rep != nil {
			rep.restate()
		}
		return
	}
	for _, rep := range b.reports {
		if rep.kind == listenReport {
			rep.repeat()
		}
	}
}
