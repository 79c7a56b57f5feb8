package e2e

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var bob, carol = rig.User("bob"), rig.User("carol")

func users(identities ...message.Identity) (tables string) {
	for _, id := range identities {
		tables += rig.UserTable(id)
	}
	return tables
}

func as(user message.Identity) rig.Object { return rig.Object{"user": user.MCPTTID.String()} }

// reload is SIGHUP with a new configuration.
func reload(t *testing.T, d *rig.Daemon, config rig.Config) {
	t.Helper()
	before := strings.Count(d.Log(), "msg=reloaded")
	d.Configure(config)
	d.Signal(syscall.SIGHUP)
	testenv.Eventually(t, func() error {
		if strings.Count(d.Log(), "msg=reloaded") == before {
			return errors.New("the daemon has not reloaded")
		}
		return nil
	})
}

// crew is a gateway with an app for each user, all in one call.
type crew struct {
	*rig.Daemon
	air  *rig.Air
	call rig.Call
	apps []*rig.App
}

func newCrew(t *testing.T, d *rig.Daemon, members ...message.Identity) *crew {
	t.Helper()
	c := &crew{Daemon: d, air: rig.NewAir(t), call: rig.NewCall(rig.LTE(1), 1)}
	for _, user := range members {
		c.add(user)
	}
	c.air.KeepMapped(c.call)
	return c
}

func (c *crew) add(user message.Identity) {
	c.Server.Tell(user, rig.Announcing(c.call.Bearer))
	app := c.Connect()
	app.JoinWith(c.call, as(user))
	c.apps = append(c.apps, app)
}

// listening returns the server's beliefs about users who are in the crew's call.
func listening(names ...string) (beliefs []string) {
	for _, name := range names {
		prefix := strings.TrimPrefix(name+" ", "alice ")
		beliefs = append(beliefs, prefix+"000001", prefix+"000001 s1")
	}
	return beliefs
}

func TestGatewaySharesOneSocket(t *testing.T) {
	t.Parallel()
	c := newCrew(t, rig.Start(t, rig.Config{Users: users(rig.Alice, bob, carol)}), rig.Alice, bob, carol)
	c.Server.AwaitBeliefs(listening("alice", "bob", "carol")...)
	packet := speak(c.air, c.call)
	for _, app := range c.apps {
		app.AwaitPacket(packet)
	}
	equal(t, "the number of subchannels", len(c.Status().Subchannels), 2)

	c.apps[0].Refused("bad-request", "join", rig.Object{"group": c.call.Group, "session": c.call.Session})
	c.apps[0].Refused("unknown-user", "status", as(rig.User("dave")))
	c.Server.Tell(bob, rig.Cancelling(c.call.Bearer))
	c.Server.AwaitBeliefs(listening("alice", "carol")...)
}

func TestUserIsFoundWithoutMCPTTInfo(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: users(rig.Alice, bob)})
	request := rewrite(d.Server.Message("UDP", bob, rig.Announcing(rig.LTE(1))), `mcptt-info\+xml`, "unknown")
	equal(t, "the answer", d.Server.Exchange(request, testenv.Patience).Status(), 200)
	d.Server.Expect("bob listening 000001")
}

func TestOneUsersServerHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: users(bob, carol, rig.Alice)})
	d.Server.SetPolicy(func(r rig.Report) rig.Answer {
		return map[string]rig.Answer{"alice": rig.Accept, "bob": {Status: 403}, "carol": {}}[r.User.User()]
	})
	c := newCrew(t, d, bob, carol, rig.Alice)
	c.Server.AwaitBeliefs(listening("alice")...)
	c.apps[2].AwaitPacket(speak(c.air, c.call))
	d.AwaitReason(api.ReasonRefused)
	equal(t, "Carol's reason", d.Status().Bearers[1].Reason, api.ReasonAwaitingAnswer)
	d.SetAreas()
	c.Server.AwaitBeliefs()
}

func TestReloadAddsAndRemovesUsers(t *testing.T) {
	t.Parallel()
	c := newCrew(t, rig.Start(t, rig.Config{Users: users(rig.Alice, bob)}), rig.Alice, bob)
	c.Server.AwaitBeliefs(listening("alice", "bob")...)
	c.Server.Skip()

	reload(t, c.Daemon, rig.Config{Users: users(carol, rig.Alice)})
	c.Server.Expect("bob not-listening 000001 s1", "bob not-listening 000001")
	c.apps[1].Await(rig.Object{"event": "unmapped", "reason": "revoked"})
	refused(t, c.Server.Send(bob, rig.Announcing(c.call.Bearer)), 404, "user")
	c.add(carol)
	c.Server.Expect("carol listening 000001", "carol listening 000001 s1")

	packet := speak(c.air, c.call)
	c.apps[0].AwaitPacket(packet)
	c.apps[2].AwaitPacket(packet)
	equal(t, "the frames of Bob's app", c.apps[1].Frames(), nil)
	equal(t, "what Alice's app was told", c.apps[0].Take(rig.Object{"event": "unmapped"}), nil)

	// One who returns still has the announcements.
	reload(t, c.Daemon, rig.Config{Users: users(carol, rig.Alice, bob)})
	c.Server.Expect("bob listening 000001")
}

func TestReloadChangesPublicIdentity(t *testing.T) {
	t.Parallel()
	s, moved := inCall(t, rig.Config{}), rig.Alice
	moved.PublicID = rig.URI("sip:alice2@ims.example.org")
	reload(t, s.Daemon, rig.Config{Users: users(moved)})
	for told := false; !told; {
		report := awaitReport(s.Server, "listening 000001 s1")
		told = strings.Contains(report.Request.Value("P-Preferred-Identity"), "alice2")
	}
	s.Server.AwaitBeliefs(listening("alice")...)
	s.hears()
}

func TestUserRemovedWhileDownIsWithdrawn(t *testing.T) {
	t.Parallel()
	c := newCrew(t, rig.Start(t, rig.Config{Users: users(rig.Alice, bob)}), bob)
	c.Server.AwaitBeliefs(listening("bob")...)
	c.Configure(rig.Config{})
	restart(c.Daemon)
	c.Server.Expect("bob not-listening 000001 s1")
	contains(t, "the withdrawal's identity", awaitReport(c.Server, "bob not-listening 000001").Request.Value("From"), bob.PublicID.String())
	equal(t, "the number of users", len(c.Status().Users), 1)
	announced(t, c.Daemon)
}

// connectAs returns an app whose peer credentials have another uid. Only one
// thread takes it on, and keeps the group that may open the socket.
func connectAs(t *testing.T, d *rig.Daemon, uid uintptr) *rig.App {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can connect under other uids")
	}
	const unchanged = ^uintptr(0)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, uid, unchanged); errno != 0 {
		t.Skipf("cannot take on the uid %d: %v", uid, errno)
	}
	conn, err := net.Dial("unixpacket", d.Socket)
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, 0, unchanged); errno != 0 {
		panic(errno)
	}
	rig.Must(t, err)
	return rig.NewApp(t, conn)
}

var guarded = rig.UserTable(rig.Alice, "allow_uids = [1001]") + rig.UserTable(bob, "allow_uids = [1002]")

// connectWithoutRoot returns an app that has ordinaryUID, whoever runs the test.
func connectWithoutRoot(t *testing.T, d *rig.Daemon) *rig.App {
	t.Helper()
	if os.Geteuid() == 0 {
		return connectAs(t, d, ordinaryUID)
	}
	return d.Connect()
}

var ordinaryUID = uintptr(cmp.Or(os.Geteuid(), 1001))

// The tests below this one need several uids, and so root.
func TestAllowUIDsForAnOrdinaryCaller(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: rig.UserTable(rig.Alice, fmt.Sprintf("allow_uids = [%d]", ordinaryUID)) + rig.UserTable(bob, "allow_uids = []")})
	app, call := connectWithoutRoot(t, d), rig.NewCall(rig.LTE(1), 1)
	app.JoinWith(call, as(rig.Alice))
	app.Refused("forbidden", "join", rig.Object{"user": bob.MCPTTID.String(), "group": call.Group, "session": call.Session})
	status := string(must(json.Marshal(app.Call("status", nil))))
	contains(t, "the status", status, "alice")
	lacks(t, "the status", status, "bob")
}

func TestAllowUIDsKeepsCallersFromActing(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: guarded})
	app := connectAs(t, d, 1001)
	c := newCrew(t, d, rig.Alice, bob) // as root, who may do all
	c.Server.AwaitBeliefs(listening("alice", "bob")...)
	request := rig.Object{
		"user": bob.MCPTTID.String(), "group": c.call.Group, "session": c.call.Session, "system": "mbms", "bearer": "00000199f907",
		"kind": "musik", "key_id": "60000001", "key": strings.Repeat("01", 16), "rand": strings.Repeat("02", 16), "emergency": true,
	}
	for _, op := range []string{"join", "status", "forget", "keys.set", "location.set", "sim.set", "radio.attach"} {
		app.Refused("forbidden", op, request)
	}
	request["user"] = rig.Alice.MCPTTID.String()
	for _, op := range []string{"join", "status", "location.set", "forget"} {
		app.Call(op, request)
	}
	c.Server.AwaitBeliefs(listening("bob")...)
}

func TestAllowUIDsKeepsCallersFromSeeing(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{Users: guarded})
	app := connectAs(t, d, 1001)
	app.Call("watch", nil)
	c := newCrew(t, d, bob)
	c.Server.AwaitBeliefs(listening("bob")...)
	d.Server.Tell(bob, protectedBy(seal(mscck1, bob), rig.LTE(3)))
	d.Server.Announce(rig.LTE(2))
	d.Configure(rig.Config{Users: guarded + users(bob)})
	d.Signal(syscall.SIGHUP)
	testenv.Eventually(t, func() error {
		if warnings := fmt.Sprint(d.Status().Warnings); !strings.Contains(warnings, "reload-failed") {
			return fmt.Errorf("root sees the warnings %s", warnings)
		}
		return nil
	})

	app.Await(rig.Object{"event": "report", "user": rig.Alice.MCPTTID})
	equal(t, "an event about Bob", app.Take(as(bob)), nil)
	status := string(must(json.Marshal(app.Call("status", nil))))
	contains(t, "Alice's status", status, "00000299f907")
	lacks(t, "Alice's status", status, "bob", "00000199f907", c.call.Group, c.call.Media.String(), c.call.Bearer.General.Addr.String())
	lacks(t, "a stranger's status", string(must(json.Marshal(connectAs(t, d, 1003).Call("status", nil)))), "alice", "bob")
}

func TestReloadRevokesAccess(t *testing.T) {
	t.Parallel()
	c := newCrew(t, rig.Start(t, rig.Config{Users: guarded}))
	c.Server.Announce(c.call.Bearer)
	app := connectAs(t, c.Daemon, 1001)
	handle := app.JoinWith(c.call, as(rig.Alice))
	c.Server.AwaitBeliefs(listening("alice")...)
	reload(t, c.Daemon, rig.Config{Users: rig.UserTable(rig.Alice, "allow_uids = []")})
	app.Await(rig.Object{"event": "unmapped", "handle": handle, "reason": "revoked"})
	c.Server.AwaitBeliefs("000001")
	app.Refused("unknown-handle", "leave", rig.Object{"handle": handle})
}
