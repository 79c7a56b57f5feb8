package bench

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/test/rig"
)

// crowd is one user who listens to many bearers. Four groups are mapped to each,
// and an app has joined one of them.
type crowd struct {
	*rig.Daemon
	air     *rig.Air
	bearers []rig.Bearer
	calls   []rig.Call
}

func newCrowd(b *testing.B, bearers int) crowd {
	c := crowd{Daemon: rig.Start(b, rig.Config{SIP: "register = false\ntransport = \"tcp\""}), air: rig.NewAir(b)}
	for n := range bearers {
		c.bearers = append(c.bearers, rig.LTE(n+1))
		for range 4 {
			c.calls = append(c.calls, rig.NewCall(c.bearers[n], len(c.calls)))
		}
	}
	app, err := api.Dial(b.Context(), c.Socket)
	rig.Must(b, err)
	b.Cleanup(func() { app.Close() })
	go func() {
		for err := error(nil); err == nil; {
			_, err = app.Receive(context.Background())
		}
	}()
	for calls := range slices.Chunk(c.calls, 4) {
		_, err := app.Join(b.Context(), api.Join{Group: calls[0].Group, Session: calls[0].Session})
		rig.Must(b, err)
	}
	return c
}

func (c crowd) announce(b *testing.B) {
	for _, bearer := range c.bearers {
		c.Server.Announce(bearer)
	}
	await(b, c.Daemon, len(c.bearers))
}

// keepMapped repeats the Maps so slowly that no hitch ends a mapping. Floor Idle
// shows that the subchannels work, or their sessions would be withdrawn.
func (c crowd) keepMapped(b *testing.B) (stop func()) {
	stopMaps := rig.Every(b, 5*time.Second, func() {
		for _, call := range c.calls {
			c.air.Send(call.Bearer.General.Addr, rig.Control(call.Map()))
		}
	})
	idle := rig.Idle(1)
	stopIdles := rig.Every(b, 2*time.Second, func() {
		for _, call := range c.calls {
			c.air.Send(call.Floor, idle)
		}
	})
	await(b, c.Daemon, 2*len(c.bearers))
	return func() {
		stopMaps()
		stopIdles()
	}
}

// BenchmarkScale gives the daemon's CPU time for each bearer, which should not
// grow with their number.
func BenchmarkScale(b *testing.B) {
	for _, count := range []int{100, 1000} {
		b.Run(fmt.Sprintf("bearers=%d", count), func(b *testing.B) {
			c := newCrowd(b, count)
			step := func(name string, do func()) {
				cpu := cpuTime(b, c.PID())
				do()
				report(b, micros(cpuTime(b, c.PID())-cpu)/float64(count), "µs-"+name, 0)
			}
			step("announce", func() { c.announce(b) })
			step("Map", func() { c.keepMapped(b)() })
			step("Unmap", func() {
				for _, call := range c.calls {
					c.air.Send(call.Bearer.General.Addr, rig.Control(call.Unmap()))
				}
				await(b, c.Daemon, count)
			})
			c.keepMapped(b)()
			step("loss", func() {
				c.SetAreas()
				await(b, c.Daemon, 0)
			})
			report(b, peakMiB(b, c.PID()), "MiB", 0)
		})
	}
}

// BenchmarkFlood times the withdrawal of a session whose app has closed its socket,
// among 1,000 bearers and calls, while three other apps flood requests.
func BenchmarkFlood(b *testing.B) {
	c := newCrowd(b, 1000)
	c.announce(b)
	c.keepMapped(b)
	c.air.KeepMapped(c.calls[1])
	for _, requests := range []struct{ op, members string }{
		{"status", `"n":%d`},
		{"join", `"group":"sip:idle%d@mcx.example.org","session":"sip:idle@mcx.example.org"`},
		{"keys.set", `"kind":"musik","key_id":"6%07x","key":"` + zeros + `","rand":"` + zeros + `"`},
	} {
		var floods []net.Conn
		for range 3 {
			floods = append(floods, c.flood(b, `{"id":1,"op":"`+requests.op+`",`+requests.members+"}"))
		}
		var times []time.Duration
		for range 5 {
			app := c.Connect()
			app.Join(c.calls[1])
			await(b, c.Daemon, 2001)
			start := time.Now()
			app.Conn.Close()
			times = append(times, await(b, c.Daemon, 2000).Sub(start))
		}
		for _, conn := range floods {
			conn.Close()
		}
		report(b, millis(median(times)), "ms-under-"+requests.op, 0)
	}
}

const zeros = "00000000000000000000000000000000"

// flood sends numbered requests as fast as they are taken, until it is closed.
func (c crowd) flood(b *testing.B, format string) net.Conn {
	conn, err := net.Dial("unixpacket", c.Socket)
	rig.Must(b, err)
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	go func() {
		for n, err := 0, error(nil); err == nil; n++ {
			_, err = fmt.Fprintf(conn, format, n)
		}
	}()
	return conn
}
