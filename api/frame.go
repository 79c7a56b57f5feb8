package api

// FrameKind says what a [Frame] carries.
type FrameKind uint8

// The kinds of frame.
const (
	RTP   FrameKind = 1
	Floor FrameKind = 2 // one floor control message (TS 24.380 8.2)
)

// Frame is a packet from the server. It is an [Event] so that a [Client] can
// deliver both in the order in which they came.
type Frame struct {
	Handle Handle    `json:"handle"`
	Kind   FrameKind `json:"kind"`
	// Protected is whether a floor packet is still under SRTCP. Only a join
	// that asked for such packets gets them.
	Protected bool   `json:"protected,omitempty"`
	Packet    []byte `json:"packet"`
	// Unicast is whether the packet came by unicast, so that the SDP of [Call]
	// describes it rather than that of [Mapped]. Only a [GroupJoin] gets such packets.
	Unicast bool `json:"unicast,omitempty"`
}

// EventName returns "frame".
func (Frame) EventName() string { return "frame" }
