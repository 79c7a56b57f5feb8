package faults

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// In these tests the radio notices nothing. With -v they log each deaf time.

const frameTime = 20 * time.Millisecond

// speak has a talker take the floor and send a packet every 20 ms, less those
// that are lost. Stopping sends no Floor Idle.
func (s *scene) speak(ssrc uint32, lost func(sequence uint16) bool) (stop func()) {
	s.air.Send(s.call.Floor, rig.Taken(fmt.Sprintf("sip:talker%d@mcx.example.org", ssrc), 1))
	sequence := uint16(ssrc * 9973)
	return rig.Every(s.t, frameTime, func() {
		sequence++
		if lost == nil || !lost(sequence) {
			s.air.Send(s.call.Media, rig.RTP(ssrc, sequence))
		}
	})
}

// losing loses this percentage of the packets, evenly.
func losing(percent int) func(uint16) bool {
	return func(sequence uint16) bool { return int(sequence)*percent%100 < percent }
}

func (s *scene) endBurst() { s.air.Send(s.call.Floor, rig.Idle(2)) }

// awaitWithdrawal waits until the server no longer believes that the session is
// listened to, and logs for how long after the fault it did.
func (s *scene) awaitWithdrawal(fault time.Time) time.Duration {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		if slices.Contains(s.Server.Beliefs(), session) {
			return fmt.Errorf("the server still believes %q", session)
		}
		return nil
	})
	for _, r := range s.Server.Reports() {
		ends := r.String() == "not-listening "+session || r.String() == "not-listening "+s.general()
		if r.At.After(fault) && r.Accepted && ends {
			s.t.Logf("deaf time: %v", r.At.Sub(fault).Round(time.Millisecond))
			return r.At.Sub(fault)
		}
	}
	s.t.Fatalf("the session was not withdrawn: %q", s.Server.Reports())
	return 0
}

// awaitDoubt checks that the session is withdrawn for a reason, that Maps do not
// bring it back, and that speech does.
func (s *scene) awaitDoubt(fault time.Time, reason api.Reason, mend func()) {
	s.t.Helper()
	s.awaitWithdrawal(fault)
	awaitSessionReason(s.t, s.Daemon, reason)
	s.AwaitLog("reason=" + string(reason))
	s.app.Await(rig.Object{"event": "path", "path": "unicast"})
	s.awaitMaps(15)
	if beliefs := s.Server.Beliefs(); !slices.Equal(beliefs, []string{s.general()}) {
		s.t.Fatalf("after more Maps the server believes %q", beliefs)
	}
	mend()
	s.speak(99, nil)
	s.Server.AwaitBeliefs(s.general(), session)
}

// general returns what the server believes of the bearer that carries the Maps.
func (s *scene) general() string { return s.bearer.Service().ID.String() }

// awaitMaps waits until the daemon has read this many more Maps.
func (s *scene) awaitMaps(more uint64) {
	s.t.Helper()
	want := s.Status().Counters.Maps + more
	awaitStatus(s.t, s.Daemon, "more Maps", func(status api.Status) bool { return status.Counters.Maps >= want })
}

// silentCall returns a scene whose session is reported, and has given no packet.
func silentCall(t *testing.T, change func(*scene)) *scene {
	t.Helper()
	s := &scene{Daemon: rig.Start(t, rig.Config{}), t: t, air: rig.NewAir(t), bearer: rig.LTE(1)}
	s.call = rig.NewCall(s.bearer, 1)
	if change != nil {
		change(s)
	}
	s.Server.Announce(s.bearer)
	s.stopMaps = s.air.KeepMapped(s.call)
	s.join()
	s.Server.AwaitBeliefs(s.general(), session)
	return s
}

func TestSpeechIsLost(t *testing.T) {
	t.Parallel()
	for name, lost := range map[string]func(uint16) bool{
		"30%":               losing(30),
		"90%":               losing(90),
		"in long stretches": func(sequence uint16) bool { return sequence%50 < 20 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			stop := s.speak(1, nil)
			time.Sleep(2 * time.Second)
			stop()
			start := time.Now()
			stop = s.speak(2, lost)
			s.awaitDoubt(start, api.ReasonPacketLoss, stop)
		})
	}
}

func TestReturnNeedsUnderHalfTheAllowedLoss(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	start, stop := time.Now(), s.speak(1, losing(30))
	s.Server.AwaitBeliefs(general)
	stop()
	stop = s.speak(2, losing(15))
	s.awaitMaps(30)
	s.awaitDoubt(start, api.ReasonPacketLoss, stop)
}

func TestSpeechIsMissing(t *testing.T) {
	t.Parallel()
	for name, ports := range map[string]func(*scene){
		"one port":  nil,
		"two ports": func(s *scene) { s.call.Floor = netip.AddrPortFrom(s.call.Media.Addr(), s.call.Media.Port()+1) },
	} {
		t.Run("after Floor Taken on "+name, func(t *testing.T) {
			t.Parallel()
			s := silentCall(t, ports)
			start := time.Now()
			s.awaitDoubt(start, api.ReasonNoSpeech, s.speak(1, losing(100)))
		})
		t.Run("in a talk burst on "+name, func(t *testing.T) {
			t.Parallel()
			s := silentCall(t, ports)
			stop := s.speak(1, nil)
			s.awaitMaps(10)
			stop()
			s.awaitDoubt(time.Now(), api.ReasonNoSpeech, func() {})
		})
	}
}

func TestSubchannelGivesNoPacket(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*scene){
		"on the bearer of its Maps": nil,
		"on a second bearer that the radio calls active": func(s *scene) {
			s.call.Bearer.GPMS, s.bearer = 0, rig.LTE(2)
			s.call.Bearer.General = s.bearer.General
			s.Server.Announce(s.call.Bearer)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := silentCall(t, change)
			s.awaitDoubt(s.reported(), api.ReasonNoPackets, func() {})
		})
	}
}

// reported returns when the session was first reported.
func (s *scene) reported() time.Time {
	reports := s.Server.Reports()
	return reports[slices.IndexFunc(reports, func(r rig.Report) bool { return r.String() == "listening "+session })].At
}

func TestSubchannelStopsGivingPackets(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits 45 s")
	}
	t.Parallel()
	s := inCall(t, rig.Config{})
	last := time.Now()
	s.endBurst()
	time.Sleep(40 * time.Second)
	if reports := s.Server.Reports(); reports[len(reports)-1].At.After(last) {
		t.Fatalf("within 40 s of quiet the daemon reports %q", reports)
	}
	s.awaitDoubt(last, api.ReasonNoPackets, func() {})
}

func TestBearerDiesInAQuietCall(t *testing.T) {
	t.Parallel()
	for _, period := range []time.Duration{500 * time.Millisecond, 1005 * time.Millisecond, 2 * time.Second} {
		t.Run(fmt.Sprint("Maps every ", period), func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			s.stopMaps()
			var last time.Time
			for range 5 {
				time.Sleep(period)
				last = time.Now()
				s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
			}
			// The bounds only tell this timer from the longest one and from a false alarm.
			if deaf := s.awaitWithdrawal(last); deaf < 3*period || deaf >= 15*time.Second {
				t.Errorf("the session was withdrawn %v after the last Map", deaf)
			}
			s.app.Await(rig.Object{"event": "unmapped", "reason": "silence"})
		})
	}
}

// awaitOnlyOnAFreshMap checks that a session waits for a sign of its group.
func (s *scene) awaitOnlyOnAFreshMap(name string) {
	s.t.Helper()
	awaitSessionReason(s.t, s.Daemon, api.ReasonAwaitingPacket)
	if slices.ContainsFunc(s.Server.Reports(), func(r rig.Report) bool { return r.String() == "listening "+name }) {
		s.t.Fatalf("on an old Map the daemon reports %q", s.Server.Reports())
	}
	s.air.KeepMapped(s.call)
	s.Server.AwaitBeliefs(general, name)
}

// unmappedCall returns a scene whose app waits for the first Map.
func unmappedCall(t *testing.T) *scene {
	t.Helper()
	s := &scene{Daemon: rig.Start(t, rig.Config{}), t: t, air: rig.NewAir(t), bearer: rig.LTE(1)}
	s.call = rig.NewCall(s.bearer, 1)
	s.Server.Announce(s.bearer)
	s.join()
	s.Server.AwaitBeliefs(general)
	return s
}

func TestNewSessionOnAnOldMap(t *testing.T) {
	t.Parallel()
	s := unmappedCall(t)
	s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
	s.awaitBroadcast()
	time.Sleep(2 * time.Second)
	s.app.Call("update", rig.Object{"handle": s.handle, "session": "sip:s2@mcx.example.org"})
	s.awaitOnlyOnAFreshMap(secondSession)
}

func TestMapThatWaitedForAFrozenDaemon(t *testing.T) {
	t.Parallel()
	s := unmappedCall(t)
	s.Signal(syscall.SIGSTOP)
	time.Sleep(200 * time.Millisecond) // a signal takes effect a little later
	s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
	time.Sleep(2 * time.Second)
	s.Signal(syscall.SIGCONT)
	s.awaitOnlyOnAFreshMap(session)
}

func TestLinkLosesIPv6(t *testing.T) {
	t.Parallel()
	rig.Program(t, "mcpttd")
	if !testenv.InNamespace(t) {
		return
	}
	s := ipv6Scene(t)
	s.air = plugModem(t)
	s.air.KeepMapped(s.call)
	s.awaitBroadcast()
	mtu := func(n int) func() { return func() { testenv.IP(t, fmt.Sprint("link set wwan0 mtu ", n)) } }
	disable := func(value string) func() {
		return func() { rig.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/wwan0/disable_ipv6", []byte(value), 0)) }
	}
	for _, fault := range []struct {
		name        string
		spoil, mend func()
	}{{"a small MTU", mtu(1200), mtu(1500)}, {"disable_ipv6", disable("1"), disable("0")}} {
		t.Log(fault.name)
		start := time.Now()
		fault.spoil()
		s.awaitWithdrawal(start)
		s.Server.AwaitBeliefs()
		s.AwaitReason(api.ReasonNotJoined)
		fault.mend()
		s.awaitBroadcast()
	}
}

// A thousand clients that withdraw together would overload the cell.
func TestHealthyCallIsLeftAlone(t *testing.T) {
	t.Parallel()
	burst := func(s *scene, ssrc uint32, d time.Duration, lost func(uint16) bool) {
		stop := s.speak(ssrc, lost)
		time.Sleep(d)
		stop()
		s.endBurst()
	}
	for name, call := range map[string]func(*scene){
		"3% loss": func(s *scene) { burst(s, 1, 4*time.Second, losing(3)) },
		"comfort noise": func(s *scene) {
			s.air.Send(s.call.Floor, rig.Taken("sip:bob@mcx.example.org", 1))
			for sequence := range uint16(25) {
				s.air.Send(s.call.Media, rig.RTPAt(1, sequence, 8*320*uint32(sequence)))
				time.Sleep(8 * frameTime)
			}
			s.endBurst()
		},
		"talkers come and return": func(s *scene) {
			for _, ssrc := range []uint32{1, 2, 1, 3, 2} {
				burst(s, ssrc, 700*time.Millisecond, nil)
			}
		},
		"a grant with no speech": func(s *scene) { burst(s, 1, time.Second, losing(100)) },
		"the user talks":         func(s *scene) { s.air.Send(s.call.Floor, rig.Taken(rig.Alice.MCPTTID.String(), 1)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			before := len(s.Server.Reports())
			call(s)
			s.awaitMaps(30)
			if reports := s.Server.Reports()[before:]; len(reports) > 0 {
				t.Errorf("the daemon reports %q", reports)
			}
		})
	}
}
