// Package apitest runs the real socket server with a handler that stands in for
// the daemon, for the tests of both ends of the socket.
package apitest

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
)

// Patience is how long a test waits for what must happen.
const Patience = 30 * time.Second

// Options change a [Daemon].
type Options struct {
	// Path is the socket's; empty for a new one.
	Path string
	// Intercept sees each call first, and returns true if it sees to the answer.
	Intercept func(*server.Call) bool
	// Prepare sees the server before it runs.
	Prepare func(*server.Server)
}

// Daemon accepts every request. Its handles start at 101, so that they are not
// mistaken for a client's own.
type Daemon struct {
	Path   string
	Server *server.Server
	// Calls has each call but hello, once it is answered or intercepted.
	Calls chan *server.Call
	// Stalls and Closes have the connections of which the handler was told.
	Stalls, Closes chan *server.Conn
	// Stop returns once the server has stopped.
	Stop func()

	intercept func(*server.Call) bool
	handles   atomic.Uint32
}

// SocketPath returns a free path that is short enough for a socket.
func SocketPath(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "api")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "api.sock")
}

// Start runs a daemon until it is stopped or the test ends.
func Start(t testing.TB, o Options) *Daemon {
	t.Helper()
	if o.Path == "" {
		o.Path = SocketPath(t)
	}
	s, err := server.Reserve(server.Config{Path: o.Path, Log: slog.New(slog.DiscardHandler)})
	if err == nil {
		err = s.Listen()
	}
	if err != nil {
		t.Fatal(err)
	}
	if o.Prepare != nil {
		o.Prepare(s)
	}
	const room = 1 << 14 // more than any test leaves unread
	d := &Daemon{
		Path: o.Path, Server: s, intercept: o.Intercept,
		Calls: make(chan *server.Call, room), Stalls: make(chan *server.Conn, room), Closes: make(chan *server.Conn, room),
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := s.Run(ctx, d); err != nil {
			t.Error(err)
		}
	})
	d.Stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(d.Stop)
	return d
}

// Handle implements [server.Handler].
func (d *Daemon) Handle(call *server.Call) {
	if d.intercept == nil || !d.intercept(call) {
		call.Reply(d.reply(call.Request))
	}
	if call.Request != (api.Hello{}) {
		d.Calls <- call
	}
}

func (d *Daemon) reply(request api.Request) api.Reply {
	switch request.(type) {
	case api.Hello:
		return api.HelloReply{Protocol: api.Protocol, Version: "test"}
	case api.Join, api.GroupJoin:
		return api.JoinReply{Handle: api.Handle(100 + d.handles.Add(1))}
	case api.StatusRequest:
		return api.Status{Version: "test"}
	case api.SIPDeliver:
		return api.SIPDeliverReply{Status: 200}
	}
	return nil
}

// Stalled implements [server.Handler].
func (d *Daemon) Stalled(c *server.Conn) { d.Stalls <- c }

// Closed implements [server.Handler].
func (d *Daemon) Closed(c *server.Conn) { d.Closes <- c }

// Next waits for a value.
func Next[T any](t testing.TB, values <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-values:
	case <-time.After(Patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

// Framed returns a packet with room for the frame's header before it.
func Framed(packet []byte) []byte { return append(make([]byte, 8), packet...) }
