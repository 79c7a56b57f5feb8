package bench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
)

// timed returns how long do takes, once the daemon has come to rest.
func timed(do func()) time.Duration {
	time.Sleep(5 * time.Millisecond)
	start := time.Now()
	do()
	return time.Since(start)
}

// BenchmarkFloor times floor.request until the server has read the Floor Request,
// and Floor Granted until the app has read its event.
func BenchmarkFloor(b *testing.B) {
	s := newCallServer(b, rig.Config{}, rig.Alice)
	a, l := s.join(), s.invite(rig.Alice)
	a.await("established")
	var requests, grants []time.Duration
	for range 500 {
		requests = append(requests, timed(func() {
			a.request("floor.request")
			l.awaitFloor(subchannel.FloorRequest)
		}))
		grants = append(grants, timed(func() {
			l.sendFloor(subchannel.FloorGranted)
			a.await("granted")
		}))
		a.request("floor.release")
		l.awaitFloor(subchannel.FloorRelease)
		l.sendFloor(subchannel.FloorIdle)
		a.await("idle")
	}
	reportTimes(b, "request", requests, 2)
	reportTimes(b, "grant", grants, 2)
}

// BenchmarkInvite times an INVITE until the server has read the 200.
func BenchmarkInvite(b *testing.B) {
	withEachStore(b, func(b *testing.B, store string, limit float64) {
		s := newCallServer(b, rig.Config{Store: store}, rig.Alice)
		a := s.join()
		var times []time.Duration
		for range 300 {
			l, invite := s.newLeg(rig.Alice)
			var answer rig.Response
			times = append(times, timed(func() { answer = l.exchange(invite) }))
			l.acknowledge(answer)
			a.await("established")
			l.exchange(l.request("BYE", 2, "", ""))
			a.await("ended")
		}
		reportTimes(b, "INVITE", times, limit)
	})
}

// BenchmarkHandover moves a call to a bearer and back by an Unmap, again and again
// in unbroken speech, and counts the packets that the app misses or gets twice.
// As a server does, it sends by unicast unless it has been told "listening". The
// bearer lags by 60 ms.
func BenchmarkHandover(b *testing.B) {
	const moves, rate, mapped, unmapped, lag = 20, 200, 100, 60, 12 // the last three in packets
	s, air := newCallServer(b, rig.Config{Hold: "0s"}, rig.Alice), rig.NewAir(b)
	s.Server.Announce(s.call.Bearer)
	a := s.Connect()
	a.Call("group.join", rig.Object{"group": s.call.Group})
	a.Await(rig.Object{"state": "affiliated"})
	l := s.invite(rig.Alice)
	a.Await(rig.Object{"state": "established"})
	s.Server.AwaitBeliefs("000001")

	const cycle = mapped + unmapped
	moved := map[int]bool{} // the cycles in which the unicast stopped
	broadcast := func(to netip.AddrPort, m subchannel.Message) { air.Send(to, rig.Control(m)) }
	pace(moves*cycle, rate, func(n int) {
		if n%cycle < mapped && slices.Contains(s.Server.Beliefs(), "000001 s1") {
			moved[n/cycle] = true
		} else {
			l.sendSpeech(rig.RTP(1, uint16(n)))
		}
		switch n -= lag; {
		case n < 0:
		case n%cycle == 0:
			broadcast(s.call.Bearer.General.Addr, s.call.Map())
		case n%cycle < mapped:
			air.Send(s.call.Media, rig.RTP(1, uint16(n)))
		case n%cycle == mapped:
			broadcast(s.call.Media, s.call.Unmap())
		}
	})
	a.AwaitPacket(rig.RTP(1, moves*cycle-1))

	frames, heard := a.Frames(), map[uint16]bool{}
	for _, frame := range frames {
		heard[binary.BigEndian.Uint16(frame.Packet[2:])] = true
	}
	missing, repeated := moves*cycle-len(heard), len(frames)-len(heard)
	report(b, float64(2*len(moved)), "moves", 0)
	report(b, float64(missing), "missing", 0)
	report(b, float64(repeated), "repeated", 0)
	if missing > 0 || repeated > 0 || len(moved) < moves {
		b.Errorf("%d packets are missing and %d repeated; %d of %d Maps moved the call", missing, repeated, len(moved), moves)
	}
}

// BenchmarkLegs gives each of many users a leg and an app, and ten seconds of
// speech by unicast. The store is on disk.
func BenchmarkLegs(b *testing.B) {
	const count, packets, rate = 256, 500, 50
	var users []message.Identity
	for n := range count {
		users = append(users, rig.User(fmt.Sprint("user", n)))
	}
	s := newCallServer(b, rig.Config{}, users...)
	var apps []*rig.App
	var legs []*leg
	for _, user := range users {
		a := s.Connect()
		a.Call("group.join", rig.Object{"group": s.call.Group, "user": user.MCPTTID})
		a.Await(rig.Object{"state": "affiliated"})
		apps, legs = append(apps, a), append(legs, s.invite(user))
		a.Await(rig.Object{"state": "established"})
	}

	cpu := cpuTime(b, s.PID())
	pace(packets, rate, func(n int) {
		packet := rig.RTP(1, uint16(n))
		for _, l := range legs {
			l.sendSpeech(packet)
		}
	})
	expectWholeCall(b, apps, packets)
	report(b, micros(cpuTime(b, s.PID())-cpu)/(packets*count), "µs-CPU/frame", 0)
	report(b, peakMiB(b, s.PID()), "MiB", 64)
}

// expectWholeCall checks that every app gets so many packets, in order.
func expectWholeCall(b *testing.B, apps []*rig.App, packets uint16) {
	for _, a := range apps {
		a.AwaitPacket(rig.RTP(1, packets-1))
		for n, frame := range a.Frames() {
			if !bytes.Equal(frame.Packet, rig.RTP(1, uint16(n))) {
				b.Fatalf("packet %d is lost or out of order", n)
			}
		}
	}
}
