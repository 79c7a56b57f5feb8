package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"mcpttd/api"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
	"mcpttd/store"
)

// maxUsers bounds the users that are configured, or were since the start.
const maxUsers = 4096

// loadedUser is a configured user whose key files have been read.
type loadedUser struct {
	User
	keyring *mikey.Keyring
}

func loadUsers(users []User) []loadedUser {
	loaded := make([]loadedUser, len(users))
	for i, u := range users {
		loaded[i].User = u
		if len(u.KMSFiles) > 0 {
			loaded[i].keyring, _ = mikey.LoadKeyring(u.KMSFiles) // its Problems name the files
		}
	}
	return loaded
}

// SetUsers replaces the users and reads their key files again. Those that stay
// are not disturbed, and what the server believes of the others is withdrawn.
func (a *Agent) SetUsers(ctx context.Context, users []User) error {
	loaded := loadUsers(users)
	var refusal error
	if err := a.call(ctx, func() { refusal = a.setUsers(loaded, store.Contents{}) }); err != nil {
		return err
	}
	return refusal
}

// setUsers changes nothing if it fails. The store's contents come with the
// first call, and may be of users who are no longer configured.
func (a *Agent) setUsers(users []loadedUser, stored store.Contents) error {
	r := &a.users
	configured, total := make(map[string]bool), len(r.all)
	for _, c := range users {
		if configured[c.MCPTTID.Key()] {
			return fmt.Errorf("user %s is configured twice", c.MCPTTID)
		}
		if configured[c.MCPTTID.Key()] = true; r.withID(c.MCPTTID) == nil {
			total++
		}
	}
	if total > maxUsers && total > len(r.all) {
		return fmt.Errorf("that makes %d users since the start; the limit is %d", total, maxUsers)
	}

	for _, u := range r.serving {
		if !configured[u.MCPTTID.Key()] {
			a.log.Info("user removed", "user", u.MCPTTID)
			a.retire(u)
		}
	}
	a.restore(stored, configured)
	r.serving, r.byPublicID = nil, make(map[string]*user)
	for _, c := range users {
		u := a.userWithID(c.MCPTTID)
		a.serve(u, c)
		r.serving, r.byPublicID[u.PublicID.Key()] = append(r.serving, u), u
	}
	a.enforceAccess()
	a.setAccounts()
	signal(a.changed)
	return nil
}

// userWithID returns the user with this MCPTT ID. A new one is not served yet.
func (a *Agent) userWithID(id sipuri.URI) *user {
	if u := a.users.withID(id); u != nil {
		return u
	}
	u := &user{User: User{MCPTTID: id, AllowUIDs: []uint32{}}, removed: true, ledger: ledger.New(id, a.commit)}
	u.lane.group = &a.background
	u.rules = a.rules.AddUser(u.identity())
	u.rules.Retire()
	if a.users.byID == nil {
		a.users.byID = make(map[string]*user)
	}
	a.users.all, a.users.byID[id.Key()] = append(a.users.all, u), u
	a.setRegistration(u, a.firstRegistration())
	return u
}

func (a *Agent) firstRegistration() api.Registration {
	switch {
	case a.config.SIP.App:
		return api.Registration{State: api.RegistrationDetached}
	case a.config.SIP.Register:
		return api.Registration{State: api.Registering}
	}
	return api.Registration{State: api.RegistrationOff}
}

func (a *Agent) serve(u *user, c loadedUser) {
	u.User, u.removed, u.keyring = c.User, false, c.keyring
	u.rules.Serve(u.identity())
	a.users.leaving = slices.DeleteFunc(a.users.leaving, func(other *user) bool { return other == u })
	a.locator.setUser(u, !u.NoLocation)
	for _, problem := range u.problems() {
		a.log.Warn("key file cannot be used", "user", u.MCPTTID, "problem", problem)
	}

	if u.clientID == "" && a.ua != nil && a.config.SIP.Register {
		id := uuid.New().URN()
		u.clientID = id
		u.lane.do(func() { _ = u.ledger.SetClientID(id) }) // or else once the store recovers
	}
	u.lane.do(func() {
		change, err := u.ledger.SetKeyring(c.keyring)
		if err != nil {
			a.log.Warn("stored keys cannot be opened", "user", c.MCPTTID, "error", err)
		}
		a.mail.post(func() { a.update(u, change) })
	})
}

func (a *Agent) retire(u *user) {
	u.removed = true
	u.rules.Retire()
	a.users.leaving = append(a.users.leaving, u)
	a.locator.setUser(u, false)
}

// releaseWithdrawn de-registers the removed users whose withdrawals are done.
func (a *Agent) releaseWithdrawn() {
	before := len(a.users.leaving)
	a.users.leaving = slices.DeleteFunc(a.users.leaving, func(u *user) bool {
		if !u.rules.Withdrawn() {
			return false
		}
		if a.ua != nil {
			a.setRegistration(u, a.firstRegistration())
		}
		return true
	})
	if len(a.users.leaving) < before {
		a.setAccounts()
	}
}

func (a *Agent) setAccounts() {
	if a.ua == nil {
		return
	}
	var accounts []sipua.Account
	for _, u := range slices.Concat(a.users.serving, a.users.leaving) {
		accounts = append(accounts, sipua.Account{
			Identity: u.identity(), ClientID: u.clientID,
			Username: u.Username, PasswordFile: u.PasswordFile, AccessTokenFile: u.AccessTokenFile,
		})
	}
	a.ua.SetAccounts(accounts)
}
