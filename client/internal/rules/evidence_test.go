package rules_test

import (
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/mbmsif"
)

const tick = 100 * time.Millisecond

// quiet lets time pass while group 0's Map is repeated every 500 ms.
func (w *world) quiet(d time.Duration) { w.carry(d, false) }

// talk is quiet with speech.
func (w *world) talk(d time.Duration) { w.carry(d, true) }

func (w *world) carry(d time.Duration, speech bool) {
	for range d / tick {
		w.pass(tick)
		if w.now.UnixMilli()%500 < tick.Milliseconds() {
			w.mapGroup(0, lte, 0)
		}
		if speech {
			w.packet(0)
		}
	}
}

func (w *world) expectReason(u *user, want api.Reason) {
	w.t.Helper()
	if got := u.status().Sessions[0].Reason; got != want {
		w.t.Fatalf("the reason is %q, want %q", got, want)
	}
}

// badEvidence has each way in which packets show that group 0 is not heard.
var badEvidence = map[api.Reason]func(*world){
	api.ReasonPacketLoss: func(w *world) { w.judge(0, mbmsif.PacketLoss) },
	api.ReasonNoSpeech:   func(w *world) { w.judge(0, mbmsif.NoSpeech) },
	api.ReasonNoPackets:  func(w *world) { w.quiet(45 * time.Second) },
}

func TestOnlySpeechBringsASessionBack(t *testing.T) {
	for reason, fail := range badEvidence {
		w, u, a := inCall(t, announcement(lte))
		for _, wait := range []time.Duration{hold, 2 * hold, 4 * hold} {
			fail(w)
			w.expect("not-listening 0 s")
			w.quiet(2 * time.Minute)
			w.expectReason(u, reason)
			w.expectTaps(a, 1)

			w.talk(wait)
			w.expect()
			w.talk(tick)
			w.expect("listening 0 s")
		}
		w.talk(time.Minute)
		fail(w)
		w.talk(hold + tick)
		w.expect("not-listening 0 s", "listening 0 s")
	}
}

func TestDoubtOutlastsTheMappingAndTheApp(t *testing.T) {
	for reason, fail := range badEvidence {
		w, u, a := inCall(t, announcement(lte))
		fail(w)
		w.unmapGroup(0, generalAddr(lte))
		w.leave(a)
		w.join(u, 0, uri("sip:next@example.org"))
		w.quiet(10 * time.Second)
		w.expect("not-listening 0 s")
		w.expectReason(u, reason)
		w.talk(hold + tick)
		w.expect("listening 0 next")
	}
}

func TestDoubtedGroupMovesToAnotherBearer(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.announce(u, announcement(otherLTE))
	w.cover(lte, otherLTE)
	w.mapGroup(0, otherLTE, 1)
	w.judge(0, mbmsif.PacketLoss)
	w.expect("listening 1", "not-listening 0 s", "listening 1 s")
}

func TestNoPackets(t *testing.T) {
	for name, row := range map[string]struct {
		before func(*world)
		after  time.Duration
	}{
		"none ever":  {func(*world) {}, 5 * time.Second},
		"some":       {func(w *world) { w.talk(time.Second) }, 45 * time.Second},
		"a new port": {func(w *world) { w.mapGroup(0, lte, 1); w.packet(1); w.mapGroup(0, lte, 0) }, 5 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			w, _, _ := inCall(t, announcement(lte))
			row.before(w)
			w.quiet(row.after - tick)
			w.expect()
			w.quiet(tick)
			w.expect("not-listening 0 s")
		})
	}
}

// A server need not send on a subchannel before it is told that somebody listens.
func TestNoPacketIsDueBeforeTheReport(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.policy = func(*attempt) rules.Answer { return rules.Answer{Status: 404} }
	w.join(u, 0, session)
	w.quiet(8 * time.Second)
	w.policy = nil
	w.quiet(7 * time.Second)
	w.expect("not-listening 0 s", "listening 0 s", "listening 0 s", "listening 0 s")
	w.expectReason(u, "")
}

func TestSilenceFollowsThePeriodOfTheMaps(t *testing.T) {
	const ms = time.Millisecond
	for _, row := range []struct {
		gaps    []time.Duration
		silence time.Duration
	}{
		{nil, 15000 * ms},
		{[]time.Duration{100 * ms}, 3000 * ms},
		{[]time.Duration{1005 * ms, 1005 * ms}, 4000 * ms},
		{[]time.Duration{2000 * ms}, 8000 * ms},
		{[]time.Duration{5000 * ms}, 15000 * ms},
		{[]time.Duration{1000 * ms, 3000 * ms, 2000 * ms}, 4000 * ms},                      // some are lost
		{[]time.Duration{ms, 4999 * ms, ms}, 15000 * ms},                                   // each comes twice
		{[]time.Duration{500 * ms, 2000 * ms, 2000 * ms, 2000 * ms, 2000 * ms}, 8000 * ms}, // the server slows down
	} {
		w, _, _ := inCall(t, announcement(lte))
		w.packet(0)
		for _, gap := range row.gaps {
			w.pass(gap)
			w.mapGroup(0, lte, 0)
		}
		w.pass(row.silence - ms)
		early := len(w.reports)
		w.pass(ms)
		if early != 0 || len(w.reports) != 1 {
			t.Errorf("after Maps with the gaps %v, %v of silence: %d reports before it, %q at its end", row.gaps, row.silence, early, w.reports)
		}
	}
}

func TestEveryListeningNeedsARecentSign(t *testing.T) {
	for name, cause := range map[string]func(*world, *user, *app){
		"a new session":   func(_ *world, _ *user, a *app) { a.Update(rules.Listener{Session: uri("sip:s@example.com")}) },
		"a second app":    func(w *world, u *user, _ *app) { w.join(u, 0, uri("sip:s@example.com")) },
		"a registration":  func(_ *world, u *user, _ *app) { u.Registered() },
		"an announcement": func(_ *world, u *user, _ *app) { u.Announce(announcement(lte)) },
	} {
		for sign, give := range map[string]func(*world){
			"a Map": func(w *world) { w.mapGroup(0, lte, 0) }, "a packet": func(w *world) { w.packet(0) },
		} {
			t.Run(name+" and "+sign, func(t *testing.T) {
				w, u, a := inCall(t, announcement(lte))
				w.packet(0)
				w.pass(6 * time.Second)
				cause(w, u, a)
				w.settle()
				w.pass(time.Second)
				for _, report := range w.reports {
					if report == "listening 0 s" {
						t.Fatalf("on a Map that is 6 s old: %q", w.reports)
					}
				}
				w.reports = nil
				give(w)
				w.expect("listening 0 s")
			})
		}
	}
}

func TestListeningThatWaitedForItsTurnNeedsARecentSign(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.slowDisk = true
	w.mapGroup(1, lte, 1)
	w.join(u, 1, uri("sip:late@example.org"))
	w.pass(time.Second)
	w.finishSave()
	w.settle()
	w.expect()
	w.packet(1)
	w.expect("listening 0 late")
}

func TestMapCountsFromItsArrival(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.unmapGroup(0, mediaAddr(0))
	w.delay = 5 * time.Second
	w.mapGroup(0, lte, 0)
	w.expect("not-listening 0 s")
	w.expectReason(u, api.ReasonAwaitingPacket)
	w.pass(10 * time.Second)
	w.expectReason(u, api.ReasonNotMapped)
}

func TestQuietCallOnAnUnconfirmedBearerIsLeftAlone(t *testing.T) {
	w := newWorld(t, 1)
	w.unconfirmed = true
	w.announce(w.users[0], announcement(lte))
	w.announce(w.users[0], announcement(mediaOnly))
	w.cover(lte)
	w.join(w.users[0], 0, session)
	w.mapGroup(0, mediaOnly, 0)
	w.packet(0)
	for range 44 {
		w.pass(time.Second)
		w.mapGroup(0, mediaOnly, 0)
	}
	w.expect("listening 0", "listening 2 s")
	w.pass(time.Second)
	w.expect("not-listening 2 s")
}

// The first "listening" may have arrived, whatever becomes of the second.
func TestPacketsAreDueAfterAnUnansweredListening(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.reports, w.slowServer = nil, true
	w.join(u, 0, session)
	w.answer(w.attempts[0], rules.Answer{Text: "time-out"})
	w.quiet(time.Second)
	w.answer(w.attempts[0], rules.Answer{Status: 403})
	w.quiet(4 * time.Second)
	w.expect("listening 0 s", "listening 0 s", "not-listening 0 s")
}
