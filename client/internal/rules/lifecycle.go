package rules

import (
	"slices"
	"time"

	"mcpttd/internal/backoff"
)

// lifecycle is how far a report has come in making the server believe what is
// true. Every change to it is in this file. An assertion and a withdrawal go
// through the same states:
//
//	          it begins or ceases to hold,
//	          or is to be repeated                  its turn in the outbox
//	settled ──────────────────────────► queued ───────────────────────────► sent
//	   ▲                                ▲  │ ▲                              │ │ │
//	   │                      it is due,│  │ └──── what it says is no ──────┘ │ │
//	   │                     or has its │  │(3)    longer true (1)            │ │
//	   │                            sign│  ▼                                  │ │
//	   │                              waiting ◄─── it fails, or (2) ──────────┘ │
//	   │                                                                        │
//	   └───────────────────────────── it is accepted ───────────────────────────┘
//
// (1) The attempt is no longer retransmitted. A withdrawal overtakes it, and
// anything else waits up to transitTime for its answer. The attempt is then
// abandoned, but may still arrive: when it ends, what followed it is sent again.
//
// (2) A withdrawal is accepted while the assertion before it may still be on
// its way. The withdrawal is repeated once that can no longer be.
//
// (3) It is the turn of a session's "listening", and the last Map or packet of
// its group is too old. It waits for the next.
//
// No answer is final. A report that is settled and does not hold is forgotten.
type lifecycle struct {
	holds bool // holders > 0, as update last saw it

	belief        belief
	asserted      bool      // by the last attempt that the server has not refused
	accepted      bool      // the last attempt that the server accepted asserted it
	reliedOnUntil time.Time // until then the unicast audio may not have resumed

	attempt        *attempt  // the one that awaits its answer
	abandoned      int       // earlier attempts that may yet arrive
	inTransitUntil time.Time // until then an unanswered assertion may still arrive
	restored       bool      // a daemon that died may have left an assertion on its way

	failure    failure
	due        time.Time // of the next attempt
	awaitsSign bool      // see (3)
	alarm      alarm
}

// state is a box of the diagram at [lifecycle].
type state uint8

const (
	settled state = iota // the server is known to believe what is true
	queued
	sent
	waiting
)

// belief is whether the server believes the assertion, as far as can be known.
type belief uint8

const (
	disbelieved belief = iota
	uncertain          // an attempt is unanswered, has failed or was undone
	believed
)

// attempt is one sending of a report.
type attempt struct {
	id          ReportID
	report      *report
	asserts     bool
	sent        time.Time
	wasAsserted bool // the report's asserted before this attempt

	outdated        bool      // something may have undone it on its way
	abandonAt       time.Time // set once it is no longer retransmitted
	abandoned       bool
	registeredSince bool // a REGISTER was accepted after it had left
}

// failure is what has become of the attempts since the last accepted one.
type failure struct {
	count     int
	refusals  int       // the failures that were not transient
	problem   string    // of the last attempt
	refused   bool      // the last attempt is one of the refusals
	notBefore time.Time // by the last Retry-After
}

func (c *report) state() state {
	overtakes := c.attempt != nil && c.attempt.asserts && !c.holds && c.urgent()
	switch {
	case c.attempt != nil && !overtakes:
		return sent
	case c.holds && c.belief == believed, !c.holds && c.belief == disbelieved:
		return settled
	case c.user.r.now.Before(c.due), c.awaitsSign:
		return waiting
	}
	return queued
}

// reliedOn reports whether the server may be counting on the broadcast.
func (c *report) reliedOn() bool {
	return c.belief != disbelieved || c.user.r.now.Before(c.reliedOnUntil)
}

// update follows any change: it notes whether the report holds, and brings the
// store, the outbox and the timer in line with its state.
func (c *report) update() {
	r := c.user.r
	if holds := c.holders > 0; holds != c.holds {
		c.holds, c.awaitsSign = holds, false
		c.clearFailures()
	}
	if c.attempt != nil && c.attempt.asserts != c.holds {
		c.attempt.stopRetransmitting()
	}
	if !c.holds && !c.owesWithdrawal() {
		c.belief = disbelieved
	}
	r.journal.note(c)
	if c.bearer != nil {
		r.todo.showBearers.add(c.bearer)
	}

	state := c.state()
	backsOff := state == waiting && r.now.Before(c.due)
	blocks := backsOff && !c.failure.refused && c.failure.count > 0 && c.failure.count < maxBlockingFailures
	c.user.outbox.file(c, state == queued, blocks)
	var due time.Time
	if backsOff {
		due = c.due
	}
	r.alarms.set(&c.alarm, c, due)

	if state == settled && !c.holds && c.abandoned == 0 && c.row == absent {
		c.forget()
	}
}

// awaitSign takes a session's "listening" from queued to waiting, unless its group
// has just been shown to be on the air. It reports whether it did.
func (c *report) awaitSign() bool {
	vouches := func(g *group) bool {
		return slices.ContainsFunc(g.handles, func(h *Handle) bool { return h.listening == c }) && g.hasRecentSign()
	}
	c.awaitsSign = c.holds && c.ofSession() && !slices.ContainsFunc(c.groups, vouches)
	if c.awaitsSign {
		c.markDependentsStale()
	}
	return c.awaitsSign
}

// takeSign undoes awaitSign.
func (c *report) takeSign() {
	c.awaitsSign = false
	c.markDependentsStale()
}

// send takes the report from queued to sent.
func (c *report) send() *attempt {
	r := c.user.r
	if c.attempt != nil {
		c.attempt.abandon()
	}
	if c.restored {
		c.restored, c.inTransitUntil = false, r.now.Add(transitTime)
	}
	r.serial++
	c.attempt = &attempt{id: ReportID(r.serial), report: c, asserts: c.holds, sent: r.now, wasAsserted: c.asserted}
	r.attempts[c.attempt.id] = c.attempt
	c.belief, c.asserted = uncertain, c.holds
	c.markDependentsStale()
	return c.attempt
}

// Answered takes the answer to a [Send].
func (r *Rules) Answered(now time.Time, id ReportID, answer Answer) {
	r.now = now
	a := r.attempts[id]
	if a == nil {
		return
	}
	delete(r.attempts, id)
	if a.abandoned {
		a.answeredLate(answer)
		return
	}
	a.finish(answer.Accepted() || answer.unknown())

	c := a.report
	switch {
	case answer.Accepted():
		c.accept(a)
	case a.asserts && answer.unknown():
		c.inTransitUntil = now.Add(transitTime)
	case a.asserts:
		c.asserted = a.wasAsserted || c.accepted
	}
	if answer.RetryAfter > 0 && answer.Transient() {
		c.user.outbox.pausedUntil = now.Add(min(answer.RetryAfter, maxRetryAfter))
	}
	if !answer.Accepted() && a.asserts == c.holds {
		c.fail(a, answer)
	}
}

// accept takes the report from sent to settled, unless the attempt may have been
// undone on its way.
func (c *report) accept(a *attempt) {
	c.clearFailures()
	c.accepted = a.asserts
	if a.asserts {
		if !a.outdated {
			c.belief = believed
		}
		return
	}

	for _, other := range c.alsoEnds() {
		if other.accepted {
			other.accepted = false
			other.markDependentsStale()
		}
	}
	if b := c.user.announced(c.id); b != nil && c.kind == listenReport && (c.session == "" || b.General == nil) {
		b.withdrawn = true
		b.markStale()
	}
	switch mayBeUndone := (a.outdated || a.sent.Before(c.inTransitUntil)) && c.kind != warnReport; {
	case !mayBeUndone:
		c.belief, c.reliedOnUntil = disbelieved, c.user.r.now.Add(lingerFor)
	case !c.holds:
		c.due = c.inTransitUntil
	}
}

// fail takes the report from sent to waiting.
func (c *report) fail(a *attempt, answer Answer) {
	u, f := c.user, &c.failure
	f.count++
	f.problem, f.refused = answer.String(), !answer.Transient()
	if f.refused {
		f.refusals++
	}

	wait, retryAfter := backoff.Delay(f.count, firstRetry, maxRetry), min(answer.RetryAfter, maxRetryAfter)
	switch {
	case c.isWithdrawal():
		wait, retryAfter = min(wait, maxWithdrawalRetry), min(retryAfter, u.r.spread(maxWithdrawalRetry))
	case f.refused:
		wait = backoff.Delay(f.refusals, firstRefusedRetry, maxRefusedRetry)
	}
	f.notBefore = u.r.now.Add(retryAfter)
	c.due = later(u.r.now.Add(u.r.spread(wait)), f.notBefore)
	if !c.isWithdrawal() {
		return
	}

	if a.registeredSince {
		c.due = time.Time{}
	}
	// A core that has forgotten the user refuses in many ways.
	if answer.Status != 0 {
		u.r.emit(Register{u.identity.MCPTTID})
	}
	if f.refused && f.refusals >= manyRefusals {
		u.outbox.keepRefused(c)
	}
}

func (c *report) clearFailures() {
	c.user.outbox.refused = without(c.user.outbox.refused, c)
	c.failure, c.due = failure{}, time.Time{}
}

// cutBackoffShort has a report that has failed tried again now, or when its
// Retry-After ends.
func (c *report) cutBackoffShort() {
	if c.failure.count > 0 {
		c.due = c.failure.notBefore
		c.markStale()
	}
}

// retry follows an accepted REGISTER. A withdrawal that has failed leaves at
// once. Its failures stay counted, or a core that accepts each REGISTER and
// refuses all else would keep the retries fast.
func (c *report) retry() {
	if c.attempt != nil {
		c.attempt.registeredSince = true
	}
	if c.isWithdrawal() {
		c.failure.notBefore = time.Time{}
	}
	if c.isWithdrawal() || !c.failure.refused {
		c.cutBackoffShort()
	}
}

// repeat has the report sent again now, if it holds or has failed.
func (c *report) repeat() {
	c.undo()
	if c.holds || c.failure.count > 0 {
		c.due = time.Time{}
	}
	c.markDependentsStale()
}

// undo notes that the server may have dropped the assertion. If that still
// holds, it is sent again.
func (c *report) undo() {
	if c.belief == believed {
		c.belief = uncertain
		c.markDependentsStale()
	}
	if c.attempt != nil && c.attempt.asserts {
		c.attempt.outdated = true
	}
}

// finish takes the attempt off its report. A withdrawal that may have arrived
// may have ended other reports too.
func (a *attempt) finish(mayHaveArrived bool) {
	c := a.report
	c.user.outbox.attempts = without(c.user.outbox.attempts, a)
	c.attempt = nil
	c.markDependentsStale()
	if mayHaveArrived && !a.asserts {
		for _, other := range c.alsoEnds() {
			other.undo()
		}
	}
}

// stopRetransmitting is for an attempt that is no longer true. Its answer may
// now never come, so that is awaited only briefly.
func (a *attempt) stopRetransmitting() {
	if r := a.report.user.r; a.abandonAt.IsZero() {
		a.abandonAt = r.now.Add(transitTime)
		r.emit(StopRetransmitting{a.id})
	}
}

// abandon stops waiting for the attempt's answer.
func (a *attempt) abandon() {
	c := a.report
	if a.asserts {
		c.inTransitUntil = c.user.r.now.Add(transitTime)
	}
	a.abandoned = true
	c.abandoned++
	a.finish(true)
}

// answeredLate takes the answer to an abandoned attempt. A proxy, or an app that
// relays, goes on retransmitting when we have stopped. So the attempt may have
// reached the server after those that followed it, and they are sent again.
func (a *attempt) answeredLate(answer Answer) {
	c := a.report
	c.abandoned--
	c.markDependentsStale()
	switch {
	case !answer.Accepted() && !answer.unknown():
	case !a.asserts:
		c.undo()
		for _, other := range c.alsoEnds() {
			other.undo()
		}
	case !c.holds || c.belief != believed: // it may cease to hold before it is asserted again
		c.belief = uncertain
		if c.attempt != nil && !c.attempt.asserts {
			c.attempt.outdated = true
		}
	}
}

// restore notes that an earlier run of the daemon has asserted the report.
func (c *report) restore() {
	c.belief = uncertain
	c.restored = c.ofSession() // no other report stops the audio
	c.markStale()
}

// restate has the report sent as it stands, even if that is a withdrawal which
// the server has accepted before.
func (c *report) restate() {
	c.belief = uncertain
	c.repeat()
}

// giveUp stops withdrawing the report.
func (c *report) giveUp() {
	c.clearFailures()
	c.belief, c.accepted = disbelieved, false
	c.markDependentsStale()
}
