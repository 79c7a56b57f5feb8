package backoff

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestDelayDoublesUpToTheLimit(t *testing.T) {
	for failures, want := range map[int]int{0: 1, 1: 1, 2: 2, 4: 8, 5: 10, 1 << 30: 10} {
		if got := Delay(failures, time.Second, 10*time.Second); got != time.Duration(want)*time.Second {
			t.Errorf("after %d failures: %v, want %d s", failures, got, want)
		}
	}
}

func TestJitterTakesUpToHalf(t *testing.T) {
	source := rand.New(rand.NewPCG(1, 2))
	least, most := time.Hour, time.Duration(0)
	for range 1000 {
		wait := Jitter(time.Second, source)
		least, most = min(least, wait), max(most, wait)
	}
	if least < 500*time.Millisecond || least > 510*time.Millisecond || most < 990*time.Millisecond || most > time.Second {
		t.Errorf("the waits run from %v to %v, want from 500 ms to 1 s", least, most)
	}
}
