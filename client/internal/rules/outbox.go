package rules

import (
	"container/list"
	"slices"
	"time"

	"mcpttd/client/message"
)

// rank is the order in which a user's reports leave.
type rank uint8

const (
	// Going down. These are urgent.
	warn rank = iota
	withdrawSession
	withdrawGeneral
	leaveSession
	leaveGeneral
	// Going up.
	joinGeneral
	listenGeneral
	revokeWarning
	joinSession
	listenSession

	ranks
)

// rankOf returns the rank of the report that says what is true now.
func rankOf(c *claim) rank {
	up, down := warn, revokeWarning
	switch general := c.session == ""; {
	case c.kind == listenClaim && general:
		up, down = listenGeneral, withdrawGeneral
	case c.kind == listenClaim:
		up, down = listenSession, withdrawSession
	case c.kind == joinClaim && general:
		up, down = joinGeneral, leaveGeneral
	case c.kind == joinClaim:
		up, down = joinSession, leaveSession
	}
	if c.holds {
		return up
	}
	return down
}

func (c *claim) urgent() bool { return rankOf(c) < joinGeneral }

// outbox sends a user's reports: one at a time, the urgent ones first.
type outbox struct {
	user    *User
	queues  [ranks]list.List // of turn
	flights []*flight

	blockers    int       // reports that the others wait for until their retry
	pausedUntil time.Time // by a Retry-After; withdrawals have their own
	refused     []*claim  // withdrawals that were refused, the oldest first
	alarm       alarm
}

// turn is a claim's place in a queue.
type turn struct {
	claim *claim
	since time.Time
}

func (o *outbox) touch() { o.user.r.todo.outboxes.add(o) }

// file puts a claim in the queue for its report if it is ready, or takes it out.
func (o *outbox) file(c *claim, ready, blocking bool) {
	if c.queued != nil && (!ready || c.rank != rankOf(c)) {
		o.queues[c.rank].Remove(c.queued)
		c.queued = nil
	}
	if ready && c.queued == nil {
		c.rank = rankOf(c)
		c.queued = o.queues[c.rank].PushBack(turn{c, o.user.r.now})
	}
	switch {
	case blocking && !c.blocking:
		o.blockers++
	case !blocking && c.blocking:
		o.blockers--
	}
	c.blocking = blocking
	o.touch()
}

// first returns the claim whose turn it is among the ranks below limit, and
// since when the longest of them has waited.
func (o *outbox) first(limit rank) (c *claim, since time.Time) {
	for k := range limit {
		front := o.queues[k].Front()
		if front == nil {
			continue
		}
		t := front.Value.(turn)
		if c == nil {
			c, since = t.claim, t.since
		} else if t.since.Before(since) {
			since = t.since
		}
	}
	return c, since
}

// dispatch sends what may leave now.
func (o *outbox) dispatch() {
	r := o.user.r
	for _, f := range slices.Clone(o.flights) {
		if !f.giveUpAt.IsZero() && !r.now.Before(f.giveUpAt) {
			f.giveUp()
		}
	}
	if o.user.link != Detached {
		o.sendUrgent()
	}
	if o.user.link == Connected && len(o.flights) == 0 && o.blockers == 0 && !r.now.Before(o.pausedUntil) {
		// What is claimed must be in the store first, to be withdrawn after a crash.
		if c, _ := o.first(ranks); c != nil && (c.row == stored || c.kind == warnClaim) {
			o.send(c)
		}
	}

	times := []time.Time{o.pausedUntil}
	if c, since := o.first(joinGeneral); c != nil {
		times = append(times, since.Add(maxTurn))
	}
	for _, f := range o.flights {
		if !f.giveUpAt.IsZero() {
			times = append(times, f.giveUpAt)
		}
	}
	r.alarms.set(&o.alarm, o, r.soonest(times...))
}

// sendUrgent sends the first urgent report if the line is free. Once one has
// waited too long, all leave in order without awaiting answers.
func (o *outbox) sendUrgent() {
	c, since := o.first(joinGeneral)
	overdue := !o.user.r.now.Before(since.Add(maxTurn))
	for ; c != nil && (overdue || len(o.flights) == 0); c, _ = o.first(joinGeneral) {
		o.send(c)
	}
}

func (o *outbox) send(c *claim) {
	r := o.user.r
	if c.flight != nil {
		c.flight.giveUp()
	}
	o.queues[c.rank].Remove(c.queued)
	c.queued = nil
	if c.orphaned {
		c.orphaned, c.crossedTill = false, r.now.Add(crossingTime)
	}

	r.serial++
	f := &flight{id: ReportID(r.serial), claim: c, asserts: c.holds, report: c.report(), sent: r.now}
	r.flights[f.id] = f
	o.flights = append(o.flights, f)
	c.flight, c.belief, c.asserted = f, uncertain, c.holds
	c.touchDependants()
	r.emit(Send{
		ID: f.id, To: c.serverURI, Report: f.report,
		From: message.Identity{MCPTTID: o.user.identity.MCPTTID, PublicID: c.publicURI},
	})
}
