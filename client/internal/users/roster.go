// Package users keeps the users whom the daemon serves: their registrations, and
// the ledgers of what the server has told them. It is used on the loop; each
// user's ledger works in a queue beside it.
package users

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/time/rate"

	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// maxUsers bounds the users who are configured, or were since the start.
const maxUsers = 4096

// Registrar keeps users registered.
type Registrar interface {
	SetAccounts(accounts []sipua.Account)
	FirstRegistration(user sipuri.URI) api.Registration
}

// Publisher tells the watchers who may see a user.
type Publisher interface {
	Publish(user sipuri.URI, event api.Event)
}

// Parts are what a [Roster] works with.
type Parts struct {
	Loop      *loop.Loop
	Rules     *rules.Rules
	Calls     *groupcall.Calls
	Locator   *locator.Locator
	Registrar Registrar
	Watchers  Publisher
	// Commit writes to the store. It is called in the users' queues.
	Commit func(store.Change) error
	// OwnSIP is whether the daemon is the users' MCPTT client, so that each needs a client ID.
	OwnSIP bool
	Log    *slog.Logger
}

// Roster holds the users.
type Roster struct {
	Parts
	all     []*User // those who were removed too
	serving []*User // in the order of the configuration
	leaving []*User // removed, but still registered for their withdrawals

	byID       map[string]*User // by the Key of the MCPTT ID
	byPublicID map[string]*User // those who are served

	// Messages and edits that wait in the queues are counted apart, so that apps
	// cannot cost an announcement its place.
	waitingMessages, waitingEdits int
	announcements, refusals       uint64
	logLimit                      *rate.Limiter // keeps a faulty server from flooding the log

	saving int // writes in the queues that a clean stop waits for
}

// New returns an empty roster.
func New(parts Parts) *Roster {
	return &Roster{Parts: parts, byID: make(map[string]*User), logLimit: rate.NewLimiter(1, 20)}
}

// All returns the users, with those who were removed.
func (r *Roster) All() []*User { return r.all }

// Serving returns the configured users.
func (r *Roster) Serving() []*User { return r.serving }

// WithID returns the user with this MCPTT ID, served or not; nil if there is none.
func (r *Roster) WithID(id sipuri.URI) *User { return r.byID[id.Key()] }

// Served returns the configured user with this MCPTT ID, or nil.
func (r *Roster) Served(id sipuri.URI) *User {
	if u := r.WithID(id); u != nil && !u.Removed {
		return u
	}
	return nil
}

// Addressed returns the user whom a message is for: the one named in mcptt-info,
// or else the one whose identity is in the Request-URI or To.
func (r *Roster) Addressed(in message.Inbound) *User {
	if !in.User.IsZero() {
		return r.Served(in.User)
	}
	for _, uri := range in.Addressees {
		if u := r.byPublicID[uri.Key()]; u != nil {
			return u
		}
		if u := r.Served(uri); u != nil {
			return u
		}
	}
	return nil
}

// Set replaces the users, or fails and changes nothing. The store's contents come
// with the first call, and may be of users who are no longer configured.
func (r *Roster) Set(users []Configured, stored store.Contents) error {
	configured, total := make(map[string]bool), len(r.all)
	for _, c := range users {
		if configured[c.MCPTTID.Key()] {
			return fmt.Errorf("user %s is configured twice", c.MCPTTID)
		}
		configured[c.MCPTTID.Key()] = true
		if r.WithID(c.MCPTTID) == nil {
			total++
		}
	}
	if total > maxUsers && total > len(r.all) {
		return fmt.Errorf("that makes %d users since the start; the limit is %d", total, maxUsers)
	}

	for _, u := range r.serving {
		if !configured[u.MCPTTID.Key()] {
			r.Log.Info("user removed", "user", u.MCPTTID)
			r.remove(u)
		}
	}
	r.restore(stored, configured)
	r.serving, r.byPublicID = nil, make(map[string]*User)
	for _, c := range users {
		r.serve(r.findOrAdd(c.MCPTTID), c)
	}
	r.setAccounts()
	return nil
}

// findOrAdd returns the user with this MCPTT ID. A new one is not served yet.
func (r *Roster) findOrAdd(id sipuri.URI) *User {
	if u := r.WithID(id); u != nil {
		return u
	}
	identity := message.Identity{MCPTTID: id}
	u := &User{
		Rules: r.Rules.AddUser(identity), Calls: r.Calls.AddUser(groupcall.Account{Identity: identity}), Location: r.Locator.AddUser(),
		Removed: true, roster: r, queue: r.Loop.NewQueue(), ledger: ledger.New(id, r.Commit),
	}
	u.Settings = Settings{MCPTTID: id, AllowUIDs: []uint32{}}
	u.Rules.Retire()
	r.all, r.byID[id.Key()] = append(r.all, u), u
	u.SetRegistration(r.Registrar.FirstRegistration(id))
	return u
}

func (r *Roster) serve(u *User, c Configured) {
	u.Configured, u.Removed = c, false
	r.serving, r.byPublicID[u.PublicID.Key()] = append(r.serving, u), u
	r.leaving = slices.DeleteFunc(r.leaving, func(other *User) bool { return other == u })
	u.Rules.Serve(u.identity())
	u.Location.Enable(u.identity(), !u.NoLocation)
	for _, problem := range u.keyProblems() {
		r.Log.Warn("key file cannot be used", "user", u.MCPTTID, "problem", problem)
	}

	if r.OwnSIP && u.clientID() == "" {
		id := uuid.New().URN()
		u.madeClientID = id
		r.save(u, func() error { return u.ledger.SetClientID(id) })
	}
	u.Calls.Update(groupcall.Account{Identity: u.identity(), Server: u.Server, ClientID: u.clientID()})
	u.queue.Do(func() {
		change, err := u.ledger.ConfigureKeys(c.keyring, c.Server)
		if err != nil {
			r.Log.Warn("stored keys cannot be opened", "user", c.MCPTTID, "error", err)
		}
		r.Loop.Post(func() { u.apply(change) })
	})
}

func (r *Roster) remove(u *User) {
	u.Removed = true
	r.leaving = append(r.leaving, u)
	u.Rules.Retire()
	u.Location.Enable(u.identity(), false)
}

// UnregisterRemoved de-registers the removed users whose withdrawals are done, and
// whose calls have ended.
func (r *Roster) UnregisterRemoved() {
	before := len(r.leaving)
	r.leaving = slices.DeleteFunc(r.leaving, func(u *User) bool {
		done := u.Rules.Withdrawn() && u.Calls.Idle()
		if done {
			u.SetRegistration(r.Registrar.FirstRegistration(u.MCPTTID))
		}
		return done
	})
	if len(r.leaving) < before {
		r.setAccounts()
	}
}

func (r *Roster) setAccounts() {
	var accounts []sipua.Account
	for _, u := range slices.Concat(r.serving, r.leaving) {
		accounts = append(accounts, sipua.Account{
			Identity: u.identity(), ClientID: u.clientID(),
			Username: u.Username, PasswordFile: u.PasswordFile, AccessTokenFile: u.AccessTokenFile,
		})
	}
	r.Registrar.SetAccounts(accounts)
}

// SetRegistration takes a change from the SIP stack. It may come late, for a user
// who has been de-registered since.
func (r *Roster) SetRegistration(id sipuri.URI, state api.Registration, fresh bool) {
	u := r.WithID(id)
	if u == nil || u.Removed && !slices.Contains(r.leaving, u) {
		return
	}
	u.SetRegistration(state)
	switch {
	case fresh:
		u.Registered()
	case state.State == api.Registered && state.Problem == "": // a refresh was accepted
		u.Rules.Retry()
	}
}

// LogUnwithdrawn warns of each user whose server may still believe "listening".
func (r *Roster) LogUnwithdrawn() {
	for _, u := range r.all {
		if problem := u.Rules.WithdrawalProblem(); problem != "" {
			r.Log.Warn("stopping while the server may still withhold unicast; the next start withdraws", "user", u.MCPTTID, "problem", problem)
		}
	}
}

// AddStatus adds the counts of the server's messages.
func (r *Roster) AddStatus(s *api.Status) {
	s.Counters.Announcements = r.announcements
	s.Counters.Refusals += r.refusals
}
