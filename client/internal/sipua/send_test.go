package sipua

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/icholy/digest"

	"mcpttd/client/message"
)

func TestSend(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		_, result := r.send("alice", "hello")
		got := next(t, r.seen)
		equal(t, "the next hop", got.to, proxyAddr)
		contains(t, got.String(), "MESSAGE sip:mbms@mcx.example.org SIP/2.0\r\n", "SIP/2.0/UDP 192.0.2.10:5060;branch=z9hG4bK", ";rport",
			"From: <sip:alice@ims.example.org>;tag=", "To: <sip:mbms@mcx.example.org>", "Content-Type: text/plain", "\r\n\r\nhello")
		got.answer(100)
		got.answer(503, "Retry-After: 120 (busy);duration=60", "Warning: 399 mcx \"too \x1b[1mbusy\"")
		got.answer(200)
		equal(t, "the result", next(t, result), Result{Status: 503, Text: "Reason (too ?[1mbusy)", RetryAfter: 2 * time.Minute})
		quiet(t, result, time.Minute)
		quiet(t, r.seen, 0)
	})
}

func TestBurstIsPacedByItsAnswers(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		start := time.Now()
		for n := range 256 {
			r.send("user"+strconv.Itoa(n), "hello")
		}
		synctest.Wait()
		equal(t, "the requests sent at once", len(r.seen), 64)
		for range 10 {
			next(t, r.seen).answer(200)
		}
		synctest.Wait()
		equal(t, "the requests unanswered", len(r.seen), 64)
		for range 246 {
			next(t, r.seen)
		}
		equal(t, "the time of the last, with no more answers", time.Since(start), 20*time.Millisecond)
	})
}

func TestHeaderCannotBeInjected(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		out, result := outbound("alice", ""), make(chan Result, 1)
		out.Headers = []message.Header{{Name: "Subject", Value: "a\r\nRoute: <sip:elsewhere>"}}
		r.Send(out, func(res Result) { result <- res })
		contains(t, next(t, result).Text, "line break")
		quiet(t, r.seen, time.Minute)
	})
}

func TestRetransmissionTimes(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		start := time.Now()
		_, result := r.send("alice", "hello")
		for _, at := range []int64{0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500} {
			next(t, r.seen)
			equal(t, "the time of a transmission", time.Since(start).Milliseconds(), at)
		}
		equal(t, "the result", next(t, result), Result{Text: "no answer through the proxy proxy.example.org"})
		equal(t, "the time of the result", time.Since(start), 32*time.Second)
	})
}

func TestProvisionalResponseSlowsRetransmission(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		start := time.Now()
		r.send("alice", "hello")
		for _, at := range []int64{0, 500, 4500, 8500} {
			next(t, r.seen).answer(100)
			equal(t, "the time of a transmission", time.Since(start).Milliseconds(), at)
		}
	})
}

func TestWaitForAConnectionCountsTowardsTheTimeOut(t *testing.T) {
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		r.dialDelay.Store(int64(5 * time.Second))
		start := time.Now()
		_, result := r.send("alice", "hello")
		contains(t, next(t, result).Text, "no answer")
		equal(t, "the time of the result", time.Since(start), 32*time.Second)
	})
}

func TestSendErrorEndsTheTransaction(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		_, repeated := r.send("alice", "")
		next(t, r.seen)
		r.refuseUDP.Store(true)
		_, first := r.send("bob", "")
		for _, result := range []<-chan Result{first, repeated} {
			equal(t, "the result", next(t, result), Result{Text: "cannot send to the proxy proxy.example.org: operation not permitted"})
			quiet(t, result, time.Minute)
		}
	})
}

func TestStopRetransmitting(t *testing.T) {
	t.Run("stops retransmission but passes the answer on", func(t *testing.T) {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			tx, result := r.send("alice", "listening")
			got := next(t, r.seen)
			tx.StopRetransmitting()
			quiet(t, r.seen, 20*time.Second)
			got.answer(200)
			equal(t, "the status", next(t, result).Status, 200)
			tx.StopRetransmitting()
			quiet(t, result, time.Minute)
		})
	})
	t.Run("still times out", func(t *testing.T) {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			tx, result := r.send("alice", "listening")
			next(t, r.seen)
			tx.StopRetransmitting()
			contains(t, next(t, result).Text, "no answer")
		})
	})
	t.Run("answers no challenge", func(t *testing.T) {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			r.SetAccounts([]Account{withPassword(t, "alice", "secret")})
			tx, result := r.send("alice", "listening")
			got := next(t, r.seen)
			tx.StopRetransmitting()
			got.answer(407, proxyChallenge("n1"))
			equal(t, "the status", next(t, result).Status, 0)
			quiet(t, r.seen, time.Minute)
		})
	})
	t.Run("holds back what waits for a connection", func(t *testing.T) {
		simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
			r.dialDelay.Store(int64(time.Second))
			start := time.Now()
			tx, result := r.send("alice", "listening")
			r.send("alice", "not-listening")
			synctest.Wait()
			tx.StopRetransmitting()
			equal(t, "the status", next(t, result).Status, 0)
			equal(t, "the time of the result", time.Since(start), 0)
			equal(t, "the first on the wire", next(t, r.seen).text(), "not-listening")
		})
	})
}

func TestLongRequestGoesByTCPInOrder(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.dialDelay.Store(int64(50 * time.Millisecond))
		r.send("alice", long("1"))
		r.send("alice", "2")
		r.send("bob", "3")
		got := next(t, r.seen)
		equal(t, "bob's message, which does not wait", got.text(), "3")
		equal(t, "its transport", got.Via().Transport, "UDP")
		for _, want := range []string{"1", "2"} {
			got = next(t, r.seen)
			equal(t, "alice's next message", got.text(), want)
			equal(t, "its going by TCP", got.conn != nil && got.Via().Transport == "TCP", true)
			got.answer(200)
		}
		synctest.Wait()
		r.send("alice", "4")
		equal(t, "the transport of a later short one", next(t, r.seen).Via().Transport, "UDP")
	})
}

func TestFallBackToUDP(t *testing.T) {
	for name, c := range map[string]struct{ dial, wait time.Duration }{
		"refused": {0, 0},
		"dropped": {time.Hour, fallBackTime},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, r *rig) {
				r.refuseTCP.Store(true)
				r.dialDelay.Store(int64(c.dial))
				exchange := func(wait time.Duration, transport string) {
					t.Helper()
					start := time.Now()
					r.send("alice", long(""))
					got := next(t, r.seen)
					equal(t, "the wait", time.Since(start), wait)
					equal(t, "the transport", got.Via().Transport, transport)
					got.answer(200)
					time.Sleep(time.Minute)
				}
				exchange(c.wait, "UDP")
				exchange(0, "UDP")
				equal(t, "the number of dials", r.dials.Load(), 1)

				r.refuseTCP.Store(false)
				r.dialDelay.Store(int64(time.Second))
				time.Sleep(probeTime)
				exchange(0, "UDP")
				exchange(0, "TCP")
			})
		})
	}
}

func TestSilentTCPFallsBackToUDP(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		_, result := r.send("alice", long(""))
		equal(t, "the first transport", next(t, r.seen).Via().Transport, "TCP")
		equal(t, "the status", next(t, result).Status, 0)
		r.send("alice", long(""))
		equal(t, "the second transport", next(t, r.seen).Via().Transport, "UDP")
	})
}

func TestProxyThatHangsUpGetsUDP(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for range 2 {
			_, result := r.send("alice", long(""))
			next(t, r.seen).conn.Close()
			equal(t, "the status", next(t, result).Status, 0)
		}
		r.send("alice", long(""))
		equal(t, "the third transport", next(t, r.seen).Via().Transport, "UDP")
	})
}

func TestFailingNameMakesNoStorm(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for range 600 {
			r.send("alice", "")
			time.Sleep(100 * time.Millisecond)
		}
		if lookups := r.lookups.Load(); lookups > 9 {
			t.Errorf("%d look-ups in a minute", lookups)
		}
	}, func(r *rig) { r.names.Store(nil) })
}

func TestDroppedConnectionFailsAtOnce(t *testing.T) {
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		start := time.Now()
		_, first := r.send("alice", "1")
		_, second := r.send("bob", "2")
		next(t, r.seen)
		next(t, r.seen).conn.Close()
		for _, result := range []<-chan Result{first, second} {
			equal(t, "the result", next(t, result), Result{Text: "lost the connection to the proxy proxy.example.org: closed by the proxy"})
		}
		_, third := r.send("alice", "3")
		next(t, r.seen).answer(200)
		equal(t, "the status on a new connection", next(t, third).Status, 200)
		equal(t, "the time taken", time.Since(start), 0)
	})
}

func TestBurstSharesOneLookupAndOneDial(t *testing.T) {
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		const rtt = 30 * time.Millisecond
		r.dialDelay.Store(int64(rtt))
		start := time.Now()
		for i := range 256 {
			r.send("user"+strconv.Itoa(i), strconv.Itoa(i))
		}
		for i := range 256 {
			equal(t, "the next body, with none answered", next(t, r.seen).text(), strconv.Itoa(i))
		}
		equal(t, "the time taken", time.Since(start), rtt)
		equal(t, "look-ups and dials", [2]int64{r.lookups.Load(), r.dials.Load()}, [2]int64{1, 1})
	})
}

func TestRefusedConnectionMakesNoStorm(t *testing.T) {
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		r.refuseTCP.Store(true)
		var result <-chan Result
		for range 600 {
			_, result = r.send("alice", "")
			time.Sleep(100 * time.Millisecond)
		}
		equal(t, "the result", next(t, result), Result{Text: "cannot connect to the proxy proxy.example.org: connection refused"})
		if dials, lookups := r.dials.Load(), r.lookups.Load(); dials > 65 || lookups > 14 {
			t.Errorf("%d dials and %d look-ups in a minute", dials, lookups)
		}
		equal(t, "the number of log lines", strings.Count(r.logged(), "\n"), 1)
	})
}

func TestNameThatFailsAtStart(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		_, result := r.send("alice", "")
		equal(t, "the result", next(t, result), Result{Text: "cannot resolve the proxy proxy.example.org: no such host"})
		r.inject(fromServer("MESSAGE", 1, ""), proxyAddr)
		equal(t, "the status of a request meanwhile", next(t, r.seen).status(), 503)

		r.names.Store(&[]netip.Addr{proxyAddr.Addr()})
		time.Sleep(2 * firstResolve)
		r.send("alice", "")
		equal(t, "the next hop", next(t, r.seen).to, proxyAddr)
	}, func(r *rig) { r.names.Store(nil) })
}

func TestSilentProxyIsLeft(t *testing.T) {
	second, third := netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		unanswered := func(want netip.Addr) {
			t.Helper()
			_, alice := r.send("alice", "")
			_, bob := r.send("bob", "")
			next(t, alice)
			next(t, bob)
			for len(r.seen) > 0 {
				equal(t, "the next hop", (<-r.seen).to.Addr(), want)
			}
			time.Sleep(time.Second)
		}
		unanswered(proxyAddr.Addr())
		r.names.Store(&[]netip.Addr{third})
		unanswered(second)
		unanswered(third)
	}, func(r *rig) { r.names.Store(&[]netip.Addr{proxyAddr.Addr(), second}) })
}

func proxyChallenge(nonce string, more ...string) string {
	return strings.Join(append([]string{`Proxy-Authenticate: Digest realm="ims", nonce="` + nonce + `"`}, more...), ", ")
}

// verify works out the response of RFC 7616 3.4.1 for itself.
func verify(t *testing.T, got seen, header, user, password string) *digest.Credentials {
	t.Helper()
	c, err := digest.ParseCredentials(got.header(header))
	must(t, err)
	hash := func(parts ...string) string {
		text := []byte(strings.Join(parts, ":"))
		if strings.HasPrefix(c.Algorithm, "SHA-256") {
			return fmt.Sprintf("%x", sha256.Sum256(text))
		}
		return fmt.Sprintf("%x", md5.Sum(text))
	}
	start := strings.Fields(got.String())
	a1, a2 := hash(user, "ims", password), hash(start[0], start[1])
	if strings.HasSuffix(c.Algorithm, "-sess") {
		a1 = hash(a1, c.Nonce, c.Cnonce)
	}
	if c.QOP == "auth-int" {
		a2 = hash(start[0], start[1], hash(string(got.Body())))
	}
	want := hash(a1, c.Nonce, a2)
	if c.QOP != "" {
		want = hash(a1, c.Nonce, fmt.Sprintf("%08x", c.Nc), c.Cnonce, c.QOP, a2)
	}
	equal(t, "the digest", c.Response, want)
	return c
}

func TestDigestForms(t *testing.T) {
	for _, c := range []struct {
		status         int
		headers        []string
		algorithm, qop string
	}{
		{407, []string{proxyChallenge("n")}, "", ""},
		{407, []string{proxyChallenge("n", `qop="auth-int, auth"`, "algorithm=MD5", `opaque="o"`)}, "MD5", "auth"},
		{407, []string{proxyChallenge("n", `qop="auth-int"`)}, "", "auth-int"},
		{407, []string{proxyChallenge("n", "algorithm=AKAv1-MD5"), proxyChallenge("n", "algorithm=SHA-256", "qop=auth"), proxyChallenge("n")}, "SHA-256", "auth"},
		{407, []string{`Proxy-Authenticate: DIGEST Realm="ims", NONCE = "n", Qop="AUTH"`}, "", "auth"},
		{407, []string{proxyChallenge("n", "node=sbc.2", "flag", `note="a, nonce=b"`, "qop=auth,auth-int")}, "", "auth"},
		{407, []string{`Proxy-Authenticate: Basic realm="x", Digest realm=ims,nonce=a.b/c+d=,, Bearer realm="y"`}, "", ""},
		{407, []string{proxyChallenge("n", "algorithm=MD5-sess", "qop=auth")}, "MD5-sess", "auth"},
		{407, []string{proxyChallenge("n", "algorithm=MD5-sess")}, "MD5-sess", ""},
		{407, []string{proxyChallenge("n", `algorithm="SHA-256-sess"`, "qop=auth-int")}, "SHA-256-sess", "auth-int"},
		{401, []string{`www-authenticate: digest realm="ims",nonce="n",qop="auth"`}, "", "auth"},
	} {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			r.SetAccounts([]Account{withPassword(t, "alice", "pass word")})
			_, result := r.send("alice", "hello")
			first := next(t, r.seen)
			first.answer(c.status, c.headers...)
			second := next(t, r.seen)
			got := verify(t, second, map[int]string{401: "Authorization", 407: "Proxy-Authorization"}[c.status], "alice", "pass word")
			equal(t, "algorithm and qop", [2]string{got.Algorithm, got.QOP}, [2]string{c.algorithm, c.qop})
			equal(t, "Call-ID", second.header("Call-ID"), first.header("Call-ID"))
			equal(t, "CSeq", second.header("CSeq"), "2 MESSAGE")
			first.answer(c.status, c.headers...) // a repeated challenge is not a second one
			second.answer(200)
			equal(t, "the status", next(t, result).Status, 200)
		})
	}
}

func TestNonceIsReusedAndRenewed(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		a := withPassword(t, "alice", "old")
		a.Username = "alice@private"
		r.SetAccounts([]Account{a})
		r.send("alice", "")
		next(t, r.seen).answer(407, proxyChallenge("n1", "qop=auth"))
		for count := 1; count <= 3; count++ {
			got := next(t, r.seen)
			equal(t, "the nonce count", verify(t, got, "Proxy-Authorization", a.Username, "old").Nc, count)
			got.answer(200)
			r.send("alice", "")
		}

		must(t, os.WriteFile(a.PasswordFile, []byte("new"), 0o600))
		next(t, r.seen).answer(407, proxyChallenge("n2", "qop=auth"))
		next(t, r.seen).answer(407, proxyChallenge("n3", "qop=auth", "stale=TRUE"))
		got := verify(t, next(t, r.seen), "Proxy-Authorization", a.Username, "new")
		equal(t, "nonce and count", fmt.Sprint(got.Nonce, got.Nc), "n31")
	})
}

func TestChallengesEnd(t *testing.T) {
	for _, c := range []struct {
		name, parameter, file string
		requests, status      int
		text                  string
	}{
		{"wrong password", "qop=auth", "valid", 2, 407, `the password of "alice" is not accepted`},
		{"always stale", "stale=true", "valid", maxChallenges + 1, 407, "the challenges do not end"},
		{"AKA", "algorithm=AKAv1-MD5", "valid", 1, 407, `mode = "app"`},
		{"unknown algorithm", "algorithm=ROT13", "valid", 1, 407, `"ROT13"`},
		{"no password", "qop=auth", "", 1, 407, "no password_file"},
		{"missing file", "qop=auth", "/nonexistent/password", 1, 0, "cannot read the password file /nonexistent/password: no such file"},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, r *rig) {
				a := withPassword(t, "alice", "secret")
				if c.file != "valid" {
					a.PasswordFile = c.file
				}
				r.SetAccounts([]Account{a})
				_, result := r.send("alice", "")
				for i := range c.requests {
					next(t, r.seen).answer(407, proxyChallenge(strconv.Itoa(i), c.parameter))
				}
				got := next(t, result)
				equal(t, "the status", got.Status, c.status)
				contains(t, got.Text, c.text)
				quiet(t, r.seen, time.Minute)
			})
		})
	}
}

func TestNothingIsLeftBehind(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.send("alice", "answered")
		next(t, r.seen).answer(200)
		r.send("bob", long("timed out"))
		tx, _ := r.send("carol", "stopped")
		tx.StopRetransmitting()
		time.Sleep(time.Minute)
		r.stop()
		equal(t, "what is held", len(r.open)+len(r.users)+len(r.blocked)+r.pending, 0)
	})
}
