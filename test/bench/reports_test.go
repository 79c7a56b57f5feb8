package bench

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"mcpttd/test/rig"
)

// memoryStore returns the path of a store whose sync costs nothing.
func memoryStore(b *testing.B) string {
	dir, err := os.MkdirTemp("/dev/shm", "mcpttd-")
	rig.Must(b, err)
	b.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "state.db")
}

// BenchmarkIdle watches a daemon that listens to a quiet bearer.
func BenchmarkIdle(b *testing.B) {
	const seconds = 20
	d := rig.Start(b, rig.Config{})
	d.Server.Announce(rig.LTE(1))
	d.Server.AwaitBeliefs("000001")
	time.Sleep(2 * time.Second)
	wakeUps := func() float64 { return counter(b, d.PID(), "task/*/status", "voluntary_ctxt_switches") }
	cpu, woken := cpuTime(b, d.PID()), wakeUps()
	time.Sleep(seconds * time.Second)
	report(b, millis(cpuTime(b, d.PID())-cpu)/seconds, "ms-CPU/s", 1)
	report(b, (wakeUps()-woken)/seconds, "wake-ups/s", 0)
}

// BenchmarkReports times a Map to its "listening", and a loss of the radio to
// its first "not-listening", until the server has read them. The store is in
// memory, and then on the disk of the temporary folder.
func BenchmarkReports(b *testing.B) {
	for _, medium := range []string{"memory", "disk"} {
		b.Run("store="+medium, func(b *testing.B) {
			config, limit := rig.Config{Hold: "0s"}, 0.0
			if medium == "memory" {
				config.Store, limit = memoryStore(b), 10
			}
			d, air, call := rig.Start(b, config), rig.NewAir(b), rig.NewCall(rig.LTE(1), 1)
			d.Server.Announce(call.Bearer)
			app := d.Connect()
			app.Join(call)
			var up, down []time.Duration
			for range 300 {
				d.Server.Expect("listening 000001")
				up = append(up, timeUntil(b, d, "listening 000001 s1", func() {
					air.Send(call.Bearer.General.Addr, rig.Control(call.Map()))
				}))
				down = append(down, timeUntil(b, d, "not-listening 000001 s1", func() {
					app.Call("sim.set", rig.Object{"areas": []int{}})
				}))
				d.Server.Expect("not-listening 000001")
				air.Send(call.Media, rig.Control(call.Unmap()))
				app.Await(rig.Object{"event": "unmapped"})
				app.Call("sim.set", rig.Object{"areas": []int{1}})
			}
			report(b, millis(median(up)), "ms-Map-p50", 0)
			report(b, millis(quantile(up, 0.99)), "ms-Map-p99", limit)
			report(b, millis(median(down)), "ms-loss-p50", 0)
			report(b, millis(quantile(down, 0.99)), "ms-loss-p99", 10)
		})
	}
}

func timeUntil(b *testing.B, d *rig.Daemon, want string, cause func()) time.Duration {
	time.Sleep(5 * time.Millisecond) // for the daemon to come to rest
	start := time.Now()
	cause()
	got := d.Server.Next()
	if got.String() != want {
		b.Fatalf("got %q, want %q", got, want)
	}
	return got.At.Sub(start)
}
