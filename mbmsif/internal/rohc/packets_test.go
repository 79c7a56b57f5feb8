package rohc

import (
	"fmt"
	"testing"
)

// Every script starts at SN 0x100, IP-ID 0x2000 (offset 0x1f00) and TS 0x50000,
// which is 0x400 strides.

func TestRTPPacketsWithSequentialID(t *testing.T) {
	const stride = 320
	for _, test := range []struct {
		name   string
		change func(*script) // on top of one regular step
		header string
	}{
		{"UO-0", func(*script) {}, "0_0001_ccc"},
		{"UO-1-ID", func(s *script) { s.id += 31 }, "10_0_11111 0_0001_ccc"},
		{"UO-1-TS", func(s *script) { s.ts += 9 * stride; s.marker = true }, "10_1_01010 1_0001_ccc"},
		{"UO-1-TS backwards", func(s *script) { s.ts -= 8 * stride }, "10_1_11001 0_0001_ccc"},
		{"UO-1-ID, extension 0", func(s *script) { s.id += 0xa5 }, "10_0_10100 1_0000_ccc 00_001_101"},
		{"UO-1-ID, extension 1", func(s *script) { s.id += 0xa5; s.ts += 0x7f * stride }, "10_0_10100 1_0000_ccc 01_001_101 80"},
		{"UOR-2-ID", func(s *script) { s.id += 3; s.marker = true }, "110_00011 0_1_000001 0_ccccccc"},
		{"UOR-2-ID, extension 2", func(s *script) { s.id = 0x101 + 0x0923; s.ts += stride }, "110_00001 0_0_100000 1_ccccccc 10_001_001 23 02"},
		{"UOR-2-TS, extension 0", func(s *script) { s.ts += 0x90 * stride }, "110_10010 1_0_100000 1_ccccccc 00_001_001"},
		{"UOR-2-TS, extension 1", func(s *script) { s.ts += 0x90 * stride; s.id += 0xee }, "110_10010 1_0_100000 1_ccccccc 01_001_001 ee"},
		{"UOR-2-TS, extension 2", func(s *script) { s.ts += 0x1000 * stride; s.id += 7 }, "110_00010 1_0_100000 1_ccccccc 10_001_100 01 07"},
		{
			"extension 3: SN, scaled TS and IP-ID",
			func(s *script) { s.ts += 0x100 * stride; s.id = 0x101 + 0xbeef },
			"110_00000 0_0_000001 1_ccccccc 11_1_1_1_1_0_0 01 8501 beef",
		},
		{
			"extension 3: more than 32 bits of unscaled TS",
			func(s *script) { s.ts = 0xf1234567 },
			"110_00111 1_0_000001 1_ccccccc 11_0_1_0_0_0_0 f1234567",
		},
		{
			"extension 3: TOS, TTL, DF, protocol and an empty header list",
			func(s *script) { s.tos, s.ttl, s.df = 0xb8, 9, true },
			"110_00000 0_0_000001 1_ccccccc 11_0_0_1_0_1_0 1_1_1_1_1_1_0_0 b8 09 11 1000_0000 00",
		},
		{
			"extension 3: RTP padding, payload type and extension bit",
			func(s *script) { s.padding, s.pt, s.extension = true, 8, true },
			"110_00000 0_0_000001 1_ccccccc 11_0_0_1_0_0_1 01_1_0_1_0_0_0 1_0001000",
		},
		{
			"extension 3: a stride beside a scaled TS is ignored",
			func(*script) {},
			"110_00001 1_0_000001 1_ccccccc 11_0_0_1_0_0_1 01_0_0_0_0_1_1 50 00",
		},
		{"IR-DYN", func(s *script) { s.advance(-1) }, "f8 01 crc8 " + dynamicV4 + "0000 " + dynamicRTP},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := rtpScript(t, false).advance(1)
			test.change(s)
			s.delivers(test.header)
			s.delivers(s.advance(1).uo0()) // the context has followed
		})
	}
}

func TestRTPPacketsOnIPv6(t *testing.T) {
	for _, test := range []struct {
		name    string
		strides uint32 // beyond 0x400
		header  string
	}{
		{"UO-1", 0x2a, "10_101010 1_0001_ccc"},
		{"UOR-2", 0x2b, "110_10101 1_1_000001 0_ccccccc"},
		{"extension 0", 0x12b, "110_10010 1_1_100000 1_ccccccc 00_001_011"},
		{"extension 1", 0x0834, "110_00000 1_1_100000 1_ccccccc 01_001_100 34"},
		{"extension 2", 0x123056, "110_00001 0_1_100000 1_ccccccc 10_001_010 34 56"},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := newScript(t, 15)
			s.ipv6, s.summed, s.tos = true, true, 0xb8
			s.delivers("fd 01 crc8 " + staticV6 + ssrc + "b8 40 00 sum " + dynamicRTP)
			s.advance(1)
			s.ts, s.marker = (0x400+test.strides)*320, true
			s.delivers(test.header + " sum")
			s.delivers(s.advance(1).uo0())
		})
	}
}

func TestUDPPackets(t *testing.T) {
	for _, test := range []struct {
		name   string
		offset uint16 // of the IP-ID, beyond 0x1f00
		header string
	}{
		{"UO-0", 0, "0_0001_ccc"},
		{"UO-1", 0x3f, "10_111111 00001_ccc"},
		{"UOR-2", 0, "110_00001 0_ccccccc"},
		{"extension 0", 5, "110_00000 1_ccccccc 00_001_101"},
		{"extension 1", 0x234, "110_00000 1_ccccccc 01_001_001 34"},
		{"extension 3", 0x8000, "110_00001 1_ccccccc 11_1_01_1_0_0 01 9f00"},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := newScript(t, 15)
			s.udpOnly = true
			s.delivers("fd 02 crc8 " + staticV4 + dynamicV4 + "0000 0100")
			s.advance(1).id += test.offset
			s.delivers(test.header)
			s.delivers(s.advance(1).uo0())
		})
	}
}

func TestIDBehaviours(t *testing.T) {
	s := rtpScript(t, false)

	s.advance(1).id = 0xff30 // counts little-endian: 0x30ff is SN + 0x2ffe
	s.delivers("110_00000 0_0_000001 1_ccccccc 11_0_0_1_1_1_0 0_0_0_0_0_0_0_0 2ffe")
	s.advance(1).id = 0x0031
	s.delivers(s.uo0())

	// With RND the same packet loses its T bit: the TS has six bits.
	s.advance(1).id = 0xabcd
	s.delivers("110_00001 1_0_000011 1_ccccccc 11_0_0_1_0_1_0 0_0_0_0_0_1_1_0 abcd")
	s.advance(1).id = 0x1357
	s.delivers("10_000100 0_0100_ccc 1357")

	s.advance(1).id = 0x4105 // and back
	s.delivers("110_00101 1_0_000101 1_ccccccc 11_0_0_1_1_1_0 0_0_0_0_0_1_0_0 4000")
	s.delivers(s.advance(1).uo0())

	s.advance(-6).id = 7 // SID
	s.delivers("f8 01 crc8 00 40 0007 0011_0000 00 0000 " + dynamicRTP)
	s.advance(1).id = 7
	s.delivers(s.uo0())
}

func TestUO1IDChangesOnlyTheCounters(t *testing.T) {
	s := rtpScript(t, false).advance(1)
	s.ttl, s.marker, s.ts = 1, true, 0x50007
	// Unscaled TS, TTL, marker and a stride of 80.
	s.delivers("10_0_00000 1_0001_ccc 11_0_1_0_0_1_1 0_1_0_0_0_1_0_0 07 01 01_0_1_0_0_1_0 50")
	s.advance(1).ttl = 64
	s.delivers(s.uo0())
}

func TestStrideChangesAndCountersWrap(t *testing.T) {
	s := newScript(t, 15)
	s.id, s.sn, s.ts = 0xffff, 0xfffe, 0xfffffe00
	s.delivers("fd 01 crc8 " + staticV4 + ssrc + "00 40 ffff 20 00 0000 90 60 fffe fffffe00 00 05 8140")
	for range 3 {
		s.delivers(s.advance(1).uo0())
	}
	s.advance(1).ts = 0x200 // unscaled, with a stride of 0
	s.delivers("110_00100 1_0_000010 1_ccccccc 11_0_1_0_0_0_1 00 01_0_0_0_0_1_0 00")
	s.advance(1).ts = 0x200
	s.delivers(s.uo0())
	s.advance(1).ts = 0x203
	s.delivers("10_1_00011 0_0100_ccc")
}

func TestCSRCLists(t *testing.T) {
	const a, b, c, d = 0xaaaaaaaa, 0xbbbbbbbb, 0xcccccccc, 0xdddddddd
	s := newScript(t, 15)
	s.csrc = []uint32{a, b, c} // generation 1: indexes 0 to 2, spelled out
	s.delivers("fd 01 crc8 " + staticV4 + ssrc + dynamicV4 +
		"0000 93 60 0100 00050000 00_1_0_0011 01 1000_1001 1010_0000 aaaaaaaa bbbbbbbb cccccccc 05 8140")

	send := func(list string, want error, csrc ...uint32) {
		t.Helper()
		s.advance(1).csrc = csrc
		s.refuses("110_00000 "+sixBitsOf(s.sn)+" 1_ccccccc 11_0_0_1_0_0_1 01_0_0_0_1_0_0 "+list, want)
		if want == nil {
			s.delivers(s.advance(1).uo0())
		}
	}
	send("00_0_0_0010 0010_0000", nil, c, a)                              // generic, from the table
	send("00_0_1_0001 1_1100100 dddddddd", nil, d)                        // generic, 8-bit index 100
	send("01_1_0_0010 02 01 0_1000100 0001_0000", nil, c, a, b, c, b)     // insertion into 1 makes 2
	send("10_0_0_0101 02 0_0110000", nil, c, c, b)                        // removal from 2
	send("11_0_1_0000 01 1_1000000 00 0_0100000 0_1100100", nil, b, d, c) // both, with a 15-bit mask
	send("00_0_0_0000", nil)                                              // empty
	send("00_0_0_0001 0111_0000", errNoList)                              // unknown index
	send("10_0_0_0011 09 0_1000000", errNoList)                           // unknown generation
	send("10_0_0_0100 01 0_1000000", errListShape)                        // wrong count
	send("01_0_0_0000 01 0_0000001", errListShape)                        // insertion past the end
	send("01_0_0_0000 01 ff ff 00000000000000", errListShape)             // 18 items
	send("00_0_0_0001 1111_0000 dddddddd", errCRC, a)                     // a failed packet...
	send("00_0_0_0001 0111_0000", errNoList, d)                           // ...teaches nothing
}

// sixBitsOf returns the second octet of a UOR-2-ID header without a marker.
func sixBitsOf(sn uint16) string {
	return fmt.Sprintf("0_0_%06b", sn&63)
}

func TestIRDynTurnsRTPIntoUDP(t *testing.T) {
	s := rtpScript(t, false)
	s.udpOnly = true
	s.delivers("f8 02 crc8 " + dynamicV4 + "0000 0100")
	s.delivers(s.advance(1).uo0())
	s.refuses("f8 01 crc8 "+dynamicV4+"0000 "+dynamicRTP, ErrNoContext) // there is no way back without an SSRC
}

func TestRefusedPackets(t *testing.T) {
	const (
		ir   = "fd 01 crc8 " + staticV4 + ssrc
		uor2 = "110_00000 0_0_000001 1_ccccccc "
	)
	for _, test := range []struct {
		header string
		want   error
	}{
		{"fe", errSegment},
		{"fd 03 crc8", errProfile},
		{"f8 04 crc8", errProfile},
		{"fd 01 crc8 40 04", errNotUDP},
		{ir + "00 40 2000 20 01 80", errExtHeaders},
		{ir + dynamicV4 + "0000 90 60 0100 00050000 00 000_0_11_00", errReliable},
		{ir + dynamicV4 + "0000 90 60 0100 00050000 00 000_0_01_10 14", errTimerBased},
		{uor2 + "11_0_0_1_0_1_0 0_0_0_0_0_1_0_1", errNotUDP},
		{uor2 + "11_0_0_1_0_1_0 0_0_0_1_0_1_0_0 06", errNotUDP},
		{uor2 + "11_0_0_1_0_1_0 0_0_0_0_1_1_0_0 0100_0000", errExtHeaders},
		{uor2 + "11_0_0_1_0_0_1 11_0_0_0_0_0_0", errReliable},

		{"f9", errType},
		{"e1 f1 00", errType},
		{"e1 e2", errType},
		{"fd 00 crc8", errType},
		{"f8 00 crc8", errType},
		{"fd 01 crc8 50", errVersion},
		{ir + dynamicV4 + "0000 50", errVersion},
		{"fd 01 crc8 60 0000 11 20010db8", errShort},
		{"f0 ff", errShort},
		{uor2 + "11_0_0_0_0_0_0", errUnscaled},
		{uor2 + "11_0_0_1_0_0_1 01_0_1_0_0_0_0", errMarker},

		{"fd 01 00 " + staticV4 + ssrc + dynamicV4 + "0000 " + dynamicRTP, errCRC},
		{"fc 00 00", errCRC},
		{ir + dynamicV4 + "1234 " + dynamicRTP, errChecksum},
		{"e1 0_0001_ccc", errNoStatic},
		{"e1 f8 01 crc8 " + dynamicV4 + "0000 " + dynamicRTP, errNoStatic},
	} {
		rtpScript(t, false).advance(1).refuses(test.header, test.want)
	}
}
