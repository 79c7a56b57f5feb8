package server

import (
	"bytes"
	"slices"

	"golang.org/x/sys/unix"

	"mcpttd/api"
)

const (
	// maxBacklog bounds the weight of the frames and events that wait for a full
	// socket. Replies are bounded by requestBudget instead.
	maxBacklog = 1 << 20
	// maxEssential is how much of a full backlog may be left after dropOptional. With
	// more, even a kept connection is closed.
	maxEssential = maxBacklog * 3 / 4
	// messageOverhead is what a waiting message weighs beyond its octets.
	messageOverhead = 64
	// maxWaitingRTP is how many RTP packets may wait behind replies. A long reply
	// fills the socket of even the fastest app, which should lose no speech by it.
	maxWaitingRTP = 64
)

// class says what may become of a message when the app is slow.
type class uint8

const (
	classReply class = iota
	classFrame
	classWatch     // an event for watchers: a stalled connection can do without it
	classEssential // any other event
)

func classOf(event api.Event) class {
	var handle api.Handle
	switch e := event.(type) {
	case api.SIPSend, api.RadioStart, api.RadioStop, api.MIKEY:
		return classEssential
	case api.Affiliation:
		handle = e.Handle
	case api.Call:
		handle = e.Handle
	case api.FloorChanged:
		handle = e.Handle
	case api.Notify:
		handle = e.Handle
	case api.Mapped:
		handle = e.Handle
	case api.PathChanged:
		handle = e.Handle
	case api.Unmapped:
		handle = e.Handle
	}
	if handle == 0 {
		return classWatch
	}
	return classEssential
}

type message struct {
	class class
	data  []byte
}

func (m message) weight() int { return len(m.data) + messageOverhead }

// backlog is what waits for a full socket.
type backlog struct {
	messages            []message
	weight, replyWeight int
	// rtp counts the RTP packets that were ever queued here.
	rtp int
	// dropped counts the RTP packets of which the app has not been told.
	dropped map[api.Handle]uint64
}

func (b *backlog) push(m message) {
	b.messages = append(b.messages, m)
	b.account(m, m.weight())
}

func (b *backlog) pop() {
	b.account(b.messages[0], -b.messages[0].weight())
	b.messages[0] = message{}
	b.messages = b.messages[1:]
}

func (b *backlog) account(m message, weight int) {
	if m.class == classReply {
		b.replyWeight += weight
	} else {
		b.weight += weight
	}
}

// pushDropped turns the counts of dropped packets into events.
func (b *backlog) pushDropped() {
	for handle, count := range b.dropped {
		data, _ := api.MarshalEvent(api.Dropped{Handle: handle, Count: count}) // two numbers cannot fail
		b.push(message{classEssential, data})
	}
	clear(b.dropped)
}

// dropOptional discards what a stalled connection can do without, and returns how many
// frames that was.
func (b *backlog) dropOptional() (frames uint64) {
	b.messages = slices.DeleteFunc(b.messages, func(m message) bool {
		if m.class == classReply || m.class == classEssential {
			return false
		}
		if m.class == classFrame {
			frames++
		}
		b.account(m, -m.weight())
		return true
	})
	return frames
}

// The methods below are called under the connection's lock, except for flush and
// flushOne.

// tryWrite writes a message if nothing waits before it and the socket has room.
// If it returns false, the connection has a backlog or is closed.
func (c *Conn) tryWrite(data []byte) bool {
	if c.closed || c.backlog != nil {
		return false
	}
	if c.write(data) {
		return true
	}
	if !c.closed {
		c.backlog = &backlog{dropped: make(map[api.Handle]uint64)}
		c.startLooking()
		c.background.Go(c.flush)
	}
	return false
}

// write reports whether the socket took the message.
func (c *Conn) write(data []byte) bool {
	errno := c.progress.send(c.fd, data)
	switch errno {
	case 0, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM:
	default:
		c.disconnect()
	}
	return errno == 0
}

// put writes or queues a reply or an event.
func (c *Conn) put(m message) {
	if c.tryWrite(m.data) || c.closed {
		return
	}
	// The app must hear of a loss before the "unmapped" that follows it.
	c.backlog.pushDropped()
	c.queue(m)
}

// queueFrame reports whether it queued a frame that could not be written.
func (c *Conn) queueFrame(kind api.FrameKind, h api.Handle, frame []byte) bool {
	b := c.backlog
	if b == nil {
		return false
	}
	c.progress.frameAdded()
	if kind == api.RTP {
		if b.replyWeight == 0 || b.rtp == maxWaitingRTP || b.weight+len(frame) > maxBacklog/2 {
			b.dropped[h]++
			return false
		}
		b.rtp++
	}
	c.queue(message{classFrame, bytes.Clone(frame)})
	return true
}

func (c *Conn) queue(m message) {
	c.backlog.push(m)
	if c.backlog.weight > maxBacklog {
		c.tooSlow("its queue is full")
	}
}

// flush writes the backlog as the app makes room, and ends with it.
func (c *Conn) flush() {
	writable, err := watch(c.fd, unix.EPOLLOUT)
	if err == nil {
		defer writable.Close()
		err = writable.Until(func() bool {
			for {
				if done, full := c.flushOne(); done || full {
					return done
				}
			}
		})
	}
	if err != nil {
		c.server.slowLog.Do(func() { c.server.log.Warn("cannot wait for a slow app", "pid", c.pid(), "error", err) })
		c.end()
	}
}

// flushOne writes one message, so that the lock is never held for long. It
// reports whether the backlog is gone, or else the socket full.
func (c *Conn) flushOne() (done, full bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.roomFreed.Raise()
	b := c.backlog
	switch {
	case c.closed:
		return true, false
	case len(b.messages) > 0:
		if !c.write(b.messages[0].data) {
			return c.closed, true
		}
		b.pop()
	case len(b.dropped) == 0:
		c.backlog = nil
		return true, false
	case !polled(c.fd, unix.POLLOUT):
		// Waiting for real room lets one event tell of the whole loss.
		return false, true
	default:
		b.pushDropped()
	}
	return false, false
}
