package tracker

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"mcpttd/client/location"
	"mcpttd/client/sipuri"
	"mcpttd/internal/backoff"
)

const (
	maxRequests = 16 // that wait; the oldest gives way
	maxAttempts = 5  // to answer one request
	// maxTriggerOctets bounds the trigger IDs in one report, which must fit in a
	// SIP message. The rest go in the next.
	maxTriggerOctets = 48 << 10

	firstRetry    = time.Second
	maxRetry      = time.Minute
	maxRetryAfter = time.Hour
)

// Send is a report that is to leave now. Each must be [Tracker.Answered], also
// when it could not be sent.
type Send struct {
	To   sipuri.URI
	Body []byte
}

// outbox holds the causes for reports. Their contents are made when they leave.
type outbox struct {
	fired    []*watch // in the order of firing, each once
	requests []request
	pending  *pendingReport
	offline  bool
	// The minimum interval begins with each configuration and each report.
	configured, lastSent time.Time
	retry                retry
}

type request struct {
	server   sipuri.URI
	id       string
	attempts int
}

// pendingReport is a report that awaits its answer.
type pendingReport struct {
	request  *request
	fired    []*watch
	lastSent time.Time // as it was before
}

type retry struct {
	failures int
	at       time.Time // by our own back-off
	allowed  time.Time // by the server's Retry-After
}

// endBackoff is for when there is new hope or no time to lose.
func (o *outbox) endBackoff() { o.retry = retry{allowed: o.retry.allowed} }

// Request takes a server's request for a report.
func (t *Tracker) Request(now time.Time, server sipuri.URI, id string) {
	t.advance(now)
	t.requests = slices.DeleteFunc(t.requests, func(r request) bool { return r.id == id && r.server.Equal(server) })
	if len(t.requests) == maxRequests {
		t.requests = slices.Delete(t.requests, 0, 1)
	}
	t.requests = append(t.requests, request{server: server, id: id})
}

// requestDue returns when a request may be answered. Only a repeat backs off.
func (t *Tracker) requestDue(r request) time.Time {
	if r.attempts == 0 {
		return latest(t.now, t.retry.allowed)
	}
	return latest(t.now, t.retry.allowed, t.retry.at)
}

// triggersDue returns when triggers may next cause a report.
func (t *Tracker) triggersDue() time.Time {
	return latest(t.now, t.retry.allowed, t.retry.at, latest(t.configured, t.lastSent).Add(t.contents().Interval))
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// Next returns when [Tracker.Step] will have a report if nothing else happens,
// or zero for never. It is zero while a report is in flight, and while the last
// Step was not connected.
func (t *Tracker) Next() time.Time {
	var next time.Time
	if t.offline || t.pending != nil {
		return next
	}
	consider := func(at time.Time) {
		if next.IsZero() || at.Before(next) {
			next = at
		}
	}
	for _, r := range t.requests {
		consider(t.requestDue(r))
	}
	if len(t.fired) > 0 {
		consider(t.triggersDue())
	}
	for _, w := range t.watches[location.Periodic] {
		if t.armed(w) {
			consider(latest(w.due, t.triggersDue()))
		}
	}
	return next
}

// Step returns the report that is due, if there is one and none is in flight.
// While the user is not connected, what is due waits.
func (t *Tracker) Step(now time.Time, connected bool) (Send, bool) {
	t.advance(now)
	if connected && t.offline {
		t.endBackoff()
	}
	t.offline = !connected
	if t.offline || t.pending != nil {
		return Send{}, false
	}

	to, id, f := t.server, "", pendingReport{lastSent: t.lastSent}
	if i := slices.IndexFunc(t.requests, func(r request) bool { return !t.requestDue(r).After(now) }); i >= 0 {
		f.request = new(t.requests[i])
		t.requests = slices.Delete(t.requests, i, i+1)
		to, id = cmp.Or(t.server, f.request.server), f.request.id // TS 24.379 13.3.4
	} else if len(t.fired) == 0 || t.triggersDue().After(now) {
		return Send{}, false
	}
	// An answer restarts the interval, so it takes the waiting triggers along:
	// frequent requests would otherwise hold them back for ever.
	f.fired, t.lastSent = t.takeFired(), now

	body, err := location.Info{Report: t.report(id, f.fired)}.Marshal()
	if err != nil { // an ID that location.Parse would not have let through
		return Send{}, false
	}
	t.pending = new(f)
	return Send{To: to, Body: body}, true
}

// takeFired removes as many fired triggers as fit in a report.
func (o *outbox) takeFired() []*watch {
	n, octets := 0, 0
	for _, w := range o.fired {
		octets += writtenLength(w.ID)
		if octets > maxTriggerOctets && n > 0 {
			break
		}
		w.fired = false
		n++
	}
	taken := slices.Clone(o.fired[:n])
	o.fired = slices.Delete(o.fired, 0, n)
	return taken
}

// writtenLength returns the octets that a trigger's ID takes in a report.
func writtenLength(id string) int {
	n := len("<TriggerId></TriggerId>") + len(id)
	for _, c := range id {
		if strings.ContainsRune("<>&'\"\t\r\n", c) {
			n += len("&amp;") - 1
		}
	}
	return n
}

// Answered takes the outcome of the report in flight. After a transient failure
// its causes wait again, and the retry says where the user is by then.
func (t *Tracker) Answered(now time.Time, accepted, transient bool, retryAfter time.Duration) {
	t.advance(now)
	f := t.pending
	if f == nil {
		return
	}
	t.pending = nil
	if accepted || !transient {
		t.retry = retry{}
		return
	}

	failures := t.retry.failures + 1
	t.retry = retry{
		failures: failures,
		at:       now.Add(backoff.Jitter(backoff.Delay(failures, firstRetry, maxRetry), nil)),
		allowed:  now.Add(min(retryAfter, maxRetryAfter)),
	}
	t.lastSent = f.lastSent
	if r := f.request; r != nil {
		r.attempts++
		if r.attempts < maxAttempts && len(t.requests) < maxRequests {
			t.requests = slices.Insert(t.requests, 0, *r)
		}
	}
	again := slices.DeleteFunc(f.fired, func(w *watch) bool { return w.fired || w.removed })
	for _, w := range again {
		w.fired = true
	}
	t.fired = append(again, t.fired...)
	t.dropUndone()
}
