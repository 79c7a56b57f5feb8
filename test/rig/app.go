package rig

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"

	"mcpttd/test/testenv"
)

// Object is a JSON object of the socket protocol, untyped so that a test
// spells the names as an outside program would.
type Object map[string]any

// Frame is a media frame.
type Frame struct {
	Kind, Flags byte
	Handle      uint32
	Packet      []byte
}

// App is a connection to the socket that does not use the Go client.
type App struct {
	Conn net.Conn

	t       testing.TB
	mu      sync.Mutex
	lastID  float64
	objects []Object // not yet taken
	frames  []Frame
}

// Connect returns an app that reads all that it is sent.
func (d *Daemon) Connect() *App {
	d.t.Helper()
	conn, err := net.Dial("unixpacket", d.Socket)
	Must(d.t, err)
	return NewApp(d.t, conn)
}

// NewApp returns an app on a connection that the test has made.
func NewApp(t testing.TB, conn net.Conn) *App {
	t.Cleanup(func() { conn.Close() })
	a := &App{Conn: conn, t: t}
	go a.read()
	return a
}

func (a *App) read() {
	buf := make([]byte, 64<<10)
	for n, err := a.Conn.Read(buf); err == nil; n, err = a.Conn.Read(buf) {
		a.mu.Lock()
		if o := (Object{}); json.Unmarshal(buf[:n], &o) == nil {
			a.objects = append(a.objects, o)
		} else {
			a.frames = append(a.frames, Frame{buf[0], buf[1], binary.BigEndian.Uint32(buf[4:]), bytes.Clone(buf[8:n])})
		}
		a.mu.Unlock()
	}
}

// Take returns the first message not yet taken that has these members, or nil.
func (a *App) Take(members Object) Object {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.objects, func(o Object) bool {
		for name, value := range members {
			if fmt.Sprint(o[name]) != fmt.Sprint(value) {
				return false
			}
		}
		return true
	})
	if i < 0 {
		return nil
	}
	found := a.objects[i]
	a.objects = slices.Delete(a.objects, i, i+1)
	return found
}

// Await waits for a message with these members, and takes it.
func (a *App) Await(members Object) (found Object) {
	a.t.Helper()
	testenv.Eventually(a.t, func() error {
		if found = a.Take(members); found != nil {
			return nil
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		return fmt.Errorf("no message has %v; the app has %.60v", members, a.objects)
	})
	return found
}

// Try sends a request and returns its reply, or the first part of it.
func (a *App) Try(op string, members Object) Object {
	a.t.Helper()
	a.mu.Lock()
	a.lastID++
	request := Object{"id": a.lastID, "op": op}
	a.mu.Unlock()
	for name, value := range members {
		request[name] = value
	}
	data, err := json.Marshal(request)
	Must(a.t, err)
	_, err = a.Conn.Write(data)
	Must(a.t, err)
	return a.Await(Object{"id": request["id"], "event": nil})
}

// Call is Try for a request that must succeed.
func (a *App) Call(op string, members Object) Object {
	a.t.Helper()
	reply := a.Try(op, members)
	if reply["error"] != nil {
		a.t.Fatalf("%s: %v", op, reply["error"])
	}
	return reply
}

// Refused is Try for a request that must fail with this code.
func (a *App) Refused(code, op string, members Object) {
	a.t.Helper()
	reply := a.Try(op, members)
	if refusal, _ := reply["error"].(map[string]any); refusal["code"] != code {
		a.t.Fatalf("%s: got %v, want the error %q", op, reply, code)
	}
}

// Join joins a call as the only user, and returns the handle.
func (a *App) Join(c Call) uint32 {
	a.t.Helper()
	return a.JoinWith(c, nil)
}

// JoinWith is Join with further members, such as the user.
func (a *App) JoinWith(c Call, members Object) uint32 {
	a.t.Helper()
	request := Object{"group": c.Group, "session": c.Session}
	for name, value := range members {
		request[name] = value
	}
	return uint32(a.Call("join", request)["handle"].(float64))
}

// Frames returns every frame so far.
func (a *App) Frames() []Frame {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.frames)
}

// AwaitPacket waits for the frame that carries a packet.
func (a *App) AwaitPacket(packet []byte) (found Frame) {
	a.t.Helper()
	testenv.Eventually(a.t, func() error {
		frames := a.Frames()
		i := slices.IndexFunc(frames, func(f Frame) bool { return bytes.Equal(f.Packet, packet) })
		if i < 0 {
			return fmt.Errorf("none of the app's %d frames carries %x", len(frames), packet)
		}
		found = frames[i]
		return nil
	})
	return found
}
