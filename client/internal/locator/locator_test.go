package locator

import (
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

type fakeSender struct{ answers []func(rules.Answer) }

func (s *fakeSender) SendLocation(_ message.Identity, _ sipuri.URI, _ []byte, done func(rules.Answer)) {
	s.answers = append(s.answers, done)
}

func TestRequestWaitsForTheLinkAndIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, _ := sipuri.Parse("sip:mcptt@example.org")
		l, sender := looptest.New(t), new(fakeSender)
		u := New(l, sender).AddUser()
		expect := func(sent int, want api.Location) {
			t.Helper()
			looptest.Drain(l)
			if len(sender.answers) != sent || u.Status() != want {
				t.Fatalf("%d reports have left, and the status is %+v; want %d and %+v", len(sender.answers), u.Status(), sent, want)
			}
		}

		u.Enable(message.Identity{}, true)
		u.Track(func(t *tracker.Tracker, now time.Time) { t.Request(now, server, "7") })
		expect(0, api.Location{Enabled: true})
		u.SetConnected(true)
		expect(1, api.Location{Enabled: true})
		sender.answers[0](rules.Answer{Status: 503, Text: "Busy"})
		time.Sleep(time.Second)
		expect(2, api.Location{Enabled: true, Problem: "503 Busy"})
		sender.answers[1](rules.Answer{Status: 200})
		expect(2, api.Location{Enabled: true, Reports: 1})
	})
}
