package api

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestInboxDropsOnlyTheRTPOfTheHandleThatIsBehind(t *testing.T) {
	in := newInbox(func() {})
	defer in.close()
	for range maxWaitingRTP + 7 {
		in.put(Frame{Handle: 1, Kind: RTP}, 80)
	}
	in.put(Frame{Handle: 1, Kind: Floor}, 80)
	in.put(Frame{Handle: 2, Kind: RTP}, 80)
	in.put(Dropped{Handle: 1, Count: 3}, 40)

	var frames int
	var dropped []Dropped
	for len(in.entries) > 0 {
		switch e, _ := in.take(t.Context()); e := e.(type) {
		case Frame:
			frames++
		case Dropped:
			dropped = append(dropped, e)
		}
	}
	if frames != maxWaitingRTP+2 || len(dropped) != 1 || dropped[0] != (Dropped{Handle: 1, Count: 10}) {
		t.Errorf("%d frames and %v", frames, dropped)
	}
	if in.weight != 0 || in.frames != 0 || len(in.rtp)+len(in.dropped) != 0 {
		t.Errorf("an empty inbox still counts %+v", in)
	}
}

func TestInboxIsBounded(t *testing.T) {
	in := newInbox(func() {})
	defer in.close()
	for n := 0; in.put(Paging{}, 1<<10); n++ {
		if n > maxInbox>>10 {
			t.Fatal("it never says that it is full")
		}
	}
}

func TestInboxStallsAfterFiveSecondsWithoutProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stalled atomic.Bool
		in := newInbox(func() { stalled.Store(true) })
		defer in.close()
		after := func(d time.Duration, want bool, what string) {
			time.Sleep(d)
			synctest.Wait()
			if stalled.Load() != want {
				t.Fatalf("%s: stalled is %v", what, !want)
			}
		}
		in.put(Paging{}, 0)
		after(time.Minute, false, "only an event waits")
		for range 3 {
			in.put(Frame{Kind: RTP}, 0)
		}
		for range 3 {
			after(4*time.Second, false, "the app is slow")
			_, _ = in.take(t.Context())
		}
		after(5*time.Second-time.Millisecond, false, "just in time")
		after(time.Millisecond, true, "a frame has waited")
	})
}
