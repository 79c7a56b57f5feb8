package api_test

import (
	"encoding/binary"
	"testing"

	"pgregory.net/rapid"

	"mcpttd/api"
)

func rtpPacket(ssrc uint32, sequence uint16, timestamp uint32) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0x80, 99}, sequence)
	packet = binary.BigEndian.AppendUint32(packet, timestamp)
	return binary.BigEndian.AppendUint32(packet, ssrc)
}

func TestMergerPassesEachPacketOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start := rapid.SampledFrom([]uint16{0, 1000, 65_300}).Draw(t, "start")
		var m api.Merger
		seen := make(map[[2]int]bool)
		for range 300 {
			// Any order and any number of copies, within the window.
			talker, n := rapid.IntRange(0, 2).Draw(t, "talker"), rapid.IntRange(0, 511).Draw(t, "packet")
			if got := m.First(rtpPacket(uint32(talker), start+uint16(n), uint32(n)*320)); got == seen[[2]int{talker, n}] {
				t.Fatalf("packet %d of talker %d: First is %v", n, talker, got)
			}
			seen[[2]int{talker, n}] = true
		}
	})
}

func TestMergerPrefersARepeatToAGap(t *testing.T) {
	var m api.Merger
	m.First(rtpPacket(1, 7, 0))
	if !m.First(rtpPacket(1, 7, 999)) {
		t.Error("a talker who starts again was taken for a repeat")
	}
	for ssrc := range uint32(100) {
		if !m.First(rtpPacket(100+ssrc, 7, 999)) || m.First(rtpPacket(1, 7, 999)) {
			t.Fatalf("with %d other sources, a new one is dropped or the busy one forgotten", ssrc)
		}
	}
	if !m.First(rtpPacket(100, 7, 999)) {
		t.Error("sources are remembered without bound")
	}
	if m.First(make([]byte, 11)) {
		t.Error("11 octets were taken for RTP")
	}
}
