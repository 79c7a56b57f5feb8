package signalling

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

type fakeApp struct{ token string }

func (a *fakeApp) Send(events ...api.Event) { a.token = events[0].(api.SIPSend).Token }
func (a *fakeApp) UID() uint32              { return 0 }

func TestEachRelayedMessageIsAnsweredOnce(t *testing.T) {
	alice, _ := sipuri.Parse("sip:alice@example.org")
	for want, then := range map[string]func(r *Relay, app *fakeApp){
		"OK":                           func(r *Relay, app *fakeApp) { r.Result(app, app.token, rules.Answer{Text: "OK"}) },
		"the app that relays has gone": func(r *Relay, app *fakeApp) { r.Gone(app) },
		"the app gave no result": func(r *Relay, app *fakeApp) {
			stranger := new(fakeApp)
			r.Result(stranger, app.token, rules.Answer{Text: "OK"})
			r.Gone(stranger)
		},
		"no app relays the user's SIP": nil,
	} {
		synctest.Test(t, func(t *testing.T) {
			l, app := looptest.New(t), new(fakeApp)
			r := NewRelay(l)
			if then != nil {
				r.Attach(alice, app)
			}
			var answers []string
			r.Send(message.Outbound{From: message.Identity{MCPTTID: alice}}, func(a rules.Answer) { answers = append(answers, a.Text) })
			if len(answers) > 0 {
				t.Error("answered within Send")
			}
			if then != nil {
				then(r, app)
			}
			time.Sleep(resultTime)
			looptest.Drain(l)
			if !slices.Equal(answers, []string{want}) {
				t.Errorf("answered %q, want %q", answers, want)
			}
		})
	}
}
