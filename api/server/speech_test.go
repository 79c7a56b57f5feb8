package server_test

import (
	"strings"
	"testing"

	"mcpttd/api/internal/apitest"
)

const (
	forHandle7 = "\x01\x00\x00\x00\x00\x00\x00\x07"
	someRTP    = "\x80\x61\x00\x01timessrc"
)

func TestSpeechSaysItsPath(t *testing.T) {
	a, c := attach(t, startWithoutClock(t))
	c.Speech(7, []byte("XXXXXXXXfirst"), true)
	c.Speech(7, []byte("XXXXXXXXsecond"), false)
	a.expect("\x01\x02\x00\x00\x00\x00\x00\x07first")
	a.expect(forHandle7 + "second")
}

func TestFramesFromAnApp(t *testing.T) {
	d := startWithoutClock(t)
	a, c := attach(t, d)
	a.send(forHandle7 + someRTP + "before there is a speaker")
	a.expectService()

	spoken := make(chan string, 8)
	c.SetSpeaker(7, func(packet []byte) { spoken <- string(packet) })
	a.send(forHandle7 + someRTP + "one")
	for _, refused := range []string{
		"\x01\x00\x00\x00\x00\x00\x00\x08" + someRTP, // another handle
		"\x02\x00\x00\x00\x00\x00\x00\x07" + someRTP, // floor control
		"\x01\x01\x00\x00\x00\x00\x00\x07" + someRTP, // a flag
		"\x01\x00\x00",
	} {
		a.send(refused)
	}
	a.send(`{"op":"watch"}`)
	a.send(forHandle7 + someRTP + "two")
	a.expect(`{}`)
	for _, want := range []string{"one", "two"} {
		if got := apitest.Next(t, spoken); got != someRTP+want {
			t.Errorf("the speaker got %q, want %q", got, want)
		}
	}

	c.SetSpeaker(7, nil)
	a.send(forHandle7 + someRTP + "three")
	a.expectService()
	if got := d.Server.Stats(); got.RefusedFrames != 6 || got.BadRequests != 0 || len(spoken) > 0 {
		t.Errorf("got %+v and %d more packets, want 6 refused frames and nothing else", got, len(spoken))
	}
}

// speechPump returns a function that takes one frame from an app to its speaker.
func speechPump(t testing.TB) func() {
	a, c := attach(t, startWithoutClock(t))
	spoken := make(chan struct{}, 1)
	c.SetSpeaker(7, func([]byte) { spoken <- struct{}{} })
	frame := []byte(forHandle7 + someRTP + strings.Repeat("s", 33))
	return func() {
		if _, err := a.Write(frame); err != nil {
			t.Fatal(err)
		}
		<-spoken
	}
}

func TestAFrameFromAnAppAllocatesNothing(t *testing.T) {
	if allocs := testing.AllocsPerRun(200, speechPump(t)); allocs != 0 {
		t.Errorf("%v allocations a frame", allocs)
	}
}

func BenchmarkFrameFromApp(b *testing.B) {
	pump := speechPump(b)
	b.ReportAllocs()
	for b.Loop() {
		pump()
	}
}
