package rules_test

import (
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/sdp"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

func (w *world) expectTaps(a *app, want int) {
	w.t.Helper()
	if got := len(w.tapsOf(a)); got != want {
		w.t.Fatalf("the app has %d taps, want %d", got, want)
	}
}

func TestLateEntry(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.mapGroup(1, lte, 1)
	w.mapGroup(2, lte, 2)
	if len(w.tapsAt(mediaAddr(1))) != 0 {
		t.Error("a subchannel is joined that no app needs")
	}
	w.pass(999 * time.Millisecond)
	w.expectEvents(w.join(u, 1, uri("sip:fresh@example.org")), "mapped 0", "broadcast")
	w.expect("listening 0 fresh")

	w.pass(time.Millisecond)
	late := w.join(u, 2, uri("sip:late@example.org"))
	w.expectEvents(late, "mapped 0")
	w.expect()
	w.packet(2)
	w.expect("listening 0 late")
}

func TestSilence(t *testing.T) {
	w, _, a := inCall(t, announcement(lte))
	w.pass(500 * time.Millisecond)
	w.mapGroup(0, lte, 0)
	for range 10 { // packets alone keep it
		w.pass(2 * time.Second)
		w.packet(0)
	}
	w.pass(3*time.Second - time.Millisecond)
	w.expect()
	w.pass(time.Millisecond)
	w.expect("not-listening 0 s")
	w.expectEvents(a, "unmapped silence", "unicast")

	for range hold / (500 * time.Millisecond) {
		w.mapGroup(0, lte, 0)
		w.expect()
		w.pass(500 * time.Millisecond)
	}
	w.expect("listening 0 s")
}

func TestForwardingOutlastsTheWithdrawal(t *testing.T) {
	w, _, a := inCall(t, announcement(lte))
	w.slowServer = true
	w.cover()
	for range 20 {
		w.pass(time.Second)
		w.packet(0)
	}
	w.expectTaps(a, 1)
	w.slowServer = false
	w.settle()
	w.pass(199 * time.Millisecond)
	w.expectTaps(a, 1)
	w.pass(time.Millisecond)
	w.expectTaps(a, 0)
	w.expectEvents(a, "unicast", "unmapped out-of-area")
	if len(w.started) != 0 || len(w.taps) != 0 {
		t.Errorf("still started: %v; still joined: %v", w.started, w.taps)
	}
}

func TestDisplacementStopsForwardingAtOnce(t *testing.T) {
	for _, bearer := range []int{lte, otherLTE} {
		w, u, a := inCall(t, announcement(lte))
		w.announce(u, announcement(otherLTE))
		w.cover(lte, otherLTE)
		w.slowServer = true
		w.mapGroup(1, bearer, 0)
		w.expectTaps(a, 0)
		w.expectEvents(a, "unmapped displaced")
	}
}

func TestDisplacementOutlivesTheOtherMapping(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.announce(u, announcement(otherLTE))
	w.cover(lte, otherLTE)
	w.mapGroup(1, lte, 1)
	w.mapGroup(2, otherLTE, 1)
	w.unmapGroup(2, generalAddr(otherLTE))
	w.expectTaps(w.join(u, 1, session), 0)
}

func TestCallMovesFrom5GToLTEAndBack(t *testing.T) {
	w, u, a := inCall(t, announcement(broadcast5G))
	w.announce(u, announcement(lte))
	w.cover(broadcast5G, lte)
	w.mapGroup(0, lte, 1)
	w.expect("listening 0") // the group stays where it is

	w.cover(lte)
	w.expect("not-listening 3 s", "not-listening 3", "listening 0 s")
	w.expectEvents(a, "unmapped moved", "mapped 0", "unicast", "broadcast")

	w.cover(broadcast5G)
	w.pass(hold)
	w.mapGroup(0, broadcast5G, 0)
	w.expect("not-listening 0 s", "not-listening 0", "listening 3", "listening 3 s")
}

func TestMediaOnlyBearerIsStartedForAJoinedGroup(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.announce(u, announcement(mediaOnly))
	w.mapGroup(1, mediaOnly, 1)
	if b := u.status().Bearers[1]; w.started[mediaOnly] || b.Reason != api.ReasonMediaOnly {
		t.Errorf("started: %v; status: %+v", w.started, b)
	}
	w.reports = nil
	w.join(u, 1, session)
	w.expect("listening 2 s")
	if b := u.status().Bearers[1]; b.Reported != api.Listening || b.Reason != "" {
		t.Errorf("status: %+v", b)
	}
}

func TestUnconfirmedBearerNeedsItsOwnSign(t *testing.T) {
	w := newWorld(t, 1)
	u := w.users[0]
	w.unconfirmed = true
	w.announce(u, announcement(lte))
	w.announce(u, announcement(mediaOnly))
	w.cover(lte)
	w.join(u, 0, session)
	w.mapGroup(0, mediaOnly, 0)
	w.expect("listening 0")
	w.packet(0)
	w.expect("listening 2 s")
}

func TestJoinedGroupWinsASlot(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.state.Slots = 2
	w.announce(u, announcement(otherLTE))
	w.announce(u, announcement(mediaOnly))
	w.cover(lte, otherLTE)
	w.reports = nil
	w.join(u, 1, session)
	w.mapGroup(1, mediaOnly, 1)
	w.expect("not-listening 1", "listening 2 s")
	if got := u.status().Bearers[1].Reason; got != api.ReasonNoSlot {
		t.Errorf("reason: %q", got)
	}
}

func TestMapByAlternativeAndShortTMGI(t *testing.T) {
	roaming := announcement(lte)
	roaming.Alternatives = []radio.Octets{"\x00\x00\x77\x00\xf1\x10"}
	for _, id := range []radio.Octets{roaming.Alternatives[0], roaming.ID[:3]} {
		w, _, _ := inCall(t, roaming)
		w.unmapGroup(0, mediaAddr(0))
		m := mapMessage(0, lte, 0)
		m.Bearer.ID = id
		w.control(generalAddr(lte), m)
		w.expect("not-listening 0 s", "listening 0 s")
	}
}

func TestPagingReachesOnlyTheGroupsApps(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	other := w.join(u, 1, uri("sip:other@example.org"))
	w.control(generalAddr(lte), subchannel.Message{Kind: subchannel.Paging, Group: groupURI(0).String()})
	w.expectEvents(a, "paging")
	w.expectEvents(other)
}

func TestUnreadableBearersStayOnUnicast(t *testing.T) {
	compressed, sealed := announcement(lte), announcement(lte)
	compressed.MaxCID = 15
	sealed.MSCCK = rules.Keys{Protection: mbmsif.Protection{Required: true}, Missing: true}
	for reason, a := range map[api.Reason]rules.Announcement{api.ReasonNeedsROHC: compressed, api.ReasonNeedsKeys: sealed} {
		w := newWorld(t, 1)
		w.announce(w.users[0], a)
		w.cover(lte)
		w.expect()
		if got := w.users[0].status().Bearers[0].Reason; got != reason {
			t.Errorf("reason: got %q, want %q", got, reason)
		}
	}
}

func TestUsersGetOnlyWhatTheirKeysOpen(t *testing.T) {
	w := newWorld(t, 2)
	var keys []srtcp.Key
	for i, u := range w.users {
		key, err := srtcp.NewKey(0x50000001+uint32(i), make([]byte, 16), make([]byte, 16), -1)
		if err != nil {
			t.Fatal(err)
		}
		keys = append(keys, key)
		a := announcement(lte)
		a.MSCCK.Current, a.MSCCK.Required = key, true
		w.announce(u, a)
		w.join(u, 0, session)
	}
	w.cover(lte)
	w.mapGroup(0, lte, 0) // clear
	w.expectTaps(w.apps[1], 0)
	w.controlUnder(keys[1], generalAddr(lte), mapMessage(0, lte, 0))
	w.expectTaps(w.apps[0], 0)
	w.expectTaps(w.apps[1], 1)
	w.unmapGroup(0, mediaAddr(0)) // clear
	w.expectTaps(w.apps[1], 1)
}

func TestFloodOfMapsKeepsNoJoinedGroupOut(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	for g := 2; g < 5000; g++ {
		w.mapGroup(g, lte, g)
	}
	if mappings, dropped := len(u.status().Mappings), w.rules.Counters().DroppedMaps; mappings != 4096 || dropped != 903 {
		t.Errorf("%d mappings, %d Maps dropped", mappings, dropped)
	}
	w.join(u, 1, uri("sip:other@example.org"))
	w.mapGroup(1, lte, 1)
	w.expect("listening 0 other")
}

func TestFullTableStillDisplaces(t *testing.T) {
	for _, n := range []int{lte, otherLTE} {
		w, u, a := inCall(t, announcement(lte))
		w.announce(u, announcement(otherLTE))
		w.cover(lte, otherLTE)
		w.reports = nil
		for g := 2; g < 5000; g++ {
			w.mapGroup(g, lte, g)
		}
		w.mapGroup(1, n, 0)
		w.expect("not-listening 0 s")
		w.expectEvents(a, "unmapped displaced", "unicast")
	}
}

// BenchmarkScale announces bearers, enters their areas, maps four groups to each
// and repeats those Maps, with one group joined, and then loses the radio. The
// cost for each bearer should not grow with their number.
func BenchmarkScale(b *testing.B) {
	for _, bearers := range []int{100, 1000} {
		b.Run(fmt.Sprintf("bearers=%d/mappings=%d", bearers, 4*bearers), func(b *testing.B) {
			var announcements []rules.Announcement
			var maps []subchannel.Message
			for n := bearerCount; n < bearerCount+bearers; n++ {
				announcements = append(announcements, announcement(n))
				for range 4 {
					maps = append(maps, mapMessage(len(maps), n, len(maps)))
				}
			}
			var held uint64
			for b.Loop() {
				b.StopTimer()
				before := heapInUse()
				b.StartTimer()
				w := newWorld(b, 1)
				w.join(w.users[0], 0, session)
				w.cover(lte)
				for _, a := range announcements {
					w.announce(w.users[0], a)
				}
				for range 2 {
					for _, m := range maps {
						w.control(generalAddr(bearerNumber(m.Bearer)), m)
					}
					w.pass(500 * time.Millisecond)
				}
				b.StopTimer()
				held = heapInUse() - before
				b.StartTimer()
				w.cover()
				if want := 2 * (bearers + 1); len(w.reports) < want {
					b.Fatalf("%d reports, want %d", len(w.reports), want)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*bearers), "µs/bearer")
			b.ReportMetric(float64(held)/float64(bearers), "B/bearer")
		})
	}
}

func heapInUse() uint64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestPathFollowsTheWithdrawalOfAnEarlierApp(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	w.slowServer = true
	w.unmapGroup(0, mediaAddr(0))
	w.leave(a)
	a = w.join(u, 0, session)
	w.slowServer = false
	w.settle()
	w.expectEvents(a, "broadcast", "unicast")
}

// The Unmap of a group on a media-only bearer is under the key of its Map.
func TestMediaOnlyBearerNeedsTheKeyOfItsMaps(t *testing.T) {
	key, err := srtcp.NewKey(0x50000001, make([]byte, 16), make([]byte, 16), -1)
	if err != nil {
		t.Fatal(err)
	}
	w, u, a := inCall(t, announcement(lte))
	w.leave(a)
	w.announce(u, announcement(mediaOnly))
	w.join(u, 1, session)
	w.mapGroup(1, mediaOnly, 1)
	w.reports = nil

	sealed := announcement(lte)
	sealed.MSCCK.Required, sealed.MSCCK.Missing = true, true
	w.announce(u, sealed)
	w.expect("not-listening 2 s", "not-listening 0")
	if got := u.status().Sessions[0].Reason; got != api.ReasonNeedsKeys {
		t.Errorf("reason: %q", got)
	}

	u.SetMSCCK(sealed.BearerID, rules.Keys{Protection: mbmsif.Protection{Current: key, Required: true}})
	w.settle()
	w.expect("listening 0", "listening 2 s")
}

// Speech that has no pause raises no event, and the last Map may be seconds old.
func TestSpeechProvesASessionAtTheEndOfAHold(t *testing.T) {
	w, _, _ := inCall(t, announcement(lte))
	w.cover()
	w.cover(lte)
	w.reports = nil
	for range hold / (100 * time.Millisecond) {
		w.packet(0)
		w.pass(100 * time.Millisecond)
	}
	w.expect("listening 0", "listening 0 s")
}

// A short TMGI stands for a long one, and may then be replaced by another.
func TestRadioIsAskedForTheTMGIInForce(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	a := announcement(lte)
	for _, id := range []radio.Octets{a.ID[:3], a.ID[:3] + "\x00\xf1\x10"} {
		a.ID = id
		w.announce(u, a)
	}
	if got := w.rules.Started(); len(got) != 1 || got[0] != a.BearerID {
		t.Errorf("the radio was asked for %v, want %v", got, a.BearerID)
	}
}

func TestInterfaceIsFreedWhenItsBearerIsNoLongerCompressed(t *testing.T) {
	w := newWorld(t, 1)
	w.rohc = rules.ROHCPacket
	w.boot()
	w.cover(lte, otherLTE)
	for _, n := range []int{lte, otherLTE} {
		a := announcement(n)
		a.MaxCID = 15
		w.announce(w.users[0], a)
	}
	w.expect("listening 0")
	w.announce(w.users[0], announcement(lte))
	w.expect("listening 0", "listening 1")
}

func TestStatusFollowsTheRadiosProblem(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	for _, problem := range []string{"no modem", "no SIM"} {
		w.state = radio.State{Problem: problem}
		w.readRadio()
		if got := u.status().Bearers[0].Detail; !strings.HasSuffix(got, problem) {
			t.Errorf("the detail is %q, want %q", got, problem)
		}
	}
}

// The rules ask for a tap's last packet whenever they look at its group.
func TestEventCostsOnlyTheGroupsOfItsBearer(t *testing.T) {
	w, u, _ := inCall(t, announcement(lte))
	w.cover(lte, otherLTE)
	w.looks = 0
	w.announce(u, announcement(otherLTE))
	w.bearerAnnouncement(otherLTE, true)
	w.pass(time.Second)
	u.SetFloorKeys(rules.FloorKeys{Groups: map[string]rules.Keys{groupURI(1).Key(): {Missing: true}}})
	w.settle()
	if w.looks != 0 {
		t.Errorf("a group on another bearer was looked at %d times", w.looks)
	}
}

func TestBearerNeedsACodecOfTheCall(t *testing.T) {
	wideband, ulaw := rules.Codec{Name: "amr-wb", ClockRate: 16000}, rules.Codec{Name: "PCMU", ClockRate: 8000}
	events := rules.Codec{Name: "telephone-event", ClockRate: 16000}
	for _, row := range []struct {
		formats string
		call    []rules.Codec
		heard   bool
	}{
		{"97\r\na=rtpmap:97 AMR-WB/16000/1", []rules.Codec{ulaw, wideband}, true},
		{"97\r\na=rtpmap:97 AMR-WB/8000", []rules.Codec{wideband}, false},
		{"97\r\na=rtpmap:97 EVS/16000\r\na=rtpmap:98 AMR-WB/16000", []rules.Codec{wideband}, false},
		{"97 98\r\na=rtpmap:97 EVS/16000\r\na=rtpmap:98 telephone-event/16000", []rules.Codec{wideband, events}, false},
		{"0", []rules.Codec{ulaw}, true},
		{"97", []rules.Codec{wideband}, false},
		{"97", nil, true},
	} {
		a := announcement(lte)
		text := strings.Replace(a.SDP.String(), "a=rtpmap:97 AMR-WB/16000\r\n", "", 1)
		var err error
		if a.SDP, err = sdp.Parse([]byte(strings.Replace(text, "RTP/AVP 97", "RTP/AVP "+row.formats, 1))); err != nil {
			t.Fatal(err)
		}
		w, u, app := inCall(t, a)
		app.Update(rules.Listener{Session: session, Codecs: row.call})
		w.settle()
		if s := u.status().Sessions[0]; (s.Path == api.Broadcast) != row.heard || (s.Reason == api.ReasonCodecMismatch) == row.heard {
			t.Errorf("%q in a call with %v: %+v", row.formats, row.call, s)
		}
	}
}

func TestHandleWithoutASessionIsNotReported(t *testing.T) {
	w, u, a := inCall(t, announcement(multicast5G))
	a.Update(rules.Listener{})
	w.settle()
	w.expect("not-listening 4 s", "ue-session-leave 4 s")
	if w.expectTaps(a, 1); len(u.status().Sessions) > 0 {
		t.Errorf("the status has %+v", u.status().Sessions)
	}

	a.Update(rules.Listener{Session: session, SSRC: new(uint32(7))})
	w.settle()
	w.expect("ue-session-join 4 s", "listening 4 s")
	for _, tap := range w.tapsOf(a) {
		if !tap.HasOwnSSRC || tap.OwnSSRC != 7 {
			t.Errorf("the tap is %+v", tap)
		}
	}
}

func TestMapIsReadWithTheSDPOfTheSubchannelItCameOn(t *testing.T) {
	describe := func(n int, codec, source string) rules.Announcement {
		a := announcement(n)
		template := sdp.Template{
			PayloadType: 97, Codec: codec, Sources: []netip.Addr{netip.MustParseAddr(source)}, General: []sdp.Line{{Addr: generalAddr(n)}},
		}
		var err error
		if a.SDP, err = template.Build(); err != nil {
			t.Fatal(err)
		}
		return a
	}
	w := newWorld(t, 1)
	u := w.users[0]
	w.announce(u, describe(lte, "AMR-WB/16000", "192.0.2.1"))
	w.announce(u, describe(otherLTE, "EVS/16000", "192.0.2.2"))
	w.cover(lte, otherLTE)
	a := w.join(u, 0, session)
	expect := func(codec, source string) {
		t.Helper()
		w.expectTaps(a, 1)
		for _, tap := range w.tapsOf(a) {
			if got := fmt.Sprint(tap.Subchannel.Sources.Addrs()); got != source || !strings.Contains(a.sdp, codec) {
				t.Fatalf("the sources are %s, and the app has %q; want %s and %s", got, a.sdp, source, codec)
			}
		}
	}
	w.control(generalAddr(lte), mapMessage(0, otherLTE, 0))
	expect("AMR-WB", "[192.0.2.1]")

	// When both repeat the Map, the group keeps to the SDP of its own bearer.
	w.mapGroup(0, otherLTE, 0)
	a.events = nil
	w.control(generalAddr(lte), mapMessage(0, otherLTE, 0))
	expect("EVS", "[192.0.2.2]")
	w.expectEvents(a)
}
