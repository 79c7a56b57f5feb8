package sipua

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/api"
)

var registering = Config{Register: true}

// registered takes alice through a first registration, and returns its request.
func (r *rig) registered(t *testing.T, headers ...string) seen {
	t.Helper()
	r.SetAccounts([]Account{account("alice")})
	equal(t, "the first state", next(t, r.changes).State, api.Registering)
	got := next(t, r.seen)
	got.answer(200, headers...)
	c := next(t, r.changes)
	equal(t, "being freshly registered", c.State == api.Registered && c.fresh, true)
	return got
}

// within waits for the next request, and checks how long that took.
func (r *rig) within(t *testing.T, least, most time.Duration) seen {
	t.Helper()
	start := time.Now()
	select {
	case got := <-r.seen:
		if waited := time.Since(start); waited < least {
			t.Fatalf("a request came after %v, want at least %v", waited, least)
		}
		return got
	case <-time.After(most + 2*registerGap):
		t.Fatalf("no request came within %v", most)
		return seen{}
	}
}

func TestRegisterRequest(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		a := account("alice")
		a.AccessTokenFile = writeFile(t, "to<ken\r\n")
		r.SetAccounts([]Account{a})
		got := next(t, r.seen)
		contains(t, got.String(), "REGISTER sip:ims.example.org SIP/2.0", "To: <sip:alice@ims.example.org>", "Expires: 3600",
			`Contact: <sip:alice@192.0.2.10:5060>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";+sip.instance="<`+a.ClientID+`>"`,
			"application/vnd.3gpp.mcptt-info+xml", ">to&lt;ken<", ">"+a.ClientID+"<")

		got.answer(403, `Warning: 399 mcx "101 to<ken has expired"`)
		equal(t, "the problem", r.await(api.RegistrationFailed).Problem, "the registrar answers 403 Reason (101 [access token] has expired)")
		must(t, os.WriteFile(a.AccessTokenFile, []byte("renewed"), 0o600))
		contains(t, next(t, r.seen).text(), ">renewed<")
		equal(t, "the token being logged", strings.Contains(r.logged(), "to<ken"), false)
	})
}

func TestNoRegistrationUnlessAsked(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		r.Refresh()
		quiet(t, r.seen, time.Hour)
		r.Unregister(context.Background())
		quiet(t, r.changes, 0)
		equal(t, "the number of keep-alives", r.pings.Load(), 0)
	})
}

func TestRefreshFollowsOurOwnExpiry(t *testing.T) {
	const other = "Contact: <sip:alice@192.0.2.10:5062>;expires=9"
	instance := `;+sip.instance="<` + account("alice").ClientID + `>"`
	for name, c := range map[string]struct {
		headers          []string
		granted, refresh float64 // seconds
	}{
		"by URI":                    {[]string{other + ", <SIP:alice@192.0.2.10:5060>; Expires=100", "Expires: 7"}, 100, 50},
		"by instance":               {[]string{other, `Contact: <sip:x@10.0.0.1>;+sip.instance="<` + account("alice").ClientID + `>";expires=200`}, 200, 100},
		"by header":                 {[]string{other + `;+sip.instance="<urn:uuid:1>"`, "Expires: 300"}, 300, 150},
		"rewritten, alone":          {[]string{"Contact: <sip:alice@203.0.113.9:40000>;expires=4"}, 4, 2},
		"rewritten, under a header": {[]string{"m: sip:x@192.0.2.10:40000;expires=4", "Expires: 3600"}, 4, 2},
		"rewritten, among others":   {[]string{`Contact: <sip:a@b>;+sip.instance="<urn:uuid:1>";expires=2, <sip:c@d>;expires=0, <sip:e@f>;expires=8, <sip:g@h>`}, 8, 4},
		"twice, the old one last":   {[]string{"Contact: <sip:x@10.0.0.1>;expires=60" + instance, "Contact: <sip:x@10.0.0.2>;expires=0" + instance}, 60, 30},
		"twice, the old one first":  {[]string{"Contact: <sip:alice@192.0.2.10:5060>;expires=0, <sip:alice@192.0.2.10:5060>;expires=60"}, 60, 30},
		"beside odd fields":         {[]string{"Contact: <sip:a@fd00::19>;expires=9, <sip:alice@192.0.2.10:5060>;expires=60, <sip:", "Record-Route: <>", "Max-Forwards: x"}, 60, 30},
		"as asked":                  {nil, 3600, 3000},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, registering, func(t *testing.T, r *rig) {
				first := r.registered(t, c.headers...)
				refresh := time.Duration(c.refresh) * time.Second
				second := r.within(t, refresh*9/10, refresh)
				equal(t, "Call-ID", second.header("Call-ID"), first.header("Call-ID"))
				equal(t, "CSeq", second.header("CSeq"), "2 REGISTER")
				second.answer(200, c.headers...)
				got := next(t, r.changes)
				equal(t, "a refresh being fresh", got.fresh, false)
				equal(t, "the time granted", time.Until(got.Expires).Seconds(), c.granted)
			})
		})
	}
}

func TestIntervalTooBrief(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		got := next(t, r.seen)
		for _, least := range []string{"7200", "9000"} {
			got.answer(423, "Min-Expires: "+least)
			got = r.within(t, 0, 0)
			equal(t, "Expires", got.header("Expires"), least)
		}
		got.answer(423, "Min-Expires: 9001")
		contains(t, r.await(api.RegistrationFailed).Problem, "423")
		r.within(t, firstRefusedRetry/2, firstRefusedRetry)
	})
}

func TestBackOff(t *testing.T) {
	for status, limits := range map[int][2]time.Duration{500: {firstRetry, lastRetry}, 403: {firstRefusedRetry, lastRefusedRetry}} {
		simulate(t, registering, func(t *testing.T, r *rig) {
			r.SetAccounts([]Account{account("alice")})
			got, wait := next(t, r.seen), limits[0]
			for range 80 {
				got.answer(status)
				got = r.within(t, wait/2, wait)
				wait = min(2*wait, limits[1])
			}
			equal(t, "the number of changes", len(r.changes), 2)
			equal(t, "the number of log lines", strings.Count(r.logged(), "\n"), 1)

			got.answer(status)
			synctest.Wait()
			r.SetAccounts([]Account{account("alice")})
			r.within(t, 0, 0).answer(200)
			equal(t, "being fresh after a reload", r.await(api.Registered).fresh, true)
		})
	}
}

func TestRegisterObeysRetryAfter(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		next(t, r.seen).answer(503, "Retry-After: 300")
		r.await(api.RegistrationFailed)
		r.Refresh()
		r.within(t, 300*time.Second, 300*time.Second+firstRetry)
	})
}

func TestRegistrationOutlivesAFailedRefresh(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.registered(t, "Expires: 100")
		start := time.Now()
		got := next(t, r.changes)
		equal(t, "the state after a time-out", got.State, api.Registered)
		contains(t, got.Problem, "no answer")
		got = next(t, r.changes)
		equal(t, "the state at the expiry", got.State, api.RegistrationFailed)
		equal(t, "its time", time.Since(start), 100*time.Second)
		contains(t, got.Problem, "no answer")
	})
}

func TestServiceRoute(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.registered(t, "Service-Route: <sip:a.example.org;lr>", "Service-Route: <sip:b.example.org;lr>")
		r.send("alice", "")
		got := next(t, r.seen)
		equal(t, "Route", got.header("Route"), "<sip:192.0.2.1:5060;lr>, <sip:a.example.org;lr>, <sip:b.example.org;lr>")
		got.answer(200)
		equal(t, "the Route of a REGISTER", r.within(t, time.Minute, time.Hour).header("Route"), "")
	})
}

func TestKeepAlives(t *testing.T) {
	for transport, perPing := range map[string]int64{udp: 1, tcp: 2} { // a stream's peer counts line ends
		simulate(t, Config{Register: true, Transport: transport, KeepAlive: 10 * time.Second}, func(t *testing.T, r *rig) {
			r.registered(t)
			quiet(t, r.seen, 101*time.Second)
			if n := r.pings.Load() / perPing; n < 10 || n > 12 {
				t.Errorf("%d keep-alives by %s in 100 s", n, transport)
			}
		})
	}
}

func TestNewAddress(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.registered(t)
		r.move(new(ourAddr.Addr()))
		quiet(t, r.seen, time.Minute)

		r.move(nil)
		equal(t, "the problem", r.await(api.RegistrationFailed).Problem, "no route to the proxy proxy.example.org: network is unreachable")
		quiet(t, r.seen, 10*time.Minute)

		r.move(new(netip.MustParseAddr("192.0.2.99")))
		got := r.within(t, 0, settleTime)
		contains(t, got.header("Contact"), ", <sip:alice@192.0.2.10:5060>;expires=0;+sip.instance")
		contains(t, headerValue(got, "Contact"), "<sip:alice@192.0.2.99:5060>;+g")
		got.accept()
		equal(t, "being fresh", r.await(api.Registered).fresh, true)
		equal(t, "the contacts of the refresh", len(r.within(t, 0, time.Hour).GetHeaders("Contact")), 1)
	})
}

func TestLostConnectionRegistersAgain(t *testing.T) {
	simulate(t, Config{Register: true, Transport: tcp}, func(t *testing.T, r *rig) {
		got := r.registered(t)
		contains(t, got.header("Contact"), "<sip:alice@192.0.2.10:5060;transport=tcp>")
		// A proxy that hangs up after each answer must not cause a storm.
		for _, wait := range []time.Duration{0, firstRetry, 2 * firstRetry, 4 * firstRetry} {
			got.conn.Close()
			contains(t, r.await(api.Registering).Problem, "lost the connection")
			got = r.within(t, wait/2, wait)
			got.answer(200)
			equal(t, "being fresh", r.await(api.Registered).fresh, true)
		}
		time.Sleep(stableTime)
		got.conn.Close()
		r.within(t, 0, 0)
	})
}

func TestRefreshAfterSleep(t *testing.T) {
	simulate(t, Config{Register: true, Transport: tcp}, func(t *testing.T, r *rig) {
		before := r.registered(t)
		r.Refresh()
		after := r.within(t, 0, 0)
		equal(t, "the old connection being used", after.conn == before.conn, false)
		after.answer(200)
		equal(t, "being fresh", r.await(api.Registered).fresh, true)
	})
}

func TestSetAccounts(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		expect := func(user, expires string) {
			t.Helper()
			got := next(t, r.seen)
			equal(t, "the request", got.header("To")+got.header("Expires"), "<sip:"+user+"@ims.example.org>"+expires)
			got.answer(200)
		}
		r.registered(t)
		r.SetAccounts([]Account{account("alice"), account("bob")})
		expect("bob", "3600")
		quiet(t, r.seen, time.Minute)

		// A removed user's last message is answered before it de-registers.
		r.send("bob", "not-listening")
		r.SetAccounts([]Account{account("alice")})
		next(t, r.seen).answer(200)
		quiet(t, r.seen, lastRequestsTime/2)
		expect("bob", "0")

		// One that is put back in time is not de-registered after all.
		r.send("alice", "not-listening")
		r.SetAccounts(nil)
		next(t, r.seen).answer(200)
		r.SetAccounts([]Account{account("alice")})
		expect("alice", "3600")
		quiet(t, r.seen, time.Minute)

		renamed := account("alice")
		renamed.PublicID = uri("sip:carol@ims.example.org")
		r.SetAccounts([]Account{renamed})
		expect("alice", "0")
		expect("carol", "3600")
	})
}

func TestUnregister(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		first := r.registered(t)
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		r.Unregister(ctx)
		got := next(t, r.seen)
		equal(t, "Contact", got.header("Contact"), first.header("Contact"))
		equal(t, "Expires", got.header("Expires"), "0")
		got.answer(200)
		quiet(t, r.seen, 2*time.Hour)
		r.Unregister(context.Background())
	})
}

func TestManyUsersAreStaggered(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		var accounts []Account
		for i := range 256 {
			accounts = append(accounts, account("user"+strconv.Itoa(i)))
		}
		r.SetAccounts(accounts)
		next(t, r.seen).answer(200)
		for range 255 {
			r.within(t, registerGap, registerGap).answer(200)
		}
	})
}

func TestUnreadableTokenIsOneProblem(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		a := account("alice")
		a.AccessTokenFile = filepath.Join(t.TempDir(), "token")
		r.SetAccounts([]Account{a})
		equal(t, "the problem", r.await(api.RegistrationFailed).Problem, "cannot read the access token file "+a.AccessTokenFile+": no such file or directory")
		quiet(t, r.seen, time.Hour)
		equal(t, "the number of log lines", strings.Count(r.logged(), "\n"), 1)
		must(t, os.WriteFile(a.AccessTokenFile, []byte("token"), 0o600))
		r.within(t, 0, lastRetry)
	})
}

func TestReadSecret(t *testing.T) {
	for _, content := range []string{
		"pä ss", "pä ss\n", "pä ss\r\n\r\n", "\xef\xbb\xbfpä ss\r\n",
		"\xff\xfep\x00\xe4\x00 \x00s\x00s\x00\r\x00\n\x00", "\xfe\xff\x00p\x00\xe4\x00 \x00s\x00s",
		"p\x00\xe4\x00 \x00s\x00s\x00",
	} {
		got, err := readSecret("password file", writeFile(t, content))
		must(t, err)
		equal(t, "the secret in "+strconv.Quote(content), got, "pä ss")
	}

	fifo := filepath.Join(t.TempDir(), "fifo")
	must(t, syscall.Mkfifo(fifo, 0o600))
	for path, want := range map[string]string{
		writeFile(t, "\r\n"):                           "is empty",
		writeFile(t, "hunter2\nhunter3\n"):             "not one line",
		writeFile(t, strings.Repeat("hunter", 16<<10)): "16 KiB",
		fifo: "not a regular file",
	} {
		_, err := readSecret("password file", path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}
