package mbmsif

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtp"
	"golang.org/x/sync/errgroup"

	"mcpttd/mbmsif/internal/netif"
	"mcpttd/mbmsif/srtcp"
)

var errClosed = errors.New("the media plane is closed")

// Plane reads subchannels for taps. Its methods are safe for concurrent use.
type Plane struct {
	log     *slog.Logger
	links   *netif.Watcher
	closing sync.WaitGroup // sockets that are slow to close

	// mu is held while datagrams are handled, and so while a sink is called.
	mu       sync.Mutex
	closed   bool
	reader   *reader
	taps     map[TapID]*listener
	watches  map[WatchID]*watch
	channels map[Subchannel]*channel
	byAddr   map[netip.AddrPort][]*channel
	frames   map[string]*socket // by interface: where ROHC frames are read
	keys     keyring
	events   queue
	fences   fences
	counts   Stats // without Subchannels

	retry    alarm // joins again what failed on a working link
	failures int   // how often in a row it has had to be set
	quiet    alarm // looks whether unreadable packets have stopped
	overdue  alarm // looks whether a talk burst has fallen silent

	// The current datagram.
	now       time.Time // when it was read
	arrived   time.Time // when the kernel received it
	header    rtp.Header
	serial    uint64
	missed    bool      // a tap could not read it
	inflated  []byte    // the IP packet that it decompressed to
	plain     []byte    // the RTCP that it opened to
	tag       srtcp.Tag // zero unless it has opened
	floorCopy []byte    // one of its floor messages, after Headroom
}

// New returns a Plane without taps. Nothing is read until [Plane.Run]. The log
// may be nil.
func New(log *slog.Logger) (*Plane, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	links, err := netif.Watch()
	if err != nil {
		return nil, err
	}
	p := &Plane{
		log: log, links: links,
		taps:     map[TapID]*listener{},
		watches:  map[WatchID]*watch{},
		channels: map[Subchannel]*channel{},
		byAddr:   map[netip.AddrPort][]*channel{},
		frames:   map[string]*socket{},
		keys:     newKeyring(),
		events:   newQueue(),
		fences:   fences{pending: map[netip.AddrPort]pendingMap{}},
	}
	p.setUp(&p.retry, p.retryJoins)
	p.setUp(&p.quiet, p.endStoppedFaults)
	p.setUp(&p.overdue, p.expireWatches)
	if p.reader, err = newReader(); err != nil {
		links.Close()
		return nil, fmt.Errorf("starting the media plane: %w", err)
	}
	return p, nil
}

// Run reads the subchannels and follows their interfaces. It returns nil once
// ctx has ended or the Plane is closed, and closes the Plane in any case.
func (p *Plane) Run(ctx context.Context) error {
	defer p.Close()
	group, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, p.Close)()
	for _, part := range []func() error{
		p.read,
		func() error { return p.follow(p.links.NextLink) },
		func() error { return p.follow(p.links.NextIPv6) },
	} {
		group.Go(func() error {
			err := part()
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.closed {
				return nil
			}
			return fmt.Errorf("media plane: %w", err)
		})
	}
	return group.Wait()
}

// Close leaves every subchannel and ends [Plane.Run]. After it returns no sink
// is called. It may be called more than once.
func (p *Plane) Close() {
	p.locked(func() {
		p.closed = true
		p.retry.stop()
		p.quiet.stop()
		p.overdue.stop()
		for _, s := range p.reader.sockets {
			p.closeSocket(s)
		}
		clear(p.taps)
		clear(p.channels)
	})()
	p.reader.close()
	p.links.Close()
	p.closing.Wait()
}

// locked returns a function that calls f under the lock, unless p is closed.
func (p *Plane) locked(f func()) func() {
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.closed {
			f()
		}
	}
}

// Set adds a tap or changes one. The error says why its subchannel is not
// joined: the tap stays, and a [Joined] event follows if that changes.
func (p *Plane) Set(id TapID, t Tap) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	l := p.taps[id]
	if l != nil && l.Subchannel != t.Subchannel {
		wasUnreadable := l.unreadable
		p.remove(l)
		l = nil
		if wasUnreadable {
			p.events.put(Readable{Tap: id}, Readable{Tap: id, OK: true})
		}
	}
	if l == nil {
		l = &listener{id: id, on: p.channel(t.Subchannel)}
		l.on.taps = append(l.on.taps, l)
		p.taps[id] = l
	}
	l.change(t)
	p.fenceIfRemapped(l)
	return l.on.err
}

// Remove removes a tap, if there is one. After it returns the sink is not
// called for that tap.
func (p *Plane) Remove(id TapID) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.taps[id]; l != nil {
		p.remove(l)
	}
}

func (p *Plane) remove(l *listener) {
	delete(p.taps, l.id)
	p.events.withdraw(Heard{Tap: l.id})
	p.events.withdraw(Readable{Tap: l.id})
	l.setWatch(Watch{})
	l.on.releaseKeys(&l.Tap)
	l.on.taps = without(l.on.taps, l)
	p.dropIfUnused(l.on)
}

// Ready signals that there may be events to take. It has one reader, and is
// never closed.
func (p *Plane) Ready() <-chan struct{} { return p.events.ready }

// Take returns the events that wait, the oldest first. Call [Plane.Resume] once
// the taps are as these events require.
func (p *Plane) Take() []Event {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.events.take()
}

// Resume lifts the fences of all events that have been taken.
func (p *Plane) Resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.liftFences()
	}
}

// LastPacket returns when a tap's last RTP, its own included, or floor control
// arrived: a time with a monotonic reading, or zero if none has.
func (p *Plane) LastPacket(id TapID) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.taps[id]; l != nil {
		return l.lastPacket
	}
	return time.Time{}
}

// ReversePathFilter returns the rp_filter mode in force on an interface. With 1
// (strict) the kernel silently drops IPv4 multicast from a source that is not
// routed through that interface, and with 2 (loose) from one with no route.
func ReversePathFilter(iface string) (mode int, err error) {
	return netif.ReversePathFilter(iface)
}

// alarm is a timer that is set for the earliest time asked of it.
type alarm struct {
	timer *time.Timer
	at    time.Time // zero unless it is set
}

// setUp has an alarm call ring under the lock.
func (p *Plane) setUp(a *alarm, ring func()) {
	a.timer = time.AfterFunc(time.Hour, p.locked(func() {
		a.at = time.Time{}
		ring()
	}))
	a.stop()
}

func (a *alarm) set(at time.Time) {
	if a.at.IsZero() || at.Before(a.at) {
		a.at = at
		a.timer.Reset(time.Until(at))
	}
}

func (a *alarm) stop() {
	a.timer.Stop()
	a.at = time.Time{}
}
