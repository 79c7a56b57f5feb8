package sipua

import (
	"bufio"
	cryptotls "crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"mcpttd/internal/wake"
)

const (
	// stallTime is how long a message may take to be read or written.
	stallTime = 10 * time.Second
	// idleTime is how long a trusted peer's connection may carry nothing.
	idleTime = 5 * time.Minute
	// lingerTime is what a stopping UA gives its last answers to leave.
	lingerTime = 200 * time.Millisecond

	maxStreams          = 64
	maxUntrustedStreams = 8
	// maxBacklog is how many octets of answers may be unwritten before a
	// connection is no longer read.
	maxBacklog = 64 << 10
)

// The keep-alive and its answer (RFC 5626 3.5.1).
const (
	ping = "\r\n\r\n"
	pong = "\r\n"
)

// stream is a TCP or TLS connection, with a goroutine for each direction.
type stream struct {
	conn          net.Conn
	local, remote netip.AddrPort
	idle          time.Duration // zero on our own connection, which is never idle too long
	out           *queue[frame]
	backlog       atomic.Int64
	drained       wake.Signal
	closed        chan struct{}
	writeErr      error // why it was closed, if by an error; set before closed

	// These belong to the loop.
	untrusted  bool
	outer      netip.AddrPort // our end as the proxy sees it, if a NAT changes that
	lastUsed   time.Time
	received   bool // the peer has sent something
	unanswered int  // answers that the handler has still to give
	ended      bool // nothing more will be read
}

// frame is something to write. Without data it asks to close the connection.
type frame struct {
	data []byte
	tx   *Transaction // nil for all but our requests
}

func (ua *UA) newStream(conn net.Conn, idle time.Duration) *stream {
	s := &stream{
		conn: conn, local: addrOf(conn.LocalAddr()), remote: addrOf(conn.RemoteAddr()), idle: idle,
		out: newQueue[frame](), drained: wake.New(), closed: make(chan struct{}), lastUsed: time.Now(),
	}
	ua.loop.start(func() {
		s.writeErr = s.writeFrames()
		close(s.closed)
		conn.Close()
	})
	ua.loop.start(func() {
		err := ua.readStream(s)
		ua.loop.postAndWait(func() { ua.streamEnded(s, err) })
	})
	return s
}

// write queues an answer or a keep-alive.
func (s *stream) write(data []byte) {
	s.backlog.Add(int64(len(data)))
	s.out.put(frame{data: data})
}

// finish closes the connection once all that is queued is written, and at the
// latest after the given time.
func (s *stream) finish(within time.Duration) {
	s.out.put(frame{})
	time.AfterFunc(within, func() { s.conn.Close() })
}

// reset closes the connection and discards what the kernel has not delivered.
// After an orderly close it would go on trying, and a stale report could arrive
// after its withdrawal on the next connection.
func (s *stream) reset() {
	conn := s.conn
	if secure, ok := conn.(*cryptotls.Conn); ok {
		conn = secure.NetConn()
	}
	if plain, ok := conn.(*net.TCPConn); ok {
		_ = plain.SetLinger(0) // fails only if it is closed already
	}
	conn.Close()
	s.out.put(frame{})
}

func (s *stream) writeFrames() error {
	for {
		<-s.out.ready
		for _, f := range s.out.take() {
			switch {
			case f.data == nil:
				return nil
			case f.tx == nil:
				s.backlog.Add(-int64(len(f.data)))
				s.drained.Raise()
			case f.tx.stopped.Load():
				f.tx.ua.loop.post(func() { f.tx.ua.end(f.tx, nil, errStopped) })
				continue
			}
			if err := s.conn.SetWriteDeadline(time.Now().Add(stallTime)); err != nil {
				return err
			}
			if _, err := s.conn.Write(f.data); err != nil {
				return err
			}
		}
	}
}

func (ua *UA) readStream(s *stream) error {
	r := bufio.NewReader(s.conn)
	from := origin{addr: s.remote, stream: s}
	for {
		err := ua.awaitMessage(s, r, from)
		if err == nil {
			var p parsed
			p, err = readMessage(r)
			if p.size > 0 {
				ua.deliver(p, from)
			}
			if errors.Is(err, os.ErrDeadlineExceeded) {
				err = errors.New("a message was left half written")
			}
		}
		select {
		case <-s.closed:
			if s.writeErr != nil {
				return s.writeErr
			}
			return net.ErrClosed
		default:
			if err != nil {
				return err
			}
		}
	}
}

// awaitMessage reads keep-alives until a message begins, and gives that message
// stallTime to arrive.
func (ua *UA) awaitMessage(s *stream, r *bufio.Reader, from origin) error {
	for lineEnds := 0; ; {
		for s.backlog.Load() > maxBacklog {
			select {
			case <-s.drained:
			case <-s.closed:
				return net.ErrClosed
			}
		}
		var deadline time.Time
		if s.idle > 0 {
			deadline = time.Now().Add(s.idle)
		}
		if err := s.conn.SetReadDeadline(deadline); err != nil {
			return err
		}
		switch octet, err := r.ReadByte(); {
		case err != nil:
			return err
		case octet == '\n':
			lineEnds++
			if s.idle > 0 && lineEnds%2 == 0 {
				s.write([]byte(pong))
			}
			ua.deliver(parsed{}, from)
		case octet != '\r':
			return errors.Join(r.UnreadByte(), s.conn.SetReadDeadline(time.Now().Add(stallTime)))
		}
	}
}

// admit takes a connection that a peer has opened. When there are too many, the
// one that has been quiet longest goes. Untrusted sources have a few places of
// their own, so they cannot push out a trusted peer.
func (ua *UA) admit(conn net.Conn) {
	untrusted := !ua.trusts(addrOf(conn.RemoteAddr()).Addr())
	room, idle := maxStreams, idleTime
	if untrusted {
		room, idle = maxUntrustedStreams, stallTime
	}
	var quietest *stream
	for s := range ua.inbound.streams {
		if s.untrusted == untrusted {
			room--
			if quietest == nil || s.lastUsed.Before(quietest.lastUsed) {
				quietest = s
			}
		}
	}
	if room <= 0 {
		ua.warn("too many SIP connections; closing the quietest", "source", quietest.remote)
		delete(ua.inbound.streams, quietest)
		quietest.finish(0)
	}
	s := ua.newStream(conn, idle)
	s.untrusted = untrusted
	ua.inbound.streams[s] = struct{}{}
}

func (ua *UA) streamEnded(s *stream, err error) {
	s.ended = true
	if s == ua.proxy.stream {
		ua.connectionLost(err)
		return
	}
	if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) && !errors.Is(err, os.ErrDeadlineExceeded) {
		ua.warn("SIP connection closed", "source", s.remote, "error", cause(err))
	}
	ua.release(s)
}

// release closes a peer's connection that has ended, once it has its answers:
// the peer may have closed only its own half.
func (ua *UA) release(s *stream) {
	if s.ended && s.unanswered == 0 {
		s.finish(stallTime)
		ua.loop.start(func() {
			<-s.closed
			ua.loop.post(func() { delete(ua.inbound.streams, s) })
		})
	}
}
