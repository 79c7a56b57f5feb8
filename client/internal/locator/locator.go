// Package locator reports the users' locations (TS 24.379 clause 13). It runs
// their trackers in a queue beside the loop, since geometry must never delay a
// withdrawal. Its methods are called on the loop.
package locator

import (
	"sync"
	"sync/atomic"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// maxRadioBacklog bounds the radio states that wait in the queue. Past it, a state
// replaces the one before.
const maxRadioBacklog = 64

// Sender sends a location report, and calls done in a later turn of the loop.
type Sender interface {
	SendLocation(from message.Identity, to sipuri.URI, body []byte, done func(rules.Answer))
}

// Locator is the location reporting of all users.
type Locator struct {
	loop   *loop.Loop
	queue  *loop.Queue
	sender Sender

	mu      sync.Mutex
	backlog []radio.State

	// Used in the queue alone.
	users []*User
	radio radio.State
}

// User is one user's location reporting.
type User struct {
	locator  *Locator
	identity message.Identity
	status   api.Location
	triggers atomic.Int64

	// Used in the queue alone.
	tracker            *tracker.Tracker
	enabled, connected bool
	timer              *time.Timer
}

// New returns a Locator with no users.
func New(l *loop.Loop, sender Sender) *Locator {
	return &Locator{loop: l, queue: l.NewQueue(), sender: sender}
}

// AddUser returns a user for whom nothing is reported yet.
func (l *Locator) AddUser() *User {
	u := &User{locator: l, tracker: tracker.New()}
	u.Track(func(t *tracker.Tracker, now time.Time) {
		t.SetRadio(now, l.radio)
		l.users = append(l.users, u)
	})
	return u
}

// SetRadio says what the modem sees.
func (l *Locator) SetRadio(state radio.State) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.backlog) == maxRadioBacklog {
		l.backlog[maxRadioBacklog-1] = state
		return
	}
	l.backlog = append(l.backlog, state)
	l.queue.Do(l.takeRadio)
}

func (l *Locator) takeRadio() {
	l.mu.Lock()
	l.radio, l.backlog = l.backlog[0], l.backlog[1:]
	l.mu.Unlock()
	for _, u := range l.users {
		now := time.Now()
		u.tracker.SetRadio(now, l.radio)
		u.step(now)
	}
}

// Enable switches the user's reports on or off.
func (u *User) Enable(identity message.Identity, enabled bool) {
	u.identity, u.status.Enabled = identity, enabled
	u.Track(func(*tracker.Tracker, time.Time) { u.enabled = enabled })
}

// SetConnected says whether the user's reports can reach the server.
func (u *User) SetConnected(connected bool) {
	u.Track(func(*tracker.Tracker, time.Time) { u.connected = connected })
}

// Track runs job on the user's tracker, in the queue, and sends what is then due.
func (u *User) Track(job func(t *tracker.Tracker, now time.Time)) {
	u.locator.queue.Do(func() {
		now := time.Now()
		job(u.tracker, now)
		u.step(now)
	})
}

func (u *User) step(now time.Time) {
	u.triggers.Store(int64(u.tracker.Triggers()))
	if report, due := u.tracker.Step(now, u.enabled && u.connected); due {
		u.locator.loop.Post(func() { u.locator.sender.SendLocation(u.identity, report.To, report.Body, u.answered) })
	}
	if u.timer != nil {
		u.timer.Stop()
	}
	if next := u.tracker.Next(); !next.IsZero() && u.enabled {
		u.timer = time.AfterFunc(next.Sub(now), func() { u.Track(func(*tracker.Tracker, time.Time) {}) })
	}
}

func (u *User) answered(answer rules.Answer) {
	u.status.Problem = answer.String()
	if answer.Accepted() {
		u.status.Reports, u.status.Problem = u.status.Reports+1, ""
	}
	u.Track(func(t *tracker.Tracker, now time.Time) {
		t.Answered(now, answer.Accepted(), answer.Transient(), answer.RetryAfter)
	})
}

// Status returns the state of the user's reporting.
func (u *User) Status() api.Location {
	u.status.Triggers = int(u.triggers.Load())
	return u.status
}
