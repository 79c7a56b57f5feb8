package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
)

// maxSpare bounds the keys from apps that nothing names yet, or any more.
const maxSpare = 64

// key returns the key that an envelope names; the zero key if it is not at hand.
func (l *Ledger) key(e *envelope) srtcp.Key {
	if e == nil {
		return srtcp.Key{}
	}
	if i := slices.IndexFunc(l.given, func(k srtcp.Key) bool { return k.ID() == e.id }); e.key.IsZero() && i >= 0 {
		return l.given[i]
	}
	return e.key
}

// keysOf returns a protection; named is whether the server has named a current key.
func keysOf(current, previous srtcp.Key, named bool) rules.Keys {
	return rules.Keys{
		Protection: mbmsif.Protection{Current: current, Previous: previous, Required: named},
		Missing:    named && current.IsZero(),
	}
}

// SetKeyring replaces the user's key files, and opens what is still sealed. With
// a nil keyring that is left to the apps. The error names what stays sealed.
func (l *Ledger) SetKeyring(keyring *mikey.Keyring) (Update, error) {
	l.keyring = keyring
	var problems []error
	for _, e := range l.envelopes() {
		if err := l.open(e); err != nil {
			problems = append(problems, fmt.Errorf("key %v from %s: %w", api.KeyID(e.id), e.server, err))
		}
	}
	return l.rekeyed(), errors.Join(problems...)
}

// SetKey takes a key that an app has opened. It is kept in memory only.
func (l *Ledger) SetKey(kind api.KeyKind, key srtcp.Key, groups []sipuri.URI) (Update, error) {
	// A MuSiK needs no download. One that had a download serves what that said.
	named := cmp.Or(l.floor.named(key.ID()), &envelope{id: key.ID()})
	if kind == api.MuSiK && (named.raw == nil || len(groups) > 0) {
		floor := l.floor.clone()
		if err := floor.assign(named, len(groups) == 0, groups); err != nil {
			return Update{}, err
		}
		l.floor.floorKeys = floor
	}

	needed := make(map[uint32]bool)
	for _, e := range l.envelopes() {
		needed[e.id] = true
	}
	spare := 0
	for i, k := range slices.Backward(l.given) {
		if !needed[k.ID()] {
			spare++
		}
		if k.ID() == key.ID() || !needed[k.ID()] && spare >= maxSpare {
			l.given = slices.Delete(l.given, i, i+1)
		}
	}
	l.given = append(l.given, key)
	return l.rekeyed(), nil
}

// rekeyed returns all the keys in force.
func (l *Ledger) rekeyed() Update {
	update := Update{Floor: new(l.floorInForce()), MSCCKs: make(map[radio.BearerID]rules.Keys)}
	for _, e := range l.bearers.sorted() {
		if e.mscck != nil || e.previous != nil {
			update.MSCCKs[e.BearerID] = l.mscckOf(e)
		}
	}
	return update
}

// Sealed returns the key messages in force that only an app can open.
func (l *Ledger) Sealed() []api.MIKEY {
	return slices.Concat(l.sealedMSCCKs(l.msccks()), l.sealedMuSiKs(l.floor.envelopes()...))
}

func (l *Ledger) envelopes() []*envelope { return slices.Concat(l.msccks(), l.floor.envelopes()) }

func (l *Ledger) msccks() []*envelope {
	var list []*envelope
	for _, e := range l.bearers.sorted() {
		list = append(list, e.mscck, e.previous)
	}
	return distinct(list)
}

func (l *Ledger) sealedMSCCKs(envelopes []*envelope) []api.MIKEY {
	var events []api.MIKEY
	for _, e := range distinct(envelopes) {
		if e.sealed() {
			events = append(events, l.event(api.MSCCK, e))
		}
	}
	return events
}

func (l *Ledger) event(kind api.KeyKind, e *envelope) api.MIKEY {
	return api.MIKEY{Kind: kind, KeyID: api.KeyID(e.id), Server: e.server.String(), Message: e.raw}
}

// distinct drops nil and repeated envelopes.
func distinct(list []*envelope) []*envelope {
	seen := map[*envelope]bool{nil: true}
	return slices.DeleteFunc(list, func(e *envelope) bool {
		repeated := seen[e]
		seen[e] = true
		return repeated
	})
}
