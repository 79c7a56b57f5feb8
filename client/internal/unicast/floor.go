package unicast

import (
	"bytes"
	"sync"

	"mcpttd/internal/wake"
)

// maxWaiting is how many floor control messages of one stream may wait.
const maxWaiting = 64

// FloorMessage is a floor control message that has come by either path.
type FloorMessage struct {
	Stream *Stream
	Leg    *Leg   // nil if it came by the bearer
	Packet []byte // one clear RTCP packet
}

// floorQueue holds the messages that the caller has not taken.
type floorQueue struct {
	ready wake.Signal

	mu       sync.Mutex // no other lock is taken under it
	messages []FloorMessage
}

// Ready signals that there may be messages to take. It has one reader, and is
// never closed.
func (p *Plane) Ready() <-chan struct{} { return p.floor.ready }

// Take returns the floor control messages that wait, the oldest first. Some may
// be of a leg that has been closed since.
func (p *Plane) Take() []FloorMessage {
	q := &p.floor
	q.mu.Lock()
	defer q.mu.Unlock()
	messages := q.messages
	q.messages = nil
	for _, m := range messages {
		m.Stream.waiting = 0
	}
	return messages
}

func (s *Stream) queueFloor(leg *Leg, packet []byte) {
	q := &s.plane.floor
	q.mu.Lock()
	defer q.mu.Unlock()
	if s.waiting >= maxWaiting {
		s.plane.overflow.Add(1)
		return
	}
	s.waiting++
	q.messages = append(q.messages, FloorMessage{Stream: s, Leg: leg, Packet: bytes.Clone(packet)})
	q.ready.Raise()
}
