package server

import (
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/api/internal/wire"
	"mcpttd/internal/poll"
)

// patience is how many looks, a second apart, may find that an app has read
// nothing. A failed write would come too late: the kernel queues some 280 frames,
// which in a quiet call is far longer than a user may be left in silence.
const patience = 5

// progress finds out whether an app reads, from the size of the kernel's queue.
//
// That size is in memory, not in messages, and rises with our writes as it falls
// with the app's reads. So once a look finds the queue not empty, the app is
// suspect, and each write is measured until it is seen to read. An app that keeps
// up costs one look a second.
type progress struct {
	timer   *time.Timer
	looking bool
	// active is whether the connection was written to since the last look.
	active bool

	// frames is whether a frame may be unread.
	frames bool
	// behind is the size of the messages that were written after the last frame.
	// If no more than that is unread, every frame has been read.
	behind int

	suspect bool
	// unread is the size of a suspect's queue when it was last measured.
	unread int
	// idleLooks counts the looks since it became suspect.
	idleLooks int
}

// send writes a message, measuring the queue around it if that is needed.
func (p *progress) send(fd int, data []byte) unix.Errno {
	frame := !wire.IsJSON(data)
	if frame {
		p.frameAdded()
	}
	if !p.suspect && (frame || !p.frames) {
		return poll.Send(fd, data)
	}
	before := p.measure(fd)
	errno := poll.Send(fd, data)
	p.unread = queued(fd, unix.SIOCOUTQ)
	if !frame {
		p.behind += max(p.unread-before, 0)
	}
	return errno
}

func (p *progress) frameAdded() { p.active, p.frames, p.behind = true, true, 0 }

// measure returns the size of the queue, and clears a suspect that has read.
func (p *progress) measure(fd int) int {
	size := queued(fd, unix.SIOCOUTQ)
	if size < p.unread {
		p.suspect = false
	}
	p.unread = size
	return size
}

func (p *progress) stop() {
	if p.timer != nil {
		p.timer.Stop()
	}
}

// startLooking has the connection looked at for as long as frames flow or
// anything waits. An idle one has no timer.
func (c *Conn) startLooking() {
	p := &c.progress
	if p.looking {
		return
	}
	p.looking = true
	if p.timer == nil {
		p.timer = time.AfterFunc(c.server.lookInterval, c.look)
	} else {
		p.timer.Reset(c.server.lookInterval)
	}
}

func (c *Conn) look() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	p := &c.progress
	if unread := p.measure(c.fd); unread <= p.behind && c.backlog == nil {
		p.frames = false
	}
	// A kept connection without frames has nothing to lose by being slow.
	waiting := p.frames || (c.backlog != nil && !c.kept)
	switch {
	case !waiting:
		p.suspect = false
	case !p.suspect:
		p.suspect, p.idleLooks = true, 0
	default:
		p.idleLooks++
	}
	again := waiting || p.active
	p.looking, p.active = false, false
	if p.suspect && p.idleLooks >= patience {
		c.tooSlow("it has read nothing for 5 s")
	} else if again {
		c.startLooking()
	}
}

// tooSlow takes an app's handles, so that its users return to unicast.
func (c *Conn) tooSlow(cause string) {
	s := c.server
	if c.backlog != nil {
		s.droppedFrames.Add(c.backlog.dropOptional())
	}
	keep := c.kept && (c.backlog == nil || c.backlog.weight <= maxEssential)
	c.progress.frames, c.progress.suspect = false, false
	if keep && c.stalling {
		return
	}
	c.stalling = true
	s.slowDisconnects.Add(1)
	// The caller may be forwarding packets, or be the handler itself.
	c.background.Go(func() {
		s.slowLog.Do(func() {
			s.log.Warn("an app is too slow", "cause", cause, "pid", c.pid(), "uid", c.UID(), "disconnected", !keep)
		})
		if keep {
			c.handler.Stalled(c)
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.stalling = false
	})
	if !keep {
		c.disconnect()
	}
}
