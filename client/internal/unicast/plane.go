// Package unicast is the packet path of the calls that the daemon holds. A [Leg]
// has a call leg's sockets and keeps them open through a NAT. A [Stream] merges
// the speech of one user's legs in a group with that of the broadcast bearer, so
// that each [Listener] gets each packet once, and lets an app's speech out while
// the floor is its own. Floor control messages of both paths are queued for the
// caller, who decides everything.
//
// All methods are safe for concurrent use, and none waits for the network.
// Speech allocates nothing.
package unicast

import (
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"mcpttd/internal/poll"
	"mcpttd/internal/wake"
	"mcpttd/mbmsif"
)

// MaxLegs is the most legs that can be open at once. Each takes three sockets.
const MaxLegs = 1024

// maxDatagram is more than any link carries without fragments.
const maxDatagram = 16 << 10

// Config says which local ports the legs may use.
type Config struct {
	FirstPort, LastPort uint16
	Log                 *slog.Logger // may be nil
}

// Stats holds a Plane's counters. None but Legs ever goes down.
type Stats struct {
	Legs       int
	Received   uint64 // datagrams from servers
	Duplicates uint64 // RTP packets that a listener already had
	Bad        uint64 // datagrams that were malformed, or from a stranger during an offer and answer
	Overflow   uint64 // floor control messages for which the queue had no room
	Sent       uint64 // RTP packets from apps
	Refused    uint64 // packets from apps that were not RTP, or came without the floor
	Unsent     uint64 // datagrams that the kernel did not take
}

// Plane reads the sockets of all legs on one goroutine. Until the first leg it
// holds no socket and has no goroutine.
type Plane struct {
	config Config
	floor  floorQueue
	reader sync.WaitGroup

	received, duplicates, bad, overflow, sent, refused, unsent atomic.Uint64

	// mu is held while a socket is read. It is taken before a Stream's.
	mu      sync.Mutex
	closed  bool
	set     *poll.Set
	legs    map[*Leg]struct{}
	sockets map[int32]*socket // those that are read
	// turn moves on with each try, so a port is used again as late as possible
	// and the last call's packets cannot reach the next.
	turn int
}

// New returns a Plane without legs.
func New(config Config) *Plane {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	return &Plane{
		config: config, floor: floorQueue{ready: wake.New()},
		legs: map[*Leg]struct{}{}, sockets: map[int32]*socket{}, turn: rand.N(1 << 16),
	}
}

// Close closes every leg. After it returns no unicast speech is delivered.
func (p *Plane) Close() {
	p.mu.Lock()
	p.closed = true
	for leg := range p.legs {
		leg.close()
	}
	set := p.set
	p.mu.Unlock()
	if set != nil {
		set.Close()
	}
	p.reader.Wait()
}

// Stats returns the counters.
func (p *Plane) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{
		Legs: len(p.legs), Received: p.received.Load(), Duplicates: p.duplicates.Load(), Bad: p.bad.Load(),
		Overflow: p.overflow.Load(), Sent: p.sent.Load(), Refused: p.refused.Load(), Unsent: p.unsent.Load(),
	}
}

// start starts the reader, unless it runs.
func (p *Plane) start() error {
	if p.set != nil {
		return nil
	}
	set, err := poll.NewSet()
	if err != nil {
		return err
	}
	p.set = set
	p.reader.Go(func() { p.read(set) })
	return nil
}

// read handles datagrams until the set is closed. Sockets take turns, so a flood
// on one cannot keep the others waiting.
func (p *Plane) read(set *poll.Set) {
	batch := poll.NewBatch(poll.Options{Size: maxDatagram + 1, Headroom: mbmsif.Headroom, From: true})
	room := make([]unix.EpollEvent, 64)
	_ = set.Until(func() bool {
		for more := true; more; {
			ready := set.Ready(room)
			more = len(ready) == len(room)
			for _, event := range ready {
				more = p.readSocket(event.Fd, batch) || more
			}
		}
		return false
	})
}

// readSocket handles a few datagrams, and reports whether more may wait.
func (p *Plane) readSocket(fd int32, batch *poll.Batch) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.sockets[fd]
	if s == nil {
		return false
	}
	n, errno := batch.Read(s.fd)
	for i := range n {
		s.receive(batch.From(i), batch.Message(i))
	}
	// An error is the news of an ICMP message, and datagrams may wait behind it.
	return n == poll.BatchSize || errno != 0
}
