package mbmsif

// This file is the tuned part. A lone datagram costs three system calls of ours:
// epoll_pwait, recvmmsg and the sink's write. The runtime's poller adds two.
// Blocking in epoll_pwait would save those, but it wakes the runtime's monitor
// thread for each packet, which costs far more.

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/internal/poll"
	"mcpttd/mbmsif/internal/netif"
)

const (
	maxDatagram = 1 << 16
	// roundLimit is how many datagrams are handled before the lock is let go.
	roundLimit = 32
	// keptBuffer is the largest buffer that a socket keeps for its next datagram.
	keptBuffer = 4096
)

// socket is a subchannel's UDP socket, or an interface's packet socket.
type socket struct {
	*netif.Socket
	link
	channels      []*channel
	*decompressor        // nil for UDP
	fence         uint64 // the number of the Take that must precede Resume; 0: none

	slots   [poll.BatchSize]datagram
	waiting []datagram // in slots: read and not yet handled
	more    bool       // the kernel may have more
}

// link is what a socket needs of an interface.
type link struct {
	iface    string
	index    int
	protocol netif.Protocol
}

type datagram struct {
	from    netip.Addr
	buf     []byte // Headroom, then the datagram
	arrival int64  // by the kernel's wall clock, in nanoseconds
}

// reader merges the datagrams of all sockets.
type reader struct {
	epoll   *poll.Set
	batch   *poll.Batch
	sockets map[int32]*socket
	ready   []unix.EpollEvent
	queue   []*socket // those with a datagram to handle, the next one last
}

func newReader() (*reader, error) {
	epoll, err := poll.NewSet()
	if err != nil {
		return nil, err
	}
	return &reader{
		epoll: epoll, batch: poll.NewBatch(poll.Options{Size: maxDatagram, Arrival: true, From: true}),
		sockets: map[int32]*socket{}, ready: make([]unix.EpollEvent, 1),
	}, nil
}

func (r *reader) close() { r.epoll.Close() }

// add starts to read a socket, or closes it.
func (r *reader) add(opened *netif.Socket, on link) (*socket, error) {
	if err := r.epoll.Add(opened.FD, unix.EPOLLIN); err != nil {
		opened.Close()
		return nil, err
	}
	s := &socket{Socket: opened, link: on}
	r.sockets[int32(s.FD)] = s
	if len(r.ready) < len(r.sockets) {
		r.ready = append(r.ready, unix.EpollEvent{})
	}
	return s, nil
}

func (r *reader) remove(s *socket) {
	r.epoll.Remove(s.FD)
	delete(r.sockets, int32(s.FD))
	r.pause(s)
}

// pause takes a socket out of the queue.
func (r *reader) pause(s *socket) { r.queue = without(r.queue, s) }

// resume has the reader look at a socket again, though nothing new has come.
func (r *reader) resume(s *socket) {
	r.enqueue(s)
	r.wake()
}

func (r *reader) wake() {
	_ = r.epoll.SetReadDeadline(time.Unix(1, 0)) // it fails only once closed
}

// enqueue queues a socket by the arrival of its next datagram, if it has one.
func (r *reader) enqueue(s *socket) {
	if len(s.waiting) == 0 || s.fenced() {
		return
	}
	i, _ := slices.BinarySearchFunc(r.queue, s, func(a, b *socket) int {
		return cmp.Compare(b.waiting[0].arrival, a.waiting[0].arrival)
	})
	r.queue = slices.Insert(r.queue, i, s)
}

// read handles datagrams until the Plane is closed.
func (p *Plane) read() error {
	for {
		err := p.reader.epoll.Until(func() bool {
			for {
				if more := p.round(); !more {
					return false // wait, and be called again
				}
			}
		})
		if errors.Is(err, os.ErrDeadlineExceeded) { // by wake
			err = p.reader.epoll.SetReadDeadline(time.Time{})
		}
		if err != nil {
			return err
		}
	}
}

// round handles some datagrams, and reports whether more may wait.
func (p *Plane) round() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.closed && p.handleArrived()
}

// handleArrived handles what has arrived, in order, and reports whether more may wait.
func (p *Plane) handleArrived() bool {
	r := p.reader
	for _, event := range r.epoll.Ready(r.ready) {
		s := r.sockets[event.Fd]
		if s == nil || s.fenced() {
			continue
		}
		s.more = true
		if len(s.waiting) == 0 {
			p.fill(s)
		}
	}

	// Each queued socket's first datagram had arrived when epoll was asked, so a
	// socket that epoll did not name has nothing older. Datagrams after the newest
	// of those must wait for the next round, which asks again.
	newest := int64(math.MinInt64)
	if len(r.queue) > 0 {
		newest = r.queue[0].waiting[0].arrival
	}
	p.now = time.Now()
	for range roundLimit {
		last := len(r.queue) - 1
		if last < 0 || r.queue[last].waiting[0].arrival > newest {
			break
		}
		s := r.queue[last]
		r.queue = slices.Delete(r.queue, last, last+1)
		d := &s.waiting[0]
		s.waiting = s.waiting[1:]
		p.handle(s, d)
		if cap(d.buf) > keptBuffer {
			d.buf = nil
		}
		if len(s.waiting) == 0 && s.more && !s.fenced() {
			p.fill(s)
		} else {
			r.enqueue(s)
		}
	}
	return len(r.queue) > 0
}

// fill reads the next datagrams of a socket that has none waiting.
func (p *Plane) fill(s *socket) {
	r := p.reader
	n, errno := r.batch.Read(s.FD)
	if errno != 0 {
		p.lose(s, fmt.Errorf("reading: %w", errno))
		p.retryLater()
		return
	}
	s.waiting, s.more = s.slots[:n], n == poll.BatchSize
	for i := range s.waiting {
		d := &s.waiting[i]
		d.buf = append(emptied(d.buf), r.batch.Message(i)...)
		d.from, d.arrival = r.batch.From(i).Addr(), r.batch.Arrival(i)
	}
	r.enqueue(s)
}

// emptied returns buf with nothing in it but Headroom.
func emptied(buf []byte) []byte {
	if buf == nil {
		return make([]byte, Headroom, 256)
	}
	return buf[:Headroom]
}
