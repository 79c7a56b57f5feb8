package sipua

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// These tests have the habits of real registrars and IMS cores.

func TestReloadRegistersAChangedToken(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		a := account("alice")
		a.AccessTokenFile = writeFile(t, "old")
		r.SetAccounts([]Account{a})
		next(t, r.seen).accept()
		r.await(api.Registered)
		must(t, os.WriteFile(a.AccessTokenFile, []byte("old\n"), 0o600))
		r.SetAccounts([]Account{a})
		quiet(t, r.seen, time.Minute)

		must(t, os.WriteFile(a.AccessTokenFile, []byte("new"), 0o600))
		for _, want := range []string{"new", account("other").ClientID} {
			r.SetAccounts([]Account{a})
			got := r.within(t, 0, 0)
			contains(t, got.text(), ">"+want+"<")
			got.accept()
			equal(t, "being fresh", r.await(api.Registered).fresh, true)
			a.ClientID = account("other").ClientID
		}
	})
}

func TestPrivateIdentityIsInEveryRegister(t *testing.T) {
	const empty = `Digest username="1234@private", realm="ims.example.org", nonce="", uri="sip:ims.example.org", response=""`
	simulate(t, registering, func(t *testing.T, r *rig) {
		a := withPassword(t, "alice", "secret")
		a.Username = "1234@private"
		r.SetAccounts([]Account{a})
		got := next(t, r.seen)
		r.SetAccounts([]Account{a, withPassword(t, "bob", "secret")})
		equal(t, "the first Authorization", got.header("Authorization"), empty)
		bob := next(t, r.seen)
		equal(t, "that of a plain user name", bob.header("Authorization"), "")
		bob.accept("Expires: 100000")

		got.answer(401, `WWW-Authenticate: Digest realm="ims", nonce="n"`)
		got = next(t, r.seen)
		verify(t, got, "Authorization", a.Username, "secret")
		got.accept()
		r.send("alice", "")
		got = next(t, r.seen)
		equal(t, "that of a report", got.header("Authorization"), "")
		got.answer(200)

		r.within(t, 0, time.Hour).answer(403)
		equal(t, "the one after a dead nonce", next(t, r.seen).header("Authorization"), empty)
	})
}

func TestAssociatedIdentities(t *testing.T) {
	const registered, associated = "<sip:alice@ims.example.org>", "<sip:+15550100@ims.example.org;user=phone>"
	for list, want := range map[string]string{
		`<tel:+15550100>, <sip:x!.*!@ims>, <sip:a@fd00::1>, "A, B" ` + associated + ", <sip:b@ims>": associated,
		associated + ", <sip:alice@IMS.example.org;user=ip>":                                        registered,
		"<tel:+15550100>": registered,
		"":                registered,
	} {
		simulateCalls(t, registering, func(t *testing.T, r *rig) {
			next(t, r.seen).accept("P-Associated-URI: " + list)
			r.await(api.Registered)
			out := outbound("alice", "")
			out.Headers = append(out.Headers, message.Header{Name: "P-Preferred-Identity", Value: registered})
			r.Send(out, func(Result) {})
			r.Publish(out, func(Response) {})
			d := r.Invite(out, func(Response) {})
			for range 3 {
				got := next(t, r.seen)
				contains(t, got.header("From"), want+";tag=")
				equal(t, "the preferred identity", got.header("P-Preferred-Identity"), want)
				got.answer(200, serverContact)
			}
			r.expect(t, "ACK")
			contains(t, leg{r, d}.hangUp(t).header("From"), want)
			refresh := r.within(t, 0, time.Hour)
			contains(t, refresh.header("From"), registered)
			refresh.accept()
		})
	}
}

func TestRequestToAnAssociatedIdentity(t *testing.T) {
	simulateCalls(t, registering, func(t *testing.T, r *rig) {
		next(t, r.seen) // the REGISTER of the account that is now replaced
		r.SetAccounts([]Account{account("alice"), account("bob")})
		for range 2 {
			got := next(t, r.seen)
			name := uri(uriOf(got, "To")).User()
			got.accept("P-Associated-URI: <sip:" + name + ".1@ims>, <tel:+" + strconv.Itoa(len(name)) + ">, <sip:shared@ims>")
			r.await(api.Registered)
		}
		for i, c := range []struct{ uri, to, called, want string }{
			{"sip:bob.1@ims", "sip:group@mcx", "", "bob"},
			{"sip:x@192.0.2.10", "tel:+5", "", "alice"},
			{"sip:x@192.0.2.10", "sip:group@mcx", "tel:+3", "bob"},
			{"sip:bob@192.0.2.10", "sip:shared@ims", "", "bob"},
			{"sip:x@192.0.2.10", "sip:nobody@ims", "", ""},
		} {
			address := strings.NewReplacer("sip:alice@192.0.2.10", c.uri, "sip:alice@ims.example.org", c.to).Replace
			var want message.Identity
			if c.want != "" {
				want = account(c.want).Identity
			}
			r.inject(address(fromServer("MESSAGE", i, "", "P-Called-Party-ID: <"+c.called+">")), proxyAddr)
			got := next(t, r.messages)
			addressee, _ := sipuri.Parse(got.URI)
			equal(t, "a MESSAGE to "+c.to+" naming the user", addressee == want.PublicID, c.want != "")
			got.respond(nil)

			r.inject(address(fromServer("INVITE", i, "", serverContact, "P-Called-Party-ID: <"+c.called+">")), proxyAddr)
			invite := next(t, r.calls.invites)
			equal(t, "the user of an INVITE to "+c.to, invite.user, want)
			invite.Hangup(nil)
		}
	})
}

func TestRemovalOfTheOldContactIsGivenUp(t *testing.T) {
	for name, answer := range map[string]func(seen){
		"refused with 400": func(s seen) { s.answer(400) },
		"refused with 403": func(s seen) { s.answer(403) },
		"refused with 500": func(s seen) { s.answer(500) },
		"both are removed": func(s seen) { s.answer(200, "Contact: <sip:alice@another.device>;expires=100") },
		"no time is given": func(s seen) { s.answer(200, "Contact: <"+uriOf(s, "Contact")+">;expires=0") },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, registering, func(t *testing.T, r *rig) {
				r.registered(t)
				r.move(new(secondAddr.Addr()))
				answer(next(t, r.seen))
				got := r.within(t, 0, 0)
				equal(t, "the contacts", len(got.GetHeaders("Contact")), 1)
				equal(t, "the one left", uriOf(got, "Contact"), "sip:alice@192.0.2.2:5060")
				equal(t, "the state meanwhile", next(t, r.changes).State, api.Registering)
				quiet(t, r.changes, 0)
				got.accept()
				equal(t, "being fresh", next(t, r.changes).fresh, true)
			})
		})
	}
}

// answerThrough answers with the Via that a proxy writes behind a NAT.
func (s seen) answerThrough(nat string, status int, headers ...string) {
	write := s.write
	s.write = func(text string) { write(strings.Replace(text, ";rport", ";"+nat, 1)) }
	s.answer(status, append(headers, "Contact: "+headerValue(s, "Contact"))...)
}

func TestOuterAddressIsRegistered(t *testing.T) {
	const nat = "received=203.0.113.9;rport=40000"
	for _, c := range []struct{ transport, token, via, want string }{
		{udp, "short", nat, "203.0.113.9:40000"},
		{udp, "short", "received=203.0.113.9", "203.0.113.9:5060"},
		{udp, "short", "rport=40000", "192.0.2.10:40000"},
		{udp, "short", "rport=40000;received=2001:db8::9", "[2001:db8::9]:40000"},
		{tcp, "short", nat, "203.0.113.9:40000;transport=tcp"},
		{udp, strings.Repeat("long", 400), nat, "203.0.113.9:40000;transport=tcp"},
	} {
		simulateCalls(t, Config{Register: true, Transport: c.transport}, func(t *testing.T, r *rig) {
			next(t, r.seen).accept()
			r.await(api.Registered)
			a := account("alice")
			a.AccessTokenFile = writeFile(t, c.token)
			r.SetAccounts([]Account{a})
			first := next(t, r.seen)
			first.answerThrough(c.via, 200)
			second := r.within(t, 0, 0)
			equal(t, "the contact", uriOf(second, "Contact"), "sip:alice@"+c.want)
			contains(t, second.header("Contact"), "<"+uriOf(first, "Contact")+">;expires=0")
			contains(t, second.header("Via"), " 192.0.2.10:5060;")
			second.answerThrough(c.via, 200)
			equal(t, "being fresh", r.await(api.Registered).fresh, true)
			quiet(t, r.seen, time.Minute)
			equal(t, "the times that calls are told of the address", len(r.calls.addresses), 2)

			r.invite()
			invite := r.expect(t, "INVITE")
			equal(t, "the contact of a call", uriOf(invite, "Contact"), "sip:alice@"+c.want)
			invite.answer(480)
		})
	}
}

func TestNATThatChangesIsFollowed(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		next(t, r.seen).answerThrough("received=192.0.2.10;rport=5060", 200)
		r.await(api.Registered)
		r.send("alice", "")
		next(t, r.seen).answerThrough("rport=1", 200)
		got := r.within(t, 0, 0)
		equal(t, "the contact after a report's answer", uriOf(got, "Contact"), "sip:alice@192.0.2.10:1")

		// One that never settles is not followed for ever.
		for port := range maxCorrections {
			got.answerThrough("rport="+strconv.Itoa(2+port), 200)
			got = r.within(t, 0, 0)
		}
		got.answerThrough("rport=9", 200)
		equal(t, "being fresh", r.await(api.Registered).fresh, true)
		quiet(t, r.seen, time.Minute)
	})
}

func TestLongRequestsCanStayOnUDP(t *testing.T) {
	simulate(t, Config{KeepLongOnUDP: true}, func(t *testing.T, r *rig) {
		r.send("alice", long(""))
		equal(t, "the transport", r.within(t, 0, 0).Via().Transport, "UDP")
		equal(t, "the number of dials", r.dials.Load(), 0)
	})
}
