package reports

import (
	"log/slog"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// fakeOutside is the transport and the watchers.
type fakeOutside struct {
	answer  func(rules.Answer)
	stopped int
	told    api.Report
}

func (o *fakeOutside) Send(_ message.Outbound, done func(rules.Answer)) func() {
	o.answer = done
	return func() { o.stopped++ }
}

func (o *fakeOutside) Publish(_ sipuri.URI, e api.Event) { o.told = e.(api.Report) }

func TestOutcomesAreCountedAndPublished(t *testing.T) {
	alice, _ := sipuri.Parse("sip:alice@example.org")
	var log strings.Builder
	o := new(fakeOutside)
	s := New(looptest.New(t), o, o, slog.New(slog.NewTextHandler(&log, nil)))
	report := rules.Send{
		From: message.Identity{MCPTTID: alice, PublicID: alice}, To: alice,
		Report: usage.Report{Status: usage.Listening, Bearer: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}},
	}
	send := func(answer rules.Answer) {
		report.ID++
		var got rules.Answer
		s.Send(report, func(a rules.Answer) { got = a })
		s.StopRetransmitting(report.ID)
		o.answer(answer)
		s.StopRetransmitting(report.ID) // too late, so it does nothing
		if got != answer || o.told.Result != answer.Status || (o.told.Problem == "") != answer.Accepted() {
			t.Fatalf("after %v the rules got %v, and the watchers %+v", answer, got, o.told)
		}
	}
	send(rules.Answer{Status: 200})
	for range 100 {
		send(rules.Answer{Status: 503})
	}

	var status api.Status
	s.AddStatus(&status)
	if want := (api.Counters{ReportsSent: 101, ReportsAccepted: 1, ReportsFailed: 100}); status.Counters != want || o.stopped != 101 {
		t.Errorf("counted %+v, and stopped %d", status.Counters, o.stopped)
	}
	if lines := strings.Count(log.String(), "\n"); lines > 50 {
		t.Errorf("a failing server has caused %d log lines", lines)
	}
}
