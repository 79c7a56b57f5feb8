package rohc

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A datagram is a packet that a test expects. It is written out, and its CRCs
// are computed, by code that shares nothing with the decompressor.
type datagram struct {
	ipv6, udpOnly, summed      bool
	tos, ttl, pt               byte
	df                         bool
	padding, extension, marker bool
	id, sn                     uint16
	ts                         uint32
	csrc                       []uint32
}

const (
	payload   = "some 33 octets, as a speech frame"
	staticV4  = "40 11 c0000201 ef000001 1388 138a "
	sourceV6  = "20010db8000000000000000000000001"
	groupV6   = "ff3e0000000000000000000000000001"
	staticV6  = "61 2345 11 " + sourceV6 + " " + groupV6 + " 1388 138a "
	ssrc      = "0a0b0c0d "
	dynamicV4 = "00 40 2000 0010_0000 00 " // TOS, TTL, IP-ID, NBO, no extension headers
	// V=2 and RX, payload type, SN, TS, no CSRCs, U-mode and TSS, stride 320.
	dynamicRTP = "1001_0000 60 0100 00050000 00 0000_0101 8140"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func internetChecksum(parts ...[]byte) uint16 {
	sum := 0
	for i, b := range slices.Concat(parts...) {
		sum += int(b) << (8 * (1 - i%2))
	}
	return ^uint16((sum-1)%0xffff + 1)
}

func bitwiseCRC(width int, polynomial byte, data []byte) byte {
	register := byte(1<<width - 1)
	for i := range 8 * len(data) {
		odd := (register^data[i/8]>>(i%8))&1 != 0
		if register >>= 1; odd {
			register ^= polynomial
		}
	}
	return register
}

// build returns the packet, what its CRC covers, and its UDP checksum.
func (g *datagram) build() (packet, covered, checksum []byte) {
	be := binary.BigEndian
	var rtp, rtpStatic, rtpDynamic []byte
	if !g.udpOnly {
		rtp = []byte{0x80 | bitIf(g.padding, 0x20) | bitIf(g.extension, 0x10) | byte(len(g.csrc)), bitIf(g.marker, 0x80) | g.pt}
		rtp = append(be.AppendUint32(be.AppendUint16(rtp, g.sn), g.ts), unhex(ssrc)...)
		for _, source := range g.csrc {
			rtp = be.AppendUint32(rtp, source)
		}
		rtpStatic, rtpDynamic = slices.Concat(rtp[:1], rtp[8:]), rtp[1:8]
	}
	udp := slices.Concat(unhex("1388 138a 0000 0000"), rtp, []byte(payload))
	udp[5] = byte(len(udp))

	var ip, ipStatic, ipDynamic, addresses []byte
	if g.ipv6 {
		addresses = unhex(sourceV6 + groupV6)
		ip = append([]byte{0x60 | g.tos>>4, g.tos<<4 | 1, 0x23, 0x45, 0, udp[5], 17, g.ttl}, addresses...)
		ipStatic, ipDynamic = slices.Concat(ip[:4], ip[6:]), ip[4:6]
	} else {
		addresses = unhex("c0000201 ef000001")
		ip = append([]byte{0x45, g.tos, 0, 20 + udp[5], byte(g.id >> 8), byte(g.id), bitIf(g.df, 0x40), 0, g.ttl, 17, 0, 0}, addresses...)
		be.PutUint16(ip[10:], internetChecksum(ip))
		ipStatic, ipDynamic = slices.Concat(ip[:2], ip[6:10], ip[12:]), slices.Concat(ip[2:6], ip[10:12])
	}
	if g.summed {
		be.PutUint16(udp[6:], internetChecksum(addresses, []byte{0, 17, 0, udp[5]}, udp))
	}
	return slices.Concat(ip, udp), slices.Concat(ipStatic, udp[:4], rtpStatic, ipDynamic, udp[4:8], rtpDynamic), udp[6:8]
}

// header assembles a ROHC header for g from words of hex, or of eight bits with
// underscores between the fields. "ccc", "ccccccc" and "crc8" stand for the
// CRCs, and "sum" for the UDP checksum.
func (g *datagram) header(text string) []byte {
	_, covered, checksum := g.build()
	var out []byte
	crcAt := -1
	for word := range strings.FieldsSeq(text) {
		switch {
		case word == "crc8":
			crcAt, out = len(out), append(out, 0)
		case word == "sum":
			out = append(out, checksum...)
		case strings.Contains(word, "_"):
			b, err := strconv.ParseUint(strings.NewReplacer("_", "", "c", "0").Replace(word), 2, 8)
			if err != nil || len(word)-strings.Count(word, "_") != 8 {
				panic("not an octet: " + word)
			}
			if width := strings.Count(word, "c"); width > 0 {
				b |= uint64(bitwiseCRC(width, map[int]byte{3: 0x06, 7: 0x79}[width], covered))
			}
			out = append(out, byte(b))
		default:
			out = append(out, unhex(word)...)
		}
	}
	if crcAt >= 0 {
		out[crcAt] = bitwiseCRC(8, 0xe0, out)
	}
	return out
}

// A script feeds hand-built frames to a decompressor, 20 ms apart.
type script struct {
	datagram
	t   testing.TB
	d   *Decompressor
	now time.Time
}

func newScript(t testing.TB, maxCID int) *script {
	return &script{t: t, d: decompressor(t, maxCID), datagram: datagram{ttl: 64, pt: 96, id: 0x2000, sn: 0x100, ts: 0x50000}}
}

// rtpScript starts with an RTP context on IPv4, with a sequential IP-ID.
func rtpScript(t testing.TB, summed bool) *script {
	s := newScript(t, 15)
	s.summed = summed
	s.delivers("fd 01 crc8 " + staticV4 + ssrc + dynamicV4 + "sum " + dynamicRTP)
	return s
}

// advance moves the expected packet n regular packets on.
func (s *script) advance(n int) *script {
	s.sn, s.id, s.ts, s.marker = s.sn+uint16(n), s.id+uint16(n), s.ts+uint32(320*n), false
	s.now = s.now.Add(time.Duration(n) * 20 * time.Millisecond)
	return s
}

func (s *script) frame(header string) []byte {
	return append(s.header(header), payload...)
}

// uo0 returns the UO-0 header of the expected packet.
func (s *script) uo0() string {
	text := "0_" + strconv.FormatUint(uint64(s.sn&15|16), 2)[1:] + "_ccc"
	if s.summed {
		text += " sum"
	}
	return text
}

// send returns the error for a frame, having checked what came with it.
func (s *script) send(frame []byte) error {
	s.t.Helper()
	got, err := s.d.Decompress([]byte("kept"), frame, s.now)
	want := []byte("kept")
	if err == nil {
		packet, _, _ := s.build()
		want = append(want, packet...)
	}
	if !bytes.Equal(got, want) {
		s.t.Fatalf("frame %x (error %v)\n got %x\nwant %x", frame, err, got, want)
	}
	return err
}

func (s *script) delivers(header string) {
	s.t.Helper()
	s.refuses(header, nil)
}

func (s *script) refuses(header string, want error) {
	s.t.Helper()
	if err := s.send(s.frame(header)); !errors.Is(err, want) {
		s.t.Fatalf("%s: error %v, want %v", header, err, want)
	}
}

// withheld sends UO-0 packets until one is delivered, and returns how many were not.
func (s *script) withheld(limit int) int {
	s.t.Helper()
	n := 0
	for ; n < limit && s.send(s.frame(s.uo0())) != nil; n++ {
		s.advance(1)
	}
	return n
}
