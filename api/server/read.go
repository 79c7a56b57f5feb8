package server

import (
	"bytes"
	"io"
	"slices"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/api/internal/wire"
	"mcpttd/internal/poll"
)

// minSpeechFrame is the length of a frame with a bare RTP header.
const minSpeechFrame = wire.HeaderLen + 12

// inbound is a connection's reading side.
type inbound struct {
	// speakers is under the connection's lock, and nil until the first is set.
	speakers map[api.Handle]func(packet []byte)

	// The reader's own: messages that it has read ahead, and the error after them.
	unread [][]byte
	err    error
}

// SetSpeaker has speak called with the packet of each frame that the app sends
// for a handle, in order with the app's requests. It must not block or keep the
// packet, but may change it. A nil speak has those frames refused again.
func (c *Conn) SetSpeaker(h api.Handle, speak func(packet []byte)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if speak == nil {
		delete(c.in.speakers, h)
		return
	}
	if c.in.speakers == nil {
		c.in.speakers = map[api.Handle]func([]byte){}
	}
	c.in.speakers[h] = speak
}

// readRequests serves the connection until it ends.
func (c *Conn) readRequests() {
	for c.await(c.hasRoom) {
		data, err := c.read()
		if err != nil {
			// An app that has only shut down its writing still wants its replies.
			c.await(c.isSettled)
			return
		}
		id, request, refusal := parseRequest(data)
		call := c.newCall(id, weigh(request, len(data)))
		if refusal != nil {
			c.server.badRequests.Add(1)
			call.Fail(refusal)
			continue
		}
		call.Request = request
		c.handler.Handle(call)
	}
}

// read waits for the next request, and handles the frames that come before it.
func (c *Conn) read() ([]byte, error) {
	for {
		for len(c.in.unread) > 0 {
			message := c.in.unread[0]
			c.in.unread = slices.Delete(c.in.unread, 0, 1)
			if !c.takeFrame(message) {
				return message, nil
			}
		}
		if c.in.err != nil {
			return nil, c.in.err
		}
		if err := c.readable.Until(c.receive); err != nil {
			return nil, err
		}
	}
}

// receive reads until the socket is empty, or it has a request or an error to
// show, and reports the latter.
func (c *Conn) receive() bool {
	for {
		more := c.receiveBatch()
		if found := len(c.in.unread) > 0 || c.in.err != nil; found || !more {
			return found
		}
	}
}

// receiveBatch reads into the server's buffers, so that a connection holds none
// of its own, and reports whether more may wait.
func (c *Conn) receiveBatch() bool {
	s := c.server
	s.reading.Lock()
	defer s.reading.Unlock()
	n, errno := s.batch.Read(c.fd)
	if errno != 0 {
		c.in.err = errno
	}
	more := n == poll.BatchSize
	// An empty message and the end of the connection both read as no octets.
	for n > 0 && len(s.batch.Message(n-1)) == 0 && polled(c.fd, unix.POLLRDHUP) && queued(c.fd, unix.SIOCINQ) == 0 {
		n, c.in.err = n-1, io.EOF
	}
	for i := range n {
		if message := s.batch.Message(i); len(c.in.unread) > 0 || !c.takeFrame(message) {
			c.in.unread = append(c.in.unread, bytes.Clone(message))
		}
	}
	return more
}

// takeFrame gives a frame to its speaker, or counts it as refused. It returns
// false if the message is to be answered as a request instead. From an app that
// has never spoken, what is too short to be speech gets that answer, an error.
func (c *Conn) takeFrame(message []byte) bool {
	if len(message) == 0 || api.FrameKind(message[0]) != api.RTP && api.FrameKind(message[0]) != api.Floor {
		return false
	}
	header, packet, ok := wire.ParseFrame(message)
	c.mu.Lock()
	speak, speaks := c.in.speakers[api.Handle(header.Handle)], c.in.speakers != nil
	c.mu.Unlock()
	switch {
	case !speaks && len(message) < minSpeechFrame:
		return false
	case ok && speak != nil && api.FrameKind(header.Kind) == api.RTP && message[1] == 0:
		speak(packet)
	default:
		c.server.refusedFrames.Add(1)
	}
	return true
}
