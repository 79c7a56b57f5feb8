package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/test/rig"
)

const appMode = `mode = "app"`

// relay is an app that owns the SIP stack.
type relay struct {
	*rig.App
	t      *testing.T
	server *rig.Server
}

func newRelay(t *testing.T, d *rig.Daemon) relay { return relay{d.Connect(), t, d.Server} }

func (r relay) deliver(to message.Identity, content message.Content) rig.Object {
	r.t.Helper()
	return r.Call("sip.deliver", rig.Object{"message": r.server.Message("UDP", to, content)})
}

// next takes the next message to send to the server, and returns its token.
func (r relay) next(want string) string {
	r.t.Helper()
	var send api.SIPSend
	rig.Must(r.t, json.Unmarshal(must(json.Marshal(r.Await(rig.Object{"event": "sip.send"}))), &send))
	request := message.Request{Method: "MESSAGE", URI: send.URI, Body: send.Body}
	for _, h := range send.Headers {
		request.Headers = append(request.Headers, message.Header(h))
	}
	equal(r.t, "the Request-URI", send.URI, rig.PSI.String())
	r.server.Judge(request, time.Now(), nil)
	r.server.Expect(want)
	return send.Token
}

// carry wants these messages next, and has the server accept each.
func (r relay) carry(want ...string) {
	r.t.Helper()
	for _, text := range want {
		r.Call("sip.result", rig.Object{"token": r.next(text), "status": 200})
	}
}

// relayedCall returns a call whose app relays too.
func relayedCall(t *testing.T) (*scene, relay) {
	t.Helper()
	s := newScene(t, rig.Config{SIP: appMode}, rig.LTE(1))
	r := relay{s.app, t, s.Server}
	equal(t, "the answer", r.deliver(rig.Alice, rig.Announcing(s.bearer))["status"], any(200.0))
	r.carry("listening 000001")
	s.air.KeepMapped(s.call)
	r.carry("listening 000001 s1")
	s.await("path", "path", "broadcast")
	return s, r
}

func TestAppModeOpensNoPort(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{SIP: appMode})
	proc := fmt.Sprint("/proc/", d.PID())
	var tables string
	for _, name := range []string{"udp", "udp6", "tcp", "tcp6"} {
		table, _ := os.ReadFile(proc + "/net/" + name) // a kernel may lack IPv6
		tables += string(table)
	}
	for _, fd := range must(os.ReadDir(proc + "/fd")) {
		link, _ := os.Readlink(proc + "/fd/" + fd.Name()) // it may have been closed
		if inode, isSocket := strings.CutPrefix(link, "socket:["); isSocket {
			lacks(t, "the table of IP sockets", tables, " "+strings.TrimSuffix(inode, "]")+" ")
		}
	}
}

func TestRelayedCall(t *testing.T) {
	t.Parallel()
	s, r := relayedCall(t)
	s.hears()
	r.Call("sip.registered", nil)
	r.carry("listening 000001", "listening 000001 s1")
	r.deliver(rig.Alice, locating(location.Info{Request: &location.Request{ID: "1"}}))
	r.carry("location")

	r.deliver(rig.Alice, rig.Cancelling(s.bearer))
	r.Call("sip.result", rig.Object{"token": r.next("not-listening 000001 s1"), "status": 503, "retry_after": 1})
	for s.Status().Sessions[0].Path != api.Unicast {
		r.Call("sip.result", rig.Object{"token": r.Await(rig.Object{"event": "sip.send"})["token"], "status": 200})
	}
}

func TestRelayRefusals(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{SIP: appMode})
	r := newRelay(t, d)
	reply := r.deliver(bob, rig.Announcing(rig.LTE(1)))
	contains(t, "the reply", fmt.Sprint(reply["status"], " ", reply["warning"]), "404 399", "no such user")
	equal(t, "the answer to noise", r.Call("sip.deliver", rig.Object{"message": []byte("noise")})["status"], any(400.0))

	r.deliver(rig.Alice, rig.Announcing(rig.LTE(1)))
	result := rig.Object{"token": r.next("listening 000001"), "status": 403}
	d.Connect().Refused("unknown-token", "sip.result", result)
	r.Call("sip.result", result)
	r.Refused("unknown-token", "sip.result", result)
	d.AwaitReason(api.ReasonRefused)

	rig.Start(t, rig.Config{}).Connect().Refused("unsupported", "sip.attach", nil)
}

func TestRelayNeedsTheUsersUID(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{SIP: appMode, Users: guarded})
	app := connectAs(t, d, 1001)
	app.Refused("forbidden", "sip.attach", as(bob))
	app.Refused("forbidden", "sip.registered", as(bob))
	app.Refused("forbidden", "sip.deliver", rig.Object{"message": d.Server.Message("UDP", bob, rig.Announcing(rig.LTE(1)))})
	announced(t, d)
	app.Call("sip.attach", as(rig.Alice))
}

func TestRelayCrashesAndReturns(t *testing.T) {
	t.Parallel()
	s, r := relayedCall(t)
	r.Conn.Close()
	awaitRegistration(t, s.Daemon, api.RegistrationDetached)
	s.SetAreas()
	contains(t, "the warnings", fmt.Sprint(s.Status().Warnings), "withdrawal-failed")

	r = newRelay(t, s.Daemon)
	r.Call("sip.attach", nil)
	r.carry("not-listening 000001 s1", "not-listening 000001")

	// Without a relay nothing new is reported.
	r.Conn.Close()
	awaitRegistration(t, s.Daemon, api.RegistrationDetached)
	s.SetAreas(1)
	s.AwaitReason(api.ReasonNotRegistered)
	r = newRelay(t, s.Daemon)
	r.Call("sip.attach", nil)
	r.carry("listening 000001")
}

func TestRelayCarriesTheWithdrawalsOfAStop(t *testing.T) {
	t.Parallel()
	s, r := relayedCall(t)
	s.Stop()
	r.next("not-listening 000001 s1")
	r.next("not-listening 000001")
}

func TestRelayCarriesTheWithdrawalsOfARemovedUser(t *testing.T) {
	t.Parallel()
	s, _ := relayedCall(t)
	s.Configure(rig.Config{SIP: appMode, Users: users(bob)})
	restart(s.Daemon)
	r := relay{connectWithoutRoot(t, s.Daemon), t, s.Server} // as a real app is
	r.Call("sip.attach", as(rig.Alice))
	r.carry("not-listening 000001 s1", "not-listening 000001")
	r.Refused("unknown-user", "sip.attach", as(rig.Alice))
}

// Who could act as a user that was removed while the daemon was down is no longer
// known. An app that is kept from some other user might have been kept from it.
func TestRestrictedRelayCannotCarryForARemovedUser(t *testing.T) {
	t.Parallel()
	s, _ := relayedCall(t)
	s.Configure(rig.Config{SIP: appMode, Users: rig.UserTable(bob, "allow_uids = [1001]") + rig.UserTable(carol, "allow_uids = [1002]")})
	restart(s.Daemon)
	connectAs(t, s.Daemon, 1001).Refused("unknown-user", "sip.attach", as(rig.Alice))
}
