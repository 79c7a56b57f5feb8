package bench

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"mcpttd/test/rig"
)

// withEachStore runs a benchmark with a store whose sync costs nothing, where an
// answer may take 10 ms, and with one on the disk of the temporary folder.
func withEachStore(b *testing.B, run func(b *testing.B, store string, limitMS float64)) {
	b.Run("store=memory", func(b *testing.B) {
		dir, err := os.MkdirTemp("/dev/shm", "mcpttd-")
		rig.Must(b, err)
		b.Cleanup(func() { os.RemoveAll(dir) })
		run(b, filepath.Join(dir, "state.db"), 10)
	})
	b.Run("store=disk", func(b *testing.B) { run(b, "", 0) })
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
// its first "not-listening", until the server has read them.
func BenchmarkReports(b *testing.B) {
	withEachStore(b, func(b *testing.B, store string, limit float64) {
		d, air, call := rig.Start(b, rig.Config{Hold: "0s", Store: store}), rig.NewAir(b), rig.NewCall(rig.LTE(1), 1)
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
		reportTimes(b, "Map", up, limit)
		reportTimes(b, "loss", down, 10)
	})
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
