package faults

import (
	"net/netip"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// plugModem makes the interface wwan0, and returns a sender at its far end.
func plugModem(t *testing.T) *rig.Air {
	testenv.IP(t, "link add wwan0 type veth peer name air0", "addr add 2001:db8::1/64 dev air0 nodad",
		"link set wwan0 up", "link set air0 up")
	return rig.NewAirOn(t, "air0", netip.MustParseAddr("2001:db8::1"))
}

// ipv6Scene has a call on wwan0 announced and joined.
func ipv6Scene(t *testing.T) *scene {
	// IPv4 would refuse a source address that is the namespace's own.
	s := &scene{Daemon: rig.Start(t, rig.Config{Radio: radioIn(1, "wwan0")}), t: t, bearer: rig.LTE(1)}
	s.bearer.General.Addr = netip.MustParseAddrPort("[ff3e::1]:5000")
	s.call = rig.NewCall(s.bearer, 1)
	s.call.Media = netip.MustParseAddrPort("[ff3e::2]:5002")
	s.call.Floor = s.call.Media
	s.Server.Announce(s.bearer)
	s.join()
	return s
}

func TestInterfaceFaults(t *testing.T) {
	t.Parallel()
	rig.Program(t, "mcpttd")
	if !testenv.InNamespace(t) {
		return
	}
	s := ipv6Scene(t)
	s.AwaitReason(api.ReasonNotJoined)
	if reports := s.Server.Reports(); len(reports) > 0 {
		t.Fatalf("with no interface the daemon reports %q", reports)
	}

	plug := func() {
		s.air = plugModem(t)
		s.stopMaps = s.air.KeepMapped(s.call)
	}
	plug()
	s.awaitBroadcast()
	for _, fault := range []struct {
		name, command string
		mend          func()
	}{
		{"down", "link set wwan0 down", func() { testenv.IP(t, "link set wwan0 up") }},
		{"without carrier", "link set air0 down", func() {
			testenv.IP(t, "link set air0 up", "addr replace 2001:db8::1/64 dev air0 nodad")
		}},
		{"gone, to return with another index", "link del wwan0", func() { s.stopMaps(); plug() }},
	} {
		t.Log("the interface is", fault.name)
		start := time.Now()
		testenv.IP(t, fault.command)
		s.awaitWithdrawal(start)
		s.Server.AwaitBeliefs()
		s.AwaitReason(api.ReasonNotJoined)
		fault.mend()
		s.awaitBroadcast()
	}

	t.Log("the interface is replaced while the daemon cannot look")
	s.Signal(syscall.SIGSTOP)
	s.stopMaps()
	testenv.IP(t, "link del wwan0")
	plug()
	s.Signal(syscall.SIGCONT)
	s.hears(s.app, s.call)
	s.awaitBroadcast()
}

func TestBearerFallsSilent(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.stopMaps()
	s.Server.Expect("not-listening " + session)
	s.app.Await(rig.Object{"event": "unmapped", "reason": "silence"})
	s.app.Await(rig.Object{"event": "path", "path": "unicast"})

	s.air.KeepMapped(s.call)
	s.awaitBroadcast()
}

func TestUnreadablePackets(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	garble := func(addr netip.AddrPort) (stop func()) {
		return rig.Every(t, 20*time.Millisecond, func() { s.air.Send(addr, []byte("neither RTP nor RTCP")) })
	}

	// The Maps go on, and cannot vouch for the speech.
	stop := garble(s.call.Media)
	s.Server.AwaitBeliefs(general)
	awaitSessionReason(t, s.Daemon, api.ReasonUnreadable)
	stop()
	s.awaitBroadcast()

	s.stopMaps()
	stop = garble(s.bearer.General.Addr)
	s.Server.AwaitBeliefs()
	s.AwaitReason(api.ReasonUnreadable)
	stop()
	s.air.KeepMapped(s.call)
	s.awaitBroadcast()
}

func TestFlappingMakesFewReports(t *testing.T) {
	t.Parallel()
	const hold = 2 * time.Second
	s := inCall(t, rig.Config{Hold: hold.String()})
	before, start := len(s.Server.Reports()), time.Now()
	for range 50 {
		s.SetRadio(radio.Update{Quality: radio.To(radio.Bad)})
		s.Server.AwaitBeliefs()
		s.SetRadio(radio.Update{Quality: radio.To(radio.Good)})
		s.SetAreas(2)
		s.SetAreas(1)
		time.Sleep(10 * time.Millisecond)
	}
	// One loss and one return, and on a slow machine as many as holds fit in.
	limit := 4 * (1 + int(time.Since(start)/hold))
	s.awaitBroadcast()
	if reports := s.Server.Reports()[before:]; len(reports) > limit {
		t.Errorf("100 losses have made the reports %q", reports)
	}
}

// The Unmap is lost, and the server gives the address to another group.
func TestAddressIsReused(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.reuseAddress()
}

func (s *scene) reuseAddress() {
	s.t.Helper()
	s.stopMaps()
	other, speech := rig.NewCall(s.bearer, 2), rig.RTP(8, 1)
	other.Media, other.Floor = s.call.Media, s.call.Floor
	s.air.KeepMapped(other)
	rig.Every(s.t, 20*time.Millisecond, func() { s.air.Send(other.Media, speech) })
	s.app.Await(rig.Object{"event": "unmapped", "reason": "displaced"})
	s.Server.AwaitBeliefs(general)

	heard := len(s.app.Frames())
	listener := s.Connect()
	listener.Join(other)
	s.hears(listener, other)
	if len(s.app.Frames()) > heard {
		s.t.Error("the app hears another group")
	}
}

func TestBearerIsInactiveForAWhile(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	announce := func(active bool) {
		s.air.Send(s.bearer.General.Addr, rig.Control(subchannel.Message{
			Kind: subchannel.BearerAnnouncement, System: s.bearer.System, Bearer: s.bearer.BearerID, Active: active,
		}))
	}
	announce(false)
	s.Server.AwaitBeliefs()
	s.app.Await(rig.Object{"event": "unmapped", "reason": "announced-inactive"})
	announce(true)
	s.awaitBroadcast()
}

func TestPagingAndNotificationsReachTheApps(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	watcher, other := s.Connect(), rig.NewCall(s.bearer, 2)
	watcher.Call("watch", nil)
	s.air.Send(s.bearer.General.Addr, rig.Control(subchannel.Message{Kind: subchannel.Paging, System: s.bearer.System, Group: other.Group}))
	watcher.Await(rig.Object{"event": "paging", "group": other.Group})

	notification, err := subchannel.Notify{Group: s.call.Group, Status: subchannel.Emergency}.Marshal()
	rig.Must(t, err)
	s.air.Send(s.bearer.General.Addr, notification)
	s.app.Await(rig.Object{"event": "notify", "handle": s.handle, "status": "emergency"})
	watcher.Await(rig.Object{"event": "notify", "group": s.call.Group, "status": "emergency"})
	if again := watcher.Take(rig.Object{"event": "notify"}); again != nil {
		t.Errorf("the watcher is also told %v", again)
	}
}
