package client

import (
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
)

// send sends a MESSAGE by our own SIP stack or through the user's app. Exactly
// one call of done follows, in a later turn of the loop. Calling hush stops the
// retransmissions, as far as they are ours.
func (a *Agent) send(u *user, out message.Outbound, done func(rules.Answer)) (hush func()) {
	if a.ua == nil {
		a.relay(u, out, done)
		return func() {}
	}
	return a.ua.Send(out, func(result sipua.Result) {
		a.mail.post(func() {
			done(rules.Answer{Status: result.Status, Text: result.Text, RetryAfter: result.RetryAfter})
		})
	}).Hush
}

func (a *Agent) sendReport(e rules.Send) {
	u := a.users.withID(e.From.MCPTTID)
	done := func(answer rules.Answer) {
		delete(a.reports, e.ID)
		a.rules.Answered(time.Now(), e.ID, answer)
		a.noteReport(u, e, answer)
	}
	a.counters.ReportsSent++
	out, err := message.NewReport(e.From, e.To, e.Report)
	if err != nil {
		a.reports[e.ID] = func() {}
		a.mail.post(func() { done(rules.Answer{Text: err.Error()}) })
		return
	}
	a.reports[e.ID] = a.send(u, out, done)
}

func (a *Agent) noteReport(u *user, e rules.Send, answer rules.Answer) {
	event := api.Report{
		User: u.MCPTTID.String(), Status: e.Report.Status.String(), Result: answer.Status,
		System: e.Report.Bearer.System, Bearer: e.Report.Bearer.ID, Session: e.Report.Session.String(),
	}
	log := a.log.With("user", event.User, "report", event.Status, "bearer", e.Report.Bearer, "session", event.Session)
	if answer.Accepted() {
		a.counters.ReportsAccepted++
		log.Info("report accepted")
	} else {
		a.counters.ReportsFailed++
		event.Problem = answer.String()
		switch {
		case !answer.Transient():
			log.Error("report refused for good; what the server believes is unknown", "answer", event.Problem)
		case a.failureLog.Allow():
			log.Warn("report failed", "answer", event.Problem)
		}
	}
	a.publish(u, event)
}
