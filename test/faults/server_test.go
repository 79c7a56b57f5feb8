package faults

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func always(answer rig.Answer) func(rig.Report) rig.Answer {
	return func(rig.Report) rig.Answer { return answer }
}

// A silent server may have acted on a "listening", so that is withdrawn without
// waiting for its answer.
func TestSilentServer(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	second := rig.NewCall(s.bearer, 2)
	s.Server.SetPolicy(always(rig.Answer{Unanswered: true}))
	s.air.KeepMapped(second)
	s.app.Join(second)
	s.Server.AwaitBeliefs(general, session, "000001 s2")

	s.SetAreas(2)
	s.Server.AwaitBeliefs()
	// For all that the daemon knows, the broadcast is still all the user has.
	s.hears(s.app, s.call)

	s.Stop()
	s.AwaitLog("the next start repeats them")
	s.Server.SetPolicy(nil)
	s.Server.Skip()
	s.Configure(rig.Config{Radio: radioIn(2, "lo")})
	s.Start()
	s.Server.Expect("not-listening "+session, "not-listening 000001 s2", "not-listening "+general)
}

// Nothing but the transaction's time-out tells that a report went nowhere.
func TestWithdrawalThatVanishes(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits 32 s for a time-out")
	}
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(always(rig.Answer{}))
	s.app.Conn.Close()
	s.Server.Expect("not-listening " + session)
	s.Server.SetPolicy(nil)
	time.Sleep(20 * time.Second) // what is left of the time-out is within the rig's patience
	s.Server.AwaitBeliefs(general)
}

func TestSlowServer(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(always(rig.Answer{Status: 200, Delay: 700 * time.Millisecond}))
	s.SetAreas(2)
	s.Server.AwaitBeliefs()
	s.app.Await(rig.Object{"event": "path", "path": "unicast"})

	// The bearer is lost again while "listening" awaits its answer.
	s.SetAreas(1)
	s.Server.AwaitBeliefs(general)
	s.SetAreas(2)
	s.Server.AwaitBeliefs()
	s.SetAreas(1)
	s.awaitBroadcast()
}

func TestBusyServer(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(always(rig.Answer{Status: 503, RetryAfter: 2}))
	s.SetAreas(2)
	refused := s.Server.Next()
	s.Server.Expect("not-listening " + general)
	awaitWarning(t, s.Daemon, "withdrawal-failed", true)
	s.hears(s.app, s.call)

	s.Server.SetPolicy(nil)
	s.Server.AwaitBeliefs()
	awaitWarning(t, s.Daemon, "withdrawal-failed", false)
	for _, r := range s.Server.Reports() {
		if gap := r.At.Sub(refused.At); r.String() == refused.String() && gap > 0 && gap < 2*time.Second {
			t.Errorf("%q was repeated after %v, with a Retry-After of 2 s", r, gap)
		}
	}
	s.SetAreas(1)
	s.awaitBroadcast()
}

func TestServerRefusesListening(t *testing.T) {
	t.Parallel()
	d, bearer := rig.Start(t, rig.Config{}), rig.LTE(1)
	d.Server.SetPolicy(always(rig.Answer{Status: 403}))
	d.Server.Announce(bearer)
	d.AwaitReason(api.ReasonRefused)
	d.AwaitLog("report refused")
	if refusal := d.Status().Bearers[0].Refusal; !strings.HasPrefix(refusal, "403") {
		t.Errorf("the status has the refusal %q", refusal)
	}

	// Another bearer is not held up, and a new announcement has the first tried again.
	d.Server.SetPolicy(nil)
	d.Server.Announce(rig.LTE(2))
	d.Server.Expect("listening "+general, "listening 000002")
	d.Server.Announce(bearer)
	d.Server.AwaitBeliefs(general, "000002")
}

func TestServerRefusesWithdrawal(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.SetPolicy(always(rig.Answer{Status: 403}))
	s.SetAreas(2)
	s.Server.Expect("not-listening "+session, "not-listening "+general)
	s.AwaitLog("report refused")
	awaitWarning(t, s.Daemon, "withdrawal-failed", true)
	s.hears(s.app, s.call)

	s.Stop()
	s.Server.SetPolicy(nil)
	s.Configure(rig.Config{Radio: radioIn(2, "lo")})
	s.Start()
	s.Server.AwaitBeliefs()
}

func TestServerDropsItsConnection(t *testing.T) {
	t.Parallel()
	for name, sip := range map[string]string{
		"unregistered": "register = false\ntransport = \"tcp\"",
		"registered":   "transport = \"tcp\"",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{SIP: sip})
			// Each report meets a closed connection once, before or after it is acted on.
			dropFirst := func(fate rig.Answer) {
				seen := map[string]bool{}
				s.Server.SetPolicy(func(r rig.Report) rig.Answer {
					if seen[r.String()] {
						return rig.Accept
					}
					seen[r.String()] = true
					r.TCP.Close()
					return fate
				})
			}
			s.Server.DropConnections()
			dropFirst(rig.Answer{Lost: true})
			s.SetAreas(2)
			s.Server.AwaitBeliefs()
			dropFirst(rig.Answer{Unanswered: true})
			s.SetAreas(1)
			s.awaitBroadcast()
			s.app.Conn.Close()
			s.Server.AwaitBeliefs(general)
		})
	}
}

// weather loses, repeats and delays datagrams, and so reorders them.
type weather struct {
	mu      sync.Mutex
	random  *rand.Rand
	delayed sync.WaitGroup
	calm    bool

	lost, repeated atomic.Int32
}

func (w *weather) carry(send func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.calm {
		send()
		return
	}
	copies := 1
	switch w.random.IntN(5) {
	case 0:
		w.lost.Add(1)
		copies = 0
	case 1:
		w.repeated.Add(1)
		copies = 2
	}
	for range copies {
		delay := time.Duration(w.random.Int64N(int64(150 * time.Millisecond)))
		w.delayed.Go(func() {
			time.Sleep(delay)
			send()
		})
	}
}

// clear ends the bad weather, and waits for what it has delayed.
func (w *weather) clear() {
	w.mu.Lock()
	w.calm = true
	w.mu.Unlock()
	w.delayed.Wait()
}

// relay passes SIP between a daemon and its server, by UDP alone.
func (w *weather) relay(t *testing.T, d *rig.Daemon) netip.AddrPort {
	addr := rig.FreeAddr(t)
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	go func() {
		buf := make([]byte, 65535)
		for n, from, err := conn.ReadFromUDPAddrPort(buf); err == nil; n, from, err = conn.ReadFromUDPAddrPort(buf) {
			datagram, to := bytes.Clone(buf[:n]), d.Server.Addr
			if from == to {
				to = d.SIP
			}
			w.carry(func() { _, _ = conn.WriteToUDPAddrPort(datagram, to) }) // one more loss
		}
	}()
	return addr
}

// TestUnreliableNetwork churns bearers, calls and coverage while SIP messages,
// Maps and Unmaps are lost, repeated and reordered.
func TestUnreliableNetwork(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			s := &scene{Daemon: rig.New(t, rig.Config{}), t: t, air: rig.NewAir(t), bearer: rig.LTE(1)}
			w := &weather{random: rand.New(rand.NewPCG(seed, 1))}
			proxy := w.relay(t, s.Daemon)
			s.Configure(rig.Config{Proxy: proxy.String(), Hold: "10ms"})
			s.Server.SendTo(proxy)
			s.Start()
			s.Server.Announce(s.bearer)
			s.app = s.Connect()
			var calls [4]rig.Call
			var mapped [len(calls)]atomic.Bool
			for i := range calls {
				calls[i] = rig.NewCall(s.bearer, i+1)
				s.app.Join(calls[i])
			}
			control := func(packet []byte) { w.carry(func() { s.air.Send(s.bearer.General.Addr, packet) }) }
			var sequence uint16
			rig.Every(t, 100*time.Millisecond, func() {
				sequence++
				for i, call := range calls {
					if mapped[i].Load() {
						control(rig.Control(call.Map()))
						s.air.Send(call.Media, rig.RTP(6, sequence))
					}
				}
			})

			random, other, inForce := rand.New(rand.NewPCG(seed, 2)), rig.LTE(2), false
			for range 40 {
				switch n := random.IntN(len(calls) + 2); {
				case n == len(calls):
					s.SetAreas(2)
					s.SetAreas(1)
				case n > len(calls) && inForce:
					s.Server.Tell(rig.Alice, rig.Cancelling(other))
					inForce = false
				case n > len(calls):
					s.Server.Announce(other)
					inForce = true
				case mapped[n].Swap(!mapped[n].Load()):
					control(rig.Control(calls[n].Unmap()))
				}
				time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
			}
			w.clear()

			truth := []string{general}
			if inForce {
				truth = append(truth, "000002")
			}
			wantAnnounced(t, s.Daemon, truth...)
			for i := range calls {
				if mapped[i].Load() {
					truth = append(truth, fmt.Sprintf("%s s%d", general, i+1))
				}
			}
			s.Server.AwaitBeliefs(truth...)
			for i, call := range calls {
				if mapped[i].Load() {
					s.hears(s.app, call)
				}
			}
			if w.lost.Load() == 0 || w.repeated.Load() == 0 {
				t.Error("the weather has done nothing")
			}
		})
	}
}

// A copy of an announcement that arrives after its cancellation is answered,
// and brings nothing back.
func TestLateCopyOfAnAnnouncement(t *testing.T) {
	t.Parallel()
	d, bearer := rig.Start(t, rig.Config{}), rig.LTE(1)
	raw := d.Server.Message("UDP", rig.Alice, rig.Announcing(bearer))
	first := d.Server.Exchange(raw, testenv.Patience)
	d.Server.Tell(rig.Alice, rig.Cancelling(bearer))
	if again := d.Server.Exchange(raw, testenv.Patience); first.Status() != 200 || again.Status() != 200 {
		t.Fatalf("the daemon answers:\n%s\nand then:\n%s", first, again)
	}
	wantAnnounced(t, d)
}

// A server that has restarted learns from the reports that follow its announcement.
func TestServerAnnouncesAgain(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Server.Announce(s.bearer)
	s.Server.Expect("listening "+general, "listening "+session)
}
