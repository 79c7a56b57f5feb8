package client

import (
	"sync"
	"sync/atomic"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/radio"
)

// maxRadioBacklog bounds the radio states that wait for the locator. Past it, a
// state replaces the one before.
const maxRadioBacklog = 64

// locator reports the users' locations (TS 24.379 clause 13). It has a lane of
// its own, since geometry must never delay a withdrawal.
type locator struct {
	a    *Agent
	lane lane

	mu      sync.Mutex
	backlog []radio.State

	// The lane's own.
	tracked []*tracked
	radio   radio.State
}

// tracked is one user's location reporting. It belongs to the locator's lane.
type tracked struct {
	user               *user
	tracker            *tracker.Tracker // nil until the lane has met the user
	enabled, connected bool
	timer              *time.Timer

	triggers atomic.Int64
	reports  atomic.Uint64
}

// with runs job on a user's tracker, and sends what is then due.
func (l *locator) with(u *user, job func(t *tracked, now time.Time)) {
	l.lane.do(func() {
		t, now := &u.tracked, time.Now()
		if t.tracker == nil {
			t.user, t.tracker = u, tracker.New()
			t.tracker.SetRadio(now, l.radio)
			l.tracked = append(l.tracked, t)
		}
		job(t, now)
		l.step(t, now)
	})
}

func (l *locator) step(t *tracked, now time.Time) {
	u := t.user
	t.triggers.Store(int64(t.tracker.Triggers()))
	if send, due := t.tracker.Step(now, t.enabled && t.connected); due {
		l.a.mail.post(func() { l.send(u, send) })
	}
	if t.timer != nil {
		t.timer.Stop()
	}
	if next := t.tracker.Next(); !next.IsZero() && t.enabled {
		t.timer = time.AfterFunc(next.Sub(now), func() { l.with(u, func(*tracked, time.Time) {}) })
	}
}

// send runs on the loop.
func (l *locator) send(u *user, send tracker.Send) {
	a := l.a
	a.send(u, message.NewLocationReport(u.identity(), send.To, send.Body), func(answer rules.Answer) {
		event := api.Report{User: u.MCPTTID.String(), Status: "location", Result: answer.Status}
		if answer.Accepted() {
			u.tracked.reports.Add(1)
		} else if event.Problem = answer.String(); a.failureLog.Allow() {
			a.log.Warn("location report failed", "user", u.MCPTTID, "answer", event.Problem)
		}
		a.publish(u, event)
		l.with(u, func(t *tracked, now time.Time) {
			t.tracker.Answered(now, answer.Accepted(), answer.Transient(), answer.RetryAfter)
		})
	})
}

func (l *locator) setUser(u *user, enabled bool) {
	l.with(u, func(t *tracked, _ time.Time) { t.enabled = enabled })
}

func (l *locator) setLink(u *user, connected bool) {
	l.with(u, func(t *tracked, _ time.Time) { t.connected = connected })
}

func (l *locator) registered(u *user) {
	l.with(u, func(t *tracked, now time.Time) { t.tracker.Registered(now) })
}

func (l *locator) restore(u *user, stored *ledger.Location) {
	if stored != nil {
		l.with(u, func(t *tracked, now time.Time) { t.tracker.Configure(now, stored.Server, stored.Configuration, false) })
	}
}

// receive takes a message with a location body, and the whole configuration if
// the message has changed it.
func (l *locator) receive(u *user, in message.Inbound, whole *ledger.Location) {
	l.with(u, func(t *tracked, now time.Time) {
		if whole != nil {
			t.tracker.Configure(now, whole.Server, whole.Configuration, true)
		}
		if request := in.Location.Request; request != nil {
			t.tracker.Request(now, in.Server, request.ID)
		}
	})
}

func (l *locator) setRadio(state radio.State) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.backlog) == maxRadioBacklog {
		l.backlog[maxRadioBacklog-1] = state
		return
	}
	l.backlog = append(l.backlog, state)
	l.lane.do(l.takeRadio)
}

func (l *locator) takeRadio() {
	l.mu.Lock()
	l.radio, l.backlog = l.backlog[0], l.backlog[1:]
	l.mu.Unlock()
	for _, t := range l.tracked {
		now := time.Now()
		t.tracker.SetRadio(now, l.radio)
		l.step(t, now)
	}
}

func (l *locator) status(u *user) api.Location {
	return api.Location{Enabled: !u.NoLocation, Triggers: int(u.tracked.triggers.Load()), Reports: u.tracked.reports.Load()}
}

func (a *Agent) locationSet(c *conn, call *server.Call, r api.LocationSet) *api.Error {
	u, refusal := a.userFor(c, r.User)
	if refusal != nil {
		return refusal
	}
	if u.NoLocation {
		return api.Errorf(api.CodeUnsupported, "location reporting is switched off for this user")
	}
	var event location.Event
	if r.Event != "" {
		var err error
		if event, err = location.ParseEvent(r.Event); err != nil {
			return api.Errorf(api.CodeBadRequest, "event: %v", err)
		}
	}
	a.locator.with(u, func(t *tracked, now time.Time) {
		if r.Emergency != nil {
			t.tracker.SetEmergency(now, *r.Emergency)
		}
		if r.Position != nil {
			t.tracker.SetPosition(now, radio.Position{Lat: r.Position.Lat, Lon: r.Position.Lon, Time: now})
		}
		if r.Event != "" {
			t.tracker.Signal(now, event)
		}
		call.Reply(nil)
	})
	return nil
}
