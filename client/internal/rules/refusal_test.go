package rules_test

import (
	"slices"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
)

// refuseFor gives every report this answer for a time, and returns the waits
// between the reports.
func (w *world) refuseFor(d time.Duration, answer rules.Answer) (waits []time.Duration) {
	var last time.Time
	w.policy = func(*attempt) rules.Answer {
		if !last.IsZero() {
			waits = append(waits, w.now.Sub(last))
		}
		last = w.now
		return answer
	}
	w.slowServer = false
	w.settle()
	w.pass(d)
	w.policy, w.reports = nil, nil
	return waits
}

// withdrawing has one withdrawal on its way.
func withdrawing(t *testing.T) (*world, *user) {
	w, u, a := inCall(t, announcement(lte))
	w.slowServer = true
	w.leave(a)
	w.expect("not-listening 0 s")
	return w, u
}

func TestNoRefusalOfAWithdrawalIsFinal(t *testing.T) {
	for _, answer := range []rules.Answer{
		{Status: 302}, {Status: 400}, {Status: 403}, {Status: 404}, {Status: 407}, {Status: 481}, {Status: 504}, {Status: 603},
		{Status: 503, RetryAfter: 300 * time.Second}, {Status: 486, RetryAfter: time.Hour},
	} {
		w, u := withdrawing(t)
		waits := w.refuseFor(time.Hour, answer)
		if longest, shortest := slices.Max(waits), slices.Min(waits[3:]); longest > 8*time.Second || shortest < 6*time.Second {
			t.Errorf("after %v the waits are from %v to %v", answer, shortest, longest)
		}
		if u.registers != len(waits)+1 || u.Withdrawn() || u.WithdrawalProblem() == "" {
			t.Errorf("%d times %v led to %d registrations, and the problem %q", len(waits)+1, answer, u.registers, u.WithdrawalProblem())
		}
		w.pass(8 * time.Second)
		if w.expect("not-listening 0 s"); len(w.stored) != 1 {
			t.Errorf("the store holds %v", w.stored)
		}
	}
}

func TestAcceptedRegisterRetriesAWithdrawalAtOnce(t *testing.T) {
	for _, registered := range []func(*rules.User){(*rules.User).Registered, (*rules.User).Retry} {
		w, u := withdrawing(t)
		refusal := rules.Answer{Status: 503, RetryAfter: time.Minute}
		w.refuseFor(time.Minute, refusal)
		w.slowServer = true
		registered(u.User)
		w.settle()
		w.expect("not-listening 0 s")

		// The back-off does not start again.
		w.answer(w.attempts[0], rules.Answer{Status: 403})
		w.slowServer = false
		w.settle()
		w.pass(6 * time.Second)
		if slices.Contains(w.reports, "not-listening 0 s") {
			t.Errorf("within 6 s of the next refusal come %q", w.reports)
		}
	}
}

func TestRefusalThatCrossesARegistrationIsRetriedAtOnce(t *testing.T) {
	w, u := withdrawing(t)
	u.Registered()
	w.settle()
	w.answer(w.attempts[0], rules.Answer{Status: 403})
	w.settle()
	w.expect("not-listening 0 s")
}

func TestRefusedListeningIsTriedAgainWhileItHolds(t *testing.T) {
	w := newWorld(t, 1)
	u := w.users[0]
	w.slowServer = true
	w.announce(u, announcement(lte))
	w.cover(lte)
	waits := w.refuseFor(20*time.Minute, rules.Answer{Status: 403, Text: "Forbidden"})
	for i, seconds := range []int{5, 10, 20, 40, 80, 160, 300, 300} {
		if want := time.Duration(seconds) * time.Second; waits[i] > want || waits[i] < want*4/5 {
			t.Errorf("wait %d is %v, want about %v", i+1, waits[i], want)
		}
	}
	if b := u.status().Bearers[0]; b.Reason != api.ReasonRefused || b.Refusal != "403 Forbidden" || b.Reported != api.ReportedNone {
		t.Errorf("status: %+v", b)
	}
	u.Retry()
	w.settle()
	w.expect()
	u.Registered()
	w.settle()
	if w.expect("listening 0"); u.registers != 0 {
		t.Errorf("a refused listening led to %d registrations", u.registers)
	}
}

func TestRetryAfterIsObeyedForListening(t *testing.T) {
	w := newWorld(t, 1)
	w.slowServer = true
	w.announce(w.users[0], announcement(lte))
	w.cover(lte)
	w.answer(w.attempts[0], rules.Answer{Status: 503, RetryAfter: 30 * time.Second})
	w.users[0].Retry()
	w.settle()
	w.pass(29 * time.Second)
	w.expect("listening 0")
	w.pass(time.Second)
	w.expect("listening 0")
}

func TestOnlyWithdrawalsOfSessionsThatNoAppIsInAreGivenUp(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	for g := 1; g < 200; g++ {
		w.join(u, g, sessionURI(g, 0))
		w.mapGroup(g, lte, g)
	}
	w.slowServer = true
	for _, a := range slices.Clone(w.apps[100:]) {
		w.leave(a)
	}
	w.cover()
	w.refuseFor(30*time.Second, rules.Answer{Status: 403})
	if len(w.stored) != 201 {
		t.Errorf("after 30 s the store holds %d withdrawals of 201", len(w.stored))
	}
	for _, inSession := range []int{100, 50} {
		w.slowServer = true
		for _, a := range slices.Clone(w.apps[inSession:]) {
			w.leave(a)
		}
		w.refuseFor(2*time.Minute, rules.Answer{Status: 403})
		if want := 1 + inSession + 64; len(w.stored) != want {
			t.Errorf("the store holds %d withdrawals, want %d", len(w.stored), want)
		}
	}
}
