package call

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/mbmsif/subchannel"
)

var (
	granted   = subchannel.FloorMessage{Kind: subchannel.FloorGranted}
	idle      = subchannel.FloorMessage{Kind: subchannel.FloorIdle}
	taken     = subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:bob@x"}
	normal    = api.FloorRequest{}
	emergency = api.FloorRequest{Emergency: true}
)

// expect wants exactly these requests to be under way, and returns the first.
func (w *world) expect(want string) *sent {
	w.t.Helper()
	var got []string
	for _, s := range w.requests {
		got = append(got, s.Method+" "+s.URI)
	}
	equal(w.t, strings.Join(got, ", "), want)
	if want == "" {
		return nil
	}
	return w.requests[0]
}

func (w *world) refuse(s *sent, status, warning int, headers ...string) {
	w.respond(s, sipua.Result{Status: status, Warning: warning, Text: fmt.Sprint("No (", warning, " because)")}, "", headers...)
}

// hears wants exactly these events since the last look.
func (a *fakeApp) hears(want string) {
	a.w.t.Helper()
	var got []string
	for _, event := range a.events {
		switch e := event.(type) {
		case api.Affiliation:
			got = append(got, string(e.State))
		case api.Call:
			got = append(got, strings.TrimSuffix(fmt.Sprint(e.State, ":", e.Reason), ":"))
		case api.FloorChanged:
			got = append(got, string(e.State))
		}
	}
	a.events = nil
	equal(a.w.t, strings.Join(got, " "), want)
}

// sends wants exactly these floor messages since the last look.
func (s *fakeStream) sends(want string) {
	s.w.t.Helper()
	var got []string
	for _, m := range s.floor {
		got = append(got, strings.TrimPrefix(m.Kind.String(), "Floor "))
	}
	s.floor = nil
	equal(s.w.t, strings.Join(got, " "), want)
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func contains(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Fatalf("%q lacks %q", got, part)
		}
	}
}

func (w *world) affiliate() {
	w.t.Helper()
	w.accept(w.expect("PUBLISH poc-settings"), "SIP-ETag", "s")
	w.accept(w.expect("PUBLISH presence"), "SIP-ETag", "p")
}

// affiliated returns an app whose group g is affiliated.
func affiliated(t *testing.T, kind api.CallType) (*world, *fakeApp) {
	w := newWorld(t, 1)
	a := w.join("g", kind)
	w.affiliate()
	a.events = nil
	return w, a
}

// inCall returns an app in the call s1, which the server has started.
func inCall(t *testing.T) (*world, *fakeApp, *fakeDialog) {
	w, a := affiliated(t, api.Prearranged)
	d := w.invite(serverSDP(""), groupCall("g"))
	a.hears("established")
	return w, a, d
}

func (a *fakeApp) talk() {
	a.w.t.Helper()
	a.press(normal)
	a.stream.receive(granted)
	a.hears("pending granted")
	a.stream.sends("Request")
}

func TestNothingIsSentWithoutAJoin(t *testing.T) {
	w := newWorld(t, 1)
	equal(t, w.invite(serverSDP(""), groupCall("g")).refusal.Status, 480)
	w.calls.Stop()
	w.step()
	w.expect("")
	equal(t, w.calls.Next().IsZero() && w.calls.Stopped(), true)
}

func TestAffiliationFollowsTheGroups(t *testing.T) {
	w := newWorld(t, 1)
	w.user.SetRegistration(api.Registration{State: api.Registering}, false)
	a := w.join("g", api.Prearranged)
	w.expect("")
	equal(t, w.user.Status()[0].Reason, api.ReasonNotRegistered)
	w.user.SetRegistration(present, true)
	w.step()
	w.accept(w.expect("PUBLISH poc-settings"))
	b := w.join("h", api.Prearranged)
	w.accept(w.expect("PUBLISH presence"), "SIP-ETag", "1")
	a.hears("affiliating affiliated")
	b.hears("affiliating")

	s := w.expect("PUBLISH presence")
	contains(t, string(s.Body), "sip:g@x", "sip:h@x")
	equal(t, s.Value("SIP-If-Match"), "1")
	w.refuse(s, 412, 0)
	s = w.expect("PUBLISH presence")
	equal(t, s.Value("SIP-If-Match"), "")
	w.accept(s, "Expires", "60")
	b.hears("affiliated")
	w.pass(29 * time.Second)
	w.expect("")
	w.pass(time.Second)
	w.accept(w.expect("PUBLISH presence"))

	a.leave()
	s = w.expect("PUBLISH presence")
	equal(t, s.has("sip:g@x"), false)
	w.accept(s)
	b.leave()
	s = w.expect("PUBLISH presence")
	equal(t, s.Value("Expires"), "0")
	w.accept(s, "Expires", "0")
	w.pass(time.Hour)
	w.expect("")
}

func TestAffiliationIsRepeatedAfterANewRegistration(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	w.user.SetRegistration(present, false)
	w.step()
	w.expect("")
	w.user.SetRegistration(present, true)
	a.press(normal)
	w.affiliate()
	w.expect("INVITE psi")
	a.hears("affiliating pending affiliated connecting")
}

func TestRefusedAffiliation(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	b := w.join("h", api.Prearranged)
	b.press(normal)
	w.refuse(w.expect("PUBLISH presence"), 486, 102)
	a.hears("")
	b.hears("affiliating pending failed denied")
	contains(t, w.user.Status()[1].Detail, "486", "102 because")

	tries := 0
	for range 600 {
		if w.pass(time.Second); len(w.requests) > 0 {
			tries++
			w.refuse(w.expect("PUBLISH presence"), 486, 102)
		}
	}
	if tries < 10 || tries > 25 {
		t.Errorf("%d tries in ten minutes", tries)
	}
	b.hears("")
}

func TestRequestDoesNotWaitForEver(t *testing.T) {
	w := newWorld(t, 1)
	a := w.join("g", api.Prearranged)
	a.press(normal)
	w.pass(affiliationWait)
	a.hears("affiliating pending denied")
	w.affiliate()
	a.press(normal)
	w.pass(setUpWait)
	w.expect("CANCEL s1")
	a.hears("affiliated pending connecting ended:no-answer denied")
}

func TestOurCall(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(api.FloorRequest{Priority: new(uint8(200))})
	s := w.expect("INVITE psi")
	contains(t, string(s.Body), "mc_implicit_request", "prearranged", "sip:g@x")
	w.respond(s, sipua.Result{Status: 200}, serverSDP("mc_granted;mc_implicit_request;mc_priority=5;mc_ssrc=11;mc_floor_ssrc=12"))
	a.hears("pending connecting established")
	equal(t, a.session.Identity.String(), "sip:s1@x")
	a.stream.sends("")

	w.pass(500 * time.Millisecond) // mc_granted was not offered, so T101 asks
	equal(t, a.stream.floor[0], subchannel.FloorMessage{SSRC: 12, Priority: 5, HasPriority: true, Indicator: subchannel.IndicatorNormal})
	a.stream.receive(granted)
	equal(t, a.stream.talkerSSRC, 11)
	equal(t, w.user.Status()[0].Floor, api.FloorGranted)

	a.leave()
	a.stream.sends("Request Release")
	equal(t, len(w.disk), 1)
	w.accept(w.expect("BYE s1, PUBLISH presence"))
	equal(t, len(w.disk), 0)
}

func TestImplicitRequestThatIsNotTaken(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(normal)
	w.respond(w.expect("INVITE psi"), sipua.Result{Status: 200}, serverSDP(""))
	a.stream.sends("Request")
}

func TestReleaseDuringSetUp(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(normal)
	a.release()
	w.accept(w.expect("INVITE psi"))
	a.stream.sends("Release")
	a.hears("pending connecting idle established")
}

func TestRefusedCall(t *testing.T) {
	for warning, next := range map[int]string{119: "", 120: "PUBLISH presence", 141: "PUBLISH poc-settings"} {
		w, a := affiliated(t, api.Prearranged)
		a.press(normal)
		w.refuse(w.expect("INVITE psi"), 403, warning)
		a.hears("pending connecting " + map[int]string{141: "affiliating "}[warning] + "ended:refused denied")
		contains(t, a.call.Problem+a.floor.Problem, fmt.Sprint(warning, " because"))
		w.expect(next)
		equal(t, a.stream.ports, nil)
	}
}

func TestAnswerThatCannotBeHeard(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(normal)
	w.respond(w.expect("INVITE psi"), sipua.Result{Status: 200}, strings.Replace(serverSDP(""), "AVP 96", "AVP 0", 1))
	w.expect("BYE s1")
	a.hears("pending connecting ended:unusable-media denied")
}

func TestRefusedInvitations(t *testing.T) {
	good := serverSDP("")
	for _, test := range []struct {
		sdp, params string
		status      int
		detail      string
	}{
		{good, groupCall("other"), 480, ""},
		{good, strings.Replace(groupCall("g"), "prearranged", "private", 1), 480, ""},
		{good, "", 480, ""},
		{good, "<unclosed>", 400, ""},
		{"", groupCall("g"), 488, "no SDP"},
		{"junk", groupCall("g"), 488, "SDP line 1"},
		{strings.Replace(good, "AVP 96", "AVP 0", 1), groupCall("g"), 488, "no common codec"},
		{strings.Replace(good, "AVP", "SAVP", 1), groupCall("g"), 488, "SRTP"},
		{strings.Replace(good, "IP4 192.0.2.9", "IP6 2001:db8::9", 1), groupCall("g"), 488, "cannot be reached"},
		{strings.Replace(good, "192.0.2.9", "0.0.0.0", 1), groupCall("g"), 488, "no address"},
		{good, `<mcptt-calling-group-id type="Encrypted">x</mcptt-calling-group-id>`, 488, "encrypted"},
	} {
		w, a := affiliated(t, api.Prearranged)
		equal(t, w.invite(test.sdp, test.params).refusal.Status, test.status)
		contains(t, w.user.Status()[0].Detail, test.detail)

		w.invite(good, groupCall("g"))
		equal(t, w.invite(test.sdp, test.params).refusal.Status, test.status)
		a.hears("established")
		equal(t, a.session.Identity.String(), "sip:s2@x")
	}
}

func TestNoPorts(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	w.noPorts = true
	equal(t, w.invite(serverSDP(""), groupCall("g")).refusal.Status, 486)
	equal(t, w.user.Status()[0].Reason, api.ReasonNoPorts)
	a.press(normal)
	a.hears("pending ended:no-ports denied")
	contains(t, a.floor.Problem, "all ports are in use")
}

func TestCallWaitsForTheDiskOnlyBriefly(t *testing.T) {
	w, _ := affiliated(t, api.Prearranged)
	w.slowDisk = true
	d := w.invite(serverSDP(""), groupCall("g"))
	equal(t, d.confirmed, false)
	w.pass(storeWait)
	equal(t, d.confirmed, true)
}

func TestCrossingInvites(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(normal)
	equal(t, w.invite(serverSDP(""), groupCall("g")).confirmed, true)
	w.expect("CANCEL s1")
	a.stream.sends("Request")
	a.stream.receive(granted)
	a.hears("pending connecting established granted")
}

func TestNewInviteReplacesTheLeg(t *testing.T) {
	w, a, _ := inCall(t)
	a.talk()
	w.invite(serverSDP(""), groupCall("g"))
	w.expect("")
	a.hears("revoked established")
	equal(t, a.session.Identity.String(), "sip:s2@x")
	equal(t, w.disk["sip:g@x"].Session, "sip:s2@x")
}

func TestHandlesShareTheFloor(t *testing.T) {
	w, a, d := inCall(t)
	a.stream.receive(taken)
	a.hears("taken")
	b := w.join("g", api.Prearranged)
	b.hears("affiliated established taken")
	equal(t, b.call.Caller+b.floor.Talker, "sip:bob@xsip:bob@x")
	_, refusal := w.user.Join(uri("sip:g@X"), api.Chat, nil)
	equal(t, refusal.Code, api.CodeBadRequest)

	a.talk()
	b.hears("taken")
	equal(t, b.floor.Talker, "sip:alice@x")
	equal(t, b.press(normal), api.CodeBusy)
	b.release()
	a.stream.sends("")
	a.leave()
	a.stream.sends("Release")
	a.stream.receive(idle)
	b.hears("idle")
	w.expect("")

	b.talk()
	d.end()
	b.hears("ended:ended-by-server revoked")
	equal(t, b.session.Identity.IsZero(), true)
}

func TestStalledTalkerLosesTheFloor(t *testing.T) {
	w, a, _ := inCall(t)
	a.lastFrame = w.now
	w.pass(time.Second)
	a.talk()
	w.pass(time.Minute) // it has not begun
	for range 10 {
		a.lastFrame = w.now
		w.pass(talkerPatience - time.Millisecond)
	}
	a.hears("")
	w.pass(time.Millisecond)
	a.hears("revoked")
	a.stream.sends("Release")
	w.pass(time.Second)
	a.stream.sends("Release Release")
}

func TestGroupLimit(t *testing.T) {
	w := newWorld(t, 1)
	for i := range maxGroups {
		w.join(fmt.Sprint(i), api.Prearranged)
	}
	_, refusal := w.user.Join(uri("sip:g@x"), api.Chat, nil)
	equal(t, refusal.Code, api.CodeLimit)
}

func TestChatIsJoinedAgain(t *testing.T) {
	w, a := affiliated(t, api.Chat)
	s := w.expect("INVITE psi")
	equal(t, s.has("mc_implicit_request"), false)
	tries := 0
	for range 600 {
		if w.pass(time.Second); len(w.requests) > 0 {
			tries++
			s = w.expect("INVITE psi")
			w.accept(s)
			s.dialog.end()
		}
	}
	if tries < 10 || tries > 25 {
		t.Errorf("%d tries in ten minutes", tries)
	}

	a.press(normal) // a request does not wait for the next try
	s = w.expect("INVITE psi")
	w.accept(s)
	w.pass(time.Minute)
	s.dialog.end()
	w.pass(2 * time.Second)
	w.expect("INVITE psi")
}

func TestSessionTimer(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	a.press(normal)
	w.refuse(w.expect("INVITE psi"), 422, 0, "Min-SE", "3600")
	s := w.expect("INVITE psi")
	equal(t, s.Value("Session-Expires"), "3600")
	w.accept(s, "Session-Expires", "4000;refresher=uac")
	w.pass(1999 * time.Second)
	w.expect("")
	w.pass(time.Second)
	w.refuse(w.expect("UPDATE s2"), 500, 0)
	w.pass(1000 * time.Second)
	w.refuse(w.expect("UPDATE s2"), 405, 0)
	w.accept(w.expect("re-INVITE s2"))
	w.pass(2000 * time.Second)
	a.events = nil
	w.refuse(w.expect("re-INVITE s2"), 481, 0)
	w.expect("BYE s2")
	a.hears("ended:session-expired")
}

func TestServersRequests(t *testing.T) {
	_, a, d := inCall(t)
	moved := strings.Replace(serverSDP(""), "4000", "5000", 1)
	content, _ := d.request(withBody("INVITE", moved, "<emergency-ind>true</emergency-ind>"))
	contains(t, string(content.Body), "m=audio 4 RTP/AVP 96")
	equal(t, a.stream.ports.server.Speech.Port(), 5000)
	equal(t, a.call.Emergency, true)
	a.hears("established")

	_, status := d.request(withBody("INVITE", "junk", "<emergency-ind>false</emergency-ind>"))
	equal(t, status, 488)
	content, _ = d.request(message.Request{Method: "UPDATE"})
	equal(t, len(content.Body), 0)
	d.request(withBody("UPDATE", strings.Replace(moved, "192.0.2.9", "0.0.0.0", 1), ""))
	equal(t, a.stream.ports.server.Speech.String(), "192.0.2.9:5000")
	a.hears("")

	content, _ = d.request(message.Request{Method: "INVITE"})
	contains(t, string(content.Body), "m=audio")
	d.request(withBody("ACK", serverSDP(""), ""))
	equal(t, a.stream.ports.server.Speech.Port(), 4000)
	d.request(withBody("INFO", "", "<emergency-ind>false</emergency-ind>"))
	equal(t, a.call.Emergency, false)
}

func TestEmergencyCall(t *testing.T) {
	w, a := affiliated(t, api.Prearranged)
	equal(t, a.cancelEmergency(), api.CodeUnavailable)
	a.press(emergency)
	s := w.expect("INVITE psi")
	contains(t, string(s.Body), "true</mcpttBoolean></emergency-ind>")
	w.accept(s)
	w.expect("")
	a.release()
	equal(t, a.call.Emergency && a.stream.floor[0].Indicator == subchannel.IndicatorEmergency, true)

	a.cancelEmergency()
	w.refuse(w.expect("re-INVITE s1"), 403, 7)
	equal(t, a.call.Emergency, true)
	contains(t, a.call.Problem, "7 because")
	a.cancelEmergency()
	s = w.expect("re-INVITE s1")
	contains(t, string(s.Body), "false</mcpttBoolean></emergency-ind>")
	w.accept(s)
	equal(t, a.call.Emergency || a.call.Problem != "", false)
}

func TestEmergencyUpgrade(t *testing.T) {
	w, a, _ := inCall(t)
	a.press(emergency)
	w.refuse(w.expect("re-INVITE s1"), 403, 7)
	a.hears("pending denied")
	contains(t, a.floor.Problem, "7 because")

	a.press(emergency)
	w.respond(w.expect("re-INVITE s1"), sipua.Result{Status: 491, RetryAfter: time.Second}, "")
	w.expect("")
	w.pass(time.Second)
	s := w.expect("re-INVITE s1")
	a.stream.receive(granted) // it overtakes the 200
	w.accept(s)
	a.hears("pending established granted")
	a.stream.sends("")
}

func TestEmergencyUpgradeWhileTalking(t *testing.T) {
	w, a, _ := inCall(t)
	a.talk()
	a.press(emergency)
	w.accept(w.expect("re-INVITE s1"))
	a.hears("established")
	equal(t, a.call.Emergency && a.stream.talker == a, true)
}

func TestEarlyPacketsAreKeptUntilTheAnswer(t *testing.T) {
	w, a, d := inCall(t)
	ports := a.stream.ports
	d.request(message.Request{Method: "INVITE"})
	equal(t, ports.early, true)
	d.request(withBody("ACK", serverSDP(""), ""))
	equal(t, ports.early, false)
	d.request(withBody("INVITE", serverSDP(""), ""))
	equal(t, ports.early, false)

	for _, status := range []int{403, 200} {
		a.press(emergency)
		reinvite := w.expect("re-INVITE s1")
		d.request(message.Request{Method: "UPDATE"})
		equal(t, ports.early, true)
		w.respond(reinvite, sipua.Result{Status: status}, serverSDP(""))
		equal(t, ports.early, false)
	}
}

func TestAddressChange(t *testing.T) {
	w, a, _ := inCall(t)
	a.talk()
	w.calls.SetAddress(netip.Addr{})
	w.step()
	w.expect("")
	w.calls.SetAddress(abroad)
	w.step()
	s := w.expect("re-INVITE s1")
	contains(t, string(s.Body), "c=IN IP4 198.51.100.1")
	w.accept(s)
	a.hears("")
	equal(t, a.stream.talker, a)

	w.calls.SetAddress(abroad) // a new connection
	w.step()
	w.accept(w.expect("UPDATE s1"))

	w.calls.SetAddress(home)
	w.step()
	w.refuse(w.expect("re-INVITE s1"), 481, 0)
	w.accept(w.expect("BYE s1"))
	w.pass(time.Second)
	w.refuse(w.expect("INVITE s1"), 503, 0)
	w.pass(time.Second)
	w.accept(w.expect("INVITE s1"))
	a.hears("ended:address-changed revoked connecting ended:refused connecting established")
}

func TestAfterACrash(t *testing.T) {
	for wait, rejoin := range map[time.Duration]string{29 * time.Second: "INVITE s1", 31 * time.Second: ""} {
		w, _, _ := inCall(t)
		w.start()
		w.refuse(w.expect("BYE s1"), 503, 0)
		equal(t, len(w.disk), 1)
		w.pass(wait)
		w.accept(w.expect("BYE s1"))
		equal(t, len(w.disk), 0)
		w.join("g", api.Prearranged)
		w.affiliate()
		if s := w.expect(rejoin); s != nil {
			equal(t, s.has("mc_implicit_request"), false)
			w.refuse(s, 404, 0)
			w.pass(time.Minute)
			w.expect("")
		}
	}
}

func TestRequestOutlivesARefusedRejoin(t *testing.T) {
	w, _, _ := inCall(t)
	w.start()
	w.accept(w.expect("BYE s1"))
	w.join("g", api.Prearranged).press(normal)
	w.affiliate()
	w.refuse(w.expect("INVITE s1"), 404, 0)
	w.expect("INVITE psi")
}

func TestStop(t *testing.T) {
	w, a, _ := inCall(t)
	a.talk()
	w.calls.Stop()
	w.step()
	a.stream.sends("Release")
	a.hears("ended:stopping revoked")
	equal(t, w.invite(serverSDP(""), groupCall("g")).refusal.Status, 480)
	w.accept(w.expect("BYE s1, PUBLISH presence"))
	equal(t, w.calls.Stopped(), false)
	w.accept(w.expect("PUBLISH presence"))
	equal(t, w.calls.Stopped() && len(w.disk) == 0, true)
}
