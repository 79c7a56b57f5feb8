package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
	"syscall"

	"mcpttd/api/internal/wire"
)

// maxReply bounds a reply that comes in parts.
const maxReply = 256 << 20

var errHungUp = errors.New("the daemon closed the connection")

// A link is one connection to the daemon. It is always being read, so that a
// reply never waits behind frames that the app has not asked for.
type link struct {
	socket net.Conn
	// deliver takes each event and frame. An error from it ends the link.
	deliver func(e Event, size int) error
	out     chan []byte
	running sync.WaitGroup

	// ended is done, with a cause, once the link is.
	ended context.Context
	end   context.CancelCauseFunc

	mu      sync.Mutex
	lastID  uint64
	pending map[uint64]*pending
}

// pending is a request that awaits its reply.
type pending struct {
	// accepted, if not nil, sees a good reply before any later message is read,
	// even if the caller has given up.
	accepted func(reply []byte)
	parts    []json.RawMessage
	size     int

	done  chan struct{}
	reply []byte
	err   error
}

// envelope is what tells the daemon's JSON messages apart.
type envelope struct {
	Event string          `json:"event"`
	ID    json.RawMessage `json:"id"`
	More  bool            `json:"more"`
	Error json.RawMessage `json:"error"`
}

func newLink(socket net.Conn, deliver func(Event, int) error) *link {
	l := &link{socket: socket, deliver: deliver, out: make(chan []byte), pending: make(map[uint64]*pending)}
	l.ended, l.end = context.WithCancelCause(context.Background())
	l.running.Go(func() { l.end(l.read()) })
	l.running.Go(l.write)
	l.running.Go(func() {
		<-l.ended.Done()
		socket.Close()
	})
	return l
}

// close ends the link and waits until it delivers no more.
func (l *link) close(cause error) {
	l.end(cause)
	l.running.Wait()
}

// call sends a request and returns the reply.
func (l *link) call(ctx context.Context, request Request, accepted func([]byte)) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	p := &pending{accepted: accepted, done: make(chan struct{})}
	l.mu.Lock()
	l.lastID++
	id := l.lastID
	l.pending[id] = p
	l.mu.Unlock()

	if err := l.send(ctx, id, request); err != nil {
		l.forget(id)
		return nil, err
	}
	select {
	case <-p.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-l.ended.Done():
	}
	select {
	case <-p.done: // a reply counts even if the link ended just after it
		return p.reply, p.err
	default:
		return nil, l.lost()
	}
}

func (l *link) send(ctx context.Context, id uint64, request Request) error {
	message, err := marshalRequest(id, request)
	if err != nil {
		return err
	}
	return l.enqueue(ctx, message)
}

// enqueue waits until the writer takes a message.
func (l *link) enqueue(ctx context.Context, message []byte) error {
	select {
	case l.out <- message:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.ended.Done():
		return l.lost()
	}
}

func (l *link) lost() error {
	return fmt.Errorf("%w: %w", ErrDisconnected, context.Cause(l.ended))
}

func (l *link) forget(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.pending, id)
}

// write is the only writer, so that a caller can give up on a full socket.
func (l *link) write() {
	for {
		select {
		case message := <-l.out:
			// After a hang-up the reader ends the link, once it has read why.
			if _, err := l.socket.Write(message); err != nil && !errors.Is(err, syscall.EPIPE) {
				l.end(err)
			}
		case <-l.ended.Done():
			return
		}
	}
}

func (l *link) read() error {
	buf := make([]byte, wire.MaxFromDaemon)
	for {
		n, err := l.socket.Read(buf)
		if errors.Is(err, io.EOF) {
			return errHungUp
		}
		if err == nil {
			err = l.dispatch(bytes.Clone(buf[:n]))
		}
		if err != nil {
			return err
		}
	}
}

func (l *link) dispatch(message []byte) error {
	if !wire.IsJSON(message) {
		header, packet, ok := wire.ParseFrame(message)
		kind := FrameKind(header.Kind)
		if !ok || (kind != RTP && kind != Floor) {
			return nil // a later daemon may have more kinds
		}
		frame := Frame{Handle: Handle(header.Handle), Kind: kind, Protected: header.Protected, Unicast: header.Unicast, Packet: packet}
		return l.deliver(frame, len(message))
	}
	var e envelope
	if err := json.Unmarshal(message, &e); err != nil {
		return fmt.Errorf("reading a message from the daemon: %w", err)
	}
	if e.Event != "" {
		return l.deliver(unmarshalEvent(e.Event, message), len(message))
	}
	return l.takeReply(e, message)
}

func (l *link) takeReply(e envelope, message []byte) error {
	var refusal *Error
	if e.Error != nil {
		if err := json.Unmarshal(e.Error, &refusal); err != nil {
			return fmt.Errorf("reading an error from the daemon: %w", err)
		}
	}
	id, _ := strconv.ParseUint(string(e.ID), 10, 64)
	l.mu.Lock()
	p := l.pending[id]
	l.mu.Unlock()

	switch {
	case p == nil && refusal != nil:
		return refusal // of the connection itself
	case p == nil:
		return nil
	case refusal != nil:
		p.err = refusal
	case p.size+len(message) > maxReply:
		return fmt.Errorf("a reply has more than %d octets", maxReply)
	default:
		p.parts, p.size = append(p.parts, message), p.size+len(message)
		if e.More {
			return nil
		}
		p.reply, p.err = wire.Join(p.parts)
	}
	if p.err == nil && p.accepted != nil {
		p.accepted(p.reply)
	}
	l.forget(id)
	close(p.done)
	return nil
}
