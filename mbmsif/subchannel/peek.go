package subchannel

import (
	"bytes"

	"github.com/pion/rtcp"
)

// Talker returns the Granted Party's Identity of a floor control message as a
// part of packet, or nil if there is none. Unlike [ParseFloor] it does not
// allocate, so that it can be used on every packet.
func Talker(packet []byte) []byte {
	if Classify(packet) != FloorControl {
		return nil
	}
	a, err := parseAPP(packet)
	if err != nil {
		return nil
	}
	var room [16]field
	var talker []byte
	for _, f := range readFields(room[:0], a.fields) {
		if f.id == fieldTalker {
			talker = bytes.TrimRight(f.value, "\x00")
		}
	}
	return talker
}

// PeekFloorKind returns the subtype of a floor control message, which may be
// under SRTCP. It returns false if the packet does not start as an APP packet.
func PeekFloorKind(packet []byte) (FloorKind, bool) {
	h := header(packet)
	if h.Type != rtcp.TypeApplicationDefined {
		return 0, false
	}
	return FloorKind(h.Count &^ ackBit), true
}
