package tuner

import (
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/radio"
	"mcpttd/radio/internal/dialect"
)

const (
	// confirmTimeout is how long an accepted activation may take to show in the
	// list. An MCCH change can take 10.24 s (TS 36.331 5.8.1.3).
	confirmTimeout = 12 * time.Second
	// stableAfter is how long something must have worked for its earlier failures
	// to be forgotten.
	stableAfter = time.Minute
)

// request is a started bearer and the course of its activation.
type request struct {
	bearer      radio.Bearer
	unsupported error // why the dialect cannot activate it
	phase       phase
	due         time.Time // waiting: the next attempt; asked: when the confirmation is overdue
	since       time.Time // when it began to be received
	commands    dialect.Commands
	listed      bool // at the last poll
	failures    int
	problem     string // stands through the retries, until it is received
	warned      bool
}

type phase uint8

const (
	waiting   phase = iota // to be activated when due
	asked                  // the modem has been asked, and its list is awaited
	receiving              // as far as the dialect can tell
)

func (r *request) retryNow() {
	if r.phase == waiting {
		r.due = time.Time{}
	}
}

// reset makes the request start over, without counting a failure.
func (t *Tuner) reset(r *request) {
	if r.phase != waiting {
		r.phase, r.due, r.warned = waiting, time.Time{}, false
		t.changed.Raise()
	}
}

func (t *Tuner) fail(r *request, problem string) {
	if r.phase == receiving && time.Since(r.since) >= stableAfter {
		r.failures = 0
	}
	r.failures++
	r.phase, r.warned = waiting, false
	r.due = time.Now().Add(backoff.Delay(r.failures, time.Second, time.Minute))
	if problem != r.problem {
		r.problem = problem
		t.log.Warn("bearer is not received", "bearer", r.bearer.String(), "problem", problem)
		t.changed.Raise()
	}
}

// checkAgainstList moves a request on according to the modem's latest answers.
func (t *Tuner) checkAgainstList(r *request) {
	entry := t.entry(r.bearer)
	if entry != nil && !r.listed {
		r.retryNow()
	}
	r.listed = entry != nil
	received := t.dialect.Bearers == nil || r.listed && (entry.Active || !t.dialect.Confirms())

	switch {
	case r.phase == waiting:
	case !received && r.phase == receiving:
		t.fail(r, "the modem has dropped the bearer: check that it is still broadcast in this cell")
	case !received && time.Now().After(r.due):
		t.fail(r, "the modem accepted the bearer but does not receive it: check that it is broadcast in this cell")
	case !received:
	case !t.dialect.Confirms() && t.outdated(r, entry):
		t.reset(r)
	case r.phase == asked:
		r.phase, r.since, r.problem = receiving, time.Now(), ""
		t.changed.Raise()
	}
}

// outdated reports whether the bearer was activated with values that no longer
// hold, as after a move to another MBSFN area or network.
func (t *Tuner) outdated(r *request, entry *dialect.Entry) bool {
	commands, err := t.dialect.Commands(r.bearer, t.place.Cell.PLMN, entry)
	return err != nil || commands != r.commands
}

// Hear takes a line that the modem sent unasked.
func (t *Tuner) Hear(line string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	event, ok := t.dialect.ReadEvent(line, t.place.Cell.PLMN)
	if !ok {
		return
	}
	t.pollSoon = true
	t.work.Raise()
	if event.Means == dialect.Changed {
		return
	}
	if event.Means == dialect.Outage || event.Means == dialect.Restored {
		t.outage = event.Means == dialect.Outage
		t.updateView()
	}
	for _, r := range t.requests {
		if event.Bearer == (radio.BearerID{}) || r.bearer.Is(event.Bearer) {
			t.apply(event, r)
		}
	}
	t.changed.Raise()
}

func (t *Tuner) apply(event dialect.Event, r *request) {
	switch event.Means {
	case dialect.Outage:
		t.reset(r)
	case dialect.Suspending, dialect.NotSuspending:
		r.warned = event.Means == dialect.Suspending
	case dialect.Lost:
		// A waiting bearer has nothing to lose: this echoes our deactivation.
		if r.phase == waiting {
			return
		}
		problem := "the modem or the network refused or ended the bearer"
		if event.Cause != "" {
			problem += ": " + event.Cause
		}
		t.fail(r, problem)
	}
}
