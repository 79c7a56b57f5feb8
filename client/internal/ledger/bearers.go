package ledger

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/store"
)

// maxBearers bounds the announcements of one user.
const maxBearers = 1024

// entry is an announcement in force. It does not change once it is made.
type entry struct {
	message.Announced
	// mscck is the key that the SDP names, and previous the one before it.
	mscck, previous *keyMessage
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

// merge drops the entries that an announcement replaces or cancels. It returns
// them, and the entry that is to take their place.
func (d *draft) merge(in message.Inbound, a usage.Announcement) (*entry, []*entry, *message.Refusal) {
	next, replaced, rest, refusal := message.Merge(d.list(a.BearerID), in, a)
	d.bearers[a.Service()] = rest
	d.count -= len(replaced)
	for _, e := range replaced {
		d.removed = append(d.removed, e.BearerID)
	}
	return &entry{Announced: next}, replaced, refusal
}

// cancel drops every entry that matches id, and reports whether there was one.
func (d *draft) cancel(id radio.BearerID) bool {
	_, replaced, _ := d.merge(message.Inbound{}, usage.Announcement{Bearer: radio.Bearer{BearerID: id}, Cancel: true})
	return len(replaced) > 0
}

func (d *draft) add(e *entry) {
	d.bearers[e.Service()] = append(d.list(e.BearerID), e)
	d.count++
	d.announced = append(d.announced, e)
}

// announce stores or replaces a bearer (TS 24.379 14.3.2 step 1).
func (d *draft) announce(in message.Inbound, a usage.Announcement) *message.Refusal {
	e, replaced, refusal := d.merge(in, a)
	if refusal != nil {
		return refusal
	}
	old := new(entry)
	var oldKeys []*keyMessage
	for _, old = range replaced {
		oldKeys = append(oldKeys, cmp.Or(old.mscck, old.previous))
	}
	if e.General != nil && e.General.MIKEY != nil {
		if e.mscck, refusal = d.l.receive(e.General.MIKEY, in.Server, mikey.MSCCK, oldKeys); refusal != nil {
			return refusal
		}
	}
	// A server re-keys its users one by one, so the key before stays usable.
	e.previous = old.previous
	if old.mscck != nil && old.mscck.keyID() != e.mscck.keyID() {
		e.previous = old.mscck
	}
	d.add(e)
	return nil
}

func (l *Ledger) mscckOf(e *entry) rules.Keys {
	return l.keysOf(e.mscck, e.previous)
}

func (e *entry) record(user string) (store.Announcement, error) {
	whole, err := json.Marshal(e.Announcement)
	record := store.Announcement{User: user, Bearer: e.Bearer, Server: e.Server.String(), Whole: whole}
	if e.SDP != nil {
		record.SDP = e.SDP.String()
	}
	if e.previous != nil {
		record.PreviousMIKEY = e.previous.raw
	}
	return record, err
}
