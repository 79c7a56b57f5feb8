package ledger

import (
	"slices"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/radio"
	"mcpttd/store"
)

// draft is a change that the ledger has not taken in yet.
type draft struct {
	l *Ledger

	bearers   table // the lists that differ from the ledger's
	count     int
	removed   []radio.BearerID
	announced []*entry

	floor    *floorState // nil if unchanged, and so below
	location *Location
	clients  []store.Client
}

func (l *Ledger) newDraft() *draft { return &draft{l: l, bearers: make(table), count: l.count} }

// fill drafts all that a message says, or returns why it is refused.
func (d *draft) fill(in message.Inbound) *message.Refusal {
	for _, a := range in.Announcements {
		if a.Cancel {
			d.cancel(a.BearerID)
		} else if refusal := d.announce(in, a); refusal != nil {
			return refusal
		}
	}
	if d.count > maxBearers {
		return message.Refuse(413, "that would make %d bearers for the user; the limit is %d", d.count, maxBearers)
	}
	if refusal := d.download(in); refusal != nil {
		return refusal
	}
	if in.Location == nil || in.Location.Configuration == nil {
		return nil
	}
	var old *location.Configuration
	if d.l.location != nil {
		old = d.l.location.Configuration
	}
	whole, err := old.Apply(in.Location.Configuration)
	if err != nil {
		return message.Refuse(400, "%v", err)
	}
	d.location = &Location{Server: in.Server, Configuration: whole}
	return nil
}

// cancellations drafts the cancellations of a message and nothing else.
func (l *Ledger) cancellations(in message.Inbound) *draft {
	d := l.newDraft()
	for _, a := range in.Announcements {
		if a.Cancel {
			d.cancel(a.BearerID)
		}
	}
	return d
}

// save commits the draft, unless the store already agrees with it.
func (d *draft) save() error {
	user := d.l.user.Canonical()
	change := store.Change{Put: store.Contents{Clients: d.clients}}
	for _, id := range slices.Concat(d.l.unsavedCancellations(), d.removed) {
		change.Cancel = append(change.Cancel, store.Cancellation{User: user, Bearer: id})
	}
	for _, e := range d.remaining() {
		record, err := e.record(user)
		if err != nil {
			return err
		}
		change.Put.Announcements = append(change.Put.Announcements, record)
	}
	if d.floor != nil {
		change.Put.FloorKeys = []store.FloorKeys{d.floor.downloaded.record(user)}
	}
	if d.location != nil {
		body, err := location.Info{Configuration: d.location.Configuration}.Marshal()
		if err != nil {
			return err
		}
		change.Put.Locations = []store.Location{{User: user, Server: d.location.Server.String(), Configuration: body}}
	}
	if change.Cancel == nil && d.announced == nil && d.floor == nil && d.location == nil {
		return nil
	}
	if err := d.l.commit(change); err != nil {
		return err
	}
	clear(d.l.unsaved)
	return nil
}

// remaining returns the announcements that nothing later in the message has undone.
func (d *draft) remaining() []*entry {
	return slices.DeleteFunc(slices.Clone(d.announced), func(e *entry) bool {
		return !slices.Contains(d.list(e.BearerID), e)
	})
}

// adopt takes the draft in.
func (d *draft) adopt() Update {
	l := d.l
	update := Update{Location: d.location}
	var keyMessages []*keyMessage
	for _, e := range d.remaining() {
		update.Announced = append(update.Announced, l.inForce(e))
		keyMessages = append(keyMessages, e.mscck)
	}
	update.Sealed = l.sealedMSCCKs(keyMessages)

	for service, list := range d.bearers {
		l.bearers[service] = list
		if len(list) == 0 {
			delete(l.bearers, service)
		}
	}
	l.count = d.count
	if d.floor != nil {
		l.floor = *d.floor
		update.Floor = new(l.floorInForce())
		update.Sealed = append(update.Sealed, l.sealedMuSiKs(l.floor.newest)...)
	}
	if d.location != nil {
		l.location = d.location
	}
	return update
}

// saveRemovals takes in a draft that only removes, whatever the store says.
func (d *draft) saveRemovals() error {
	if err := d.save(); err != nil {
		d.adoptUnsaved()
		return err
	}
	d.adopt()
	return nil
}

// adoptUnsaved takes in cancellations that the store has refused. To go on
// listening to a cancelled bearer would be worse than to differ from the disk.
func (d *draft) adoptUnsaved() {
	for _, id := range d.removed {
		d.l.unsaved[id] = true
	}
	d.adopt()
}
