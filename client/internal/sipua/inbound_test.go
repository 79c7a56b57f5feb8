package sipua

import (
	"bufio"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

func TestAnswersWithoutTheHandler(t *testing.T) {
	valid := fromServer("MESSAGE", 1, "hello")
	for _, c := range []struct {
		name, request string
		from          netip.AddrPort
		status        int
		header, has   string
	}{
		{"OPTIONS", fromServer("OPTIONS", 1, ""), proxyAddr, 200, "Allow", "MESSAGE"},
		{"INVITE", fromServer("INVITE", 1, ""), proxyAddr, 480, "Warning", "no calls"},
		{"SUBSCRIBE", fromServer("SUBSCRIBE", 1, ""), proxyAddr, 405, "Allow", "MESSAGE"},
		{"unknown method", fromServer("DANCE", 1, ""), proxyAddr, 405, "Warning", "only MESSAGE"},
		{"unknown extension", fromServer("MESSAGE", 1, "", "Require: timer, foo", "require: bar"), proxyAddr, 420, "Unsupported", "foo, bar"},
		{"another version", strings.Replace(valid, "10 SIP/2.0", "10 SIP/3.0", 1), proxyAddr, 505, "Warning", "SIP/2.0"},
		{"stranger", valid, strangerAddr, 403, "Warning", "198.51.100.7 is not trusted"},
		{"stranger's OPTIONS", fromServer("OPTIONS", 1, ""), strangerAddr, 403, "Warning", "not trusted"},
		{"short body", strings.TrimSuffix(valid, "lo"), proxyAddr, 400, "Warning", "Content-Length"},
		{"no Call-ID", strings.Replace(valid, "Call-ID", "Other", 1), proxyAddr, 400, "Warning", "Call-ID"},
		{"bare line feed", strings.Replace(valid, "Call-ID: 1", "Call-ID: 1\nSubject: hunter2", 1), proxyAddr, 400, "Warning", "CRLF"},
		{"bad header", fromServer("MESSAGE", 1, "", "Authorization hunter2"), proxyAddr, 400, "Warning", "malformed SIP header"},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, r *rig) {
				r.inject(c.request, c.from)
				got := next(t, r.seen)
				equal(t, "the status", got.status(), c.status)
				equal(t, "the addressee", got.to, c.from)
				contains(t, got.header(c.header), c.has)
				quiet(t, r.messages, time.Minute)
				if c.status != 200 {
					equal(t, "the count of refusals", r.Refusals(), 1)
					contains(t, r.logged(), "status="+strconv.Itoa(c.status))
				}
				equal(t, "a header's text being shown", strings.Contains(r.logged()+got.String(), "hunter2"), false)
			})
		})
	}
}

func TestUnanswerableInput(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for _, text := range []string{fromServer("ACK", 1, ""), "\r\n\r\n", "", "\x00\x01\x1b[2J", "MESSAGE sip:a@b SIP/2.0\r\n\r\n", "SIP/2.0 200 OK\r\n\r\n"} {
			r.inject(text, proxyAddr)
		}
		quiet(t, r.seen, time.Minute)
		equal(t, "the count of refusals", r.Refusals(), 2)
	})
}

func TestTrustedListReplacesTheProxy(t *testing.T) {
	simulate(t, Config{Trusted: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")}}, func(t *testing.T, r *rig) {
		r.inject(fromServer("OPTIONS", 1, ""), proxyAddr)
		equal(t, "the proxy's status", next(t, r.seen).status(), 403)
		r.inject(fromServer("OPTIONS", 2, ""), strangerAddr)
		equal(t, "the listed source's status", next(t, r.seen).status(), 200)
	})
}

func TestResponseFollowsVia(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		from := netip.AddrPortFrom(proxyAddr.Addr(), 40000)
		request := fromServer("OPTIONS", 1, "", "v: SIP/2.0/TCP 203.0.113.1;branch=z9hG4bKfar")
		r.inject(request, from)
		got := next(t, r.seen)
		equal(t, "the addressee with rport", got.to, from)
		contains(t, got.header("Via"), "rport=40000", "received=192.0.2.1", "z9hG4bKfar")

		r.inject(strings.Replace(request, ";rport", "", 1), from)
		equal(t, "the addressee without rport", next(t, r.seen).to, proxyAddr)

		for via, port := range map[string]uint16{
			"SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1":                      5060,
			"SIP/2.0/UDP [2001:db8::1];branch=z9hG4bK1":                  5060,
			"SIP / 2.0 / UDP proxy : 5070 ; branch=z9hG4bK1":             5070,
			"SIP/2.0/UDP proxy;RPORT;branch=z9hG4bK1":                    40000,
			"SIP/2.0/UDP proxy:5070, SIP/2.0/UDP far:5080;rport;a=\"b\"": 5070,
		} {
			r.inject(strings.Replace(request, "SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK1;rport", via, 1), from)
			equal(t, "the port for "+via, next(t, r.seen).to.Port(), port)
		}
	})
}

func TestOddFieldCostsOnlyItself(t *testing.T) {
	for _, transport := range []string{udp, tcp} {
		simulate(t, Config{Transport: transport}, func(t *testing.T, r *rig) {
			_, result := r.send("alice", "")
			got := next(t, r.seen)
			res := sip.NewResponseFromRequest(got.Message.(*sip.Request), 202, "Accepted", []byte("body")).String()
			got.write(strings.NewReplacer("Via:", "no colon\r\nVIA :", "branch=", "Branch=").Replace(res))
			equal(t, "the status", next(t, result).Status, 202)

			request := fromServer("MESSAGE", 1, "hello", "Contact: <sip:a@fd00::19>", "Route: <sip:", "Refer-To: ?")
			got.write(strings.Replace(request, "<sip:mbms@mcx.example.org>", "<sip:mbms@fd00::1>", 1))
			next(t, r.messages).respond(nil)
			equal(t, "From in the answer", next(t, r.seen).header("From"), "<sip:mbms@fd00::1>;tag=1")
		})
	}
}

func TestRetransmissionIsAnsweredNotRedelivered(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		request := fromServer("MESSAGE", 1, "hello")
		r.inject(request, proxyAddr)
		r.inject(request, proxyAddr)
		got := next(t, r.messages)
		quiet(t, r.seen, time.Second)
		got.respond(message.Refuse(404, "no such user"))
		got.respond(nil)
		first := next(t, r.seen)
		equal(t, "the status", first.status(), 404)
		contains(t, first.header("Warning"), "no such user")

		quiet(t, r.seen, 31*time.Second)
		r.inject(request, proxyAddr)
		equal(t, "the repeated answer", next(t, r.seen).String(), first.String())
		quiet(t, r.messages, time.Minute)

		r.inject(request, proxyAddr)
		equal(t, "a body after Timer J", string(next(t, r.messages).Body), "hello")
	})
}

func TestRepeatOnANewConnectionIsAnsweredThere(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for i := range 2 {
			conn := r.connectFrom(proxyAddr)
			r.read(conn)
			_, err := io.WriteString(conn, fromServer("MESSAGE", 1, "hello"))
			must(t, err)
			if i == 0 {
				next(t, r.messages).respond(nil)
			}
			equal(t, "the connection of the answer", next(t, r.seen).conn, conn)
			conn.Close()
			quiet(t, r.messages, time.Second)
		}
	})
}

func TestRefusedCallIsRepeatedUntilTheACK(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for call := range maxRepeated + 1 {
			start := time.Now()
			r.inject(fromServer("INVITE", call, ""), proxyAddr)
			first := next(t, r.seen)
			r.inject(fromServer("ACK", call, ""), strangerAddr)
			for _, at := range []int64{500, 1500} {
				equal(t, "the repeated answer", next(t, r.seen).String(), first.String())
				equal(t, "its time", time.Since(start).Milliseconds(), at)
			}
			r.inject(fromServer("ACK", call, ""), proxyAddr)
			quiet(t, r.seen, time.Minute)
		}
	})
}

func TestRepeatedRefusalsAreBounded(t *testing.T) {
	for from, repeats := range map[netip.AddrPort]int{proxyAddr: maxRepeated, strangerAddr: 0} {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			for call := range 100 {
				r.inject(fromServer("INVITE", call, ""), from)
			}
			time.Sleep(time.Second)
			equal(t, "the number of answers", len(r.seen), 100+repeats)
			time.Sleep(time.Minute)
			r.stop()
			equal(t, "what is held", len(r.inbound.open)+len(r.inbound.answered)+r.inbound.repeated, 0)
		})
	}
}

func TestNeverSends6xx(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		r.inject(fromServer("MESSAGE", 1, ""), proxyAddr)
		next(t, r.messages).respond(message.Refuse(603, "no"))
		equal(t, "the status", next(t, r.seen).status(), 500)
	})
}

func TestOrderAndOverload(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for i := range maxWaiting + 1 {
			r.inject(fromServer("MESSAGE", i, strconv.Itoa(i)), proxyAddr)
		}
		busy := next(t, r.seen)
		equal(t, "the status", busy.status(), 503)
		equal(t, "Retry-After", busy.header("Retry-After"), "5")
		equal(t, "the refused request", busy.CallID().Value(), "2000")
		for i := range maxWaiting {
			got := next(t, r.messages)
			equal(t, "the next body", string(got.Body), strconv.Itoa(i))
			got.respond(nil)
			equal(t, "the status", next(t, r.seen).status(), 200)
		}
		r.inject(fromServer("MESSAGE", maxWaiting, "again"), proxyAddr)
		equal(t, "the body once there is room", string(next(t, r.messages).Body), "again")
	})
}

func TestWaitingOctetsAreBounded(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		body := strings.Repeat("x", 64000)
		for i := range 300 {
			r.inject(fromServer("MESSAGE", i, body), proxyAddr)
		}
		equal(t, "the status", next(t, r.seen).status(), 503)
		if held := len(r.messages) * len(body); held > maxWaitingOctets {
			t.Errorf("%d octets are held", held)
		}
	})
}

func TestRememberedAnswersAreBounded(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for i := range 2*maxAnswered + 1 {
			r.inject(fromServer("MESSAGE", i, ""), proxyAddr)
			(<-r.messages).respond(nil)
			<-r.seen
		}
		r.stop()
		if n := len(r.inbound.open); n < maxAnswered || n > 2*maxAnswered {
			t.Errorf("%d answers are remembered", n)
		}
	})
}

func TestFloodFromAStranger(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		for i := range 1000 {
			r.inject(fromServer("MESSAGE", i, ""), strangerAddr)
		}
		synctest.Wait()
		equal(t, "the count of refusals", r.Refusals(), 1000)
		equal(t, "the number of answers", len(r.seen), 200)
		equal(t, "the number of log lines", strings.Count(r.logged(), "\n"), 10)

		time.Sleep(time.Second)
		r.inject(fromServer("MESSAGE", 0, ""), strangerAddr)
		synctest.Wait()
		contains(t, r.logged(), "suppressed=190")
	})
}

func TestStreamFraming(t *testing.T) {
	folded := fromServer("MESSAGE", 1, "one\r\n\r\n", "Subject: a", " b")
	compact := strings.Replace(fromServer("MESSAGE", 2, "two"), "Content-Length:", "L :", 1)
	all := "\r\n" + folded + compact + ping + fromServer("MESSAGE", 3, "")
	for _, size := range []int{1, 7, len(all)} {
		simulate(t, Config{}, func(t *testing.T, r *rig) {
			conn := r.connectFrom(proxyAddr)
			r.read(conn)
			for rest := all; rest != ""; rest = rest[min(size, len(rest)):] {
				_, err := io.WriteString(conn, rest[:min(size, len(rest))])
				must(t, err)
			}
			for i, body := range []string{"one\r\n\r\n", "two", ""} {
				got := next(t, r.messages)
				equal(t, "the body", string(got.Body), body)
				if i == 0 {
					equal(t, "the folded header", got.Value("Subject"), "a b")
				}
				got.respond(nil)
				equal(t, "the connection of the answer", next(t, r.seen).conn, conn)
			}
			equal(t, "the number of pongs", r.pings.Load(), 1)
		})
	}
}

func TestBadMessagesOnAStream(t *testing.T) {
	for _, c := range []struct {
		name, request string
		status        int
		survives      bool
	}{
		{"long body", fromServer("MESSAGE", 1, strings.Repeat("x", maxMessage)), 513, true},
		{"bad header", fromServer("MESSAGE", 1, "body", "Max-Forwards: many"), 400, true},
		{"bare line feed", fromServer("MESSAGE", 1, "body", "Subject: a\nb"), 400, true},
		{"bare carriage return", fromServer("MESSAGE", 1, "body", "Subject: a\rb"), 400, false},
		{"two lengths, one bad", fromServer("MESSAGE", 1, "body", "Content-Length: x"), 400, true},
		{"long head", fromServer("MESSAGE", 1, "", "Subject: "+strings.Repeat("x", 2*maxMessage)), 513, false},
		{"no length", strings.Replace(fromServer("MESSAGE", 1, ""), "Content-Length", "Other", 1), 400, false},
		{"negative length", strings.Replace(fromServer("MESSAGE", 1, ""), "Length: 0", "Length: -1", 1), 400, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, r *rig) {
				conn := r.connectFrom(proxyAddr)
				r.read(conn)
				_, _ = io.WriteString(conn, c.request) // the UA need not read it all
				got := next(t, r.seen)
				equal(t, "the status", got.status(), c.status)
				contains(t, got.header("Warning"), "399 ")
				synctest.Wait()
				_, err := io.WriteString(conn, fromServer("OPTIONS", 2, ""))
				equal(t, "the connection surviving", err == nil, c.survives)
			})
		})
	}
}

func TestStreamsTimeOut(t *testing.T) {
	for _, c := range []struct {
		name, text string
		from       netip.AddrPort
		after      time.Duration
	}{
		{"idle", "", proxyAddr, idleTime},
		{"idle stranger", "", strangerAddr, stallTime},
		{"half a head", "MESSAGE sip:a@b SIP/2.0\r\n", proxyAddr, stallTime},
		{"half a body", strings.TrimSuffix(fromServer("MESSAGE", 1, "hello"), "lo"), proxyAddr, stallTime},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, Config{}, func(t *testing.T, r *rig) {
				conn, start := r.connectFrom(c.from), time.Now()
				_, err := io.WriteString(conn, c.text)
				must(t, err)
				<-r.read(conn)
				equal(t, "the time until it is closed", time.Since(start), c.after)
			})
		})
	}
}

func TestStreamsAreCapped(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		open := func(from netip.AddrPort, n int) (ends []<-chan struct{}) {
			for range n {
				ends = append(ends, r.read(r.connectFrom(from)))
				time.Sleep(time.Millisecond)
			}
			return ends
		}
		check := func(ends []<-chan struct{}, room int) {
			for i, ended := range ends {
				select {
				case <-ended:
					equal(t, "connection "+strconv.Itoa(i)+" being among the oldest", i < len(ends)-room, true)
				default:
					equal(t, "connection "+strconv.Itoa(i)+" being among the newest", i >= len(ends)-room, true)
				}
			}
		}
		trusted, untrustedLimit := open(proxyAddr, maxStreams+3), open(strangerAddr, 100)
		check(trusted, maxStreams)
		check(untrustedLimit, maxUntrustedStreams)
	})
}

func TestPeerThatNeverReadsIsNotRead(t *testing.T) {
	simulate(t, Config{}, func(t *testing.T, r *rig) {
		conn, start, written := r.connectFrom(proxyAddr), time.Now(), 0
		for {
			n, err := io.WriteString(conn, fromServer("OPTIONS", written, ""))
			if written += n; err != nil {
				break
			}
		}
		equal(t, "the time until it is closed", time.Since(start), stallTime)
		if written > 2*maxBacklog {
			t.Errorf("%d octets were read", written)
		}
	})
}

// FuzzReadMessage takes input as far as a response, which must be one message.
func FuzzReadMessage(f *testing.F) {
	f.Add(fromServer("MESSAGE", 1, "hello", "Subject: a", " b", `Contact: "a" <sip:a@[::1]:5>;expires=3, <tel:1>`))
	f.Add("SIP/2.0 401 No\r\nWWW-Authenticate: Digest realm=\"a\", nonce=\"b\", qop=\"auth\"\r\nRetry-After: 5 (x)\r\nl: 0\r\n\r\n")
	f.Add("SIP/2.0 200 OK\r\nm: <sip:a@b>;expires=1\r\nRecord-Route: <sip:c>\r\nP-Associated-URI: <sip:d@e>\r\nWarning: 399 f \"141 g\"\r\nl: 0\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		framed, _ := readMessage(bufio.NewReader(strings.NewReader(text)))
		for _, p := range []parsed{framed, parse([]byte(text))} {
			switch msg := p.msg.(type) {
			case *sip.Request:
				if topVia(msg) != "" {
					answer := string(newReply(msg, identify(msg), origin{addr: proxyAddr}, true).complete(plainOK))
					equal(t, "the number of bare line feeds", strings.Count(answer, "\n")-strings.Count(answer, "\r\n"), 0)
					equal(t, "the end of the head", strings.Index(answer, "\r\n\r\n"), len(answer)-4)
				}
			case *sip.Response:
				transactionKey(msg)
				registeredBy(msg, account("alice").PublicID)
				if c, err := pickChallenge(msg.GetHeaders("WWW-Authenticate")); err == nil {
					equal(t, "a line break in the credentials", strings.ContainsAny(c.answer(sip.BYE, "sip:a", nil, "a", "b"), "\r\n"), false)
				}
				d := DialogState{Target: "sip:a"}
				d.establish(msg)
				bye := newRequest(sip.BYE, 1, &d, &sip.ViaHeader{}).String()
				equal(t, "the end of a request's head", strings.Index(bye, "\r\n\r\n"), len(bye)-4)
				(&binding{offered: []string{"sip:a@b"}}).granted(msg)
				equal(t, "a control character in the result", strings.ContainsAny(resultOf(msg, nil).Text, "\r\n\x1b"), false)
			}
		}
	})
}
