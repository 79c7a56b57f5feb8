package sipua

import (
	"context"
	cryptotls "crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mcpttd/api"
	"mcpttd/test/kamailio"
	"mcpttd/test/testenv"
)

// realPeer is a peer on real sockets.
type realPeer struct {
	*peer
	*network
}

func newRealPeer(t testing.TB, address string, config *cryptotls.Config) realPeer {
	n, err := listen(address)
	must(t, err)
	t.Cleanup(n.close)
	p := realPeer{newPeer(), n}
	go func() {
		for buf := make([]byte, maxMessage); ; {
			size, from, err := n.packets.ReadFrom(buf)
			if err != nil {
				return
			}
			p.datagram(buf[:size], n.addr, func(text string) { _ = n.send([]byte(text), addrOf(from)) })
		}
	}()
	go func() {
		for {
			conn, err := n.streams.Accept()
			if err != nil {
				return
			}
			if config != nil {
				conn = cryptotls.Server(conn, config)
			}
			p.read(conn)
		}
	}()
	return p
}

func onLoopback(t testing.TB, cfg Config) (*agent, realPeer) {
	p := newRealPeer(t, "127.0.0.1:0", nil)
	cfg.Listen, cfg.Proxy = "127.0.0.1:0", p.addr.String()
	return newAgent(t, cfg, Listen), p
}

func TestListenRefusesBadConfiguration(t *testing.T) {
	taken := newRealPeer(t, "127.0.0.1:0", nil)
	for want, cfg := range map[string]Config{
		"address already in use": {Listen: taken.addr.String(), Proxy: "localhost"},
		`"sctp"`:                 {Listen: "127.0.0.1:0", Proxy: "localhost", Transport: "sctp"},
		`"sip:localhost"`:        {Listen: "127.0.0.1:0", Proxy: "sip:localhost"},
		`"localhost:70000"`:      {Listen: "127.0.0.1:0", Proxy: "localhost:70000"},
	} {
		if _, err := Listen(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %s", err, want)
		}
	}
}

func TestCloseFreesThePort(t *testing.T) {
	address := "127.0.0.1:0"
	for range 2 {
		ua, err := Listen(Config{Listen: address, Proxy: "localhost"})
		must(t, err)
		address = ua.Addr().String()
		must(t, ua.Close())
	}
}

func TestProxyPort(t *testing.T) {
	for text, want := range map[string]string{
		"a.example": "a.example 5061", "a.example:7": "a.example 7", "::1": "::1 5061", "[::1]": "::1 5061", "[::1]:7": "::1 7",
	} {
		ua, err := newUA(Config{Proxy: text, Transport: tls}, nil)
		must(t, err)
		equal(t, text, ua.proxy.host+" "+strconv.Itoa(int(ua.proxyPort())), want)
	}
}

func TestLargestDatagrams(t *testing.T) {
	a, p := onLoopback(t, Config{})
	body := strings.Repeat("x", 65200)
	must(t, p.send([]byte(fromServer("MESSAGE", 1, body)), a.Addr()))
	got := next(t, a.messages)
	equal(t, "the length received", len(got.Body), len(body))
	got.respond(nil)
	equal(t, "the status", next(t, p.seen).status(), 200)

	p.streams.Close()
	a.send("alice", body[:60000])
	equal(t, "the length sent with TCP refused", len(next(t, p.seen).Body()), 60000)
}

func TestHalfClosedConnectionGetsItsAnswer(t *testing.T) {
	a, p := onLoopback(t, Config{})
	conn, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(a.Addr()))
	must(t, err)
	ended := p.read(conn)
	_, err = io.WriteString(conn, fromServer("MESSAGE", 1, "hello"))
	must(t, err)
	must(t, conn.CloseWrite())
	next(t, a.messages).respond(nil)
	equal(t, "the status", next(t, p.seen).status(), 200)
	next(t, ended)
}

func TestAbandonedConnectionIsReset(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	a := newAgent(t, Config{Listen: "127.0.0.1:0", Proxy: listener.Addr().String(), Transport: tcp}, Listen)
	a.send("alice", "listening")
	conn, err := listener.Accept()
	must(t, err)
	defer conn.Close()
	_, err = conn.Read(make([]byte, 1))
	must(t, err)
	a.Refresh()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the connection ended with %v, want a reset", err)
	}
}

func TestTLS(t *testing.T) {
	serverCert, serverKey := kamailio.Certificate(t)
	ourCert, ourKey := kamailio.Certificate(t)
	server, err := tlsConfig(Config{CAFile: ourCert, CertFile: serverCert, KeyFile: serverKey}, "")
	must(t, err)
	server.ClientAuth, server.ClientCAs = cryptotls.RequireAndVerifyClientCert, server.RootCAs

	for _, c := range []struct{ name, address, ca, want string }{
		{"both certificates", "127.0.0.1:0", serverCert, ""},
		{"another authority", "127.0.0.1:0", ourCert, "is not trusted: x509: certificate signed by unknown authority"},
		{"another name", "127.0.0.2:0", serverCert, "is not trusted: x509: certificate is valid for"},
		{"no CA file", "127.0.0.1:0", "/nonexistent/ca.pem", "cannot read the CA file /nonexistent/ca.pem"},
		{"no certificate in it", "127.0.0.1:0", serverKey, "holds no PEM certificate"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := newRealPeer(t, c.address, server)
			a := newAgent(t, Config{Listen: "127.0.0.1:0", Proxy: p.addr.String(), Transport: tls, CAFile: c.ca, CertFile: ourCert, KeyFile: ourKey}, Listen)
			_, result := a.send("alice", "hello")
			if c.want != "" {
				contains(t, next(t, result).Text, c.want)
				equal(t, "the number of requests", len(p.seen), 0)
				return
			}
			got := next(t, p.seen)
			equal(t, "the transport", got.Via().Transport, "TLS")
			got.answer(200)
			equal(t, "the status", next(t, result).Status, 200)
		})
	}
}

func TestTLSStandsByWithoutRegistration(t *testing.T) {
	certFile, keyFile := kamailio.Certificate(t)
	server, err := tlsConfig(Config{CertFile: certFile, KeyFile: keyFile}, "")
	must(t, err)
	listener, err := cryptotls.Listen("tcp", "127.0.0.1:0", server)
	must(t, err)
	defer listener.Close()
	a := newAgent(t, Config{Listen: "127.0.0.1:0", Proxy: listener.Addr().String(), Transport: tls, CAFile: certFile}, Listen)
	for i := range 2 {
		conn, err := listener.Accept()
		must(t, err)
		_, err = io.WriteString(conn, fromServer("MESSAGE", i, "hello"))
		must(t, err)
		equal(t, "the body", string(next(t, a.messages).Body), "hello")
		conn.Close()
	}
}

func TestKernelTellsOfANewAddress(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "addr add 10.0.0.1/32 dev lo", "addr add 10.0.0.2/32 dev lo", "addr add 10.0.0.3/32 dev lo")
	source := func(addr string) { testenv.IP(t, "route replace local 10.0.0.1 dev lo table local src "+addr) }
	source("10.0.0.2")
	p := newRealPeer(t, "10.0.0.1:5060", nil)
	a := newAgent(t, Config{Listen: ":5070", Proxy: "10.0.0.1", Register: true}, Listen)
	a.SetAccounts([]Account{account("alice")})
	for _, addr := range []string{"10.0.0.2", "10.0.0.3"} {
		source(addr)
		got := next(t, p.seen)
		for !strings.Contains(got.header("Contact"), "@"+addr+":5070>;+g") { // a retransmission
			got = next(t, p.seen)
		}
		got.accept()
		equal(t, "being fresh", a.await(api.Registered).fresh, true)
	}
}

// listenFor is [Listen] with a proxy whose SRV records lead to the given addresses.
func listenFor(addrs ...netip.AddrPort) func(Config) (*UA, error) {
	return func(cfg Config) (*UA, error) {
		cfg.Proxy = "proxy.example.org"
		ua, err := Listen(cfg)
		if err == nil {
			ua.net.lookupSRV = func(context.Context, string, string, string) (_ string, records []*net.SRV, _ error) {
				for _, addr := range addrs {
					records = append(records, &net.SRV{Target: addr.Addr().String(), Port: addr.Port()})
				}
				return "", records, nil
			}
		}
		return ua, err
	}
}

func checkUnreachablePort(t *testing.T, listen, peer string) {
	t.Helper()
	dead, live := newRealPeer(t, peer, nil), newRealPeer(t, peer, nil)
	dead.packets.Close()
	a := newAgent(t, Config{Listen: listen}, listenFor(dead.addr, live.addr))
	const requests = 10 // a later one meets the error of an earlier one
	results := make(chan Result, requests)
	for range requests {
		a.Send(outbound("alice", ""), func(r Result) { results <- r })
	}
	for done := 0; done < requests; {
		select {
		case got := <-live.seen:
			got.answer(200)
		case result := <-results:
			equal(t, "the result", result, Result{Status: 200, Text: "Reason"})
			done++
		}
	}
}

func TestKernelTellsOfAnUnreachablePort(t *testing.T) {
	checkUnreachablePort(t, "127.0.0.1:0", "127.0.0.1:0")
}

func TestUnreachablePortOnADualStackSocket(t *testing.T) {
	if testenv.InNamespace(t) {
		checkUnreachablePort(t, ":0", "127.0.0.1:0")
		checkUnreachablePort(t, ":0", "[::1]:0")
	}
}

func TestCallOverIPv6(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	for _, transport := range []string{udp, tcp} {
		p := newRealPeer(t, "[::1]:0", nil)
		a := newAgent(t, Config{Listen: "[::1]:0", Proxy: p.addr.String(), Transport: transport}, listenForCalls)
		d, response := a.invite()
		invite := p.final(t, "INVITE")
		contains(t, invite.header("Contact"), "<sip:alice@"+a.Addr().String())
		invite.answerAs("s", 200, "Contact: <sip:[::1]>", "Record-Route: <sip:[::1]:7;lr>")
		next(t, response)
		contains(t, p.final(t, "ACK").String(), "ACK sip:[::1] SIP/2.0", "Route: <sip:[::1]:7;lr>")
		invite.write(inDialog(d.State(), "sip:alice@[::1]", "BYE", 1, ""))
		equal(t, "the status of the BYE", p.final(t, "BYE").status(), 200)
		equal(t, "the reason", next(t, a.calls.ends).why, ErrBye)
	}
}

func TestIPv6(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	p := newRealPeer(t, "[::1]:5060", nil)
	a := newAgent(t, Config{Listen: ":5070", Proxy: "[::1]", Register: true}, Listen)
	a.SetAccounts([]Account{account("alice")})
	got := next(t, p.seen)
	contains(t, got.String(), "SIP/2.0/UDP [::1]:5070;", "<sip:alice@[::1]:5070>")
	got.answer(200, "Contact: <sip:alice@[::1]:5070>;expires=4000000000")
	equal(t, "our contact being found", a.await(api.Registered).Expires.Year() > 2100, true)
	must(t, p.send([]byte(fromServer("MESSAGE", 1, "hello")), netip.MustParseAddrPort("[::1]:5070")))
	equal(t, "the body", string(next(t, a.messages).Body), "hello")
}

// BenchmarkSend times Send to the peer's having parsed the last request, for
// one user and for a burst from 256. The peer's answers are not timed.
func BenchmarkSend(b *testing.B) {
	for _, transport := range []string{udp, tcp} {
		for _, users := range []int{1, 256} {
			b.Run(transport+"/users="+strconv.Itoa(users), func(b *testing.B) {
				a, p := onLoopback(b, Config{Transport: transport})
				results, calls, repeats := make(chan Result, users), make(map[string]bool), 0
				for b.Loop() {
					for i := range users {
						a.Send(outbound("user"+strconv.Itoa(i), strings.Repeat("x", 900)), func(r Result) { results <- r })
					}
					var requests []seen
					for len(requests) < users {
						got := next(b, p.seen)
						if call := got.CallID().Value(); calls[call] {
							repeats++
						} else {
							calls[call], requests = true, append(requests, got)
						}
					}
					b.StopTimer()
					for _, request := range requests {
						request.answer(200)
						equal(b, "the status", next(b, results).Status, 200)
					}
					b.StartTimer()
				}
				b.ReportMetric(float64(repeats), "retransmissions")
			})
		}
	}
}

// BenchmarkRegisteredUsers reports the heap that 256 registrations hold.
func BenchmarkRegisteredUsers(b *testing.B) {
	for b.Loop() {
		a, p := onLoopback(b, Config{Register: true})
		before := heap()
		var accounts []Account
		for i := range 256 {
			accounts = append(accounts, account("user"+strconv.Itoa(i)))
		}
		a.SetAccounts(accounts)
		for range accounts {
			next(b, p.seen).answer(200)
			a.await(api.Registered)
		}
		b.ReportMetric((heap()-before)/1024, "KiB/256users")
		a.stop()
	}
}

// BenchmarkRememberedAnswers reports the heap that a flood of MESSAGEs leaves
// behind for Timer J.
func BenchmarkRememberedAnswers(b *testing.B) {
	for b.Loop() {
		a, p := onLoopback(b, Config{})
		before := heap()
		for i := range 2*maxAnswered - 1 {
			must(b, p.send([]byte(fromServer("MESSAGE", i, "hello")), a.Addr()))
			(<-a.messages).respond(nil)
			<-p.seen
		}
		b.ReportMetric((heap()-before)/1024, "KiB")
		a.stop()
	}
}

func heap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}
