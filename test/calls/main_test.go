// Package calls tests the group calls that the built daemon holds, from outside.
package calls

import (
	"cmp"
	"fmt"
	"testing"

	"mcpttd/test/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	group = "sip:g1@mcx.example.org"
	bob   = "sip:bob@mcx.example.org"
)

// serverKey gives a user the server that calls need.
var serverKey = fmt.Sprintf("server = %q", rig.PSI)

// scene is a daemon with a scripted call server, and one app.
type scene struct {
	*rig.Daemon
	*app
	server *server
}

// start starts a daemon whose proxy is a new server.
func start(t *testing.T, config rig.Config) *scene {
	t.Helper()
	d := rig.New(t, rig.Config{})
	s := newServer(t, rig.FreeAddr(t), d)
	return startWith(t, d, s, config)
}

func startWith(t *testing.T, d *rig.Daemon, s *server, config rig.Config) *scene {
	t.Helper()
	config.Proxy = cmp.Or(config.Proxy, s.addr.String())
	config.Users = cmp.Or(config.Users, rig.UserTable(rig.Alice, serverKey))
	d.Configure(config)
	d.Start()
	return &scene{d, &app{App: d.Connect(), t: t}, s}
}

// app is a connection with one handle.
type app struct {
	*rig.App
	t      *testing.T
	handle uint32
}

// join joins the group, and waits until the user is affiliated.
func (a *app) join(members rig.Object) {
	a.t.Helper()
	request := rig.Object{"group": group}
	for name, value := range members {
		request[name] = value
	}
	a.handle = uint32(a.Call("group.join", request)["handle"].(float64))
	a.await("affiliation", "affiliated")
}

// await waits for an event in a state. more are further names and values in turn.
func (a *app) await(event, state string, more ...any) rig.Object {
	a.t.Helper()
	return a.Await(a.object(append(more, "event", event, "state", state)...))
}

func (a *app) do(op string, more ...any) {
	a.t.Helper()
	a.Call(op, a.object(more...))
}

func (a *app) object(pairs ...any) rig.Object {
	o := rig.Object{"handle": a.handle}
	for i := 0; i < len(pairs); i += 2 {
		o[pairs[i].(string)] = pairs[i+1]
	}
	return o
}

func (a *app) speak(packet []byte) {
	a.t.Helper()
	h := a.handle
	_, err := a.Conn.Write(append([]byte{1, 0, 0, 0, byte(h >> 24), byte(h >> 16), byte(h >> 8), byte(h)}, packet...))
	rig.Must(a.t, err)
}
