package play

import (
	"context"
	"fmt"
	"sync"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/internal/wake"
	"mcpttd/mbmsif/subchannel"
)

// maxAwaited bounds the packets that one call waits for, in each direction: 22
// minutes of speech. Beyond it they count as missing at once.
const maxAwaited = 1 << 16

// call is one app's part in a group. It compares what the server had for it with
// what has come, and what it has said with what the server got, octet for octet.
type call struct {
	user, group string
	// groupJoin is whether the daemon holds the call, and so must merge the two paths.
	groupJoin bool
	merger    api.Merger
	arrived   wake.Signal

	mu      sync.Mutex
	awaited map[string]awaited
	number  int // of the last packet that was due
	// spoken has the app's packets that have not reached the server, each with
	// whether it must. One that was sent as the grant ended need not.
	spoken map[string]bool
	tally  Tally
	gaps   []*gap
	open   *gap // nil unless a loss awaits its withdrawal
}

type awaited struct {
	number   int // in the order of sending
	delivery pf.Delivery
	gap      *gap // the one that it was sent in, if any
}

// gap is the time from a loss of the broadcast to the accepted withdrawal, in
// which packets may go missing.
type gap struct {
	lost, withdrawn time.Time
	missing         int // packets of speech
}

// Tally counts packets of speech, except where it says otherwise.
type Tally struct {
	// Due are those that the server had for the app. Each of them counts for the
	// path that brought it first, or as dropped, in a gap, or missing.
	Due       int `json:"due"`
	Unicast   int `json:"unicast"`
	Broadcast int `json:"broadcast"`
	// Dropped are those that the air lost because a step asked for it.
	Dropped int `json:"dropped"`
	// Missing counts floor messages too.
	Missing int `json:"missing"`
	// Repeats are second copies.
	Repeats int `json:"repeats"`
	// Foreign came, to the app or from it, but were never sent like that.
	Foreign int `json:"foreign"`

	FloorDue   int `json:"floor_due"`
	FloorHeard int `json:"floor_heard"`

	// Spoken are those that the app sent. Relayed have reached the server, and
	// Unrelayed have not, though the app had the floor.
	Spoken    int `json:"spoken"`
	Relayed   int `json:"relayed"`
	Unrelayed int `json:"unrelayed"`
}

func (t *Tally) add(other Tally) {
	*t = Tally{
		t.Due + other.Due, t.Unicast + other.Unicast, t.Broadcast + other.Broadcast, t.Dropped + other.Dropped,
		t.Missing + other.Missing, t.Repeats + other.Repeats, t.Foreign + other.Foreign,
		t.FloorDue + other.FloorDue, t.FloorHeard + other.FloorHeard,
		t.Spoken + other.Spoken, t.Relayed + other.Relayed, t.Unrelayed + other.Unrelayed,
	}
}

func newCall(user, group string, groupJoin bool) *call {
	return &call{user: user, group: group, groupJoin: groupJoin, arrived: wake.New(), awaited: map[string]awaited{}, spoken: map[string]bool{}}
}

func (c *call) Due(packet []byte, d pf.Delivery) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case d == pf.Optional:
	case subchannel.IsRTP(packet):
		c.tally.Due++
	default:
		c.tally.FloorDue++
	}
	c.number++
	switch {
	case d == pf.Dropped:
		c.tally.Dropped++
	case len(c.awaited) < maxAwaited:
		c.awaited[string(packet)] = awaited{c.number, d, c.open}
	case d == pf.Owed:
		c.tally.Missing++
	}
}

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
		c.arrived.Raise()
	}
}

// hear takes a packet from either path, and reports whether it is speech to play.
func (c *call) hear(path api.Path, packet []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	a, due := c.awaited[string(packet)]
	switch {
	case !subchannel.IsRTP(packet):
		if due {
			c.tally.FloorHeard++
		}
	case !c.merger.First(packet):
		c.tally.Repeats++
		return false
	case !due:
		c.tally.Foreign++
	case a.delivery == pf.Optional:
	case path == api.Unicast:
		c.tally.Unicast++
	default:
		c.tally.Broadcast++
	}
	delete(c.awaited, string(packet))
	c.arrived.Raise()
	return subchannel.IsRTP(packet)
}

// withoutSSRC identifies a packet of the app's, into which the daemon writes the
// call's SSRC (RFC 3550 5.1).
func withoutSSRC(packet []byte) string { return string(packet[:8]) + string(packet[12:]) }

// say notes a packet that the app is about to send.
func (c *call) say(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tally.Spoken++
	if len(c.spoken) == maxAwaited {
		c.tally.Unrelayed++
		return
	}
	c.spoken[withoutSSRC(packet)] = true
}

func (c *call) Spoke(packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := withoutSSRC(packet)
	if _, sent := c.spoken[key]; sent {
		c.tally.Relayed++
	} else {
		c.tally.Foreign++
	}
	delete(c.spoken, key)
	c.arrived.Raise()
}

// cutShort excuses the app's packets that were on their way when the server took
// the floor from it.
func (c *call) cutShort() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range c.spoken {
		c.spoken[key] = false
	}
	c.arrived.Raise()
}

// excused reports whether the packet need not come: the user had no leg, or it was
// sent between a loss and a withdrawal that has been accepted.
func (a awaited) excused() bool {
	return a.delivery == pf.Optional || a.gap != nil && !a.gap.withdrawn.IsZero()
}

// settle waits until all that has been sent to the app so far has come or is excused.
func (c *call) settle(ctx context.Context) {
	c.mu.Lock()
	last := c.number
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

// settleSpoken waits likewise for all that the app has said.
func (c *call) settleSpoken(ctx context.Context) {
	waitFor(ctx, c.arrived, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.unrelayed() == 0
	})
}

func (c *call) unrelayed() (n int) {
	for _, owed := range c.spoken {
		if owed {
			n++
		}
	}
	return n
}

// result gives up on what has not come. It returns the tally, and the gaps that
// a withdrawal has ended.
func (c *call) result() (_ Tally, gaps []Gap) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for packet, a := range c.awaited {
		if !a.excused() {
			c.tally.Missing++
		} else if a.delivery == pf.Owed && subchannel.IsRTP([]byte(packet)) {
			a.gap.missing++
		}
	}
	c.tally.Unrelayed += c.unrelayed()
	clear(c.awaited)
	clear(c.spoken)
	for _, g := range c.gaps {
		if g != c.open {
			gaps = append(gaps, Gap{g.missing, g.withdrawn.Sub(g.lost).Milliseconds()})
		}
	}
	return c.tally, gaps
}

func (c *call) faults(t Tally) (faults []error) {
	add := func(found bool, format string, n int) {
		if found {
			faults = append(faults, fmt.Errorf("%s in %s: "+format, c.user, c.group, n))
		}
	}
	add(t.Missing > 0, "missing packets: %d, not counting those between a loss and its accepted withdrawal", t.Missing)
	add(t.Foreign > 0, "packets that were never sent like that: %d", t.Foreign)
	add(t.Repeats > 0 && c.groupJoin, "packets that the daemon delivered twice: %d", t.Repeats)
	add(t.Unrelayed > 0, "packets of the user's speech that did not reach the server: %d", t.Unrelayed)
	return faults
}
