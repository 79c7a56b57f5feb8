package server_test

import (
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mcpttd/api/internal/apitest"
	"mcpttd/api/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// app is the far end of a connection, with nothing of the Go client in it.
type app struct {
	t testing.TB
	*net.UnixConn
}

func dial(t testing.TB, path string) app {
	t.Helper()
	socket, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return app{t, socket}
}

// attach returns both ends of a new connection.
func attach(t testing.TB, d *apitest.Daemon) (app, *server.Conn) {
	t.Helper()
	a := dial(t, d.Path)
	a.send(`{"op":"watch"}`)
	a.expect(`{}`)
	return a, apitest.Next(t, d.Calls).Conn
}

// startWithoutClock runs a daemon whose seconds pass only by Conn.Look.
func startWithoutClock(t testing.TB) *apitest.Daemon {
	return apitest.Start(t, apitest.Options{Prepare: func(s *server.Server) { s.SetLookInterval(time.Hour) }})
}

func (a app) send(message string) {
	a.t.Helper()
	if _, err := a.Write([]byte(message)); err != nil {
		a.t.Fatal(err)
	}
}

func (a app) tryRead() (string, error) {
	buf := make([]byte, 64<<10+1)
	_ = a.SetReadDeadline(time.Now().Add(apitest.Patience))
	n, err := a.Read(buf)
	if n == len(buf) {
		a.t.Error("a message has more than 64 KiB")
	}
	return string(buf[:n]), err
}

func (a app) read() string {
	a.t.Helper()
	message, err := a.tryRead()
	if err != nil {
		a.t.Fatal(err)
	}
	return message
}

func (a app) expect(want string) {
	a.t.Helper()
	if got := a.read(); got != want {
		a.t.Fatalf("read %.200q, want %.200q", got, want)
	}
}

func (a app) expectService() {
	a.t.Helper()
	a.send(`{"id":"alive","op":"hello"}`)
	a.expect(`{"id":"alive","protocol":1,"version":"test"}`)
}

// expectEnd skips what the kernel still holds.
func (a app) expectEnd() {
	a.t.Helper()
	for {
		_, err := a.tryRead()
		if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
			return
		}
		if err != nil {
			a.t.Fatal(err)
		}
	}
}
