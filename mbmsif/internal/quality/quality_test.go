package quality

import (
	"testing"
	"time"

	"github.com/pion/rtp"
)

func add(m *Meter, ssrc uint32, sequence uint16, timestamp uint32, arrival time.Duration) {
	m.Add(&rtp.Header{SSRC: ssrc, SequenceNumber: sequence, Timestamp: timestamp}, int64(arrival))
}

func TestLoss(t *testing.T) {
	for name, test := range map[string]struct {
		sequences []uint16
		lost      uint64
	}{
		"none":        {[]uint16{7, 8, 9}, 0},
		"gaps":        {[]uint16{7, 9, 12}, 3},
		"wrap":        {[]uint16{65534, 65535, 1}, 1},
		"repeats":     {[]uint16{7, 8, 8, 7, 9}, 0},
		"restart":     {[]uint16{7, 9000, 9001, 20, 22}, 1},
		"late packet": {[]uint16{7, 9, 8, 10}, 1},
	} {
		var m Meter
		for i, sequence := range test.sequences {
			add(&m, 1, sequence, 0, 0)
			add(&m, 2, uint16(500+i), 0, 0) // a second talker at once, who loses none
		}
		if m.Lost() != test.lost {
			t.Errorf("%s: lost %d, want %d", name, m.Lost(), test.lost)
		}
	}
}

func TestJitterAtEachClockRate(t *testing.T) {
	const frame = 20 * time.Millisecond
	for _, rate := range []uint32{8000, 16000, 48000} {
		for _, wobble := range []time.Duration{0, 4 * time.Millisecond} {
			var m Meter
			for i := range 400 {
				arrival := time.Duration(i)*frame + time.Duration(i%2)*wobble
				if i >= 395 { // the next burst, with a clock that stood still
					arrival += time.Minute
				}
				add(&m, 1, uint16(i), uint32(i-100)*(rate/50), arrival)
			}
			if (m.Jitter() - wobble).Abs() > 10*time.Microsecond {
				t.Errorf("at %d Hz: jitter %v, want %v", rate, m.Jitter(), wobble)
			}
		}
	}
}
