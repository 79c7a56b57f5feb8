package sipua

import "time"

const (
	// windowSize datagrams of a report's length fit a socket buffer of Linux's
	// default size.
	windowSize = 64
	// windowTime is how long a full window waits for an answer.
	windowTime = 20 * time.Millisecond
)

// window paces a burst on UDP by its answers. When a gateway loses the radio,
// all its users withdraw at once; sent together, most would overflow the proxy's
// socket and arrive only by retransmission, half a second later. A proxy that is
// silent or far away gives no pace, and then nothing is held back.
type window struct {
	unanswered map[*Transaction]bool
	stall      timer
	bypassed   bool
}

// awaitWindow reports whether a request has to wait for room.
func (ua *UA) awaitWindow() bool {
	w := &ua.window
	if len(w.unanswered) < windowSize {
		return false
	}
	if !w.stall.running() {
		w.stall.set(ua.loop, windowTime, func() {
			clear(w.unanswered)
			w.bypassed = true
			ua.flushBlocked()
			w.bypassed = false
		})
	}
	return true
}

func (w *window) enter(tx *Transaction) {
	if w.unanswered == nil {
		w.unanswered = make(map[*Transaction]bool)
	}
	if !w.bypassed {
		w.unanswered[tx] = true
	}
}

func (ua *UA) leaveWindow(tx *Transaction) {
	w := &ua.window
	if w.unanswered[tx] && w.stall.running() {
		w.stall.stop()
		ua.loop.post(ua.flushBlocked)
	}
	delete(w.unanswered, tx)
}
