package rohc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

const chains = staticV4 + ssrc + dynamicV4 + "0000 " + dynamicRTP

func TestMaxCIDIsChecked(t *testing.T) {
	for maxCID, ok := range map[int]bool{-1: false, 0: true, 16383: true, 16384: false} {
		if _, err := NewDecompressor(maxCID); (err == nil) != ok {
			t.Errorf("max-cid %d: error %v", maxCID, err)
		}
	}
}

func TestSmallCIDs(t *testing.T) {
	s := newScript(t, 3)
	// Padding and feedback of both lengths are outside the CRC; Add-CID is inside.
	if err := s.send(append(unhex("e0 e0 f2 aabb f0 01 cc"), s.frame("e3 fd 01 crc8 "+chains)...)); err != nil {
		t.Fatal(err)
	}
	s.delivers("e0 e3 " + s.advance(1).uo0())
	s.refuses(s.uo0(), ErrNoContext)
	s.refuses("e4 "+s.uo0(), errCID)
}

func TestLargeCIDs(t *testing.T) {
	s := newScript(t, 300)
	s.delivers("fd 812c 01 crc8 " + chains)
	s.advance(1).delivers("110_00001 812c 1_0_000001 0_ccccccc")
	s.advance(1).refuses(s.uo0()+" 812d", errCID)
	s.refuses(s.uo0()+" c0012c", errCID)
	s.refuses("e1 "+s.uo0()+" 812c", errCID)

	packet, _, _ := s.build()
	for _, frame := range [][]byte{
		slices.Concat(unhex("fc 05 00"), []byte{bitwiseCRC(8, 0xe0, unhex("fc 05 00"))}, packet),
		slices.Insert(slices.Clone(packet), 1, 5),
	} {
		if err := s.send(frame); err != nil {
			t.Fatalf("profile 0x0000: %v", err)
		}
	}
	s.refuses("45 05", errNotIP)
}

func TestFramesWithoutAPacket(t *testing.T) {
	s := newScript(t, 15)
	for _, header := range []string{
		"", "e0 e0", "f1 00", "e1 fc 00 30",
		"fc 01 crc8 " + staticV4 + ssrc,
		"f8 01 crc8 " + dynamicV4 + "0000 " + dynamicRTP,
	} {
		if out, err := s.d.Decompress(nil, s.header(header), s.now); out != nil || err != nil {
			t.Fatalf("%q gave %x, %v", header, out, err)
		}
	}
	s.delivers(s.advance(1).uo0())
}

func TestOversizePayloadIsRefused(t *testing.T) {
	s := rtpScript(t, false)
	for _, header := range []string{"fd 01 crc8 " + chains, s.uo0()} {
		if err := s.send(append(s.header(header), make([]byte, 0xffff-39)...)); !errors.Is(err, errLong) {
			t.Errorf("%s: error %v", header, err)
		}
	}
}

func TestTheLongestSilentContextMakesRoom(t *testing.T) {
	s := newScript(t, maxLargeCID)
	cid := func(n int) string { return fmt.Sprintf(" %04x ", 0x8000|n) }
	for n := range maxContexts + 1 {
		s.now = s.now.Add(time.Microsecond)
		s.delivers("fd" + cid(n) + "01 crc8 " + chains)
	}
	s.refuses(s.advance(1).uo0()+cid(0), ErrNoContext)
	s.delivers(s.uo0() + cid(1))
}

// steadyState returns a function that decompresses the next packet of an
// endless flow of UO-0 packets with UDP checksums.
func steadyState(t testing.TB, ipv6 bool) func() {
	s := newScript(t, 15)
	s.ipv6, s.summed = ipv6, true
	ir := "fd 01 crc8 " + staticV4 + ssrc + dynamicV4
	if ipv6 {
		ir = "fd 01 crc8 " + staticV6 + ssrc + "00 40 00 "
	}
	frames := [][]byte{s.frame(ir + "sum " + dynamicRTP)}
	for range 499 {
		frames = append(frames, s.frame(s.advance(1).uo0()))
	}
	buffer, i := make([]byte, 0, 1500), 0
	return func() {
		if _, err := s.d.Decompress(buffer, frames[i%len(frames)], s.now); err != nil {
			t.Fatal(err)
		}
		i++
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	next := steadyState(t, false)
	thousand := func() {
		for range 1000 {
			next()
		}
	}
	if n := testing.AllocsPerRun(10, thousand); n != 0 {
		t.Errorf("%v allocations in a thousand packets", n)
	}
}

func BenchmarkDecompress(b *testing.B) {
	for _, version := range []string{"IPv4", "IPv6"} {
		b.Run(version, func(b *testing.B) {
			next := steadyState(b, version == "IPv6")
			b.ReportAllocs()
			for b.Loop() {
				next()
			}
		})
	}
}

// FuzzDecompress sends two frames to a decompressor with a context of each kind.
func FuzzDecompress(f *testing.F) {
	s := newScript(f, 15)
	setup := [][]byte{
		s.frame("fd 01 crc8 " + chains),
		s.frame("e2 fd 02 crc8 " + staticV6 + "00 40 00 0000 0100"),
		s.frame("e3 fd 01 crc8 " + staticV4 + ssrc + dynamicV4 + "0000 91 60 0100 00050000 21 01 80 aaaaaaaa 05 8140"),
		unhex("e1 fc 00 30"),
	}
	s.summed = true
	setup = append(setup, s.frame("e4 fd 01 crc8 "+staticV4+ssrc+dynamicV4+"sum "+dynamicRTP))
	for _, frame := range setup {
		f.Add(frame, s.frame("e4 "+s.advance(1).uo0()), false)
	}
	f.Add(s.frame("e3 c0 01 1_ccccccc ff fc 01 8501 b8 09 11 00 beef 67 08 f0 02 01 40 40 81 bbbbbbbb 50 00"), []byte{0, 0x81, 0}, true)

	f.Fuzz(func(t *testing.T, first, second []byte, large bool) {
		d := decompressor(t, 15)
		for _, frame := range setup {
			if _, err := d.Decompress(nil, frame, time.Time{}); err != nil {
				t.Fatal(err)
			}
		}
		if large {
			d.maxCID = maxLargeCID
		}
		for _, frame := range [][]byte{first, second} {
			out, err := d.Decompress([]byte("kept"), frame, time.Time{})
			packet, kept := bytes.CutPrefix(out, []byte("kept"))
			if !kept || len(packet) > 0 && (err != nil || !wholeIP(packet)) {
				t.Fatalf("%x gave %x, %v", frame, out, err)
			}
			if err != nil && !slices.Contains([]error{ErrNoContext, ErrCheck, ErrMalformed, ErrUnsupported}, errors.Unwrap(err)) {
				t.Fatalf("error of no kind: %v", err)
			}
		}
	})
}
