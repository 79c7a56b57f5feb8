package mbmsif

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/mbmsif/subchannel"
)

const (
	alice = "sip:alice@mcx.example.org" // the listener
	bob   = "sip:bob@mcx.example.org"
	carol = "sip:carol@mcx.example.org"

	aliceSSRC = 11
	ptime     = 20 * time.Millisecond
)

// conversation plays a server to two apps of one user, with speech and floor
// control on a port each.
type conversation struct {
	*rig
	media, floor Subchannel
	tap          Tap
	protect      func([]byte) []byte
	sequence     uint16

	start    time.Time
	verdicts []timedVerdict
}

type timedVerdict struct {
	verdict Verdict
	at      time.Duration
}

func (c *conversation) setTaps() {
	for i, sub := range []Subchannel{c.media, c.floor, c.media, c.floor} {
		c.tap.Subchannel = sub
		c.set(TapID(i), c.tap)
	}
}

func (c *conversation) wait(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		time.Sleep(ptime)
		synctest.Wait()
		for _, e := range take[Judged](c.rig) {
			c.verdicts = append(c.verdicts, timedVerdict{e.Verdict, time.Since(c.start)})
		}
	}
}

func (c *conversation) signal(kind subchannel.FloorKind, talker string) {
	c.feed(c.floor, c.protect(must(subchannel.FloorMessage{Kind: kind, Talker: talker}.Marshal())))
}

func (c *conversation) taken(talker string) { c.signal(subchannel.FloorTaken, talker) }
func (c *conversation) idle()               { c.signal(subchannel.FloorIdle, "") }

// talk sends a packet every interval, and loses this percentage, evenly.
func (c *conversation) talk(ssrc uint32, length, interval time.Duration, loss int) {
	for i := range int(length / interval) {
		if c.sequence++; (i+1)*loss/100 == i*loss/100 {
			c.feed(c.media, speech(ssrc, c.sequence))
		}
		c.wait(interval)
	}
}

// burst is a whole talk burst.
func (c *conversation) burst(talker string, ssrc uint32, length time.Duration, loss int) {
	c.taken(talker)
	c.talk(ssrc, length, ptime, loss)
	c.idle()
}

// passProtected makes the floor messages readable for the apps alone.
func (c *conversation) passProtected() {
	c.protect, c.tap.PassProtected = protector(c.t, newKey(c.t, musik, 1)), true
	c.setTaps()
}

func TestVerdicts(t *testing.T) {
	const s, ms = time.Second, time.Millisecond
	type within struct {
		verdict  Verdict
		from, to time.Duration
	}
	for name, test := range map[string]struct {
		play func(c *conversation)
		want []within
	}{
		// A healthy call.
		"3% loss, at random": {play: func(c *conversation) {
			random := rand.New(rand.NewPCG(1, 2))
			for range 30 {
				c.taken(bob)
				for range 300 {
					if c.sequence++; random.IntN(100) >= 3 {
						c.feed(c.media, speech(1, c.sequence))
					}
					c.wait(ptime)
				}
				c.idle()
			}
		}},
		"loss just under the limit": {play: func(c *conversation) { c.burst(bob, 1, 10*s, 18) }},
		"comfort noise": {play: func(c *conversation) {
			c.taken(bob)
			c.talk(1, s, ptime, 0)
			c.talk(1, 60*s, 160*ms, 3)
			c.idle()
		}},
		"talkers with other numbers": {play: func(c *conversation) {
			for _, jump := range []uint16{40, 900, 20000, 65000, 65500} {
				c.burst(bob, 1, s, 0)
				c.wait(s)
				c.sequence += jump
			}
		}},
		"talkers who share the numbers, unannounced": {play: func(c *conversation) {
			for _, ssrc := range []uint32{1, 2, 1, 2, 1} {
				c.talk(ssrc, s, ptime, 0)
			}
			c.sequence += 500
			c.talk(1, s, ptime, 0)
			c.idle()
		}},
		"swapped and repeated packets": {play: func(c *conversation) {
			for n := uint16(0); n < 400; n += 2 {
				c.feed(c.media, speech(1, n+1), speech(1, n), speech(1, n))
				c.wait(2 * ptime)
			}
			c.idle()
		}},
		"a packet now and then":  {play: func(c *conversation) { c.talk(1, 6*s, 600*ms, 0) }},
		"a grant without speech": {play: func(c *conversation) { c.taken(bob); c.wait(1900 * ms); c.idle() }},
		"a queued talker follows without Floor Idle": {play: func(c *conversation) {
			c.taken(bob)
			c.talk(1, s, ptime, 0)
			c.taken(carol)
			c.wait(1900 * ms)
			c.burst(carol, 2, s, 0)
		}},
		"speech that Floor Idle has overtaken": {play: func(c *conversation) { c.burst(bob, 1, s, 0); c.talk(1, 100*ms, ptime, 0) }},
		"own talking, not returned":            {play: func(c *conversation) { c.taken("sip:alice@MCX.example.org;user=x") }},
		"own talking, by a bad uplink":         {play: func(c *conversation) { c.taken(alice); c.talk(1, 5*s, ptime, 50) }},
		"own talking, known by its SSRC":       {play: func(c *conversation) { c.taken(""); c.talk(aliceSSRC, 5*s, ptime, 50) }},
		"protected floor control": {play: func(c *conversation) {
			c.passProtected()
			c.burst(bob, 1, 2*s, 0)
			c.wait(5 * s)
			c.taken(alice)
			c.talk(aliceSSRC, 100*ms, ptime, 0)
		}},
		"the rule is off": {play: func(c *conversation) {
			c.tap.Watch.MaxLoss = 100
			c.setTaps()
			c.burst(bob, 1, 5*s, 90)
		}},

		// Faults.
		"30% loss": {func(c *conversation) { c.burst(bob, 1, 10*s, 30) }, []within{{PacketLoss, s, 2 * s}}},
		"30% loss, later in the call": {
			func(c *conversation) { c.burst(bob, 1, 20*s, 0); c.burst(carol, 2, 10*s, 30) },
			[]within{{PacketLoss, 21 * s, 22 * s}},
		},
		"23% loss": {func(c *conversation) { c.burst(bob, 1, 10*s, 23) }, []within{{PacketLoss, s, 3 * s}}},
		"95% loss": {func(c *conversation) { c.burst(bob, 1, 10*s, 95) }, []within{{PacketLoss, 0, s}}},
		"30% loss of long packets": {
			func(c *conversation) { c.talk(1, 10*s, 80*ms, 30); c.idle() },
			[]within{{PacketLoss, s, 3 * s}},
		},
		"30% loss in short bursts": {func(c *conversation) {
			for range 6 {
				c.burst(bob, 1, 600*ms, 30)
			}
		}, []within{{PacketLoss, s, 3 * s}}},
		"Floor Taken, repeated, and no speech": {func(c *conversation) {
			for range 10 {
				c.taken(bob)
				c.wait(500 * ms)
			}
			c.idle()
		}, []within{{NoSpeech, 2 * s, 2 * s}}},
		"protected Floor Taken and no speech": {func(c *conversation) { c.passProtected(); c.taken(bob) }, []within{{NoSpeech, 2 * s, 2 * s}}},
		"speech stops":                        {func(c *conversation) { c.taken(bob); c.talk(1, 200*ms, ptime, 0) }, []within{{NoSpeech, 1180 * ms, 1180 * ms}}},
		"speech stops, after a late entry":    {func(c *conversation) { c.talk(1, s, ptime, 0) }, []within{{NoSpeech, 1980 * ms, 1980 * ms}}},
		"speech stops, after our own": {
			func(c *conversation) { c.taken(alice); c.talk(aliceSSRC, s, ptime, 0); c.talk(1, s, ptime, 0) },
			[]within{{NoSpeech, 2980 * ms, 2980 * ms}},
		},

		// Returns.
		"only under half the allowed loss": {func(c *conversation) {
			c.burst(bob, 1, 3*s, 30)
			c.burst(bob, 1, 17*s, 13)
			c.burst(bob, 1, 10*s, 5)
		}, []within{{PacketLoss, s, 2 * s}, {Good, 22 * s, 24 * s}}},
		"only by speech, for the hold": {func(c *conversation) {
			c.taken(bob)
			c.wait(3 * s)
			c.idle()
			c.burst(bob, 1, s, 0)
			c.wait(6 * s)
			c.burst(bob, 1, 5*s, 0)
		}, []within{{NoSpeech, 2 * s, 2 * s}, {Good, 11 * s, 11100 * ms}}},
		"when the caller has doubts": {func(c *conversation) {
			c.burst(bob, 1, 5*s, 0)
			c.tap.Watch.Withdrawn = true
			c.setTaps()
			c.burst(bob, 1, 5*s, 14)
			c.burst(bob, 1, 4*s, 0)
		}, []within{{Good, 12 * s, 14 * s}}},
	} {
		t.Run(name, func(t *testing.T) {
			media, floor := freeSubchannel(t), freeSubchannel(t)
			synctest.Test(t, func(t *testing.T) {
				c := &conversation{rig: newRig(t), media: media, floor: floor, protect: slices.Clone[[]byte], start: time.Now()}
				c.tap = Tap{
					Group: fire, Sink: new(counter), OwnSSRC: aliceSSRC, HasOwnSSRC: true,
					Watch: Watch{ID: 1, User: alice, MaxLoss: 20, SpeechTimeout: s, Hold: 2 * s},
				}
				c.setTaps()
				test.play(c)
				c.wait(30 * s)
				if !slices.EqualFunc(c.verdicts, test.want, func(got timedVerdict, want within) bool {
					return got.verdict == want.verdict && want.from <= got.at && got.at <= want.to
				}) {
					t.Errorf("got %v, want %v", c.verdicts, test.want)
				}
			})
		})
	}
}

// A Plane that does not run is like one in a process that has been stopped.
func TestWhatWaitedCountsFromItsArrival(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	r.listen(1, Tap{Subchannel: sub, Group: fire, Watch: Watch{ID: 1, MaxLoss: 20, SpeechTimeout: time.Hour}})
	r.feed(sub, taken(t, 1))
	idle := must(subchannel.FloorMessage{Kind: subchannel.FloorIdle}.Marshal())
	fd := loopbackSender(t, "127.0.0.1")
	// The kernel starts to stamp packets a moment after the first socket asks.
	eventually(t, "a Map that is as old as its wait", func() bool {
		before := time.Now()
		send(t, fd, sub.Addr, idle, mapTo(fire, sub))
		time.Sleep(50 * time.Millisecond)
		thawed := time.Now()
		r.locked(r.expireWatches)()
		if r.watches[1].Deadline() != (time.Time{}) {
			t.Fatal("the watch was judged before its Floor Idle was read")
		}
		e := take[Control](r)[0]
		waited := func(at time.Time) bool {
			return at.After(before.Add(-time.Millisecond)) && thawed.Sub(at) > 40*time.Millisecond
		}
		return waited(e.Arrived) && waited(r.LastPacket(1))
	})
}

func TestNotifications(t *testing.T) {
	want := subchannel.Notify{SSRC: 7, Group: fire, Status: subchannel.Emergency}
	plain, key, controlKey := must(want.Marshal()), newKey(t, musik, 1), newKey(t, mscck, 2)
	protect, sub := protector(t, key), freeSubchannel(t)
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.set(1, Tap{Subchannel: sub, Control: only(controlKey), Notify: only(key)})
		r.set(2, Tap{Subchannel: sub, Control: only(controlKey)})
		r.set(3, Tap{Subchannel: sub, Notify: only(newKey(t, musik, 9))}) // a wrong key
		r.listen(4, Tap{Subchannel: sub, Group: fire, Floor: only(newKey(t, musik+1, 3)), Notify: only(key)})
		r.listen(5, Tap{Subchannel: sub, Group: fire})
		for range 10 {
			r.feed(sub, protect(plain), plain)
			events := r.Take()
			if len(events) != 2 {
				t.Fatalf("got %+v, want two notifications", events)
			}
			for i, taps := range [][]TapID{{1, 4}, {2, 5}} {
				if e := events[i].(Notification); e.Message != want || !slices.Equal(e.Taps, taps) || e.Key.IsZero() != (i == 1) {
					t.Fatalf("got %+v, want it for taps %v", e, taps)
				}
			}
			time.Sleep(time.Second)
		}
		if got := r.Stats().Unreadable; got != 0 {
			t.Errorf("%d were unreadable", got)
		}
	})
}
