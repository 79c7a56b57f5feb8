package rules

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"mcpttd/client/usage"
)

// Answer is how an attempt to send a report has ended.
type Answer struct {
	// Status is the final SIP status; 0 for a time-out or a transport error.
	Status int
	// Text is the reason phrase or the error.
	Text       string
	RetryAfter time.Duration
}

// Accepted reports whether the server took the report.
func (a Answer) Accepted() bool { return a.Status >= 200 && a.Status < 300 }

// Transient reports whether the same report may fare better later.
func (a Answer) Transient() bool { return a.unknown() || a.Status == 480 || a.Status/100 == 5 }

// unknown reports whether the report may have reached the server all the same.
func (a Answer) unknown() bool { return a.Status == 0 || a.Status == 408 }

func (a Answer) String() string {
	if a.Status == 0 {
		return a.Text
	}
	return strings.TrimSpace(strconv.Itoa(a.Status) + " " + a.Text)
}

// flight is a report that awaits its answer.
type flight struct {
	id      ReportID
	claim   *claim
	asserts bool
	report  usage.Report
	sent    time.Time

	outdated bool      // something may have undone it on its way
	giveUpAt time.Time // once it is hushed
	stray    bool      // it was given up, and others have left since
}

// Answered takes the answer to a [Send].
func (r *Rules) Answered(now time.Time, id ReportID, a Answer) {
	r.now = now
	f := r.flights[id]
	if f == nil {
		return
	}
	delete(r.flights, id)
	if f.stray {
		f.turnUp(a)
		return
	}
	f.land(a.Accepted() || a.unknown())

	c := f.claim
	switch {
	case a.Accepted():
		c.accept(f)
	case a.unknown() && f.asserts:
		c.crossedTill = now.Add(crossingTime)
	case !a.unknown() && f.asserts:
		c.asserted = c.accepted
	}
	if a.RetryAfter > 0 && a.Transient() {
		c.user.outbox.pausedUntil = now.Add(min(a.RetryAfter, maxRetryAfter))
	}
	if !a.Accepted() && f.asserts == c.holds {
		c.fail(a)
	}
}

// hush stops a report that no longer holds. With no retransmissions its answer
// may never come, so it is awaited only briefly.
func (f *flight) hush() {
	if r := f.claim.user.r; f.giveUpAt.IsZero() {
		f.giveUpAt = r.now.Add(crossingTime)
		r.emit(Hush{f.id})
	}
}

// giveUp stops waiting for a hushed report.
func (f *flight) giveUp() {
	c := f.claim
	if f.asserts {
		c.crossedTill = c.user.r.now.Add(crossingTime)
	}
	f.stray = true
	c.strays++
	f.land(true)
}

// turnUp takes the answer to a report that was given up. A proxy, or an app
// that relays, goes on resending what we have hushed, so it may have reached
// the server after the reports that followed it. Those are sent again.
func (f *flight) turnUp(a Answer) {
	c := f.claim
	c.strays--
	c.touchDependants()
	switch {
	case !a.Accepted() && !a.unknown():
	case !f.asserts:
		c.undo()
		for _, other := range c.alsoEnds() {
			other.undo()
		}
	case !c.holds || c.belief != believed: // it may cease to hold before it is asserted again
		c.belief = uncertain
		if c.flight != nil && !c.flight.asserts {
			c.flight.outdated = true
		}
	}
}

// land ends the flight. If it may have arrived, a "not-listening" may have
// ended more at the server than its own claim.
func (f *flight) land(arrived bool) {
	c := f.claim
	c.user.outbox.flights = without(c.user.outbox.flights, f)
	c.flight = nil
	c.touchDependants()
	if arrived && !f.asserts {
		for _, other := range c.alsoEnds() {
			other.undo()
		}
	}
}

// alsoEnds returns the claims that withdrawing c ends at the server: every
// session for the general purpose subchannel (TS 24.379 14.2.3), and for a
// session that session on any bearer.
func (c *claim) alsoEnds() []*claim {
	switch {
	case c.kind != listenClaim:
		return nil
	case c.session == "":
		return c.user.sessions
	}
	return c.user.bySession[c.session]
}

// undo has a claim that still holds reported again.
func (c *claim) undo() {
	if c.belief == believed {
		c.belief = uncertain
		c.touchDependants()
	}
	if c.flight != nil && c.flight.asserts {
		c.flight.outdated = true
	}
}

func (c *claim) accept(f *flight) {
	now := c.user.r.now
	c.afresh()
	c.accepted = f.asserts
	if f.asserts {
		if !f.outdated {
			c.belief = believed
		}
		return
	}

	for _, other := range c.alsoEnds() {
		if other.accepted {
			other.accepted = false
			other.touchDependants()
		}
	}
	if b := c.user.announced(c.id); b != nil && c.kind == listenClaim && (c.session == "" || b.General == nil) {
		b.withdrawn = true
		b.touch()
	}
	// An assertion that was overtaken may yet arrive, so the withdrawal is
	// repeated once that can no longer happen.
	if (f.outdated || f.sent.Before(c.crossedTill)) && c.kind != warnClaim {
		if !c.holds {
			c.due = c.crossedTill
		}
		return
	}
	c.belief, c.reliedOnTill = disbelieved, now.Add(lingerFor)
}

// fail schedules the next attempt, or gives up until the state changes.
func (c *claim) fail(a Answer) {
	r := c.user.r
	c.failures++
	c.problem = a.String()
	if !a.Transient() {
		c.final = true
		if !c.holds {
			c.user.outbox.keepRefused(c)
		}
		return
	}
	limit := maxRetry
	if c.urgent() {
		limit = maxWithdrawalRetry
	}
	c.notBefore = r.now.Add(min(a.RetryAfter, maxRetryAfter))
	c.due = later(r.now.Add(Backoff(c.failures, limit, r.config.Rand)), c.notBefore)
}

// hurry cuts short the back-off of failed reports, but not a Retry-After.
func (r *Rules) hurry() {
	for _, u := range r.users {
		for _, c := range u.sortedClaims() {
			if c.failures > 0 && !c.final {
				c.due = c.notBefore
				c.touch()
			}
		}
	}
}

// Backoff returns the wait after a number of failures in a row: up to a second
// at first, doubling up to limit, and at random no less than half of that.
func Backoff(failures int, limit time.Duration, random *rand.Rand) time.Duration {
	wait := min(firstRetry<<min(failures-1, 16), limit)
	return wait/2 + time.Duration(random.Int64N(int64(wait/2)))
}

// keepRefused remembers a refused withdrawal for the next registration or start.
// A server that refuses them for sessions that it has ended must not fill the
// store, so the oldest is given up.
func (o *outbox) keepRefused(c *claim) {
	if o.refused = append(o.refused, c); len(o.refused) > maxRefused {
		oldest := o.refused[0]
		oldest.afresh()
		oldest.belief, oldest.accepted = disbelieved, false
		oldest.touchDependants()
	}
}
