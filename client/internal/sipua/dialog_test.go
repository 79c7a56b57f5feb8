package sipua

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/client/message"
)

const (
	session       = "sip:session@mcx.example.org;gr=7"
	serverContact = "Contact: <" + session + ">;isfocus"
)

var offer = Content{[]message.Header{{Name: "Content-Type", Value: "application/sdp"}}, []byte("v=0")}

// callEvent is one call of a [CallHandler].
type callEvent struct {
	*Dialog
	user    message.Identity
	request message.Request
	respond func(Content, *message.Refusal)
	why     error
}

// recorder is a [CallHandler] that records.
type recorder struct {
	invites, requests, ends chan callEvent
	addresses               chan netip.Addr
}

func newRecorder() *recorder {
	events := func() chan callEvent { return make(chan callEvent, 1024) }
	return &recorder{events(), events(), events(), make(chan netip.Addr, 64)}
}

func (c *recorder) Invite(d *Dialog, user message.Identity, r message.Request) {
	c.invites <- callEvent{Dialog: d, user: user, request: r}
}

func (c *recorder) Request(d *Dialog, r message.Request, respond func(Content, *message.Refusal)) {
	c.requests <- callEvent{Dialog: d, request: r, respond: respond}
}

func (c *recorder) Ended(d *Dialog, why error)   { c.ends <- callEvent{Dialog: d, why: why} }
func (c *recorder) LocalAddress(addr netip.Addr) { c.addresses <- addr }

// simulateCalls runs a test in a bubble, and checks that it leaves nothing behind.
func simulateCalls(t *testing.T, cfg Config, test func(*testing.T, *rig)) {
	t.Helper()
	simulate(t, cfg, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{withPassword(t, "alice", "secret")})
		test(t, r)
		quiet(t, r.calls.ends, 2*time.Minute)
		r.stop()
		c, in := r.UA.calls, r.inbound
		equal(t, "what is held", len(c.dialogs)+c.count+len(c.invites)+len(in.open)+in.waitingOctets+r.pending, 0)
	}, func(r *rig) { r.takesCalls = true })
}

func await[T any](start func(done func(T))) <-chan T {
	c := make(chan T, 2) // room to see a second one
	start(func(v T) { c <- v })
	return c
}

func (a *agent) invite() (d *Dialog, response <-chan Response) {
	response = await(func(done func(Response)) { d = a.Invite(outbound("alice", "offer"), done) })
	return d, response
}

// expect returns the next message, which must begin with the given words.
func (p *peer) expect(t *testing.T, start string) seen {
	t.Helper()
	got := next(t, p.seen)
	if !strings.HasPrefix(strings.TrimPrefix(got.String(), "SIP/2.0 "), start) {
		t.Fatalf("got, instead of %s:\n%s", start, got)
	}
	return got
}

// answerAs is answer with a chosen tag in To.
func (s seen) answerAs(tag string, status int, headers ...string) {
	res := sip.NewResponseFromRequest(s.Message.(*sip.Request), status, "Reason", nil)
	res.To().Params.Add("tag", tag)
	s.write(strings.Replace(res.String(), "\r\n", "\r\n"+strings.Join(append(headers, ""), "\r\n"), 1))
}

// leg is the server's end of a dialog.
type leg struct {
	*rig
	*Dialog
}

// request writes a request in the dialog.
func (l leg) request(method string, cseq int, body string, headers ...string) string {
	return inDialog(l.State(), "sip:alice@192.0.2.10", method, cseq, body, headers...)
}

func inDialog(s DialogState, uri, method string, cseq int, body string, headers ...string) string {
	return fmt.Sprintf("%[1]s %[2]s SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK%[1]s%[3]d;rport\r\n"+
		"From: %[4]s\r\nTo: %[5]s\r\nCall-ID: %[6]s\r\nCSeq: %[3]d %[1]s\r\n%[7]sContent-Length: %[8]d\r\n\r\n%[9]s",
		method, uri, cseq, tagged(s.RemoteURI, s.RemoteTag), tagged(s.LocalURI, s.LocalTag), s.CallID,
		strings.Join(append(headers, ""), "\r\n"), len(body), body)
}

func (l leg) send(method string, cseq int, body string, headers ...string) {
	l.inject(l.request(method, cseq, body, headers...), proxyAddr)
}

func (l leg) hangUp(t *testing.T) seen {
	t.Helper()
	result := await(l.Hangup)
	bye := l.expect(t, "BYE")
	bye.answer(200)
	equal(t, "the status of the BYE", next(t, result).Status, 200)
	return bye
}

// called sets a call up from our side.
func (r *rig) called(t *testing.T, headers ...string) leg {
	t.Helper()
	d, response := r.invite()
	r.expect(t, "INVITE").answerAs("s", 200, append(headers, serverContact)...)
	r.expect(t, "ACK")
	equal(t, "the status of the INVITE", next(t, response).Status, 200)
	return leg{r, d}
}

// invited sets a call up from the server's side, as far as our 200.
func (r *rig) invited(t *testing.T, headers ...string) (leg, seen) {
	t.Helper()
	r.inject(fromServer("INVITE", 1, "offer", append(headers, serverContact)...), proxyAddr)
	got := next(t, r.calls.invites)
	got.Accept(got.user, offer)
	return leg{r, got.Dialog}, r.expect(t, "200")
}

func TestOutgoingCall(t *testing.T) {
	for _, transport := range []string{udp, tcp} {
		simulateCalls(t, Config{Transport: transport, Register: true}, func(t *testing.T, r *rig) {
			r.expect(t, "REGISTER").answer(200, "Service-Route: <sip:orig@s.example.org;lr>")
			r.await(api.Registered)
			d, response := r.invite()
			first := r.expect(t, "INVITE sip:mbms@mcx.example.org ")
			contains(t, first.header("Contact"), "<sip:alice@192.0.2.10:5060"+transportParameter(transport)+">"+featureTags)
			for range 2 { // the challenge is repeated, as if our ACK were lost
				first.answerAs("p", 407, proxyChallenge("n"))
			}
			var second seen
			for range 3 {
				got := next(t, r.seen)
				if got.header("CSeq") == "2 INVITE" {
					second = got
					continue
				}
				equal(t, "the ACK", got.header("CSeq")+got.header("Via")+got.header("Route"), "1 ACK"+first.header("Via")+first.header("Route"))
				equal(t, "its tag", tagOf(got, "To"), "p")
			}
			verify(t, second, "Proxy-Authorization", "alice", "secret")
			contains(t, second.header("Route"), ";lr>, <sip:orig@s.example.org;lr>")
			second.answerAs("s", 180)
			quiet(t, r.seen, time.Minute)

			for range 2 {
				second.answerAs("s", 200, serverContact, "x: 90", "Record-Route: <sip:far;lr>, <sip:fd00::1;lr>", "Record-Route: <sip:near;lr;a=b>")
				ack := r.expect(t, "ACK "+session+" ")
				equal(t, "the ACK's CSeq", ack.header("CSeq"), "2 ACK")
				equal(t, "its route", ack.header("Route"), "<sip:near;lr;a=b>, <sip:fd00::1;lr>, <sip:far;lr>")
				equal(t, "its credentials", ack.header("Proxy-Authorization"), second.header("Proxy-Authorization"))
				equal(t, "its having the INVITE's branch", ack.header("Via") == second.header("Via"), false)
				equal(t, "its transport", ack.conn != nil, transport == tcp)
			}
			equal(t, "the session timer", next(t, response).Value("Session-Expires"), "90")
			equal(t, "the session identity", d.State().Target, session)

			bye := leg{r, d}.hangUp(t)
			contains(t, bye.String(), "BYE "+session+" ", "CSeq: 3 BYE", "To: <sip:mbms@mcx.example.org>;tag=s", "Route: <sip:near")
			quiet(t, response, 0)
		})
	}
}

func TestRefusedInvite(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		d, response := r.invite()
		r.expect(t, "INVITE").answer(403, `Warning: 399 p "a, b", 399 mcx "120 user is not affiliated"`)
		r.expect(t, "ACK")
		equal(t, "the result", next(t, response).Result, Result{Status: 403, Text: "Reason (120 user is not affiliated)", Warning: 120})
		equal(t, "the status of a needless hang-up", next(t, await(d.Hangup)).Status, 200)
		quiet(t, r.seen, time.Minute)
	})
}

func TestUnwanted200IsEnded(t *testing.T) {
	for name, prepare := range map[string]func(*testing.T, *rig, seen, *Dialog){
		"from a fork": func(t *testing.T, r *rig, invite seen, d *Dialog) {
			invite.answerAs("first", 200, serverContact)
			r.expect(t, "ACK")
			synctest.Wait()
			d.Forget()
		},
		"after the time-out": func(_ *testing.T, r *rig, _ seen, _ *Dialog) {
			time.Sleep(33 * time.Second)
			for len(r.seen) > 0 {
				<-r.seen
			}
		},
		"across a CANCEL": func(t *testing.T, r *rig, invite seen, d *Dialog) {
			invite.answer(100)
			d.Hangup(nil)
			r.expect(t, "CANCEL").answer(200)
		},
		"before a CANCEL could be sent": func(_ *testing.T, _ *rig, _ seen, d *Dialog) { d.Hangup(nil) },
	} {
		t.Run(name, func(t *testing.T) {
			simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
				d, response := r.invite()
				invite := r.expect(t, "INVITE")
				prepare(t, r, invite, d)
				next(t, response)
				invite.answerAs("late", 200, "Contact: <sip:late@mcx>")
				r.expect(t, "ACK sip:late@mcx")
				bye := r.expect(t, "BYE sip:late@mcx")
				equal(t, "the BYE's tag and CSeq", tagOf(bye, "To")+bye.header("CSeq"), "late2 BYE")
				bye.answer(200)
				invite.answerAs("late", 200, "Contact: <sip:late@mcx>")
				r.expect(t, "ACK")
				quiet(t, r.seen, time.Minute)
				quiet(t, response, 0)
			})
		})
	}
}

func TestCancel(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		d, response := r.invite()
		invite := r.expect(t, "INVITE")
		result := await(d.Hangup)
		equal(t, "the status, at once", next(t, response).Status, 487)
		quiet(t, r.seen, 100*time.Millisecond)
		invite.answer(100)
		invite.answer(180)
		cancel := r.expect(t, "CANCEL sip:mbms@mcx.example.org ")
		equal(t, "the CANCEL", cancel.header("Via")+cancel.header("To")+cancel.header("CSeq"), invite.header("Via")+invite.header("To")+"1 CANCEL")
		r.expect(t, "CANCEL").answer(200) // its retransmission
		invite.answer(487)
		r.expect(t, "ACK")
		equal(t, "the status of the hang-up", next(t, result).Status, 487)

		d, _ = r.invite()
		invite = r.expect(t, "INVITE")
		d.Hangup(nil)
		synctest.Wait()
		invite.answer(407, proxyChallenge("n"))
		r.expect(t, "ACK")
		quiet(t, r.seen, time.Minute)
	})
}

func TestInviteThatOnlyRingsIsGivenUp(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		_, response := r.invite()
		r.expect(t, "INVITE").answer(180)
		r.within(t, ringTime, ringTime).answer(200)
		contains(t, next(t, response).Text, "no answer to a CANCEL")
	})
}

func TestHangupHoldsBackAnUnsentInvite(t *testing.T) {
	simulateCalls(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		r.dialDelay.Store(int64(time.Second))
		d, response := r.invite()
		next(t, await(d.Hangup))
		equal(t, "the status", next(t, response).Status, 487)
		quiet(t, r.seen, time.Minute)
	})
}

func TestIncomingCall(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		const route = "<sip:near;lr>, <sip:far;lr>"
		start := time.Now()
		l, ok := r.invited(t, "Record-Route: "+route, "Require: timer")
		contains(t, ok.String(), "Record-Route: "+route, "Contact: <sip:alice@192.0.2.10:5060>"+featureTags, "application/sdp", "\r\n\r\nv=0")
		equal(t, "our tag", tagOf(ok, "To"), l.State().LocalTag)
		r.inject(fromServer("INVITE", 1, "offer", serverContact), proxyAddr)
		r.inject(l.request("ACK", 1, ""), strangerAddr)
		for _, at := range []int64{500, 1500, 3500} {
			equal(t, "the repeated 200", next(t, r.seen).String(), ok.String())
			equal(t, "its time", time.Since(start).Milliseconds(), at)
		}
		l.send("ACK", 1, "")
		quiet(t, r.seen, time.Minute)
		quiet(t, r.calls.invites, 0)

		contains(t, l.hangUp(t).String(), "BYE "+session+" ", "Route: "+route, "To: <sip:mbms@mcx.example.org>;tag=1\r\n",
			"From: <sip:alice@ims.example.org>;tag="+l.State().LocalTag)
	})
}

func TestByeFromTheServer(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		l := r.called(t)
		r.inject(l.request("BYE", 5, ""), strangerAddr)
		r.expect(t, "403")
		l.send("INVITE", 4, "offer")
		pending := next(t, r.calls.requests)
		l.send("BYE", 5, "")
		r.expect(t, "200")
		equal(t, "the method that is terminated", r.expect(t, "487").header("CSeq"), "4 INVITE")
		equal(t, "the reason", next(t, r.calls.ends).why, ErrBye)
		pending.respond(offer, nil)
		l.send("BYE", 5, "")
		r.expect(t, "200")
		for i, method := range []string{"BYE", "UPDATE", "INFO", "OPTIONS", "CANCEL", "INVITE"} {
			l.send(method, 6+i, "")
			r.expect(t, "481")
		}
	})
}

func TestMissingACKEndsTheCall(t *testing.T) {
	for _, hangUp := range []bool{false, true} {
		simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
			l, _ := r.invited(t)
			start := time.Now()
			if hangUp {
				l.Hangup(nil)
			}
			for range 10 {
				r.expect(t, "200")
			}
			r.expect(t, "BYE").answer(200)
			equal(t, "the time of the BYE", time.Since(start), 32*time.Second)
			if !hangUp {
				equal(t, "the reason", next(t, r.calls.ends).why, ErrNoACK)
			}
		})
	}
}

func TestByeWaitsForTheACK(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		l, _ := r.invited(t)
		l.Hangup(nil)
		quiet(t, r.seen, 100*time.Millisecond)
		l.send("ACK", 1, "")
		r.expect(t, "BYE").answer(481)
	})
}

func TestInvitationThatIsNotAccepted(t *testing.T) {
	for _, c := range []struct {
		name, status string
		act          func(*rig, *Dialog)
		ends         bool
	}{
		{"refused", "488", func(_ *rig, d *Dialog) { d.Refuse(message.Refuse(488, "no codec")) }, false},
		{"never with 6xx", "500", func(_ *rig, d *Dialog) { d.Refuse(message.Refuse(603, "no")) }, false},
		{"hung up", "480", func(_ *rig, d *Dialog) { d.Hangup(nil) }, false},
		{"ignored", "480", func(*rig, *Dialog) {}, true},
		{"cancelled", "487", func(r *rig, _ *Dialog) {
			r.inject(fromServer("CANCEL", 1, ""), proxyAddr)
			equal(t, "the CANCEL's status", (<-r.seen).status(), 200)
		}, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
				r.inject(fromServer("INVITE", 1, "offer", serverContact), proxyAddr)
				got := next(t, r.calls.invites)
				equal(t, "the user", got.user, account("alice").Identity)
				r.expect(t, "100")
				c.act(r, got.Dialog)
				r.expect(t, c.status)
				got.Accept(got.user, offer)
				r.expect(t, c.status) // until the ACK
				r.inject(fromServer("ACK", 1, ""), proxyAddr)
				if c.ends {
					equal(t, "the reason", errors.Is(next(t, r.calls.ends).why, ErrCancelled), true)
				}
				quiet(t, r.seen, time.Minute)
			})
		})
	}
}

func TestInviteThatTheHandlerNeverSees(t *testing.T) {
	valid := fromServer("INVITE", 2, "offer", serverContact)
	for _, c := range []struct {
		status, request string
		from            netip.AddrPort
	}{
		{"403", valid, strangerAddr},
		{"400", fromServer("INVITE", 2, "offer"), proxyAddr},
		{"400", fromServer("INVITE", 2, "offer", "Contact: *"), proxyAddr},
		{"415", fromServer("INVITE", 2, "offer", serverContact, "e: deflate"), proxyAddr},
		{"420", fromServer("INVITE", 2, "offer", serverContact, "Require: timer, 100rel"), proxyAddr},
		{"482", strings.Replace(valid, "Call-ID: 2", "Call-ID: 1", 1), proxyAddr},
		{"513", fromServer("INVITE", 2, "offer", serverContact, "Record-Route: <sip:"+strings.Repeat("a", maxDialogText)+">"), proxyAddr},
	} {
		simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
			l, _ := r.invited(t)
			l.send("ACK", 1, "")
			r.inject(c.request, c.from)
			r.expect(t, c.status)
			quiet(t, r.calls.invites, 0)
			l.Forget()
		})
	}
}

func TestRequestsInADialog(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		l := r.called(t)
		for i, method := range []string{"INFO", "UPDATE", "INVITE"} {
			l.send(method, 10+i, "", "Contact: <sip:"+method+"@mcx>")
			got := next(t, r.calls.requests)
			equal(t, "the method", got.request.Method, method)
			got.respond(offer, nil)
			ok := r.expect(t, "200")
			equal(t, "its body", ok.text(), "v=0")
			equal(t, "its having a Contact", ok.header("Contact") != "", method != "INFO")
			synctest.Wait()
			equal(t, "the target being refreshed", l.State().Target == "sip:"+method+"@mcx", method != "INFO")
		}
		l.send("ACK", 11, "")
		r.expect(t, "200")
		l.send("ACK", 12, "answer")
		equal(t, "the body of the ACK", string(next(t, r.calls.requests).request.Body), "answer")
		l.send("INFO", 9, "")
		r.expect(t, "500")
		l.send("OPTIONS", 13, "")
		r.expect(t, "200")
		l.send("UPDATE", 14, "offer", "Contact: <sip:refused@mcx>")
		next(t, r.calls.requests).respond(Content{}, message.Refuse(488, "no codec"))
		r.expect(t, "488")

		response := await(func(done func(Response)) { l.Update(Content{}, done) })
		r.expect(t, "UPDATE sip:INVITE@mcx ").answer(200, "Contact: <sip:new@mcx>")
		equal(t, "the status", next(t, response).Status, 200)
		response = await(func(done func(Response)) { l.Reinvite(offer, done) })
		r.expect(t, "INVITE sip:new@mcx ").answer(200, "Record-Route: <sip:ignored;lr>")
		ack := r.expect(t, "ACK sip:new@mcx ")
		equal(t, "the ACK's CSeq and route", ack.header("CSeq")+ack.header("Route"), "3 ACK")
		next(t, response)

		l.Forget()
		equal(t, "the status of an UPDATE after that", next(t, await(func(done func(Response)) { l.Update(Content{}, done) })).Status, 481)
		quiet(t, r.seen, time.Minute)
	})
}

func TestGlare(t *testing.T) {
	for outgoing, wait := range map[bool][2]time.Duration{true: {2100 * time.Millisecond, 4 * time.Second}, false: {1, 2 * time.Second}} {
		simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
			var l leg
			if outgoing {
				l = r.called(t)
			} else {
				l, _ = r.invited(t)
				l.send("ACK", 1, "")
			}
			reinvite := func() <-chan Response { return await(func(done func(Response)) { l.Reinvite(offer, done) }) }
			pending := func(response <-chan Response) {
				t.Helper()
				if got := next(t, response); got.Status != 491 || got.RetryAfter < wait[0] || got.RetryAfter > wait[1] {
					t.Fatalf("the result is %+v, want 491 and a wait in %v", got.Result, wait)
				}
			}
			response := reinvite()
			ours := r.expect(t, "INVITE")
			pending(reinvite())
			l.send("UPDATE", 2, "offer")
			r.expect(t, "491")
			l.send("INVITE", 3, "offer")
			r.expect(t, "491")
			ours.answer(491)
			r.expect(t, "ACK")
			pending(response)

			l.send("INVITE", 4, "offer")
			next(t, r.calls.requests)
			pending(reinvite())
			l.send("INVITE", 5, "offer")
			equal(t, "a second INVITE being asked to wait", r.expect(t, "500").header("Retry-After") != "", true)
			l.Forget()
		})
	}
}

func TestStrictRouter(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		bye := r.called(t, "Record-Route: <sip:far;lr>, <sip:strict>").hangUp(t)
		contains(t, bye.String(), "BYE sip:strict ", "Route: <sip:far;lr>, <"+session+">")
	})
}

func TestByeAfterARestart(t *testing.T) {
	var stored []byte
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		l := r.called(t, "Record-Route: <sip:near;lr>")
		stored, _ = json.Marshal(l.State())
		l.Forget()
	})
	simulateCalls(t, registering, func(t *testing.T, r *rig) {
		var state DialogState
		must(t, json.Unmarshal(stored, &state))
		result := await(func(done func(Result)) { r.Bye(state, done) })
		r.expect(t, "REGISTER").answer(200)
		r.expect(t, "BYE").answer(407, proxyChallenge("n"))
		bye := r.expect(t, "BYE "+session+" ")
		verify(t, bye, "Proxy-Authorization", "alice", "secret")
		contains(t, bye.String(), "Call-ID: "+state.CallID, ";tag="+state.LocalTag, ";tag=s\r\n", "Route: <sip:near;lr>")
		equal(t, "its CSeq being far ahead", cseqOf(bye) > 1_000_000, true)
		bye.answer(200)
		equal(t, "the status", next(t, result).Status, 200)

		state.Route = []string{"<sip:a>\r\nSubject: b"}
		contains(t, next(t, await(func(done func(Result)) { r.Bye(state, done) })).Text, "line break")
	})
}

func TestRemovedUserCanStillHangUp(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		l := r.called(t)
		r.SetAccounts(nil)
		l.Hangup(nil)
		r.expect(t, "BYE").answer(407, proxyChallenge("n"))
		bye := r.expect(t, "BYE")
		verify(t, bye, "Proxy-Authorization", "alice", "secret")
		bye.answer(200)
	})
}

func TestNewAddressReachesTheCall(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		equal(t, "the first address", next(t, r.calls.addresses), ourAddr.Addr())
		l := r.called(t)
		r.move(nil)
		equal(t, "the address with no route", next(t, r.calls.addresses), netip.Addr{})
		r.move(new(netip.MustParseAddr("2001:db8::9")))
		equal(t, "the new address", next(t, r.calls.addresses).String(), "2001:db8::9")
		l.Update(Content{}, func(Response) {})
		update := r.expect(t, "UPDATE")
		contains(t, update.header("Contact"), "<sip:alice@[2001:db8::9]:5060>")
		update.answer(200)
		l.hangUp(t)
	})
}

func TestPublish(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		response := await(func(done func(Response)) { r.Publish(outbound("alice", "pidf"), done) })
		r.expect(t, "PUBLISH").answer(401, `WWW-Authenticate: Digest realm="ims", nonce="n"`)
		got := r.expect(t, "PUBLISH sip:mbms@mcx.example.org ")
		verify(t, got, "Authorization", "alice", "secret")
		got.answer(200, "sip-etag: e1")
		equal(t, "the entity tag", next(t, response).Value("SIP-ETag"), "e1")
	})
}

func TestCallsOfAGateway(t *testing.T) {
	simulateCalls(t, Config{}, func(t *testing.T, r *rig) {
		var accounts []Account
		for i := range 256 {
			accounts = append(accounts, account("user"+strconv.Itoa(i)))
		}
		r.SetAccounts(accounts)
		var legs []leg
		for i := range MaxDialogs {
			user := accounts[i%len(accounts)]
			r.inject(strings.ReplaceAll(fromServer("INVITE", i, "offer", serverContact), "alice", user.PublicID.User()), proxyAddr)
			got := next(t, r.calls.invites)
			equal(t, "the user", got.user, user.Identity)
			got.Accept(got.user, offer)
			contains(t, next(t, r.seen).header("Contact"), "<sip:"+user.PublicID.User()+"@")
			legs = append(legs, leg{r, got.Dialog})
			legs[i].send("ACK", 1, "")
		}
		r.inject(fromServer("INVITE", MaxDialogs, "offer", serverContact), proxyAddr)
		r.expect(t, "486")
		_, response := r.invite()
		equal(t, "the problem", next(t, response).Text, "there are 4096 calls already")
		for _, l := range legs {
			l.Forget()
		}
	})
}
