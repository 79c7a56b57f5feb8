package mbmsif

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
)

func (r *rig) expectCounts(bad, unreadable, replayed, ignored uint64) {
	r.t.Helper()
	if s := r.Stats(); s.Bad != bad || s.Unreadable != unreadable || s.Replayed != replayed || s.Ignored != ignored {
		r.t.Errorf("got %+v, want %d bad, %d unreadable, %d replayed, %d ignored", s, bad, unreadable, replayed, ignored)
	}
}

func TestCompoundDatagram(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	sinks := []*recorder{r.listen(1, Tap{Subchannel: sub, Group: fire}), r.listen(2, Tap{Subchannel: sub, Group: fire})}
	r.feed(sub, slices.Concat(
		[]byte("\x80\xc9\x00\x01ssrc"), // a receiver report
		taken(t, 1),
		[]byte("\x80\xcc\x00\x02ssrcMCMC"), // a Map without fields
		[]byte("\x8b\xcc\x00\x02ssrcMCMC"), // an unknown subtype
		[]byte("\x80\xcc\x00\x02ssrcMCNC"),
		taken(t, 2),
		unmap(fire),
		taken(t, 3)[:16]))
	for _, sink := range sinks {
		sink.expect(t, frames(Floor, taken(t, 1), taken(t, 2)))
	}
	if got := take[Control](r); len(got) != 1 || got[0].Message.Kind != subchannel.Unmap || got[0].Subchannel != sub {
		t.Errorf("got %+v", got)
	}
	r.expectCounts(2, 1, 0, 3)
}

func TestHeardAndOwnSSRC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, sub := newRig(t), freeSubchannel(t)
		sink := r.listen(1, Tap{Subchannel: sub, Group: fire, OwnSSRC: 5, HasOwnSSRC: true})
		r.set(2, Tap{Subchannel: sub})
		for _, step := range []struct {
			pause  time.Duration
			packet []byte
			heard  []Heard
		}{
			{0, speech(5, 1), []Heard{{1}}},
			{499 * time.Millisecond, speech(6, 1), nil},
			{500 * time.Millisecond, taken(t, 1), []Heard{{1}}},
		} {
			time.Sleep(step.pause)
			r.feed(sub, step.packet)
			if got := take[Heard](r); !slices.Equal(got, step.heard) || !r.LastPacket(1).Equal(time.Now()) {
				t.Errorf("after %v: got %v, last packet %v", step.pause, got, r.LastPacket(1))
			}
		}
		sink.expect(t, frames(RTP, speech(6, 1)), frames(Floor, taken(t, 1)))

		r.set(1, Tap{Subchannel: sub, Group: police, Sink: sink})
		for id := range TapID(3) { // none, one of another group now, one without a sink
			if !r.LastPacket(id).IsZero() {
				t.Errorf("tap %d has a last packet", id)
			}
		}
		r.feed(sub, speech(5, 2))
		r.Remove(1)
		if got := r.Take(); len(got) > 0 {
			t.Errorf("events of a removed tap: %v", got)
		}
	})
}

func TestEachTapGetsWhatItsKeysOpen(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	key, impostor, other := newKey(t, musik, 1), newKey(t, musik, 2), newKey(t, musik+1, 3)
	guessed := must(srtcp.NewKey(musik, bytes.Repeat([]byte{1}, 16), []byte("rand"), -1)) // key, without its CS-ID
	protected, clearly := protector(t, key)(slices.Concat(taken(t, 1), taken(t, 2))), taken(t, 3)
	opened := frames(Floor, taken(t, 1), taken(t, 2))
	srtp := append(speech(1, 1), "a tag of 16 octs\x60\x00\x00\x00"...)

	tests := []struct {
		tap  Tap
		want []frame
	}{
		{Tap{Floor: only(key)}, opened},
		{Tap{Floor: only(key), PassProtected: true}, opened},
		{Tap{Floor: only(guessed)}, opened},
		{Tap{Floor: Protection{Current: key, Previous: guessed, Required: true}}, opened},
		{Tap{Floor: Protection{Current: other, Previous: key}}, slices.Concat(opened, frames(Floor, clearly))},
		{Tap{Floor: only(impostor)}, nil},
		{Tap{Floor: only(other)}, nil},
		{Tap{Floor: only(other), Control: only(key)}, nil},
		{Tap{Floor: Protection{Required: true}, PassProtected: true}, frames(ProtectedFloor, protected)},
		{Tap{}, frames(Floor, clearly)},
	}
	var sinks []*recorder
	for i, test := range tests {
		test.tap.Subchannel = sub
		sinks = append(sinks, r.listen(TapID(i), test.tap))
	}
	r.feed(sub, protected, clearly, protector(t, newKey(t, mscck, 4))(unmap(fire)), srtp)
	for i, test := range tests {
		if got := sinks[i].got(); !slices.Equal(got, slices.Concat(test.want, frames(RTP, srtp))) {
			t.Errorf("tap %d got %x", i, got)
		}
	}
	if got := take[Control](r); len(got) > 0 {
		t.Errorf("no tap has the key of %+v", got)
	}
}

func TestOnlyAuthenticControlCounts(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	key, floorKey := newKey(t, mscck, 1), newKey(t, musik, 2)
	for id := range TapID(3) {
		r.set(id, Tap{Subchannel: sub, Control: only(key), Floor: only(floorKey)})
	}
	protect, plain := protector(t, key), mapTo(fire, sub)
	first := protect(plain)
	r.feed(sub, first, first, forge(protect(plain)), plain, protector(t, floorKey)(plain), announcement())
	got := take[Control](r)
	if len(got) != 2 || got[0].Key != key || got[0].Message.Group != fire ||
		!got[1].Key.IsZero() || got[1].Message.Kind != subchannel.BearerAnnouncement {
		t.Errorf("got %+v", got)
	}
	r.expectCounts(1, 0, 1, 2)
}

func TestRekeyingLosesNothingAndLetsNoReplayIn(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	old, next := newKey(t, musik, 1), newKey(t, musik+1, 2)
	underOld, underNext := protector(t, old), protector(t, next)
	sink, first := r.listen(1, Tap{Subchannel: sub, Floor: only(old)}), underOld(taken(t, 1))
	r.feed(sub, first)
	rekeyed := Tap{Subchannel: sub, Sink: sink, Floor: Protection{Current: next, Previous: old, Required: true}}
	r.set(1, rekeyed)
	second := underNext(taken(t, 3))
	r.feed(sub, underOld(taken(t, 2)), second, first)

	r.Remove(1)
	r.set(2, rekeyed)
	r.feed(sub, first, second, underNext(taken(t, 4)))
	sink.expect(t, frames(Floor, taken(t, 1), taken(t, 2), taken(t, 3), taken(t, 4)))
	r.expectCounts(0, 0, 3, 0)
}

func TestReplayMemoryIsBounded(t *testing.T) {
	r, sub := newRig(t), freeSubchannel(t)
	for i := range uint32(maxRetired + 50) {
		key := newKey(t, mscck+i, 1)
		r.set(1, Tap{Subchannel: sub, Control: only(key), Floor: only(newKey(t, musik+i, 1))})
		r.feed(sub, protector(t, key)(unmap(fire)))
	}
	r.Remove(1)
	if k := r.keys; len(k.openers) != maxRetired || len(k.proofs) != maxRetired || k.proven(newKey(t, mscck, 1)) {
		t.Errorf("%d openers and %d proofs are kept", len(k.openers), len(k.proofs))
	}
}

// repeat feeds what next returns at each interval, and tells how long it took
// for a tap to be called unreadable, or 0 if none was in a minute.
func (r *rig) repeat(sub Subchannel, interval time.Duration, next func() [][]byte) time.Duration {
	for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(interval) {
		r.feed(sub, next()...)
		if slices.ContainsFunc(take[Readable](r), func(e Readable) bool { return !e.OK }) {
			return time.Since(start)
		}
	}
	return 0
}

func TestUnreadable(t *testing.T) {
	const often, second = 250 * time.Millisecond, time.Second
	sub := freeSubchannel(t)
	key, floorKey := newKey(t, mscck, 1), newKey(t, musik, 2)
	underKey, underFloorKey := protector(t, key), protector(t, floorKey)
	general, keyed, media := Tap{}, Tap{Control: only(key)}, Tap{Sink: new(counter)}
	noise, plain := []byte("noise"), mapTo(fire, sub)
	genuine, locked := underKey(plain), underFloorKey(taken(t, 1))

	for name, test := range map[string]struct {
		tap      Tap
		first    []byte
		repeated [][]byte
		interval time.Duration
		after    time.Duration
	}{
		"noise":                         {general, nil, [][]byte{noise}, often, second},
		"stray noise":                   {general, nil, [][]byte{noise}, 3 * second, 0},
		"noise between Maps":            {general, nil, [][]byte{noise, plain}, often, 0},
		"noise between speech":          {media, nil, [][]byte{noise, speech(1, 1)}, often, 0},
		"speech on a general tap":       {general, nil, [][]byte{speech(1, 1)}, often, 0},
		"Maps without the key":          {general, nil, [][]byte{genuine, announcement()}, often, second},
		"slow Maps without the key":     {general, nil, [][]byte{genuine}, 5 * second, 5 * second},
		"Maps under a wrong key":        {Tap{Control: only(newKey(t, mscck, 9))}, nil, [][]byte{genuine}, often, second},
		"clear Maps, key unproven":      {keyed, nil, [][]byte{plain}, often, second},
		"strangers, key proven":         {keyed, genuine, [][]byte{plain, genuine, forge(underKey(plain))}, often, 0},
		"a new key, the old one proven": {keyed, genuine, [][]byte{protector(t, newKey(t, mscck+1, 3))(plain)}, often, second},
		"floor without the key":         {media, nil, [][]byte{locked, speech(1, 1), plain}, often, second},
		"floor passed on":               {Tap{Sink: new(counter), PassProtected: true}, nil, [][]byte{locked}, often, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				test.tap.Subchannel = sub
				r.set(1, test.tap)
				if test.first != nil {
					r.feed(sub, test.first)
				}
				if after := r.repeat(sub, test.interval, func() [][]byte { return test.repeated }); after != test.after {
					t.Errorf("unreadable after %v, want %v", after, test.after)
				}
			})
		})
	}
}

func TestKeyProvenOnOneSubchannelCountsOnAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, general, media, key := newRig(t), freeSubchannel(t), freeSubchannel(t), newKey(t, mscck, 1)
		r.set(1, Tap{Subchannel: general, Control: only(key)})
		r.listen(2, Tap{Subchannel: media, Group: fire, Control: only(key)})
		r.feed(general, protector(t, key)(mapTo(fire, media)))
		if after := r.repeat(media, time.Second/4, func() [][]byte { return [][]byte{unmap(fire)} }); after != 0 {
			t.Errorf("a stranger's Unmaps made the tap unreadable after %v", after)
		}
	})
}

func TestReadableAgain(t *testing.T) {
	sub, key := freeSubchannel(t), newKey(t, mscck, 1)
	for name, test := range map[string]struct {
		then func(*rig)
		over bool
	}{
		"a packet is read":  {func(r *rig) { r.feed(sub, unmap(fire)) }, true},
		"the key comes":     {func(r *rig) { r.set(1, Tap{Subchannel: sub, Control: only(key)}) }, true},
		"another key comes": {func(r *rig) { r.set(1, Tap{Subchannel: sub, Control: only(newKey(t, mscck+1, 1))}) }, false},
		"the tap moves":     {func(r *rig) { r.set(1, Tap{Subchannel: freeSubchannel(r.t)}) }, true},
		"the packets stop":  {func(*rig) { time.Sleep(15 * time.Second) }, true},
		"the packets pause": {func(*rig) { time.Sleep(14 * time.Second) }, false},
		"they stop later on": {func(r *rig) {
			time.Sleep(time.Second)
			r.feed(sub, protector(t, key)(unmap(fire)))
			time.Sleep(15 * time.Second)
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, protect := newRig(t), protector(t, key)
				r.set(1, Tap{Subchannel: sub})
				if r.repeat(sub, time.Second, func() [][]byte { return [][]byte{protect(unmap(fire))} }) == 0 {
					t.Fatal("never unreadable")
				}
				test.then(r)
				synctest.Wait()
				if got := take[Readable](r); slices.Equal(got, []Readable{{1, true}}) != test.over {
					t.Errorf("got %v", got)
				}
			})
		})
	}
}

func FuzzDatagram(f *testing.F) {
	sub, key := freeSubchannel(f), newKey(f, musik, 1)
	for _, seed := range [][]byte{speech(1, 1), slices.Concat(taken(f, 1), unmap(fire)), mapTo(police, sub), announcement(),
		protector(f, newKey(f, musik, 2))(taken(f, 1))} {
		f.Add(seed)
	}
	r := newRig(f)
	open, guarded := r.listen(1, Tap{Subchannel: sub, Group: fire, PassProtected: true}), r.listen(2, Tap{Subchannel: sub, Floor: only(key)})
	f.Fuzz(func(t *testing.T, data []byte) {
		open.frames, guarded.frames = nil, nil
		r.feed(sub, data)
		take[Control](r)
		for _, got := range open.frames {
			if !bytes.Contains(data, []byte(got.packet)) {
				t.Errorf("delivered %x, which did not come", got.packet)
			}
		}
		if slices.ContainsFunc(guarded.frames, func(got frame) bool { return got.kind != RTP }) {
			t.Errorf("delivered without the key: %x", guarded.frames)
		}
	})
}
