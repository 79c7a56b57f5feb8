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

// rankOf goes by what the report says now.
func rankOf(rep *report) rank {
	up, down := warn, revokeWarning
	switch general := rep.session == ""; {
	case rep.kind == listenReport && general:
		up, down = listenGeneral, withdrawGeneral
	case rep.kind == listenReport:
		up, down = listenSession, withdrawSession
	case rep.kind == joinReport && general:
		up, down = joinGeneral, leaveGeneral
	case rep.kind == joinReport:
		up, down = joinSession, leaveSession
	}
	if rep.holds {
		return up
	}
	return down
}

func (rep *report) urgent() bool { return rankOf(rep) < joinGeneral }

// outbox sends a user's reports: one at a time, the urgent ones first.
type outbox struct {
	user     *User
	queues   [ranks]list.List // of *report
	attempts []*attempt

	blockers    int       // reports that the others wait for until their retry
	pausedUntil time.Time // by a Retry-After; withdrawals have their own
	refused     []*report // see keepRefused; the oldest first
	alarm       alarm
}

// outboxPlace is what the outbox notes on a report.
type outboxPlace struct {
	element  *list.Element // nil unless it is queued
	rank     rank
	since    time.Time
	blocking bool // it is one of the outbox's blockers
}

func (o *outbox) markStale() { o.user.r.todo.outboxes.add(o) }

// file puts a report in its queue if it is ready, or takes it out.
func (o *outbox) file(rep *report, ready, blocking bool) {
	p := &rep.place
	if p.element != nil && (!ready || p.rank != rankOf(rep)) {
		o.dequeue(rep)
	}
	if ready && p.element == nil {
		p.rank, p.since = rankOf(rep), o.user.r.now
		p.element = o.queues[p.rank].PushBack(rep)
	}
	switch {
	case blocking && !p.blocking:
		o.blockers++
	case !blocking && p.blocking:
		o.blockers--
	}
	p.blocking = blocking
	o.markStale()
}

func (o *outbox) dequeue(rep *report) {
	o.queues[rep.place.rank].Remove(rep.place.element)
	rep.place.element = nil
}

// first returns the report whose turn it is among the ranks below limit, and
// since when the longest of them has waited.
func (o *outbox) first(limit rank) (rep *report, since time.Time) {
	for k := range limit {
		front := o.queues[k].Front()
		if front == nil {
			continue
		}
		head := front.Value.(*report)
		if rep == nil {
			rep, since = head, head.place.since
		} else if head.place.since.Before(since) {
			since = head.place.since
		}
	}
	return rep, since
}

// dispatch sends what may leave now.
func (o *outbox) dispatch() {
	r := o.user.r
	for _, a := range slices.Clone(o.attempts) {
		if !a.abandonAt.IsZero() && !r.now.Before(a.abandonAt) {
			a.abandon()
		}
	}
	if o.user.link != Detached {
		o.sendUrgent()
	}
	if o.user.link == Connected && len(o.attempts) == 0 && o.blockers == 0 && !r.now.Before(o.pausedUntil) {
		// What is asserted must be in the store first, to be withdrawn after a crash.
		if rep, _ := o.first(ranks); rep != nil && (rep.row == stored || rep.kind == warnReport) && !rep.awaitSign() {
			o.send(rep)
		}
	}

	times := []time.Time{o.pausedUntil}
	if rep, since := o.first(joinGeneral); rep != nil {
		times = append(times, since.Add(maxQueueWait))
	}
	for _, a := range o.attempts {
		if !a.abandonAt.IsZero() {
			times = append(times, a.abandonAt)
		}
	}
	r.alarms.set(&o.alarm, o, r.soonest(times...))
}

// sendUrgent sends the first urgent report if no other awaits its answer. Once
// one has waited too long, all leave in order without awaiting answers.
func (o *outbox) sendUrgent() {
	rep, since := o.first(joinGeneral)
	overdue := !o.user.r.now.Before(since.Add(maxQueueWait))
	for ; rep != nil && (overdue || len(o.attempts) == 0); rep, _ = o.first(joinGeneral) {
		o.send(rep)
	}
}

func (o *outbox) send(rep *report) {
	o.dequeue(rep)
	a := rep.send()
	o.attempts = append(o.attempts, a)
	o.user.r.emit(Send{
		ID: a.id, To: rep.serverURI, Report: rep.content(), Reason: rep.reason(),
		From: message.Identity{MCPTTID: o.user.identity.MCPTTID, PublicID: rep.publicURI},
	})
}

// keepRefused notes a withdrawal that has been refused many times. If too many
// are about sessions that no app is in, the oldest of those is given up.
func (o *outbox) keepRefused(rep *report) {
	if rep.session == "" || rep.hasApp() {
		return
	}
	o.refused = with(o.refused, rep)
	if len(o.refused) > maxRefused {
		oldest := o.refused[0]
		o.refused = o.refused[1:]
		if !oldest.hasApp() {
			oldest.giveUp()
		}
	}
}
