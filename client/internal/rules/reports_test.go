package rules_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

var session = uri("sip:s@example.org")

// expect checks the reports sent since the last look, in order.
func (w *world) expect(want ...string) {
	w.t.Helper()
	if !slices.Equal(w.reports, want) {
		w.t.Fatalf("reports:\n got %q\nwant %q", w.reports, want)
	}
	w.reports = nil
}

// expectEvents checks what an app was told since the last look.
func (w *world) expectEvents(a *app, want ...string) {
	w.t.Helper()
	if !slices.Equal(a.events, want) {
		w.t.Fatalf("events:\n got %q\nwant %q", a.events, want)
	}
	a.events = nil
}

func (u *user) status() (s api.Status) {
	u.AddStatus(&s)
	return s
}

// inCall has one user who is reported as listening to group 0 on a bearer.
func inCall(t failer, a rules.Announcement) (*world, *user, *app) {
	w := newWorld(t, 1)
	u, n := w.users[0], bearerNumber(a.BearerID)
	w.announce(u, a)
	w.cover(n)
	app := w.join(u, 0, session)
	w.mapGroup(0, n, 0)
	w.reports, app.events = nil, nil
	return w, u, app
}

func (w *world) bearerAnnouncement(n int, active bool) {
	w.control(generalAddr(n), subchannel.Message{Kind: subchannel.BearerAnnouncement, Bearer: bearerID(n), Active: active})
}

// TestReportTable has each event's reports for LTE, a 5G broadcast and a 5G
// multicast session. In them, N is the bearer and s the session.
func TestReportTable(t *testing.T) {
	const (
		sessionDown = "not-listening N s"
		allDown     = sessionDown + ", not-listening N"
		sessionLeft = sessionDown + ", ue-session-leave N s"
		allLeft     = allDown + ", ue-session-leave N s, ue-session-leave N"
	)
	warn := func(w *world, n int, warned bool) { w.warned[n] = warned; w.readRadio() }
	for _, row := range []struct {
		name                      string
		event                     func(w *world, a *app, n int)
		lte, broadcast, multicast string
	}{
		{"entering the area", func(w *world, a *app, n int) {
			w.leave(a)
			w.cover()
			w.reports = nil
			w.cover(n)
			w.pass(hold)
		}, "listening N", "listening N", "ue-session-join N, listening N"},
		{"a joined group is mapped", func(w *world, _ *app, n int) {
			w.unmapGroup(0, mediaAddr(0))
			w.reports = nil
			w.mapGroup(0, n, 0)
		}, "listening N s", "listening N s", "ue-session-join N s, listening N s"},
		{"a repeated Map", func(w *world, _ *app, n int) { w.mapGroup(0, n, 0) }, "", "", ""},
		{"a repeated announcement", func(w *world, a *app, n int) { w.announce(a.user, announcement(n)) },
			"listening N, listening N s", "listening N, listening N s",
			"ue-session-join N, listening N, ue-session-join N s, listening N s"},
		{"Unmap", func(w *world, _ *app, _ int) { w.unmapGroup(0, mediaAddr(0)) }, sessionDown, sessionDown, sessionLeft},
		{"Unmap on the general purpose subchannel", func(w *world, _ *app, n int) { w.unmapGroup(0, generalAddr(n)) },
			sessionDown, sessionDown, sessionLeft},
		{"silence", func(w *world, _ *app, _ int) { w.pass(15 * time.Second) }, sessionDown, sessionDown, sessionLeft},
		{"the app leaves", func(w *world, a *app, _ int) { w.leave(a) }, sessionDown, sessionDown, sessionLeft},
		{"unreadable speech", func(w *world, _ *app, _ int) { w.garble(mediaAddr(0), true) }, sessionDown, sessionDown, sessionLeft},
		{"leaving the area", func(w *world, _ *app, _ int) { w.cover() }, allDown, allDown, allLeft},
		{"bad reception", func(w *world, _ *app, n int) { w.bad[n] = true; w.readRadio() }, allDown, allDown, allLeft},
		{"the interface goes", func(w *world, _ *app, n int) { w.breakSocket(generalAddr(n), true) }, allDown, allDown, allLeft},
		{"stop", func(w *world, _ *app, _ int) { w.rules.Stop(); w.settle() }, allDown, allDown, allLeft},
		{"sleep", func(w *world, _ *app, _ int) { w.rules.SetAsleep(true); w.settle() }, allDown, allDown, allLeft},
		{"cancellation", func(w *world, a *app, n int) { w.cancel(a.user, n) },
			allDown, "deleting N, " + allDown, "deleting N, " + allLeft},
		{"a warning", func(w *world, _ *app, n int) { warn(w, n, true) }, "suspending N", "deleting N", "deleting N"},
		{"a warning is revoked", func(w *world, _ *app, n int) { warn(w, n, true); warn(w, n, false) },
			"suspending N, not-suspending N", "deleting N, not-deleting N", "deleting N, not-deleting N"},
		{"a warning takes effect", func(w *world, _ *app, n int) { warn(w, n, true); w.cover(); warn(w, n, false) },
			"suspending N, " + allDown, "deleting N, " + allDown, "deleting N, " + allLeft},
		{"Bearer Announcement, active", func(w *world, _ *app, n int) {
			for range 3 {
				w.bearerAnnouncement(n, true)
			}
			w.pass(time.Second)
		}, "listening N", "listening N", "listening N"},
		{"Bearer Announcement, inactive", func(w *world, _ *app, n int) { w.bearerAnnouncement(n, false) }, allDown, allDown, allLeft},
	} {
		for n, want := range map[int]string{lte: row.lte, broadcast5G: row.broadcast, multicast5G: row.multicast} {
			number := string(rune('0' + n))
			t.Run(row.name+"/"+number, func(t *testing.T) {
				w, _, a := inCall(t, announcement(n))
				row.event(w, a, n)
				if got, want := strings.Join(w.reports, ", "), strings.ReplaceAll(want, "N", number); got != want {
					t.Errorf("got  %s\nwant %s", got, want)
				}
			})
		}
	}
}

func TestServerSwitches(t *testing.T) {
	quiet := announcement(multicast5G)
	quiet.ReportWarnings, quiet.ReportJoin = new(false), new(false)
	w, u, _ := inCall(t, quiet)
	w.warned[multicast5G] = true
	w.readRadio()
	w.cancel(u, multicast5G)
	w.expect("not-listening 4 s", "not-listening 4")

	// A cancellation's own switch counts; the one that it omits keeps its value.
	w, u, _ = inCall(t, quiet)
	u.Cancel(usage.Announcement{Bearer: quiet.Bearer, ReportWarnings: new(true)})
	w.settle()
	w.expect("deleting 4", "not-listening 4 s", "not-listening 4")
}

func TestNoWarningWithoutListening(t *testing.T) {
	w, u, _ := inCall(t, announcement(broadcast5G))
	w.cover()
	w.reports = nil
	w.cancel(u, broadcast5G)
	w.expect()
}

func TestMulticastWaitsForTheNetworksJoin(t *testing.T) {
	w := newWorld(t, 1)
	w.refused[multicast5G] = true
	w.announce(w.users[0], announcement(multicast5G))
	w.cover(multicast5G)
	w.expect()
	w.refused[multicast5G] = false
	w.readRadio()
	w.pass(hold)
	w.expect("ue-session-join 4", "listening 4")
}

func TestWithdrawalsWaitNoMoreThan200ms(t *testing.T) {
	w, _, _ := inCall(t, announcement(multicast5G))
	w.slowServer = true
	w.cover()
	w.expect("not-listening 4 s")
	w.pass(199 * time.Millisecond)
	w.expect()
	w.pass(time.Millisecond)
	w.expect("not-listening 4", "ue-session-leave 4 s", "ue-session-leave 4")
}

func TestOvertakingWithdrawalIsRepeated(t *testing.T) {
	w := newWorld(t, 1)
	w.slowServer = true
	w.announce(w.users[0], announcement(lte))
	w.cover(lte)
	listening := w.attempts[0]
	w.cover()
	if !listening.stopped {
		t.Error("a listening that no longer holds is still retransmitted")
	}
	w.pass(200 * time.Millisecond)
	w.expect("listening 0", "not-listening 0")
	w.answer(w.attempts[1], rules.Answer{Status: 200})
	w.pass(2 * time.Second)
	w.expect("not-listening 0")
	w.answer(w.attempts[1], rules.Answer{Status: 200})

	// A proxy may deliver the first report later still.
	w.pass(20 * time.Second)
	if w.expect(); len(w.stored) != 1 {
		t.Errorf("the store holds %v while a listening is on its way", w.stored)
	}
	w.slowServer = false
	w.settle()
	if w.expect("not-listening 0"); len(w.stored) != 0 {
		t.Errorf("the store still holds %v", w.stored)
	}
}

// The clock need not have moved between a withdrawal and the late "listening".
func TestLateListeningOutdatesTheWithdrawalOnItsWay(t *testing.T) {
	w := newWorld(t, 1)
	w.slowServer = true
	w.announce(w.users[0], announcement(lte))
	w.cover(lte)
	w.cover()
	w.pass(time.Minute)
	w.answer(w.attempts[1], rules.Answer{Status: 200})
	w.settle()
	w.expect("listening 0", "not-listening 0", "not-listening 0")
	w.slowServer = false
	w.settle()
	w.expect("not-listening 0")
}

// The late "listening" arrives when it happens to be true again, but before the
// next one could be sent.
func TestLateListeningIsWithdrawnThoughItHeldOnArrival(t *testing.T) {
	w := newWorld(t, 1)
	w.slowServer = true
	w.announce(w.users[0], announcement(lte))
	w.cover(lte)
	late := w.attempts[0]
	w.cover()
	for range 2 {
		w.pass(2 * time.Second)
		w.answer(w.attempts[1], rules.Answer{Status: 200})
	}
	w.expect("listening 0", "not-listening 0", "not-listening 0")

	w.users[0].SetLink(rules.Unregistered)
	w.cover(lte)
	w.pass(hold)
	w.answer(late, rules.Answer{Status: 200})
	w.settle()
	w.cover()
	w.expect("not-listening 0")
}

func TestRetries(t *testing.T) {
	for _, status := range []int{0, 408, 480, 500, 503} {
		w, _, a := inCall(t, announcement(lte))
		w.slowServer = true
		w.leave(a)
		w.answer(w.attempts[0], rules.Answer{Status: status})
		w.settle()
		w.pass(2 * time.Second)
		w.expect("not-listening 0 s", "not-listening 0 s")
	}
}

func TestNewRegistrationRepeatsWhatHolds(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	u.Registered()
	w.settle()
	w.expect("listening 0", "listening 0 s")
	w.expectEvents(a)
}

func TestNothingNewWithoutTheStoreOrALink(t *testing.T) {
	for reason, set := range map[api.Reason]func(w *world, broken bool){
		api.ReasonStoreFailed: func(w *world, broken bool) { w.diskFails = broken },
		api.ReasonNotRegistered: func(w *world, broken bool) {
			w.users[0].SetLink(map[bool]rules.Link{true: rules.Unregistered, false: rules.Connected}[broken])
		},
	} {
		w, u, _ := inCall(t, announcement(lte))
		set(w, true)
		w.announce(u, announcement(otherLTE))
		w.cover(otherLTE)
		w.pass(time.Minute)
		w.expect("not-listening 0 s", "not-listening 0")
		if got := u.status().Bearers[1].Reason; got != reason {
			t.Errorf("reason: got %q, want %q", got, reason)
		}
		set(w, false)
		w.settle()
		w.pass(time.Second)
		w.expect("listening 1")
	}
}

// A row that waits to be cleared is no licence to say "listening" anew.
func TestNoReturnWhileTheStoreFails(t *testing.T) {
	w, _, a := inCall(t, announcement(lte))
	w.diskFails = true
	w.join(a.user, 1, uri("sip:other@example.org"))
	w.mapGroup(1, lte, 1)
	w.bearerAnnouncement(lte, false)
	w.bearerAnnouncement(lte, true)
	w.expect("not-listening 0 s", "not-listening 0")
}

func TestRestartWithdrawsWhatNoLongerHolds(t *testing.T) {
	w, _, _ := inCall(t, announcement(lte))
	w.boot()
	w.expect("not-listening 0 s", "listening 0")

	// A proxy may still have had a "listening" of the daemon that died.
	w.pass(2*time.Second - time.Millisecond)
	w.expect()
	w.pass(time.Millisecond)
	w.expect("not-listening 0 s")
	w.pass(time.Minute)
	w.expect()

	w.state = radio.State{}
	w.boot()
	if w.expect("not-listening 0"); len(w.stored) != 0 {
		t.Errorf("the store still holds %v", w.stored)
	}
}

func TestGeneralWithdrawalRepeatsSessionsOnOtherBearers(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.announce(u, announcement(otherLTE))
	w.cover(lte, otherLTE)
	w.cover(lte)
	w.expect("listening 1", "not-listening 1", "listening 0 s")
}

func TestHoldDoublesAndResets(t *testing.T) {
	w, _, a := inCall(t, announcement(lte))
	w.leave(a)
	flap := func(want time.Duration) {
		t.Helper()
		w.cover()
		w.reports = nil
		w.cover(lte)
		w.pass(want - time.Millisecond)
		w.expect()
		w.pass(time.Millisecond)
		w.expect("listening 0")
	}
	for _, seconds := range []int{2, 4, 8, 16, 32, 60} {
		flap(time.Duration(seconds) * time.Second)
	}
	w.pass(time.Minute)
	flap(hold)
}

func TestOneUsersServerDelaysNoOther(t *testing.T) {
	w := newWorld(t, 2)
	w.slowServer = true
	for _, u := range w.users {
		w.announce(u, announcement(lte))
		w.announce(u, announcement(otherLTE))
	}
	w.cover(lte, otherLTE)
	w.expect("listening 0", "listening 0")
	w.answer(w.attempts[1], rules.Answer{Status: 200})
	w.settle()
	w.expect("listening 1")
}

// A withdrawal's back-off is longer than a stop or a sleep waits.
func TestHaltRetriesAFailedWithdrawal(t *testing.T) {
	for _, halt := range []func(*rules.Rules){(*rules.Rules).Stop, func(r *rules.Rules) { r.SetAsleep(true) }} {
		for retryAfter, want := range map[time.Duration][]string{0: {"not-listening 0 s", "not-listening 0"}, time.Minute: {"not-listening 0"}} {
			w, _, a := inCall(t, announcement(lte))
			w.slowServer = true
			w.leave(a)
			w.answer(w.attempts[0], rules.Answer{Status: 503, RetryAfter: retryAfter})
			w.settle()
			w.reports, w.slowServer = nil, false
			halt(w.rules)
			w.settle()
			w.expect(want...)
		}
	}
}

func TestRepeatedAnnouncementsAreAnsweredOnceASecond(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.reports = nil
	for range 15 {
		w.announce(u, announcement(lte))
		w.pass(100 * time.Millisecond)
	}
	w.expect("listening 0", "listening 0")
	w.pass(time.Minute) // the last five must be answered too
	w.expect("listening 0")
}

func TestInactiveBearerStaysJoined(t *testing.T) {
	w, _, _ := inCall(t, announcement(lte))
	w.bearerAnnouncement(lte, false)
	w.pass(time.Hour)
	w.expect("not-listening 0 s", "not-listening 0")
	if !w.started[lte] || len(w.tapsAt(generalAddr(lte))) != 1 {
		t.Fatalf("started: %v; joined: %v", w.started, w.taps)
	}
	w.bearerAnnouncement(lte, true)
	w.expect("listening 0")
}
