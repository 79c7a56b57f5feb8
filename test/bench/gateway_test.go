package bench

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// gateway is many registered users, each with an app that has joined one call.
// The store is on disk.
type gateway struct {
	*rig.Daemon
	air  *rig.Air
	call rig.Call
	apps []*rig.App
}

func newGateway(b *testing.B, count int) gateway {
	config := rig.Config{SIP: "register = true", Hold: "0s"}
	var users []message.Identity
	for n := range count {
		users = append(users, rig.User(fmt.Sprint("user", n)))
		config.Users += rig.UserTable(users[n])
	}
	g := gateway{Daemon: rig.Start(b, config), air: rig.NewAir(b), call: rig.NewCall(rig.LTE(1), 1)}
	for n, user := range users {
		g.apps = append(g.apps, g.Connect())
		g.apps[n].JoinWith(g.call, rig.Object{"user": user.MCPTTID})
	}
	var announcing sync.WaitGroup
	for _, user := range users {
		announcing.Go(func() { g.Server.Send(user, rig.Announcing(g.call.Bearer)) })
	}
	announcing.Wait()
	await(b, g.Daemon, count)
	return g
}

// BenchmarkGateway maps a call and loses the radio 15 times, and then holds the
// call for ten seconds.
func BenchmarkGateway(b *testing.B) {
	for _, count := range []int{25, 256} {
		b.Run(fmt.Sprintf("users=%d", count), func(b *testing.B) {
			g := newGateway(b, count)
			var up, down []time.Duration
			cpu := cpuTime(b, g.PID())
			for range 15 {
				mapped, lost := g.mapAndLose(b)
				up, down = append(up, mapped), append(down, lost)
			}
			report(b, millis(cpuTime(b, g.PID())-cpu)/float64(len(up)*count), "ms-CPU/user/round", 0)
			report(b, millis(median(up)), "ms-Map-to-last", 0)
			report(b, millis(median(down)), "ms-loss-to-last", 250)
			report(b, millis(slices.Max(down)), "ms-loss-to-last-max", 0)
			report(b, micros(g.talk(b)), "µs-CPU/frame", 0)
			report(b, peakMiB(b, g.PID()), "MiB", 48)
		})
	}
}

// mapAndLose returns the times from a Map, and from a loss, to the last user's
// report. It leaves the users listening to the general purpose subchannel.
func (g gateway) mapAndLose(b *testing.B) (mapped, lost time.Duration) {
	start := time.Now()
	g.air.Send(g.call.Bearer.General.Addr, rig.Control(g.call.Map()))
	mapped = await(b, g.Daemon, 2*len(g.apps)).Sub(start)

	time.Sleep(100 * time.Millisecond) // for the daemon to come to rest
	start = time.Now()
	g.SetAreas()
	lost = await(b, g.Daemon, 0).Sub(start)

	g.SetAreas(1)
	await(b, g.Daemon, 2*len(g.apps)) // the mapping outlasts a short loss
	g.air.Send(g.call.Media, rig.Control(g.call.Unmap()))
	await(b, g.Daemon, len(g.apps))
	time.Sleep(100 * time.Millisecond)
	return mapped, lost
}

// talk checks that every app gets a whole call in order, and returns the daemon's
// CPU time for each frame.
func (g gateway) talk(b *testing.B) time.Duration {
	const packets, rate = 500, 50
	keepMapped(b, g.air, g.call)
	await(b, g.Daemon, 2*len(g.apps))
	cpu := cpuTime(b, g.PID())
	pace(packets, rate, func(n int) { g.air.Send(g.call.Media, rig.RTP(1, uint16(n))) })
	expectWholeCall(b, g.apps, packets)
	return (cpuTime(b, g.PID()) - cpu) / time.Duration(packets*len(g.apps))
}

// await waits until the server has this many beliefs, and returns when the last
// report came.
func await(b *testing.B, d *rig.Daemon, beliefs int) time.Time {
	testenv.Eventually(b, func() error {
		if got := len(d.Server.Beliefs()); got != beliefs {
			return fmt.Errorf("the server has %d beliefs, want %d", got, beliefs)
		}
		return nil
	})
	reports := d.Server.Reports()
	return reports[len(reports)-1].At
}
