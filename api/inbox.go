package api

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// maxInbox bounds the weight of what waits for Receive. RTP may fill half.
	maxInbox = 8 << 20
	// entryOverhead is what an entry weighs beyond its octets.
	entryOverhead = 128
	// maxWaitingRTP is per handle: five seconds of 20 ms packets.
	maxWaitingRTP = 250
	// patience is how long frames may wait with nothing being received.
	patience = 5 * time.Second
)

// ErrSlow is the cause of a [Disconnected] when the app has stopped calling
// [Client.Receive].
var ErrSlow = errors.New("the app is not receiving its frames and events")

// inbox holds what the app has not received yet. As the client always reads its
// socket, the daemon cannot see an app hang. So the inbox applies the daemon's
// rules for slow apps itself.
type inbox struct {
	// stalled is called when frames have waited too long.
	stalled func()

	mu      sync.Mutex
	entries []entry
	weight  int
	frames  int
	rtp     map[Handle]int
	// dropped holds the count for each Dropped among the entries.
	dropped map[Handle]uint64
	// moved is when the app last received, or a frame began to wait.
	moved time.Time
	timer *time.Timer // nil unless it runs
	// changed is closed when an entry comes or goes; nil if nobody waits.
	changed chan struct{}
	closed  bool
}

type entry struct {
	event  Event
	weight int
}

func newInbox(stalled func()) *inbox {
	return &inbox{stalled: stalled, rtp: make(map[Handle]int), dropped: make(map[Handle]uint64)}
}

// put adds an event of size octets. It reports whether the inbox is still within
// its bound; if not, the caller must stop the flow.
func (in *inbox) put(e Event, size int) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.closed {
		return true
	}
	if f, ok := e.(Frame); ok && f.Kind == RTP && (in.rtp[f.Handle] >= maxWaitingRTP || in.weight > maxInbox/2) {
		e, size = Dropped{Handle: f.Handle, Count: 1}, 0
	}
	switch e := e.(type) {
	case Frame:
		in.watchFrames()
	case Dropped:
		_, waiting := in.dropped[e.Handle]
		in.dropped[e.Handle] += e.Count
		if waiting {
			return true
		}
	}
	added := entry{e, size + entryOverhead}
	in.entries = append(in.entries, added)
	in.account(added, +1)
	return in.weight <= maxInbox
}

// account counts an entry in (+1) or out (-1).
func (in *inbox) account(e entry, sign int) {
	in.weight += sign * e.weight
	if f, ok := e.event.(Frame); ok {
		in.frames += sign
		if f.Kind == RTP {
			if in.rtp[f.Handle] += sign; in.rtp[f.Handle] == 0 {
				delete(in.rtp, f.Handle)
			}
		}
	}
	in.notify()
}

func (in *inbox) notify() {
	if in.changed != nil {
		close(in.changed)
		in.changed = nil
	}
}

// take waits for the next event.
func (in *inbox) take(ctx context.Context) (Event, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.await(ctx, func() bool { return len(in.entries) > 0 }); err != nil {
		return nil, err
	}
	first := in.entries[0]
	in.entries[0] = entry{}
	in.entries = in.entries[1:]
	in.account(first, -1)
	in.moved = time.Now()
	if dropped, ok := first.event.(Dropped); ok {
		dropped.Count = in.dropped[dropped.Handle]
		delete(in.dropped, dropped.Handle)
		return dropped, nil
	}
	return first.event, nil
}

// awaitReceived waits until the app has received an event of this name.
func (in *inbox) awaitReceived(ctx context.Context, name string) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.await(ctx, func() bool {
		// It is near the end, if it is there.
		for _, e := range slices.Backward(in.entries) {
			if e.event.EventName() == name {
				return false
			}
		}
		return true
	})
}

// await releases the lock until ready is true.
func (in *inbox) await(ctx context.Context, ready func() bool) error {
	for {
		switch {
		case in.closed:
			return net.ErrClosed
		case ctx.Err() != nil:
			return ctx.Err()
		case ready():
			return nil
		case in.changed == nil:
			in.changed = make(chan struct{})
		}
		changed := in.changed
		in.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		in.mu.Lock()
	}
}

// watchFrames is called before a frame is added.
func (in *inbox) watchFrames() {
	if in.frames == 0 {
		in.moved = time.Now()
	}
	if in.timer == nil {
		in.timer = time.AfterFunc(patience, func() {
			if in.isStalled() {
				in.stalled()
			}
		})
	}
}

// isStalled runs when the timer has. It starts it again if there is time left.
func (in *inbox) isStalled() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	waiting := in.frames > 0 && !in.closed
	if left := patience - time.Since(in.moved); waiting && left > 0 {
		in.timer.Reset(left)
		return false
	}
	in.timer = nil
	return waiting
}

// discardFrames removes frames that are too old to be of use.
func (in *inbox) discardFrames() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.entries = slices.DeleteFunc(in.entries, func(e entry) bool {
		_, isFrame := e.event.(Frame)
		if isFrame {
			in.account(e, -1)
		}
		return isFrame
	})
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed, in.entries = true, nil
	if in.timer != nil {
		in.timer.Stop()
	}
	in.notify()
}
