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

// AppKey is a key that an app has opened.
type AppKey struct {
	Kind api.KeyKind
	Key  srtcp.Key
	// Groups are those that a MuSiK serves. With none it serves what its download
	// said or, without a download, is the default key.
	Groups []sipuri.URI
	// AllowClear is whether clear floor messages count beside those under a MuSiK.
	AllowClear bool
}

// key returns the key that a key message names, whoever has opened it. That is the
// zero key if it is not at hand.
func (l *Ledger) key(e *keyMessage) AppKey {
	if e == nil {
		return AppKey{}
	}
	if !e.key.IsZero() {
		return AppKey{Key: e.key, AllowClear: e.allowClear}
	}
	if i := slices.IndexFunc(l.appKeys, func(k AppKey) bool { return k.Key.ID() == e.id }); i >= 0 {
		return l.appKeys[i]
	}
	return AppKey{}
}

func (l *Ledger) keysOf(current, previous *keyMessage) rules.Keys {
	p := mbmsif.Protection{Current: l.key(current).Key, Previous: l.key(previous).Key, Required: current != nil}
	return rules.Keys{Protection: p, Missing: p.Required && p.Current.IsZero()}
}

// ConfigureKeys replaces the user's key files, and opens what is still sealed.
// With a nil keyring that is left to the apps. Unless signer is zero, only its
// signature counts. The error names what stays sealed.
func (l *Ledger) ConfigureKeys(keyring *mikey.Keyring, signer sipuri.URI) (Update, error) {
	l.keyring, l.signer = keyring, signer
	var problems []error
	for _, e := range l.keyMessages() {
		if err := l.open(e); err != nil {
			problems = append(problems, fmt.Errorf("key %v from %s: %w", api.KeyID(e.id), e.server, err))
		}
	}
	return l.rekeyed(), errors.Join(problems...)
}

// SetAppKey takes a key that an app has opened. It is kept in memory only.
func (l *Ledger) SetAppKey(given AppKey) (Update, error) {
	id := given.Key.ID()
	named := cmp.Or(l.floor.named(id), &keyMessage{id: id})
	if given.Kind == api.MuSiK && (named.raw == nil || len(given.Groups) > 0) {
		floor := l.floor.clone()
		if err := floor.assign(named, len(given.Groups) == 0, given.Groups); err != nil {
			return Update{}, err
		}
		l.floor.floorKeys = floor
	}

	needed := make(map[uint32]bool)
	for _, e := range l.keyMessages() {
		needed[e.id] = true
	}
	spare := 0
	for i, k := range slices.Backward(l.appKeys) {
		if !needed[k.Key.ID()] {
			spare++
		}
		if k.Key.ID() == id || !needed[k.Key.ID()] && spare >= maxSpare {
			l.appKeys = slices.Delete(l.appKeys, i, i+1)
		}
	}
	l.appKeys = append(l.appKeys, given)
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
	return slices.Concat(l.sealedMSCCKs(l.msccks()), l.sealedMuSiKs(l.floor.keyMessages()...))
}

func (l *Ledger) keyMessages() []*keyMessage { return slices.Concat(l.msccks(), l.floor.keyMessages()) }

func (l *Ledger) msccks() []*keyMessage {
	var list []*keyMessage
	for _, e := range l.bearers.sorted() {
		list = append(list, e.mscck, e.previous)
	}
	return distinct(list)
}

func (l *Ledger) sealedMSCCKs(keyMessages []*keyMessage) []api.MIKEY {
	var events []api.MIKEY
	for _, e := range distinct(keyMessages) {
		if e.sealed() {
			events = append(events, l.event(api.MSCCK, e))
		}
	}
	return events
}

func (l *Ledger) event(kind api.KeyKind, e *keyMessage) api.MIKEY {
	return api.MIKEY{Kind: kind, KeyID: api.KeyID(e.id), Server: l.signerOf(e).String(), Message: e.raw}
}

// distinct drops nil and repeated key messages.
func distinct(list []*keyMessage) []*keyMessage {
	seen := map[*keyMessage]bool{nil: true}
	return slices.DeleteFunc(list, func(e *keyMessage) bool {
		repeated := seen[e]
		seen[e] = true
		return repeated
	})
}
