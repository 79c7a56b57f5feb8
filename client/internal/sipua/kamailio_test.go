package sipua

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
	"mcpttd/test/kamailio"
)

func behind(t *testing.T, k *kamailio.Server, transport string, expires time.Duration) *agent {
	cfg := Config{Listen: "127.0.0.1:0", Proxy: k.Addr, Transport: transport, Register: true, Expires: expires, CAFile: k.CAFile}
	if transport == tls {
		cfg.Proxy = strings.Replace(k.TLSAddr, "127.0.0.1", "localhost", 1)
	}
	return newAgent(t, cfg, listenForCalls)
}

func listenForCalls(cfg Config) (*UA, error) {
	ua, err := Listen(cfg)
	if err == nil {
		ua.SetCallHandler(newRecorder())
	}
	return ua, err
}

// announce sends alice a MESSAGE through Kamailio, and checks that it is answered.
func announce(t *testing.T, server realPeer, k *kamailio.Server, a *agent, number int) {
	t.Helper()
	request := strings.Replace(fromServer("MESSAGE", number, long("announcement"), "Max-Forwards: 70"), "@192.0.2.10", "@ims.example.org", 1)
	must(t, server.send([]byte(request), netip.MustParseAddrPort(k.Addr)))
	got := next(t, a.messages)
	equal(t, "the body", string(got.Body), long("announcement"))
	got.respond(nil)
	for {
		if res := next(t, server.seen); res.CallID().Value() == strconv.Itoa(number) {
			equal(t, "the status", res.status(), 200)
			return
		}
	}
}

func TestKamailio(t *testing.T) {
	for transport, algorithm := range map[string]string{udp: "MD5", tcp: "SHA-256", tls: "MD5"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			server := newRealPeer(t, "127.0.0.1:0", nil)
			k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"},
				Upstream: server.addr.String(), Algorithm: algorithm, MinExpires: 600})
			a := behind(t, k, transport, time.Minute)
			alice := withPassword(t, "alice", "secret")
			alice.AccessTokenFile = writeFile(t, "token")
			a.SetAccounts([]Account{alice})
			if left := time.Until(a.await(api.Registered).Expires); left < 8*time.Minute {
				t.Errorf("registered for %v, which Kamailio's 423 forbids", left)
			}
			announce(t, server, k, a, 1)

			for _, body := range []string{"short", long("long")} {
				_, result := a.send("alice", body)
				got := next(t, server.seen)
				for string(got.Body()) != body { // a retransmission
					got = next(t, server.seen)
				}
				equal(t, "the asserted identity", got.header("P-Asserted-Identity"), "<sip:alice@ims.example.org>")
				got.answer(200)
				equal(t, "the status", next(t, result).Status, 200)
			}

			a.Refresh()
			a.await(api.Registered)
			equal(t, "the contacts after a new connection", k.Contacts("alice"), 1)
			announce(t, server, k, a, 2)

			if transport != udp {
				k.Restart()
				equal(t, "being fresh after Kamailio's restart", a.await(api.Registered).fresh, true)
				announce(t, server, k, a, 3)
			}
			a.Unregister(t.Context())
			equal(t, "the contacts at the end", k.Contacts("alice"), 0)
			equal(t, "a secret being logged", strings.Contains(a.logged(), "secret") || strings.Contains(a.logged(), "token"), false)
		})
	}
}

func TestKamailioKeepsAnotherDevicesContact(t *testing.T) {
	t.Parallel()
	k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}})
	app, daemon := behind(t, k, udp, time.Hour), behind(t, k, udp, 2*time.Second)
	alice := withPassword(t, "alice", "secret")
	app.SetAccounts([]Account{alice})
	app.await(api.Registered)
	alice.ClientID = account("other").ClientID
	daemon.SetAccounts([]Account{alice})
	for range 2 { // the second is a refresh, due by our own contact's expiry
		daemon.await(api.Registered)
	}
	daemon.Unregister(t.Context())
	equal(t, "the contacts left", k.Contacts("alice"), 1)
}

func TestKamailioProblems(t *testing.T) {
	t.Parallel()
	k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}})

	a, alice := behind(t, k, udp, 0), withPassword(t, "alice", "wrong")
	a.SetAccounts([]Account{alice})
	equal(t, "the problem", a.await(api.RegistrationFailed).Problem, `the registrar answers 401 Unauthorized: the password of "alice" is not accepted`)
	must(t, os.WriteFile(alice.PasswordFile, []byte("secret\r\n"), 0o600))
	a.SetAccounts([]Account{alice})
	a.await(api.Registered)

	a = newAgent(t, Config{Listen: "127.0.0.1:0", Proxy: k.TLSAddr, Transport: tls, Register: true}, Listen)
	a.SetAccounts([]Account{alice})
	contains(t, a.await(api.RegistrationFailed).Problem, "the certificate of the proxy "+k.TLSAddr+" is not trusted")
}

// final returns the next request or final response whose CSeq ends in the given text.
func (p *peer) final(t *testing.T, cseq string) seen {
	t.Helper()
	for {
		got := next(t, p.seen)
		res, isResponse := got.Message.(*sip.Response)
		if strings.HasSuffix(got.header("CSeq"), cseq) && (!isResponse || !res.IsProvisional()) {
			return got
		}
	}
}

func TestKamailioCalls(t *testing.T) {
	for _, transport := range []string{udp, tcp, tls} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			server := newRealPeer(t, "127.0.0.1:0", nil)
			contact := "Contact: <sip:session@" + server.addr.String() + ">"
			k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}, Upstream: server.addr.String()})
			send := func(text string) { must(t, server.send([]byte(text), netip.MustParseAddrPort(k.Addr))) }
			a := behind(t, k, transport, 0)
			a.SetAccounts([]Account{withPassword(t, "alice", "secret")})
			a.await(api.Registered)

			// Our call, which is long enough for TCP, and which we end.
			var d *Dialog
			response := await(func(done func(Response)) { d = a.Invite(outbound("alice", long("offer")), done) })
			server.final(t, "INVITE").answerAs("s", 200, contact)
			equal(t, "the status", next(t, response).Status, 200)
			equal(t, "there being a route", len(d.State().Route) > 0, true)
			server.final(t, "ACK")
			response = await(func(done func(Response)) { d.Reinvite(offer, done) })
			server.final(t, "3 INVITE").answer(200, contact)
			equal(t, "the status of the re-INVITE", next(t, response).Status, 200)
			result := await(d.Hangup)
			server.final(t, "BYE").answer(200)
			equal(t, "the status of the BYE", next(t, result).Status, 200)

			// One that we cancel.
			d, _ = a.invite()
			invite := server.final(t, "INVITE")
			for invite.header("Call-ID") != d.State().CallID { // a retransmission
				invite = server.final(t, "INVITE")
			}
			invite.answer(180)
			result = await(d.Hangup)
			server.final(t, "CANCEL").answer(200)
			invite.answer(487)
			equal(t, "the status of the cancelled INVITE", next(t, result).Status, 487)

			// The server's call, which it ends.
			send(strings.Replace(fromServer("INVITE", 1, "offer", contact, "Max-Forwards: 70"), "@192.0.2.10", "@ims.example.org", 1))
			got := next(t, a.calls.invites)
			got.Accept(got.user, offer)
			ok := server.final(t, "1 INVITE")
			route := headerList(ok, "Record-Route")
			slices.Reverse(route)
			for i, method := range []string{"ACK", "BYE"} {
				send(inDialog(got.State(), uriOf(ok, "Contact"), method, 1+i, "", "Max-Forwards: 70", "Route: "+strings.Join(route, ", ")))
			}
			equal(t, "the status of the server's BYE", server.final(t, "2 BYE").status(), 200)
			equal(t, "the reason", next(t, a.calls.ends).why, ErrBye)
		})
	}
}

func TestKamailioForgetsARegistration(t *testing.T) {
	t.Parallel()
	k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}, MustRegister: true})
	a := behind(t, k, udp, 0)
	status := func() int {
		_, result := a.send("alice", "not-listening")
		return next(t, result).Status
	}
	a.SetAccounts([]Account{withPassword(t, "alice", "secret")})
	a.await(api.Registered)
	equal(t, "the status at first", status(), 200)
	k.Restart()
	equal(t, "the status after the restart", status(), 403)
	a.Reregister(aliceID)
	equal(t, "being fresh", a.await(api.Registered).fresh, true)
	equal(t, "the status then", status(), 200)
}

func TestKamailioAsAnIMSCore(t *testing.T) {
	t.Parallel()
	k := kamailio.Start(t, kamailio.Config{
		Passwords: map[string]string{"barred": "secret", "alice": "secret"},
		OnRequest: `if (is_method("REGISTER") && !($hdr(Authorization) =~ "1234@private")) { sl_send_reply("403", "User Unknown"); exit; }
			if (is_method("MESSAGE") && $fU == "barred") { sl_send_reply("403", "Barred"); exit; }`,
		OnRegister: `append_to_reply("P-Associated-URI: <tel:+15550100>, <sip:alice@private>\r\nContact: <sip:a@fd00::19>;expires=5\r\n");`,
	})
	a, barred := behind(t, k, udp, 0), withPassword(t, "barred", "secret")
	barred.PublicID, barred.Username = uri("sip:barred@private"), "1234@private"
	a.SetAccounts([]Account{barred})
	if left := time.Until(a.await(api.Registered).Expires); left < 50*time.Minute {
		t.Errorf("registered for only %v", left)
	}
	_, result := a.send("barred", "report")
	equal(t, "the status", next(t, result).Status, 200)
}

// nat relays datagrams between one inner host and a server, and returns the
// address that stands for the server on the inside and its own on the outside.
func nat(t *testing.T, server string) (inside, outside netip.AddrPort) {
	in, out := newUDP(t), newUDP(t)
	var host atomic.Pointer[netip.AddrPort]
	relay := func(from, to *net.UDPConn, next func(source netip.AddrPort) netip.AddrPort) {
		for buf := make([]byte, maxMessage); ; {
			n, source, err := from.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			_, _ = to.WriteToUDPAddrPort(buf[:n], next(source)) // a loss is repeated
		}
	}
	go relay(in, out, func(source netip.AddrPort) netip.AddrPort {
		host.Store(&source)
		return netip.MustParseAddrPort(server)
	})
	go relay(out, in, func(netip.AddrPort) netip.AddrPort { return *host.Load() })
	return addrOf(in.LocalAddr()), addrOf(out.LocalAddr())
}

func newUDP(t *testing.T) *net.UDPConn {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestKamailioThroughANAT(t *testing.T) {
	t.Parallel()
	server := newRealPeer(t, "127.0.0.1:0", nil)
	k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}})
	inside, outside := nat(t, k.Addr)
	a := newAgent(t, Config{Listen: "127.0.0.1:0", Proxy: inside.String(), Register: true, KeepLongOnUDP: true}, Listen)
	a.SetAccounts([]Account{withPassword(t, "alice", "secret")})
	a.await(api.Registered)
	equal(t, "the contacts", k.Contacts("alice"), 1)
	request := strings.Replace(fromServer("MESSAGE", 1, "hello", "Max-Forwards: 70"), "@192.0.2.10", "@ims.example.org", 1)
	must(t, server.send([]byte(request), netip.MustParseAddrPort(k.Addr)))
	equal(t, "the contact that Kamailio sends to", next(t, a.messages).URI, "sip:alice@"+outside.String())
}
