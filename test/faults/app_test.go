package faults

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// In each of these tests an app misbehaves in the second call, beside the
// scene's own app, which must go on hearing the first.
const secondSession = "000001 s2"

func (s *scene) secondCall() rig.Call {
	call := rig.NewCall(s.bearer, 2)
	s.air.KeepMapped(call)
	return call
}

// dial returns a connection that nothing reads.
func dial(t *testing.T, d *rig.Daemon) *net.UnixConn {
	t.Helper()
	conn, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: d.Socket, Net: "unixpacket"})
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func joinRequest(call rig.Call) []byte {
	return fmt.Appendf(nil, `{"id": 1, "op": "join", "group": %q, "session": %q}`, call.Group, call.Session)
}

// joinUnread joins a call on a connection that nothing reads.
func (s *scene) joinUnread(call rig.Call) *net.UnixConn {
	s.t.Helper()
	conn := dial(s.t, s.Daemon)
	_, err := conn.Write(joinRequest(call))
	rig.Must(s.t, err)
	s.Server.AwaitBeliefs(general, session, secondSession)
	return conn
}

// wantUndisturbed checks that the second call has been withdrawn, and that the
// server has heard nothing of the first.
func (s *scene) wantUndisturbed() {
	s.t.Helper()
	s.Server.Expect("listening "+secondSession, "not-listening "+secondSession)
	s.awaitBroadcast()
}

func TestAppCrashes(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	call := s.secondCall()
	app := exec.Command(rig.Program(t, "mcpttctl"), "--socket", s.Socket, "listen", call.Group, "--session", call.Session)
	app.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	rig.Must(t, app.Start())
	s.Server.AwaitBeliefs(general, session, secondSession)
	rig.Must(t, app.Process.Kill())
	_ = app.Wait() // it was killed
	s.wantUndisturbed()
}

// One of two apps in a call takes nothing from the other when it goes.
func TestOneOfTwoAppsInACallCrashes(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	other := s.Connect()
	other.Join(s.call)
	other.Conn.Close()
	awaitStatus(t, s.Daemon, "one handle", func(status api.Status) bool { return status.Sessions[0].Handles == 1 })
	s.hears(s.app, s.call)
	s.SetAreas(2)
	s.Server.Expect("not-listening "+session, "not-listening "+general)
}

func TestAppNeverReads(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		interval  time.Duration // between packets
		closeRead bool
	}{
		"while its socket fills":       {interval: 5 * time.Millisecond},
		"a single packet":              {interval: time.Hour},
		"having shut its reading half": {interval: 20 * time.Millisecond, closeRead: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			call := s.secondCall()
			if conn := s.joinUnread(call); test.closeRead {
				rig.Must(t, conn.CloseRead())
			}
			rig.Every(t, test.interval, func() { s.air.Send(call.Media, rig.RTP(9, 1)) })
			s.hears(s.app, s.call)
			s.wantUndisturbed()
		})
	}
}

func TestAppFloodsRequests(t *testing.T) {
	t.Parallel()
	const flood = 20000
	for name, test := range map[string]struct {
		request string
		reads   bool
	}{
		"status":             {`{"id": 1, "op": "status"}`, true},
		"joins":              {`{"id": 1, "op": "join", "group": "sip:g9@example.org", "session": "sip:s9@example.org"}`, true},
		"nonsense":           {`{"id": 1, "op": `, true},
		"and reads no reply": {`{"id": 1, "op": "hello"}`, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			conn := s.joinUnread(s.secondCall())
			if test.reads {
				go func() { _, _ = io.Copy(io.Discard, conn) }()
			}
			var sent atomic.Int32
			go func() {
				for err := error(nil); err == nil && sent.Add(1) < flood; {
					_, err = conn.Write([]byte(test.request))
				}
			}()
			testenv.Eventually(t, func() error {
				if sent.Load() < 100 {
					return errors.New("the flood has not begun")
				}
				return nil
			})

			s.hears(s.app, s.call)
			s.app.Call("hello", nil)
			s.Server.Tell(rig.Alice, rig.Cancelling(rig.LTE(9)))
			conn.Close() // with requests unread
			s.wantUndisturbed()
			awaitStatus(t, s.Daemon, "one session", func(status api.Status) bool { return len(status.Sessions) == 1 })
		})
	}
}

func TestTooManyApps(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	ask := func(conn net.Conn) string {
		rig.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
		_, err := conn.Write([]byte(`{"id": 1, "op": "hello"}`))
		rig.Must(t, err)
		reply := make([]byte, 1024)
		n, err := conn.Read(reply)
		rig.Must(t, err)
		return string(reply[:n])
	}
	testenv.Eventually(t, func() error {
		if open := s.app.Call("status", nil)["counters"].(map[string]any)["connections"]; open != 1.0 {
			return fmt.Errorf("%v connections are open", open)
		}
		return nil
	})

	var last net.Conn
	for n := 2; n <= 1024; n++ {
		last = dial(t, s.Daemon)
		if reply := ask(last); strings.Contains(reply, "error") {
			t.Fatalf("connection %d: %s", n, reply)
		}
	}
	s.Connect().Refused("too-many-connections", "hello", nil)
	s.hears(s.app, s.call)

	last.Close()
	testenv.Eventually(t, func() error {
		if reply := ask(dial(t, s.Daemon)); strings.Contains(reply, "error") {
			return errors.New(reply)
		}
		return nil
	})
	s.awaitBroadcast()
}
