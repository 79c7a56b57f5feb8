// Package reports sends the users' reports to the server, and tells the log, the
// counters and the watchers how each has fared.
package reports

import (
	"log/slog"

	"golang.org/x/time/rate"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// Transport sends a MESSAGE, and calls done in a later turn of the loop.
type Transport interface {
	Send(out message.Outbound, done func(rules.Answer)) (stop func())
}

// Publisher tells the watchers who may see a user.
type Publisher interface {
	Publish(user sipuri.URI, event api.Event)
}

// Sender is used on the loop.
type Sender struct {
	loop      *loop.Loop
	transport Transport
	watchers  Publisher
	log       *slog.Logger
	logLimit  *rate.Limiter // keeps a faulty server from flooding the log

	pending                map[rules.ReportID]func() // stops the retransmissions
	sent, accepted, failed uint64
}

// New returns a Sender.
func New(l *loop.Loop, transport Transport, watchers Publisher, log *slog.Logger) *Sender {
	return &Sender{
		loop: l, transport: transport, watchers: watchers, log: log,
		logLimit: rate.NewLimiter(1, 20), pending: make(map[rules.ReportID]func()),
	}
}

// Send sends a report about a bearer. Exactly one call of done follows, in a later
// turn of the loop.
func (s *Sender) Send(e rules.Send, done func(rules.Answer)) {
	finish := func(answer rules.Answer) {
		delete(s.pending, e.ID)
		done(answer)
		s.note(e, answer)
	}
	s.sent++
	out, err := message.NewReport(e.From, e.To, e.Report)
	if err != nil {
		s.loop.Post(func() { finish(rules.Answer{Text: err.Error()}) })
		return
	}
	s.pending[e.ID] = s.transport.Send(out, finish)
}

// StopRetransmitting is for a report that no longer holds. Its answer still comes.
func (s *Sender) StopRetransmitting(id rules.ReportID) {
	if stop := s.pending[id]; stop != nil {
		stop()
	}
}

func (s *Sender) note(e rules.Send, answer rules.Answer) {
	event := api.Report{
		User: e.From.MCPTTID.String(), Status: e.Report.Status.String(), Result: answer.Status,
		System: e.Report.Bearer.System, Bearer: e.Report.Bearer.ID, Session: e.Report.Session.String(),
	}
	log := s.log.With("user", event.User, "report", event.Status, "bearer", e.Report.Bearer, "session", event.Session)
	if e.Reason != "" {
		log = log.With("reason", e.Reason)
	}
	if answer.Accepted() {
		s.accepted++
		log.Info("report accepted")
	} else {
		s.failed++
		event.Problem = answer.String()
		switch {
		case !s.logLimit.Allow():
		case answer.Transient():
			log.Warn("report failed", "answer", event.Problem)
		default:
			log.Error("report refused", "answer", event.Problem)
		}
	}
	s.watchers.Publish(e.From.MCPTTID, event)
}

// SendLocation is Send for a location report.
func (s *Sender) SendLocation(from message.Identity, to sipuri.URI, body []byte, done func(rules.Answer)) {
	s.transport.Send(message.NewLocationReport(from, to, body), func(answer rules.Answer) {
		done(answer)
		event := api.Report{User: from.MCPTTID.String(), Status: "location", Result: answer.Status}
		if !answer.Accepted() {
			event.Problem = answer.String()
			if s.logLimit.Allow() {
				s.log.Warn("location report failed", "user", from.MCPTTID, "answer", event.Problem)
			}
		}
		s.watchers.Publish(from.MCPTTID, event)
	})
}

// AddStatus adds the counts of the reports about bearers.
func (s *Sender) AddStatus(status *api.Status) {
	status.Counters.ReportsSent, status.Counters.ReportsAccepted, status.Counters.ReportsFailed = s.sent, s.accepted, s.failed
}
