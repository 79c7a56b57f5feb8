// Package ledger keeps what the server has told one user: announcements, keys
// and the location configuration. A message is checked, committed to the store
// and only then taken in, so it applies whole or not at all.
//
// Opening a key and committing take long, so a ledger is not used on the
// goroutine that owns the rules. It returns an [Update] for them.
package ledger

import (
	"errors"
	"maps"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
	"mcpttd/store"
)

// storeRetry is the Retry-After of a message that could not be stored.
const storeRetry = 5 * time.Second

// Ledger is not safe for concurrent use.
type Ledger struct {
	user   sipuri.URI
	commit func(store.Change) error

	bearers  table
	count    int
	floor    floorState
	location *Location
	clientID string
	// unsaved are cancellations in force that the store has not taken.
	unsaved map[radio.BearerID]bool

	keyring *mikey.Keyring // nil if apps open the user's keys
	signer  sipuri.URI     // of every key; zero if each message's sender signs its own
	recent  []*keyMessage  // the newest last
	appKeys []AppKey       // the newest last
}

// Location is a whole location configuration, and who sent it.
type Location struct {
	Server        sipuri.URI
	Configuration *location.Configuration
}

// Update is what has changed. Cancellations are not in it: the caller has the
// rules act on those first, since a withdrawal never waits for the store.
type Update struct {
	Announced []rules.Announcement
	// MSCCKs are the keys of bearers whose announcements have not changed.
	MSCCKs   map[radio.BearerID]rules.Keys
	Floor    *rules.FloorKeys
	Location *Location
	// Sealed are the new key messages that only an app can open, without
	// their User.
	Sealed []api.MIKEY
}

// New returns an empty ledger.
func New(user sipuri.URI, commit func(store.Change) error) *Ledger {
	return &Ledger{user: user, commit: commit, bearers: make(table), unsaved: make(map[radio.BearerID]bool)}
}

// Apply takes in a message. Its valid cancellations apply even if it is
// refused.
func (l *Ledger) Apply(in message.Inbound) (Update, *message.Refusal) {
	d := l.newDraft()
	refusal := d.fill(in)
	if refusal != nil {
		l.Cancel(in)
		return Update{}, refusal
	}
	if err := d.save(); err != nil {
		l.cancellations(in).adoptUnsaved()
		return Update{}, &message.Refusal{Status: 503, Text: "the store cannot be written", RetryAfter: storeRetry}
	}
	return d.adopt(), nil
}

// Cancel applies the cancellations of a message that is refused.
func (l *Ledger) Cancel(in message.Inbound) {
	_ = l.cancellations(in).saveRemovals() // the sender has a refusal already
}

// ErrUnknownBearer is the error of [Ledger.Forget] for a bearer that is not announced.
var ErrUnknownBearer = errors.New("no such bearer is announced")

// Forget drops an announcement, also if the store fails.
func (l *Ledger) Forget(id radio.BearerID) error {
	d := l.newDraft()
	if !d.cancel(id) {
		return ErrUnknownBearer
	}
	return d.saveRemovals()
}

// SetClientID stores the MCPTT client ID under which the user registers.
func (l *Ledger) SetClientID(id string) error {
	l.clientID = id
	return l.commit(store.Change{Put: store.Contents{Clients: []store.Client{{User: l.user.Canonical(), ID: id}}}})
}

// Resave writes everything again, for a store that has recovered or was replaced.
func (l *Ledger) Resave() error {
	d := l.newDraft()
	d.announced = l.bearers.sorted()
	d.floor, d.location = &l.floor, l.location
	if l.clientID != "" {
		d.clients = []store.Client{{User: l.user.Canonical(), ID: l.clientID}}
	}
	return d.save()
}

// unsavedCancellations returns what every commit must carry until one succeeds.
func (l *Ledger) unsavedCancellations() []radio.BearerID {
	return slices.Collect(maps.Keys(l.unsaved))
}
