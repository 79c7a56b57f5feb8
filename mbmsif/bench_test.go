package mbmsif

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/mbmsif/srtcp"
)

type counter struct{ frames int }

func (c *counter) Deliver(FrameKind, []byte) { c.frames++ }

// forwarder returns a function that takes one datagram from a sender's socket to
// the sinks of so many taps, as the reading goroutine does.
func forwarder(t testing.TB, taps int, floor Protection) (forward func([]byte), sink *counter) {
	r, sink := newRig(t), new(counter)
	sub := freeSubchannel(t)
	for id := range TapID(taps) {
		watch := Watch{ID: WatchID(id + 1), User: alice, MaxLoss: 20, SpeechTimeout: time.Minute}
		r.set(id, Tap{Subchannel: sub, Group: fire, Sink: sink, Floor: floor, Watch: watch})
	}
	fd, to := loopbackSender(t, "127.0.0.1"), sockaddr(sub.Addr)
	return func(datagram []byte) {
		if err := unix.Sendto(fd, datagram, 0, to); err != nil {
			t.Fatal(err)
		}
		for want := sink.frames + taps; sink.frames < want; {
			r.round()
		}
	}, sink
}

func TestForwardingAllocatesNothing(t *testing.T) {
	const runs, taps = 200, 8
	key := newKey(t, musik, 1)
	protect, sequence := protector(t, key), uint16(0)
	for name, datagram := range map[string]func() []byte{
		"RTP":             func() []byte { sequence++; return speech(1, sequence) },
		"floor":           func() []byte { return taken(t, 1) },
		"protected floor": func() []byte { return protect(taken(t, 1)) },
	} {
		t.Run(name, func(t *testing.T) {
			forward, sink := forwarder(t, taps, Protection{Current: key})
			var datagrams [][]byte
			for range runs + 1 {
				datagrams = append(datagrams, datagram())
			}
			allocs := testing.AllocsPerRun(runs, func() {
				forward(datagrams[0])
				datagrams = datagrams[1:]
			})
			if allocs != 0 || sink.frames != (runs+1)*taps {
				t.Errorf("%v allocations a packet, %d frames", allocs, sink.frames)
			}
		})
	}
}

// BenchmarkForward includes the sender's system call, and no write by the sinks.
func BenchmarkForward(b *testing.B) {
	for _, taps := range []int{1, 256} {
		b.Run(fmt.Sprintf("taps=%d", taps), func(b *testing.B) {
			forward, _ := forwarder(b, taps, Protection{})
			packet := speech(1, 1)
			b.ReportAllocs()
			for b.Loop() {
				forward(packet)
			}
		})
	}
}

// BenchmarkProtectedFloor includes the sender's encryption and its allocation.
func BenchmarkProtectedFloor(b *testing.B) {
	for _, taps := range []int{1, 256} {
		b.Run(fmt.Sprintf("taps=%d", taps), func(b *testing.B) {
			key := newKey(b, musik, 1)
			forward, _ := forwarder(b, taps, only(key))
			protect, packet := protector(b, key), taken(b, 1)
			for b.Loop() {
				forward(protect(packet))
			}
		})
	}
}

func only(key srtcp.Key) Protection { return Protection{Current: key, Required: true} }
