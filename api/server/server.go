// Package server is the daemon's end of the app socket. It frames messages,
// checks the shape of requests and keeps a slow app from delaying any other. A
// [Handler] gives the requests their meaning.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"mcpttd/api"
	"mcpttd/api/internal/wire"
	"mcpttd/internal/poll"
)

const (
	maxConnections = 1024
	// A connection past the limit is kept for refusalWait, so that its first
	// request can be answered. At most maxRefusals wait at a time.
	refusalWait = time.Second
	maxRefusals = 32
	// acceptPause follows a failed accept, which would fail again at once.
	acceptPause = 100 * time.Millisecond
)

// Config says where a [Server] listens.
type Config struct {
	Path string
	// Group owns the socket, by name or number; empty for the daemon's own.
	Group string
	Log   *slog.Logger
}

// Handler serves the connections. Its methods are called from many goroutines,
// and never from within a method of [Conn] or [Call].
type Handler interface {
	// Handle is called for each request of a connection, in order. It may block,
	// which holds back that connection only, and may return before the reply.
	Handle(call *Call)
	// Stalled says that a connection marked by [Conn.Keep] was too slow, and
	// must lose its handles.
	Stalled(c *Conn)
	// Closed is the last call for a connection. It does not wait for replies.
	Closed(c *Conn)
}

// Stats counts from the server's start, Connections apart.
type Stats struct {
	Connections     uint64 // open now
	Refused         uint64 // connections past the limit
	BadRequests     uint64
	Frames          uint64 // written or queued
	DroppedFrames   uint64
	SlowDisconnects uint64 // including kept connections that lost their handles
	RefusedFrames   uint64 // from apps: malformed, or for a handle that has no speaker
}

// Server accepts apps on a Unix socket.
type Server struct {
	path     string
	gid      int // -1 for the daemon's own
	log      *slog.Logger
	lock     *os.File
	listener *net.UnixListener
	closing  sync.Once

	// All connections read into batch, one at a time.
	reading sync.Mutex
	batch   *poll.Batch

	// Tests change these.
	maxConnections uint64
	lookInterval   time.Duration

	connections, refused, badRequests, refusedFrames atomic.Uint64
	frames, droppedFrames, slowDisconnects           atomic.Uint64

	// An app can cause warnings at will, so each kind is limited.
	acceptLog, refusalLog, slowLog, encodingLog rate.Sometimes
}

// Reserve claims the socket's path without creating the socket. It fails if
// another daemon has the path, and removes a socket that a crash has left.
func Reserve(cfg Config) (*Server, error) {
	gid, err := lookUpGroup(cfg.Group)
	if err != nil {
		return nil, fmt.Errorf("socket %s: %w", cfg.Path, err)
	}
	lock, err := lockPath(cfg.Path)
	if err != nil {
		return nil, fmt.Errorf("socket %s: %w", cfg.Path, err)
	}
	s := &Server{
		path: cfg.Path, gid: gid, lock: lock, log: cmp.Or(cfg.Log, slog.Default()),
		maxConnections: maxConnections, lookInterval: time.Second,
		batch: poll.NewBatch(poll.Options{Size: wire.MaxToDaemon + 1}), // the extra octet shows one that is too long
	}
	for _, limit := range []*rate.Sometimes{&s.acceptLog, &s.refusalLog, &s.slowLog, &s.encodingLog} {
		limit.Interval = time.Second
	}
	return s, nil
}

// Listen creates the socket. From the instant that its file exists, it has its
// final mode and group, and apps can connect.
func (s *Server) Listen() (err error) {
	if s.listener, err = publish(s.path, s.gid); err != nil {
		return fmt.Errorf("socket %s: %w", s.path, err)
	}
	return nil
}

// Close removes the socket and gives up its path. It is for a server that is
// not going to run, and does nothing after [Server.Run].
func (s *Server) Close() {
	s.closing.Do(func() {
		if s.listener != nil {
			os.Remove(s.path)
			s.listener.Close()
		}
		s.lock.Close()
	})
}

// Run serves apps until ctx ends. It then removes the socket, closes every
// connection, and returns nil once the handler has been told of each.
func (s *Server) Run(ctx context.Context, h Handler) error {
	if s.listener == nil {
		return errors.New("the app socket is not listening")
	}
	var served sync.WaitGroup
	defer served.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer s.Close()
	context.AfterFunc(ctx, s.Close)

	refusals := make(chan struct{}, maxRefusals)
	for {
		socket, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		var c *Conn
		if err == nil {
			c, err = newConn(s, h, socket)
		}
		switch {
		case err != nil:
			s.acceptLog.Do(func() { s.log.Warn("cannot accept an app", "error", err) })
			time.Sleep(acceptPause)
		case s.connections.Load() < s.maxConnections:
			s.connections.Add(1)
			served.Go(func() { s.serve(ctx, c) })
		default:
			select {
			case refusals <- struct{}{}:
				served.Go(func() {
					s.refuse(ctx, c, refusalWait)
					<-refusals
				})
			default:
				s.refuse(ctx, c, 0)
			}
		}
	}
}

// Stats returns the counters.
func (s *Server) Stats() Stats {
	return Stats{
		Connections:     s.connections.Load(),
		Refused:         s.refused.Load(),
		BadRequests:     s.badRequests.Load(),
		Frames:          s.frames.Load(),
		DroppedFrames:   s.droppedFrames.Load(),
		SlowDisconnects: s.slowDisconnects.Load(),
		RefusedFrames:   s.refusedFrames.Load(),
	}
}

func (s *Server) serve(ctx context.Context, c *Conn) {
	defer context.AfterFunc(ctx, c.end)()
	c.readRequests()
	c.close()
	s.connections.Add(^uint64(0))
	c.handler.Closed(c)
}

// refuse tells a connection past the limit why it is closed. Closing at once
// would make the app's first write fail before it has read the reason.
func (s *Server) refuse(ctx context.Context, c *Conn, wait time.Duration) {
	defer context.AfterFunc(ctx, c.end)()
	defer c.close()
	s.refused.Add(1)
	s.refusalLog.Do(func() { s.log.Warn("too many app connections", "limit", s.maxConnections, "pid", c.pid()) })

	_ = c.readable.SetReadDeadline(time.Now().Add(wait))
	first, _ := c.read()
	call := c.newCall(findID(first), 0)
	call.Fail(api.Errorf(api.CodeTooManyConnections, "the daemon already has %d connections", s.maxConnections))

	// Requests left unread would turn the close into a reset, which the app
	// would see before the reason.
	_ = unix.Shutdown(c.fd, unix.SHUT_RD)
	for queued(c.fd, unix.SIOCINQ) > 0 {
		if _, _, err := unix.Recvfrom(c.fd, nil, unix.MSG_DONTWAIT); err != nil {
			return
		}
	}
}
