package bench

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// BenchmarkGateway registers many users, each with an app, holds one call of ten
// seconds, and then loses the radio. The store is on disk.
func BenchmarkGateway(b *testing.B) {
	const packets, rate = 500, 50
	for _, count := range []int{25, 256} {
		b.Run(fmt.Sprintf("users=%d", count), func(b *testing.B) {
			config := rig.Config{SIP: "register = true"}
			var users []message.Identity
			for n := range count {
				users = append(users, rig.User(fmt.Sprint("user", n)))
				config.Users += rig.UserTable(users[n])
			}
			d, air, call := rig.Start(b, config), rig.NewAir(b), rig.NewCall(rig.LTE(1), 1)
			var apps []*rig.App
			var announcing sync.WaitGroup
			for _, user := range users {
				apps = append(apps, d.Connect())
				apps[len(apps)-1].JoinWith(call, rig.Object{"user": user.MCPTTID})
			}
			for _, user := range users {
				announcing.Go(func() { d.Server.Send(user, rig.Announcing(call.Bearer)) })
			}
			announcing.Wait()
			await(b, d, count)

			start := time.Now()
			keepMapped(b, air, call)
			report(b, millis(await(b, d, 2*count).Sub(start)), "ms-Map-to-last", 0)

			cpu := cpuTime(b, d.PID())
			pace(packets, rate, func(n int) { air.Send(call.Media, rig.RTP(1, uint16(n))) })
			for _, app := range apps {
				app.AwaitPacket(rig.RTP(1, packets-1))
				for n, frame := range app.Frames() {
					if !bytes.Equal(frame.Packet, rig.RTP(1, uint16(n))) {
						b.Fatalf("packet %d is lost or out of order", n)
					}
				}
			}
			report(b, micros(cpuTime(b, d.PID())-cpu)/float64(packets*count), "µs-CPU/frame", 0)

			start = time.Now()
			d.SetAreas()
			report(b, millis(await(b, d, 0).Sub(start)), "ms-loss-to-last", 250)
			report(b, peakMiB(b, d), "MiB", 48)
		})
	}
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
