package server

import (
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/api/internal/wire"
	"mcpttd/internal/poll"
	"mcpttd/internal/wake"
)

// hangUpInterval is how often a connection that is not being read is checked
// for the death of its app.
const hangUpInterval = 100 * time.Millisecond

// Conn is one app's connection. Its methods are safe for concurrent use, never
// wait for the app, and do nothing once it is closed.
type Conn struct {
	server   *Server
	handler  Handler
	readable *poll.Set
	peer     unix.Ucred
	// roomFreed wakes the reader when there may be room for another request.
	roomFreed wake.Signal
	// background counts the goroutines that must end before Handler.Closed.
	background sync.WaitGroup
	in         *inbound

	mu     sync.Mutex
	fd     int // valid until closed
	closed bool
	kept   bool
	// unanswered is the weight of the calls that have no reply yet.
	unanswered int
	// backlog is nil while the socket takes what is written to it.
	backlog  *backlog
	progress progress
	// stalling is whether Handler.Stalled is being called.
	stalling bool
}

func newConn(s *Server, h Handler, socket *net.UnixConn) (*Conn, error) {
	fd, err := detach(socket)
	if err != nil {
		return nil, err
	}
	c := &Conn{server: s, handler: h, fd: fd, in: new(inbound), roomFreed: wake.New()}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err == nil {
		c.peer = *peer
		c.readable, err = watch(fd, unix.EPOLLIN)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return c, nil
}

// UID returns the app's user ID, as the kernel saw it at the connect.
func (c *Conn) UID() uint32 { return c.peer.Uid }

// pid returns the app's process ID, as the kernel saw it at the connect.
func (c *Conn) pid() int { return int(c.peer.Pid) }

// Keep marks a connection that relays SIP. Withdrawals must go through it, so
// when it is too slow it is not closed: [Handler.Stalled] is called instead.
func (c *Conn) Keep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept = true
}

// Send sends events, in order with replies and frames. No frame comes between
// the events of one call.
func (c *Conn) Send(events ...api.Event) {
	messages := make([]message, 0, len(events))
	for _, event := range events {
		data, err := api.MarshalEvent(event)
		if err == nil && len(data) > wire.MaxFromDaemon {
			err = fmt.Errorf("it has %d octets; the limit is %d", len(data), wire.MaxFromDaemon)
		}
		if err != nil {
			c.server.encodingLog.Do(func() {
				c.server.log.Error("cannot send an event", "event", event.EventName(), "error", err)
			})
			continue
		}
		messages = append(messages, message{classOf(event), data})
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range messages {
		c.put(m)
	}
}

// Frame sends the packet buf[8:], writing the frame's header over buf[:8]. It
// keeps no reference to buf. For an app that keeps up, it is one system call
// and allocates nothing.
func (c *Conn) Frame(kind api.FrameKind, protected bool, h api.Handle, buf []byte) {
	wire.Header{Kind: uint8(kind), Protected: protected, Handle: uint32(h)}.Put(buf)
	c.sendFrame(kind, h, buf)
}

// Speech is [Conn.Frame] for RTP that may have come by unicast.
func (c *Conn) Speech(h api.Handle, buf []byte, unicast bool) {
	wire.Header{Kind: uint8(api.RTP), Unicast: unicast, Handle: uint32(h)}.Put(buf)
	c.sendFrame(api.RTP, h, buf)
}

func (c *Conn) sendFrame(kind api.FrameKind, h api.Handle, buf []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	c.startLooking()
	if len(buf) <= wire.MaxFromDaemon && (c.tryWrite(buf) || c.queueFrame(kind, h, buf)) {
		c.server.frames.Add(1)
	} else {
		c.server.droppedFrames.Add(1)
	}
}

// hasRoom reports whether another request may be read. Leaving requests with
// the kernel is what bounds the cost of an app that floods them.
func (c *Conn) hasRoom() bool {
	if c.backlog != nil {
		return c.unanswered+c.backlog.replyWeight < requestBudget
	}
	return c.unanswered < requestBudget
}

func (c *Conn) isSettled() bool { return c.unanswered == 0 && c.backlog == nil }

// await waits until ready, which is called under the lock, is true. It returns
// false if the connection ends first.
func (c *Conn) await(ready func() bool) bool {
	for {
		c.mu.Lock()
		ok := !c.closed && ready()
		ended := !ok && (c.closed || polled(c.fd, unix.POLLHUP))
		c.mu.Unlock()
		if ok || ended {
			return ok
		}
		select {
		case <-c.roomFreed:
		case <-time.After(hangUpInterval):
		}
	}
}

func (c *Conn) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect()
}

// close ends the connection and frees its socket. It is for the reader to call.
func (c *Conn) close() {
	c.end()
	c.background.Wait()
	c.readable.Close()
	unix.Close(c.fd)
}

// disconnect ends the connection under the lock, which wakes the goroutines
// that use its socket.
func (c *Conn) disconnect() {
	if c.closed {
		return
	}
	c.closed, c.backlog = true, nil
	c.progress.stop()
	_ = unix.Shutdown(c.fd, unix.SHUT_RDWR)
	c.roomFreed.Raise()
}
