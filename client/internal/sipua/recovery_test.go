package sipua

import (
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
)

var (
	aliceID    = account("alice").MCPTTID
	secondAddr = netip.MustParseAddrPort("192.0.2.2:5060")
)

func twoAddresses(r *rig) { r.names.Store(&[]netip.Addr{proxyAddr.Addr(), secondAddr.Addr()}) }

func TestReregisterReadsTheTokenAfresh(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		a := account("alice")
		a.AccessTokenFile = writeFile(t, "old")
		r.SetAccounts([]Account{a})
		next(t, r.seen).accept()
		r.await(api.Registered)
		for _, token := range []string{"new", "newer"} {
			must(t, os.WriteFile(a.AccessTokenFile, []byte(token), 0o600))
			r.Reregister(aliceID)
			r.Reregister(aliceID)
			got := r.within(t, 0, 0)
			contains(t, got.text(), ">"+token+"<")
			got.accept()
			equal(t, "being fresh", next(t, r.changes).fresh, true)
			quiet(t, r.seen, calmTime)
		}
	})
}

func TestCoreThatRefusesEverythingGetsNoStorm(t *testing.T) {
	for name, answer := range map[string]func(seen){
		"but REGISTER":     func(s seen) { s.accept() },
		"with 403":         func(s seen) { s.answer(403) },
		"with 500":         func(s seen) { s.answer(500) },
		"with Retry-After": func(s seen) { s.answer(503, "Retry-After: 3600") },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, registering, func(t *testing.T, r *rig) {
				r.registered(t)
				start, gaps := time.Now(), map[time.Duration]bool{}
				for last := start; time.Since(start) < time.Hour; {
					select {
					case <-time.After(time.Second):
						r.Reregister(aliceID)
					case got := <-r.seen:
						answer(got)
						if time.Since(start) > 3*time.Minute {
							gaps[time.Since(last)] = true
						}
						last = time.Now()
					}
				}
				for gap := range gaps {
					if gap < 23*time.Second || gap > 37*time.Second {
						t.Errorf("a REGISTER came %v after the last", gap)
					}
				}
				equal(t, "there being jitter", len(gaps) > 5, true)
			})
		})
	}
}

func TestReregisterWithoutARegistration(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		r.Reregister(aliceID)
		r.Reregister(account("nobody").MCPTTID)
		quiet(t, r.seen, time.Minute)
	})
}

func TestAnswerThatSaysTheRegistrationIsLost(t *testing.T) {
	const restoration = `<ims-3gpp version="1"><alternative-service><type>restoration</type><action>initial-registration</action></alternative-service></ims-3gpp>`
	for _, c := range []struct {
		status        int
		warning, body string
		lost          bool
	}{
		{504, "", restoration, true},
		{404, `399 mcx "141 user unknown to the participating function"`, "", true},
		{404, `399 p "noise", 399 mcx "141"`, "", true},
		{504, "", "", false},
		{404, `399 mcx "1410 things"`, "", false},
		{403, `399 mcx "120 not affiliated"`, "", false},
	} {
		for method, send := range map[string]func(*rig){
			"MESSAGE": func(r *rig) { r.send("alice", "") },
			"PUBLISH": func(r *rig) { r.Publish(outbound("alice", ""), func(Response) {}) },
			"INVITE":  func(r *rig) { r.invite() },
		} {
			simulateCalls(t, registering, func(t *testing.T, r *rig) {
				next(t, r.seen).accept()
				r.await(api.Registered)
				send(r)
				got := r.expect(t, method)
				res := sip.NewResponseFromRequest(got.Message.(*sip.Request), c.status, "No", []byte(c.body))
				res.AppendHeader(sip.NewHeader("Warning", c.warning))
				got.write(res.String())
				if method == "INVITE" {
					r.expect(t, "ACK")
				}
				if c.lost {
					r.within(t, 0, 0).accept()
					equal(t, "being fresh", next(t, r.changes).fresh, true)
				}
				quiet(t, r.seen, time.Minute)
			})
		}
	}
}

func TestDeadNonceIsForgotten(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{withPassword(t, "alice", "secret")})
		// exchange gives one answer to each attempt of a request, and returns the nonces that they had.
		exchange := func(statuses ...int) (nonces string) {
			t.Helper()
			_, result := r.send("alice", "")
			for i, status := range statuses {
				got := next(t, r.seen)
				nonces += param(strings.ReplaceAll(got.header("Proxy-Authorization"), ",", ";"), "nonce") + "|"
				got.answer(status, proxyChallenge("n"+strconv.Itoa(i)))
			}
			equal(t, "the status", next(t, result).Status, statuses[len(statuses)-1])
			quiet(t, r.seen, time.Second)
			return nonces
		}
		equal(t, "the first request", exchange(407, 200), "|n0|")
		equal(t, "a nonce that gets 403", exchange(403, 407, 200), "n0||n1|")
		equal(t, "a 403 that stays", exchange(403, 403), "n1||")
		equal(t, "a 403 to a new nonce", exchange(407, 403), "|n0|")
		equal(t, "the request after that", exchange(407, 200), "|n0|")
		equal(t, "a nonce that gets 500", exchange(500), "n0|")
		equal(t, "the request after that", exchange(407, 200), "|n0|")

		_, result := r.send("alice", "")
		next(t, r.seen).answer(403, `Warning: 399 mcx "120 not affiliated"`)
		equal(t, "the server's own refusal, which is not repeated", next(t, result).Warning, 120)
	})
}

func TestBusyAddressIsLeftAtOnce(t *testing.T) {
	for _, transport := range []string{udp, tcp} {
		simulate(t, Config{Transport: transport}, func(t *testing.T, r *rig) {
			r.SetAccounts([]Account{withPassword(t, "alice", "secret")})
			start := time.Now()
			_, result := r.send("alice", "")
			for _, step := range []struct {
				to     netip.AddrPort
				status int
			}{{proxyAddr, 407}, {proxyAddr, 503}, {secondAddr, 407}, {secondAddr, 200}} {
				got := next(t, r.seen)
				equal(t, "the next hop", got.to, step.to)
				got.answer(step.status, proxyChallenge(step.to.String()), "Retry-After: 300")
			}
			equal(t, "the status", next(t, result).Status, 200)
			equal(t, "the time taken", time.Since(start), 0)
		}, twoAddresses)
	}
}

func TestRegisterLeavesABusyAddress(t *testing.T) {
	simulate(t, registering, func(t *testing.T, r *rig) {
		r.SetAccounts([]Account{account("alice")})
		for _, to := range []netip.AddrPort{secondAddr, proxyAddr} { // the first REGISTER, then a refresh
			r.within(t, 0, time.Hour).answer(503, "Retry-After: 300")
			got := r.within(t, 0, 0)
			equal(t, "the next hop", got.to, to)
			got.accept()
			equal(t, "being fresh", r.await(api.Registered).fresh, true)
		}
	}, twoAddresses)
}

func TestAddressesThatAreAllBusyMakeNoStorm(t *testing.T) {
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		for range 600 {
			_, result := r.send("alice", "")
			for synctest.Wait(); len(r.seen) > 0; synctest.Wait() {
				(<-r.seen).answer(503)
			}
			equal(t, "the status", next(t, result).Status, 503)
			time.Sleep(100 * time.Millisecond)
		}
		equal(t, "the connections in a minute", r.dials.Load(), 3)
	}, twoAddresses)
}

func TestUnreachableAddressIsLeftAtOnce(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for i := range 20 {
			r.send("alice", strconv.Itoa(i))
			next(t, r.seen)
		}
		stopped, _ := r.send("alice", "stale")
		next(t, r.seen)
		stopped.StopRetransmitting()
		r.icmp <- strangerAddr
		quiet(t, r.seen, 0)
		r.icmp <- proxyAddr
		r.icmp <- proxyAddr
		for i := range 20 {
			got := r.within(t, 0, 0)
			equal(t, "the next request", got.text()+" "+got.to.String(), strconv.Itoa(i)+" "+secondAddr.String())
			got.answer(200)
		}
		quiet(t, r.seen, time.Second)

		// With both down, they take turns at the pace of the retransmissions.
		_, result := r.send("alice", "")
		sent := map[netip.AddrPort]int{}
		for len(result) == 0 {
			if synctest.Wait(); len(r.seen) == 0 {
				time.Sleep(100 * time.Millisecond)
				continue
			}
			to := (<-r.seen).to
			sent[to]++
			r.icmp <- to
		}
		if sent[proxyAddr] < 10 || sent[secondAddr] < 10 || sent[proxyAddr]+sent[secondAddr] > 60 {
			t.Errorf("the transmissions are %v", sent)
		}
	}, twoAddresses)
}

func TestOnlyAddressIsNotGivenUp(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		_, result := r.send("alice", "")
		next(t, r.seen)
		r.icmp <- proxyAddr
		r.within(t, sip.T1, sip.T1).answer(503)
		equal(t, "the status", next(t, result).Status, 503)
	})
}

func TestServiceRecords(t *testing.T) {
	services := map[string][]*net.SRV{
		"_sip._udp.proxy.example.org": {{Target: "192.0.2.2.hosts", Port: 5070}, {Target: "192.0.2.3.hosts", Port: 5080}},
		"_sip._tcp.proxy.example.org": {{Target: "gone", Port: 5060}, {Target: "192.0.2.4.hosts", Port: 5090}},
	}
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{Config{}, "192.0.2.2:5070"},
		{Config{Transport: tcp}, "192.0.2.4:5090"},
		{Config{Proxy: "192.0.2.5.hosts"}, "192.0.2.5:5060"},
		{Config{Proxy: "proxy.example.org:5060"}, ""},
	} {
		simulate(t, c.cfg, func(t *testing.T, r *rig) {
			_, result := r.send("alice", "")
			if c.want == "" {
				contains(t, next(t, result).Text, "no such host")
				return
			}
			got := next(t, r.seen)
			equal(t, "the next hop", got.to.String(), c.want)
			got.answer(200)
			r.inject(fromServer("OPTIONS", 1, ""), got.to)
			r.expect(t, "200")
		}, func(r *rig) {
			r.names.Store(nil)
			r.services.Store(&services)
		})
	}

	// A failure of the name server does not lead to the domain's own address.
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.services.Store(nil)
		r.Refresh()
		time.Sleep(time.Minute)
		r.send("alice", "")
		next(t, r.seen).answer(503)
		equal(t, "the second target", next(t, r.seen).to.String(), "192.0.2.3:5080")
	}, func(r *rig) { r.services.Store(&services) })
}

func TestKeepAliveOnDemand(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for want := range int64(2) {
			for range 256 {
				r.KeepAlive()
			}
			synctest.Wait()
			equal(t, "the number of keep-alives", r.pings.Load(), want+1)
			time.Sleep(keepAliveGap)
		}
	})
	simulate(t, Config{Transport: tcp}, func(t *testing.T, r *rig) {
		r.KeepAlive()
		time.Sleep(keepAliveGap)
		r.KeepAlive()
		synctest.Wait()
		equal(t, "the dials and line ends", [2]int64{r.dials.Load(), r.pings.Load()}, [2]int64{1, 2})
	})
}
