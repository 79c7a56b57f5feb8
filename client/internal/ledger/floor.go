package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/store"
)

// maxKeyedGroups bounds the groups of one user that have a MuSiK of their own.
const maxKeyedGroups = 1024

// floorState has the MuSiKs in force, and apart from them what the server's
// downloads alone have set. Only that is stored: a key that an app has named is
// that app's to set again.
type floorState struct {
	floorKeys
	downloaded floorKeys
}

// floorKeys say which MuSiK serves which group (TS 24.379 14.2.2.5).
type floorKeys struct {
	byDefault use            // the default key
	groups    map[string]use // by the Key of the group's URI
	newest    *keyMessage
}

// use is the key of a group and the one before it. A group without a current
// key has just gone back to the default one.
type use struct {
	group             sipuri.URI
	current, previous *keyMessage
}

func (f floorKeys) clone() floorKeys {
	groups := make(map[string]use, len(f.groups))
	maps.Copy(groups, f.groups)
	f.groups = groups
	return f
}

// download drafts a MuSiK download.
func (d *draft) download(in message.Inbound) *message.Refusal {
	if len(in.Downloads) == 0 {
		return nil
	}
	e, refusal := d.l.receive(in.MIKEY, in.Server, mikey.MuSiK, d.l.floor.downloaded.replacedBy(in.Downloads))
	if refusal != nil {
		return refusal
	}
	d.floor = &floorState{d.l.floor.clone(), d.l.floor.downloaded.clone()}
	for _, download := range in.Downloads {
		err := cmp.Or(d.floor.assign(e, download.Default, download.Groups), d.floor.downloaded.assign(e, download.Default, download.Groups))
		if err != nil {
			return message.Refuse(413, "%v", err)
		}
	}
	return nil
}

// replacedBy returns the key messages whose place a message's key would take.
func (f floorKeys) replacedBy(downloads []usage.Download) []*keyMessage {
	var list []*keyMessage
	for _, download := range downloads {
		if download.Default {
			list = append(list, f.byDefault.current)
		}
		for _, group := range download.Groups {
			list = append(list, cmp.Or(f.groups[group.Key()].current, f.byDefault.current))
		}
	}
	return distinct(list)
}

// assign makes e the key of some groups or, as the default, of those and of
// every group that has none of its own.
func (f *floorKeys) assign(e *keyMessage, byDefault bool, groups []sipuri.URI) error {
	f.newest = e
	if byDefault {
		if e.id != f.byDefault.current.keyID() {
			maps.DeleteFunc(f.groups, func(_ string, u use) bool { return u.current == nil })
		}
		f.byDefault = f.byDefault.next(e)
	}
	for _, group := range groups {
		switch old := f.groups[group.Key()]; {
		case !byDefault && old.current == nil:
			f.groups[group.Key()] = use{group: group, current: f.byDefault.current}.next(e)
		case !byDefault:
			f.groups[group.Key()] = old.next(e)
		case old.current != nil:
			f.groups[group.Key()] = old.next(nil)
		}
	}
	if len(f.groups) > maxKeyedGroups {
		return fmt.Errorf("that would give %d groups a MuSiK of their own; the limit is %d", len(f.groups), maxKeyedGroups)
	}
	return nil
}

// next returns the use after a change to e. The same key again is no change.
func (u use) next(e *keyMessage) use {
	if u.current.keyID() != e.keyID() {
		u.previous = u.current
	}
	u.current = e
	return u
}

// uses returns the default use, then the groups' in order.
func (f floorKeys) uses() []use {
	list := []use{f.byDefault}
	for _, key := range slices.Sorted(maps.Keys(f.groups)) {
		list = append(list, f.groups[key])
	}
	return list
}

func (f floorKeys) keyMessages() []*keyMessage {
	var list []*keyMessage
	for _, u := range f.uses() {
		list = append(list, u.current, u.previous)
	}
	return distinct(list)
}

// named returns the key message in use that has this key ID, or nil.
func (f floorKeys) named(id uint32) *keyMessage {
	for _, e := range f.keyMessages() {
		if e.id == id {
			return e
		}
	}
	return nil
}

func (l *Ledger) floorInForce() rules.FloorKeys {
	keys := func(u use) rules.Keys {
		current := cmp.Or(u.current, l.floor.byDefault.current)
		k := l.keysOf(current, u.previous)
		k.Required = k.Required && !l.key(current).AllowClear
		return k
	}
	inForce := rules.FloorKeys{Default: keys(l.floor.byDefault), Groups: make(map[string]rules.Keys)}
	for key, u := range l.floor.groups {
		inForce.Groups[key] = keys(u)
	}
	return inForce
}

func (l *Ledger) sealedMuSiKs(keyMessages ...*keyMessage) []api.MIKEY {
	var events []api.MIKEY
	uses := l.floor.uses()
	for _, e := range keyMessages {
		if !e.sealed() {
			continue
		}
		event := l.event(api.MuSiK, e)
		event.Default = uses[0].current == e
		for _, u := range uses[1:] {
			if u.current == e {
				event.Groups = append(event.Groups, u.group.String())
			}
		}
		events = append(events, event)
	}
	return events
}

func (f floorKeys) record(user string) store.FloorKeys {
	record := store.FloorKeys{User: user}
	positions := make(map[*keyMessage]int)
	for i, e := range f.keyMessages() {
		positions[e] = i + 1
		record.Messages = append(record.Messages, store.KeyMessage{Server: e.server.String(), MIKEY: e.raw})
	}
	for _, u := range f.uses() {
		if u.current != nil || u.previous != nil {
			record.Uses = append(record.Uses, store.KeyUse{
				Group: u.group.String(), Current: u.current.keyID(), Previous: u.previous.keyID(), Message: positions[u.current],
			})
		}
	}
	return record
}
