package users

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sipuri"
)

// Settings is a client.User, which documents the fields and converts to it.
type Settings struct {
	MCPTTID, PublicID, Server                         sipuri.URI
	ClientID, Username, PasswordFile, AccessTokenFile string
	KMSFiles                                          []string
	AllowUIDs                                         []uint32
	NoLocation                                        bool
}

// Configured is a user of the configuration, whose key files have been read.
type Configured struct {
	Settings
	keyring *mikey.Keyring // nil without KMS files
}

// Load reads a user's key files, and so is never called on the loop.
func Load(s Settings) Configured {
	c := Configured{Settings: s}
	if len(s.KMSFiles) > 0 {
		c.keyring, _ = mikey.LoadKeyring(s.KMSFiles) // its Problems name the files
	}
	return c
}

// User is an MCPTT user who is configured, or was. A removed user's announcements
// are kept in case the user returns, and what the server believes is withdrawn.
type User struct {
	Configured
	Removed  bool
	Rules    *rules.User
	Calls    *groupcall.User
	Location *locator.User

	roster       *Roster
	madeClientID string // the stored one, for a user who has none configured
	registration api.Registration
	// sealedWanted are those who await the key messages that only an app can open.
	sealedWanted []func(...api.Event)

	queue    *loop.Queue
	ledger   *ledger.Ledger // used in the queue alone
	resaving atomic.Bool
}

func (u *User) identity() message.Identity {
	return message.Identity{MCPTTID: u.MCPTTID, PublicID: u.PublicID}
}

func (u *User) clientID() string {
	if !u.roster.OwnSIP {
		return ""
	}
	return cmp.Or(u.ClientID, u.madeClientID)
}

// OnlyStored reports whether the user is known from the store alone, and so has no
// settings: it was removed while the daemon was not running.
func (u *User) OnlyStored() bool { return u.PublicID.IsZero() }

// Allows reports whether a process with this uid may act as the user and see it.
func (u *User) Allows(uid uint32) bool {
	return uid == 0 || u.AllowUIDs == nil || slices.Contains(u.AllowUIDs, uid)
}

// SetRegistration says whether the user's reports can reach the server.
func (u *User) SetRegistration(registration api.Registration) {
	link := rules.Unregistered
	switch registration.State {
	case api.RegistrationDetached:
		link = rules.Detached
	case api.RegistrationOff, api.Registered, api.RegistrationAttached:
		link = rules.Connected
	}
	u.Rules.SetLink(link)
	u.Calls.SetRegistration(registration, false)

	old := u.registration
	u.registration = registration
	if old.State != registration.State || old.Problem != registration.Problem {
		u.Location.SetConnected(link == rules.Connected)
		u.roster.Watchers.Publish(u.MCPTTID, api.RegistrationChanged{User: u.MCPTTID.String(), Registration: registration})
	}
}

// Registered notes a new registration, after which what holds is reported again.
func (u *User) Registered() {
	u.Rules.Registered()
	u.Calls.SetRegistration(u.registration, true)
	u.Location.Track((*tracker.Tracker).Registered)
}

// Status returns the user's own entry in the status.
func (u *User) Status() api.User {
	return api.User{
		User: u.MCPTTID.String(), PublicID: u.PublicID.String(), ClientID: u.clientID(),
		Registration: u.registration, KeyProblems: u.keyProblems(), Location: u.Location.Status(),
	}
}

// keyProblems name the user's key files that are missing, unreadable or expired.
func (u *User) keyProblems() []string {
	if u.keyring == nil {
		return nil
	}
	return u.keyring.Problems(time.Now())
}
