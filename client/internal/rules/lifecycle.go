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

func (rep *report) state() state {
	overtakes := rep.attempt != nil && rep.attempt.asserts && !rep.holds && rep.urgent()
	switch {
	case rep.attempt != nil && !overtakes:
		return sent
	case rep.holds && rep.belief == believed, !rep.holds && rep.belief == disbelieved:
		return settled
	case rep.user.r.now.Before(rep.due), rep.awaitsSign:
		return waiting
	}
	return queued
}

// reliedOn reports whether the server may be counting on the broadcast.
func (rep *report) reliedOn() bool {
	return rep.belief != disbelieved || rep.user.r.now.Before(rep.reliedOnUntil)
}

// update follows any change: it notes whether the report holds, and brings the
// store, the outbox and the timer in line with its state.
func (rep *report) update() {
	r := rep.user.r
	if holds := rep.holders > 0; holds != rep.holds {
		rep.holds, rep.awaitsSign = holds, false
		rep.clearFailures()
	}
	if rep.attempt != nil && rep.attempt.asserts != rep.holds {
		rep.attempt.stopRetransmitting()
	}
	if !rep.holds && !rep.owesWithdrawal() {
		rep.belief = disbelieved
	}
	r.journal.note(rep)
	if rep.bearer != nil {
		r.todo.showBearers.add(rep.bearer)
	}

	state := rep.state()
	backsOff := state == waiting && r.now.Before(rep.due)
	blocks := backsOff && !rep.failure.refused && rep.failure.count > 0 && rep.failure.count < maxBlockingFailures
	rep.user.outbox.file(rep, state == queued, blocks)
	var due time.Time
	if backsOff {
		due = rep.due
	}
	r.alarms.set(&rep.alarm, rep, due)

	if state == settled && !rep.holds && rep.attempt == nil && rep.abandoned == 0 && rep.row == absent {
		rep.forget()
	}
}

// awaitSign takes a session's "listening" from queued to waiting, unless its group
// has just been shown to be on the air. It reports whether it did.
func (rep *report) awaitSign() bool {
	vouches := func(g *group) bool {
		return slices.ContainsFunc(g.handles, func(h *Handle) bool { return h.listening == rep }) && g.hasRecentSign()
	}
	rep.awaitsSign = rep.holds && rep.ofSession() && !slices.ContainsFunc(rep.groups, vouches)
	if rep.awaitsSign {
		rep.markDependentsStale()
	}
	return rep.awaitsSign
}

// takeSign undoes awaitSign.
func (rep *report) takeSign() {
	rep.awaitsSign = false
	rep.markDependentsStale()
}

// send takes the report from queued to sent.
func (rep *report) send() *attempt {
	r := rep.user.r
	if rep.attempt != nil {
		rep.attempt.abandon()
	}
	if rep.restored {
		rep.restored, rep.inTransitUntil = false, r.now.Add(transitTime)
	}
	r.serial++
	rep.attempt = &attempt{id: ReportID(r.serial), report: rep, asserts: rep.holds, sent: r.now, wasAsserted: rep.asserted}
	r.attempts[rep.attempt.id] = rep.attempt
	rep.belief, rep.asserted = uncertain, rep.holds
	rep.markDependentsStale()
	return rep.attempt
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

	rep := a.report
	switch {
	case answer.Accepted():
		rep.accept(a)
	case a.asserts && answer.unknown():
		rep.inTransitUntil = now.Add(transitTime)
	case a.asserts:
		rep.asserted = a.wasAsserted || rep.accepted
	}
	if answer.RetryAfter > 0 && answer.Transient() {
		rep.user.outbox.pausedUntil = now.Add(min(answer.RetryAfter, maxRetryAfter))
	}
	if !answer.Accepted() && a.asserts == rep.holds {
		rep.fail(a, answer)
	}
}

// accept takes the report from sent to settled, unless the attempt may have been
// undone on its way.
func (rep *report) accept(a *attempt) {
	rep.clearFailures()
	rep.accepted = a.asserts
	if a.asserts {
		if !a.outdated {
			rep.belief = believed
		}
		return
	}

	rep.noteUnicast()
	if b := rep.user.announced(rep.id); b != nil && rep.kind == listenReport && (rep.session == "" || b.General == nil) {
		b.withdrawn = true
		b.markStale()
	}
	switch mayBeUndone := (a.outdated || a.sent.Before(rep.inTransitUntil)) && rep.kind != warnReport; {
	case !mayBeUndone:
		rep.belief, rep.reliedOnUntil = disbelieved, rep.user.r.now.Add(lingerFor)
	case !rep.holds:
		rep.due = rep.inTransitUntil
	}
}

// noteUnicast follows an accepted withdrawal: its sessions are back on unicast.
func (rep *report) noteUnicast() {
	for _, other := range rep.alsoEnds() {
		if other.accepted {
			other.accepted = false
			other.markDependentsStale()
		}
	}
}

// fail takes the report from sent to waiting.
func (rep *report) fail(a *attempt, answer Answer) {
	u, f := rep.user, &rep.failure
	f.count++
	f.problem, f.refused = answer.String(), !answer.Transient()
	if f.refused {
		f.refusals++
	}

	wait, retryAfter := backoff.Delay(f.count, firstRetry, maxRetry), min(answer.RetryAfter, maxRetryAfter)
	switch {
	case rep.isWithdrawal():
		wait, retryAfter = min(wait, maxWithdrawalRetry), min(retryAfter, u.r.spread(maxWithdrawalRetry))
	case f.refused:
		wait = backoff.Delay(f.refusals, firstRefusedRetry, maxRefusedRetry)
	}
	f.notBefore = u.r.now.Add(retryAfter)
	rep.due = later(u.r.now.Add(u.r.spread(wait)), f.notBefore)
	if !rep.isWithdrawal() {
		return
	}

	if a.registeredSince {
		rep.due = time.Time{}
	}
	// A core that has forgotten the user refuses in many ways.
	if answer.Status != 0 {
		u.r.emit(Register{u.identity.MCPTTID})
	}
	if f.refused && f.refusals >= manyRefusals {
		u.outbox.keepRefused(rep)
	}
}

func (rep *report) clearFailures() {
	rep.user.outbox.refused = without(rep.user.outbox.refused, rep)
	rep.failure, rep.due = failure{}, time.Time{}
}

// cutBackoffShort has a report that has failed tried again now, or when its
// Retry-After ends.
func (rep *report) cutBackoffShort() {
	if rep.failure.count > 0 {
		rep.due = rep.failure.notBefore
		rep.markStale()
	}
}

// retry follows an accepted REGISTER. A withdrawal that has failed leaves at
// once. Its failures stay counted, or a core that accepts each REGISTER and
// refuses all else would keep the retries fast.
func (rep *report) retry() {
	if rep.attempt != nil {
		rep.attempt.registeredSince = true
	}
	if rep.isWithdrawal() {
		rep.failure.notBefore = time.Time{}
	}
	if rep.isWithdrawal() || !rep.failure.refused {
		rep.cutBackoffShort()
	}
}

// repeat has the report sent again now, if it holds or has failed.
func (rep *report) repeat() {
	rep.undo()
	if rep.holds || rep.failure.count > 0 {
		rep.due = time.Time{}
	}
	rep.markDependentsStale()
}

// undo notes that the server may have dropped the assertion. If that still
// holds, it is sent again.
func (rep *report) undo() {
	if rep.belief == believed {
		rep.belief = uncertain
		rep.markDependentsStale()
	}
	if rep.attempt != nil && rep.attempt.asserts {
		rep.attempt.outdated = true
	}
}

// finish takes the attempt off its report. A withdrawal that may have arrived
// may have ended other reports too.
func (a *attempt) finish(mayHaveArrived bool) {
	rep := a.report
	rep.user.outbox.attempts = without(rep.user.outbox.attempts, a)
	rep.attempt = nil
	rep.markDependentsStale()
	if mayHaveArrived && !a.asserts {
		for _, other := range rep.alsoEnds() {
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
	rep := a.report
	if a.asserts {
		rep.inTransitUntil = rep.user.r.now.Add(transitTime)
	}
	a.abandoned = true
	rep.abandoned++
	a.finish(true)
}

// answeredLate takes the answer to an abandoned attempt. A proxy, or an app that
// relays, goes on retransmitting when we have stopped. So the attempt may have
// reached the server after those that followed it, and they are sent again.
func (a *attempt) answeredLate(answer Answer) {
	rep := a.report
	rep.abandoned--
	rep.markDependentsStale()
	switch {
	case !answer.Accepted() && !answer.unknown():
	case !a.asserts:
		if answer.Accepted() {
			rep.noteUnicast()
		}
		rep.undo()
		for _, other := range rep.alsoEnds() {
			other.undo()
		}
	case !rep.holds || rep.belief != believed: // it may cease to hold before it is asserted again
		rep.belief, rep.asserted = uncertain, rep.asserted || rep.holds
		if rep.attempt != nil && !rep.attempt.asserts {
			rep.attempt.outdated = true
		}
	}
}

// restore notes that an earlier run of the daemon has asserted the report.
func (rep *report) restore() {
	rep.belief = uncertain
	rep.restored = rep.ofSession() // no other report stops the audio
	rep.markStale()
}

// restate has the report sent as it stands, even if that is a withdrawal which
// the server has accepted before.
func (rep *report) restate() {
	rep.belief = uncertain
	rep.repeat()
}

// giveUp stops withdrawing the report.
func (rep *report) giveUp() {
	rep.clearFailures()
	rep.belief, rep.accepted = disbelieved, false
	rep.markDependentsStale()
}
