package play

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
)

// maxAwaited bounds the packets that one call waits for: 22 minutes of speech.
// Beyond it they count as missing at once.
const maxAwaited = 1 << 16

// call is one app's part in a group session. It compares what the server had for
// it with what has come, octet for octet.
type call struct {
	user, group string
	unicast     *net.UDPConn
	merger      api.Merger
	arrived     chan struct{}

	mu      sync.Mutex
	awaited map[string]awaited
	tally   tally
	gaps    []*gap
	open    *gap // nil unless a loss awaits its withdrawal
}

type awaited struct {
	number int  // in the order of sending
	gap    *gap // the one that it was sent in, if any
}

// gap is the time from a loss of the broadcast to the accepted withdrawal: the
// only one in which packets may go missing.
type gap struct {
	lost, withdrawn time.Time
	missing         int // packets of speech
}

// tally counts packets of speech, except where it says otherwise.
type tally struct {
	sent, unicast, broadcast int
	repeats                  int // second copies, which the merger dropped
	floorSent, floorHeard    int
	missing                  int // outside a gap, floor messages too
	foreign                  int // came, but were never sent like that
}

func newCall(user, group string, unicast *net.UDPConn) *call {
	return &call{user: user, group: group, unicast: unicast, arrived: make(chan struct{}, 1), awaited: map[string]awaited{}}
}

func (c *call) Addr() netip.AddrPort { return c.unicast.LocalAddr().(*net.UDPAddr).AddrPort() }

func (c *call) Due(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if subchannel.IsRTP(packet) {
		c.tally.sent++
	} else {
		c.tally.floorSent++
	}
	if len(c.awaited) == maxAwaited {
		c.tally.missing++
		return
	}
	c.awaited[string(packet)] = awaited{c.due(), c.open}
}

// due returns the number of the last packet that was due.
func (c *call) due() int { return c.tally.sent + c.tally.floorSent }

func (c *call) Lost() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open = &gap{lost: time.Now()}
		c.gaps = append(c.gaps, c.open)
	}
}

func (c *call) Withdrawn() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open != nil {
		c.open.withdrawn, c.open = time.Now(), nil
		signal(c.arrived)
	}
}

// hear takes a packet from either path.
func (c *call) hear(path api.Path, packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, due := c.awaited[string(packet)]
	switch {
	case !subchannel.IsRTP(packet):
		if due {
			c.tally.floorHeard++
		}
	case !c.merger.First(packet):
		c.tally.repeats++
		return // the app would not play it
	case !due:
		c.tally.foreign++
	case path == api.Unicast:
		c.tally.unicast++
	default:
		c.tally.broadcast++
	}
	delete(c.awaited, string(packet))
	signal(c.arrived)
}

// excused reports whether the packet was sent between a loss and a withdrawal
// that has been accepted.
func (a awaited) excused() bool { return a.gap != nil && !a.gap.withdrawn.IsZero() }

// settle waits until all that has been sent so far has come or is excused.
func (c *call) settle(ctx context.Context) {
	c.mu.Lock()
	last := c.due()
	c.mu.Unlock()
	waitFor(ctx, c.arrived, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, a := range c.awaited {
			if a.number <= last && !a.excused() {
				return false
			}
		}
		return true
	})
}

// result gives up on what has not come. It returns the tally, and the gaps that
// a withdrawal has ended.
func (c *call) result() (tally, []gap) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for packet, a := range c.awaited {
		if !a.excused() {
			c.tally.missing++
		} else if subchannel.IsRTP([]byte(packet)) {
			a.gap.missing++
		}
	}
	clear(c.awaited)
	var gaps []gap
	for _, g := range c.gaps {
		if g != c.open {
			gaps = append(gaps, *g)
		}
	}
	return c.tally, gaps
}
