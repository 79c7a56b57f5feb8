package rohc

import (
	"errors"
	"testing"
	"time"
)

func TestWhatALossCosts(t *testing.T) {
	const never = 100
	for _, test := range []struct {
		name        string
		summed      bool
		event       func(*script)
		least, most int // packets withheld
	}{
		{"three lost", false, func(s *script) { s.advance(4) }, 0, 0},
		{"four lost: a run of CRCs proves the context", false, func(s *script) { s.advance(5) }, 15, 15},
		{"a change of TS lost", false, func(s *script) { s.advance(5).ts += 3200 }, never, never},
		{"16 lost: only the time shows it", false, func(s *script) { s.advance(17) }, never, never},
		{"the checksum finds the SN, and the CRCs the IP-ID", true, func(s *script) { s.advance(100) }, 5, 64},
		{"a change of IP-ID lost", true, func(s *script) { s.advance(5).id += 3 }, 5, 64},
		{"a change of TS lost, with checksums", true, func(s *script) { s.advance(5).ts += 3200 }, never, never},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := rtpScript(t, test.summed)
			test.event(s)
			if n := s.withheld(never); n < test.least || n > test.most {
				t.Errorf("%d packets withheld, want %d to %d", n, test.least, test.most)
			}
		})
	}
}

func TestChecksumAloneProvesAFlowWithoutIPID(t *testing.T) {
	s := newScript(t, 15)
	s.ipv6, s.summed = true, true
	s.delivers("fd 01 crc8 " + staticV6 + ssrc + "00 40 00 sum " + dynamicRTP)
	s.delivers(s.advance(250).uo0())
}

func TestHeldUpPacketsWorkOffTheirLag(t *testing.T) {
	s := rtpScript(t, false)
	rush := s.now.Add(300 * time.Millisecond)
	for _, want := range []error{errUnproved, errUnproved, errUnproved, nil, nil} {
		s.advance(1).now = rush
		s.refuses(s.uo0(), want)
	}
}

func TestSilenceIsNotALoss(t *testing.T) {
	for _, test := range []struct {
		pause time.Duration
		want  error
	}{
		{10 * time.Second, nil},
		{time.Minute, errUnproved}, // longer than the timestamp says
	} {
		s := rtpScript(t, false).advance(1)
		s.now, s.ts, s.marker = s.now.Add(test.pause), (0x400+500)*320, true
		s.refuses("110_00000 1_1_000001 1_ccccccc 11_0_1_1_0_0_0 85f4", test.want)
	}
}

func TestStatesAfterFailures(t *testing.T) {
	s := rtpScript(t, false)
	fail := func() {
		t.Helper()
		frame := s.frame("110_00000 " + sixBitsOf(s.sn) + " 0_ccccccc")
		frame[2] ^= 1
		if err := s.send(frame); !errors.Is(err, errCRC) {
			t.Fatalf("error %v, want %v", err, errCRC)
		}
	}

	s.advance(1)
	fail()
	s.refuses(s.advance(1).uo0(), errNoDynamic)
	s.refuses("110_00000 "+sixBitsOf(s.advance(1).sn)+" 0_ccccccc", errUnproved)
	if n := s.advance(1).withheld(100); n != 13 {
		t.Fatalf("%d packets withheld after a UOR-2, want 13", n)
	}

	for range maxFailures {
		fail()
	}
	s.id, s.sn, s.ts = 0x2000, 0x100, 0x50000
	s.refuses("f8 01 crc8 "+dynamicV4+"0000 "+dynamicRTP, errNoStatic)
	s.delivers("fd 01 crc8 " + staticV4 + ssrc + dynamicV4 + "0000 " + dynamicRTP)
	s.delivers(s.advance(1).uo0())
}

func TestUnsupportedIREndsTheOldContext(t *testing.T) {
	s := rtpScript(t, false)
	s.refuses("fd 06 crc8", ErrUnsupported)
	s.refuses(s.advance(1).uo0(), ErrNoContext)
}
