package server_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/api/internal/apitest"
	"mcpttd/api/server"
)

// numbered returns a frame's buffer whose packet starts with n.
func numbered(n int) []byte {
	return append(apitest.Framed(binary.BigEndian.AppendUint32(nil, uint32(n))), make([]byte, 68)...)
}

func numberOf(frame string) int { return int(binary.BigEndian.Uint32([]byte(frame[8:]))) }

func isOpen(c *server.Conn) bool {
	open, _ := c.State()
	return open
}

func TestFramesAndEventsKeepTheirOrder(t *testing.T) {
	d := startWithoutClock(t)
	a, c := attach(t, d)
	c.Send(api.Mapped{Handle: 1, System: "mbms", Bearer: "\x00\x00\xab", SDP: "m=audio"})
	c.Frame(api.RTP, false, 0x01020304, []byte("XXXXXXXXrtp"))
	c.Frame(api.Floor, true, 1, []byte("XXXXXXXXfloor"))
	c.Frame(api.RTP, false, 1, make([]byte, 64<<10+1))
	c.Send(api.Mapped{SDP: strings.Repeat("x", 64<<10)}, api.Unmapped{Handle: 1, Reason: api.ReasonUnmap})

	a.expect(`{"event":"mapped","handle":1,"system":"mbms","bearer":"0000ab","sdp":"m=audio"}`)
	a.expect("\x01\x00\x00\x00\x01\x02\x03\x04rtp")
	a.expect("\x02\x01\x00\x00\x00\x00\x00\x01floor")
	a.expect(`{"event":"unmapped","handle":1,"reason":"unmap"}`)
	if s := d.Server.Stats(); s.Frames != 2 || s.DroppedFrames != 1 {
		t.Errorf("%+v", s)
	}
}

func TestSlowAppLosesOnlyRTPAndDelaysNobody(t *testing.T) {
	d := startWithoutClock(t)
	slow, slowConn := attach(t, d)
	quick, quickConn := attach(t, d)
	const packets = 3000
	for n := range packets {
		kind := api.RTP
		if n%10 == 0 {
			kind = api.Floor
		}
		slowConn.Frame(kind, false, 1, numbered(n))
		quickConn.Frame(kind, false, 2, numbered(n))
		if got := numberOf(quick.read()); got != n {
			t.Fatalf("the quick app got packet %d for %d", got, n)
		}
	}
	slowConn.Send(api.Unmapped{Handle: 1, Reason: api.ReasonUnmap})

	last, floor, rtp, dropped := -1, 0, 0, 0
	for message := slow.read(); !strings.Contains(message, "unmapped"); message = slow.read() {
		var event struct{ Count int }
		switch {
		case json.Unmarshal([]byte(message), &event) == nil:
			dropped += event.Count
			continue
		case numberOf(message) <= last:
			t.Fatalf("packet %d came after %d", numberOf(message), last)
		case api.FrameKind(message[0]) == api.Floor:
			floor++
		default:
			rtp++
		}
		last = numberOf(message)
	}
	if floor != packets/10 || dropped == 0 || floor+rtp+dropped != packets || d.Server.Stats().DroppedFrames != uint64(dropped) {
		t.Errorf("%d floor messages, %d RTP, %d dropped; %+v", floor, rtp, dropped, d.Server.Stats())
	}
	slow.expectService()
}

func TestLossIsToldWithoutAnotherEvent(t *testing.T) {
	d := startWithoutClock(t)
	a, c := attach(t, d)
	sent := 0
	for ; d.Server.Stats().DroppedFrames < 5; sent++ {
		c.Frame(api.RTP, false, 7, numbered(sent))
	}
	for range sent - 5 {
		a.read()
	}
	a.expect(`{"event":"dropped","handle":7,"count":5}`)
}

func TestLongReplyCostsNoSpeech(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool {
		call.Reply(api.Status{Users: make([]api.User, 10_000)})
		return true
	}})
	a := dial(t, d.Path)
	a.send(`{"op":"status"}`)
	apitest.Next(t, d.Calls).Conn.Frame(api.RTP, false, 1, numbered(42))
	message := a.read()
	for strings.Contains(message, `"more":true`) {
		message = a.read()
	}
	if got := a.read(); got[0] == '{' || numberOf(got) != 42 {
		t.Errorf("after the reply came %.80q", got)
	}
}

func TestFullQueueDisconnects(t *testing.T) {
	for name, fill := range map[string]func(*server.Conn){
		"floor messages": func(c *server.Conn) { c.Frame(api.Floor, false, 1, numbered(0)) },
		"events":         func(c *server.Conn) { c.Send(api.Paging{Handle: 1}) },
		"a kept connection's SIP": func(c *server.Conn) {
			c.Keep()
			c.Send(api.SIPSend{Body: make([]byte, 100)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := startWithoutClock(t)
			a, c := attach(t, d)
			for n := 0; isOpen(c); n++ {
				if n > 20_000 {
					t.Fatal("the queue has no bound")
				}
				fill(c)
			}
			apitest.Next(t, d.Closes)
			a.expectEnd()
			if s := d.Server.Stats(); s.SlowDisconnects != 1 || s.Connections != 0 {
				t.Errorf("%+v", s)
			}
		})
	}
}

// No write fails in these cases: only the kernel's queue shows the stall.
func TestFiveSecondsWithoutReading(t *testing.T) {
	frame := func(c *server.Conn) { c.Frame(api.RTP, false, 1, numbered(0)) }
	event := func(c *server.Conn) { c.Send(api.Paging{Handle: 1}) }
	for _, test := range []struct {
		name        string
		first, each func(app, *server.Conn)
		stalls      bool
	}{
		{"one frame waits", func(_ app, c *server.Conn) { frame(c) }, func(app, *server.Conn) {}, true},
		{"frames keep coming", func(app, *server.Conn) {}, func(_ app, c *server.Conn) { frame(c) }, true},
		{"events follow a frame", func(_ app, c *server.Conn) { frame(c) }, func(_ app, c *server.Conn) { event(c) }, true},
		{"the app keeps up", func(app, *server.Conn) {}, func(a app, c *server.Conn) { frame(c); a.read() }, false},
		{"the app reads but falls behind", func(app, *server.Conn) {}, func(a app, c *server.Conn) { frame(c); a.read(); frame(c); frame(c) }, false},
		{"the app is always one frame behind", func(_ app, c *server.Conn) { frame(c) }, func(a app, c *server.Conn) { a.read(); frame(c) }, false},
		{"only events wait", func(a app, c *server.Conn) { frame(c); event(c); a.read() }, func(_ app, c *server.Conn) { event(c) }, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			a, c := attach(t, startWithoutClock(t))
			test.first(a, c)
			// The first look finds the frames waiting, and the others are the seconds since.
			for second := range 3 * server.Patience {
				test.each(a, c)
				c.Look()
				if want := !test.stalls || second < server.Patience; isOpen(c) != want {
					t.Fatalf("after %d s, open is %v", second, !want)
				}
			}
		})
	}
}

func TestTheTimerFindsAStall(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Prepare: func(s *server.Server) { s.SetLookInterval(time.Millisecond) }})
	a, c := attach(t, d)
	c.Frame(api.RTP, false, 1, numbered(0))
	apitest.Next(t, d.Closes)
	a.expectEnd()
}

func TestIdleConnectionHasNoTimer(t *testing.T) {
	a, c := attach(t, startWithoutClock(t))
	expect := func(when string, want bool) {
		if _, looking := c.State(); looking != want {
			t.Errorf("%s, the timer runs: %v", when, looking)
		}
	}
	expect("before a call", false)
	c.Frame(api.RTP, false, 1, numbered(0))
	a.read()
	c.Look()
	expect("in a call", true)
	c.Look()
	expect("after a call", false)
}

func TestKeptConnectionOnlyLosesItsHandles(t *testing.T) {
	for name, stall := range map[string]func(*server.Conn){
		"by time": func(c *server.Conn) {
			c.Frame(api.RTP, false, 1, numbered(0))
			for range server.Patience + 1 {
				c.Look()
			}
		},
		"by a full queue": func(c *server.Conn) {
			for n := range 10_000 {
				c.Frame(api.Floor, false, 1, numbered(n))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := startWithoutClock(t)
			a, c := attach(t, d)
			c.Keep()
			stall(c)
			apitest.Next(t, d.Stalls)
			c.Send(api.SIPSend{Token: "withdrawal"})
			for message := ""; !strings.Contains(message, "withdrawal"); {
				message = a.read()
			}
			a.expectService()
		})
	}
}

func TestFloodIsLeftWithTheKernel(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Intercept: func(call *server.Call) bool { return call.Request == api.Watch{} }})
	a := dial(t, d.Path)
	for id := range server.MaxUnanswered + 10 {
		a.send(fmt.Sprintf(`{"id":%d,"op":"watch"}`, id))
	}
	first := apitest.Next(t, d.Calls)
	for range server.MaxUnanswered - 1 {
		apitest.Next(t, d.Calls)
	}
	dial(t, d.Path).expectService()
	if len(d.Calls) > 0 {
		t.Fatalf("more than %d calls are unanswered", server.MaxUnanswered)
	}
	first.Reply(nil)
	a.expect(`{"id":0}`)
	apitest.Next(t, d.Calls)

	// The app's death is seen although its requests are not being read.
	a.Close()
	if closed := apitest.Next(t, d.Closes); closed != first.Conn {
		t.Error("another connection was closed")
	}
}

func TestFloodIsAnsweredInOrder(t *testing.T) {
	a := dial(t, startWithoutClock(t).Path)
	const requests = 5000
	var writer sync.WaitGroup
	defer writer.Wait()
	defer a.Close()
	writer.Go(func() {
		for id := range requests {
			fmt.Fprintf(a, `{"id":%d,"op":"hello"}`, id)
		}
	})
	for id := range requests {
		a.expect(fmt.Sprintf(`{"id":%d,"protocol":1,"version":"test"}`, id))
	}
}

func TestFloodThatNeverReadsIsDisconnected(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Prepare: func(s *server.Server) { s.SetLookInterval(10 * time.Millisecond) }})
	a := dial(t, d.Path)
	_ = a.SetWriteDeadline(time.Now().Add(apitest.Patience))
	for err := error(nil); err == nil; {
		_, err = a.Write([]byte(`{"op":"hello"}`))
	}
	apitest.Next(t, d.Closes)
}

// framePump returns a function that sends one frame and reads it again.
func framePump(t testing.TB) func() {
	a, c := attach(t, apitest.Start(t, apitest.Options{}))
	_ = a.SetReadDeadline(time.Time{})
	frame, buf := numbered(0), make([]byte, 100)
	return func() {
		c.Frame(api.RTP, false, 1, frame)
		if n, err := a.Read(buf); n != len(frame) {
			t.Fatalf("read %d octets: %v", n, err)
		}
	}
}

func TestFrameDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(1000, framePump(t)); n != 0 {
		t.Errorf("%v allocations for each frame", n)
	}
}

// BenchmarkFrame includes the app's read.
func BenchmarkFrame(b *testing.B) {
	pump := framePump(b)
	b.ReportAllocs()
	for b.Loop() {
		pump()
	}
}
