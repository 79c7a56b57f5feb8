// Package call decides how a user's group calls are held (TS 24.379): service
// settings, affiliation, and one call leg for each user and group.
//
// It has no I/O, goroutine or clock of its own. Its owner gives it the time and
// the interfaces in this file, whose methods must not block, and whose callbacks
// must run later, on the goroutine that calls this package. An event records
// what has happened, and [Calls.Step] does what is then due.
package call

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/unicast"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/internal/backoff"
	"mcpttd/internal/wake"
	"mcpttd/store"
)

// SIP is the part of [sipua.UA] that calls use.
type SIP interface {
	Publish(out message.Outbound, done func(sipua.Response))
	Invite(out message.Outbound, done func(sipua.Response)) Dialog
	Bye(s sipua.DialogState, done func(sipua.Result))
}

// Dialog is a [sipua.Dialog]. It must be comparable.
type Dialog interface {
	Accept(user message.Identity, c sipua.Content)
	Refuse(r *message.Refusal)
	Reinvite(c sipua.Content, done func(sipua.Response))
	Update(c sipua.Content, done func(sipua.Response))
	Hangup(done func(sipua.Result))
	Forget()
	State() sipua.DialogState
}

// Stream is a group's speech, which outlives its calls. See [unicast.Stream].
type Stream interface {
	Open(local netip.Addr) (Ports, error)
	Mute()
	LastSpeech() time.Time
	// Close says that the group has been left.
	Close()
}

// Ports are the sockets of a call leg. See [unicast.Leg].
type Ports interface {
	Local() unicast.Addresses
	Connect(unicast.Server) error
	KeepEarly(keep bool)
	SendFloor(packet []byte) error
	Close()
}

// App is an app's end of a handle.
type App interface {
	Tell(api.Event)
	// Listen says what the broadcast rules must know of the call.
	Listen(Session)
	// Talk lets the app's speech leave by ports, until [Stream.Mute].
	Talk(ports Ports, ssrc uint32)
	// LastFrame returns when the app last sent speech, or the zero time.
	LastFrame() time.Time
}

// Session is what a bearer must match to carry a call.
type Session struct {
	Identity sipuri.URI // zero without a call
	SSRC     uint32     // of our speech
	Formats  []callmsg.Format
}

// Store keeps the legs that a crash would leave behind, one for each user and group.
type Store interface {
	// Put calls done when the leg is on the disk, or cannot be put there.
	Put(leg store.Leg, done func())
	Delete(leg store.Leg)
}

// Config is all that the calls need from outside.
type Config struct {
	// Formats are offered, and their codecs accepted. There is at least one.
	Formats   []callmsg.Format
	SIP       SIP
	Store     Store
	NewStream func(*Group) Stream
	// Publish gets each change of a group once, with its user and group.
	Publish func(user sipuri.URI, e api.Event)
	Now     func() time.Time
	Rand    *rand.Rand
}

// The waits before something that has failed is tried again.
const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = time.Minute
)

// Calls are the group calls of all users.
type Calls struct {
	config   Config
	users    []*User
	dialogs  map[Dialog]*Group
	address  netip.Addr // ours; zero without a route to the proxy
	stopping bool

	changed []*User   // to be settled in the next Step
	next    time.Time // no user's timer is due before it
}

// New returns Calls with no users.
func New(config Config) *Calls {
	return &Calls{config: config, dialogs: make(map[Dialog]*Group)}
}

// Step does what follows from the events so far and from the time. It reports
// whether there was anything to look at.
func (c *Calls) Step() bool {
	if now := c.config.Now(); !c.next.IsZero() && !now.Before(c.next) {
		c.next = time.Time{}
		for _, u := range c.users {
			if u.next.After(now) {
				c.next = wake.Earliest(c.next, u.next)
			} else if !u.next.IsZero() {
				u.markChanged()
			}
		}
	}
	stepped := len(c.changed) > 0
	for len(c.changed) > 0 {
		u := c.changed[0]
		c.changed = c.changed[1:]
		u.settle()
	}
	return stepped
}

// Next returns when Step must be called at the latest, or the zero time.
func (c *Calls) Next() time.Time { return c.next }

// SetAddress gives our address towards the proxy. The same address again says
// that the way to us has changed, as after a new connection.
func (c *Calls) SetAddress(address netip.Addr) {
	c.address = address
	c.CheckLegs()
}

// CheckLegs asks the server whether it still has each leg, as is due after a sleep.
func (c *Calls) CheckLegs() {
	for _, u := range c.users {
		u.reachableAgain()
	}
}

// Stop gives back every floor, ends every leg and de-affiliates.
func (c *Calls) Stop() {
	c.stopping = true
	for _, u := range c.users {
		u.affiliation.renew()
		u.markChanged()
	}
}

// Stopped reports whether the server has answered all that Stop has sent.
func (c *Calls) Stopped() bool {
	return c.stopping && !slices.ContainsFunc(c.users, func(u *User) bool { return !u.Idle() })
}

// retryAt returns when to try again after so many failures in a row.
func (c *Calls) retryAt(failures int, retryAfter time.Duration) time.Time {
	wait := backoff.Jitter(backoff.Delay(failures, firstRetry, lastRetry), c.config.Rand)
	return c.config.Now().Add(max(wait, retryAfter))
}
