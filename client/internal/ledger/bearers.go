package ledger

import (
	"cmp"
	"maps"
	"slices"

	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/store"
)

// maxBearers bounds the announcements of one user.
const maxBearers = 1024

// entry is an announcement in force. It does not change once it is made.
type entry struct {
	rules.Announcement // without its keys, which come and go
	gpms               int
	// mscck is the key that the SDP names, and previous the one before it.
	mscck, previous *envelope
}

// table holds entries under the Service of their IDs. No two of them match.
type table map[radio.BearerID][]*entry

func (t table) sorted() []*entry {
	entries := slices.Concat(slices.Collect(maps.Values(t))...)
	slices.SortFunc(entries, func(a, b *entry) int {
		return cmp.Or(cmp.Compare(a.System, b.System), cmp.Compare(a.ID, b.ID))
	})
	return entries
}

// list returns the entries that may match id, as the draft has them.
func (d *draft) list(id radio.BearerID) []*entry {
	if list, drafted := d.bearers[id.Service()]; drafted {
		return list
	}
	return d.l.bearers[id.Service()]
}

// remove drops every entry that matches id, and returns one of them.
func (d *draft) remove(id radio.BearerID) (old *entry) {
	d.bearers[id.Service()] = slices.DeleteFunc(slices.Clone(d.list(id)), func(e *entry) bool {
		if !e.Matches(id) {
			return false
		}
		old = e
		d.count--
		d.removed = append(d.removed, e.BearerID)
		return true
	})
	return old
}

func (d *draft) add(e *entry) {
	d.bearers[e.Service()] = append(d.list(e.BearerID), e)
	d.count++
	d.announced = append(d.announced, e)
}

// announce stores or replaces a bearer (TS 24.379 14.3.2 step 1).
func (d *draft) announce(in message.Inbound, a usage.Announcement) *message.Refusal {
	old := cmp.Or(d.remove(a.BearerID), new(entry))
	e := &entry{gpms: a.GPMS, Announcement: rules.Announcement{
		Bearer: a.Bearer, Server: in.Server, SDP: cmp.Or(in.SDP, old.SDP), MaxCID: a.MaxCID,
		ReportWarnings: a.ReportWarnings == nil || *a.ReportWarnings,
		ReportJoin:     a.ReportJoin == nil || *a.ReportJoin,
	}}
	if !e.findGeneral() {
		return message.Refuse(488, "GPMS %d of bearer %s names no multicast line of its SDP", a.GPMS, a.BearerID)
	}
	if e.General != nil && e.General.MIKEY != nil {
		var refusal *message.Refusal
		if e.mscck, refusal = d.l.receive(e.General.MIKEY, in.Server, old.mscck); refusal != nil {
			return refusal
		}
	}
	// A server re-keys its users one by one, so the key before stays usable.
	if e.previous = old.previous; old.mscck != nil && old.mscck.keyID() != e.mscck.keyID() {
		e.previous = old.mscck
	}
	d.add(e)
	return nil
}

// findGeneral looks up the general purpose line. It fails if GPMS names none.
func (e *entry) findGeneral() bool {
	if e.gpms == 0 {
		return true
	}
	line, found := e.SDP.GeneralPurpose(e.gpms)
	e.General = &line
	return found
}

func (l *Ledger) inForce(e *entry) rules.Announcement {
	a := e.Announcement
	a.MSCCK = l.mscckOf(e)
	return a
}

func (l *Ledger) mscckOf(e *entry) rules.Keys {
	return keysOf(l.key(e.mscck), l.key(e.previous), e.mscck != nil)
}

func (e *entry) record(user string) store.Announcement {
	record := store.Announcement{
		User: user, Bearer: e.Bearer, Server: e.Server.String(), GPMS: e.gpms, MaxCID: e.MaxCID,
		ReportWarnings: e.ReportWarnings, ReportJoin: e.ReportJoin,
	}
	if e.SDP != nil {
		record.SDP = e.SDP.String()
	}
	if e.previous != nil {
		record.PreviousMIKEY = e.previous.raw
	}
	return record
}
