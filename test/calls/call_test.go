package calls

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/kamailio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// callEachWay has the daemon start a call that the server ends, and answer one
// that the app leaves.
func (s *scene) callEachWay() {
	t := s.t
	t.Helper()
	s.join(nil)
	s.server.await("PUBLISH "+rig.PSI.String(), "Event: poc-settings", "Expires: 4294967295")
	s.server.await("PUBLISH", "Event: presence", `group="`+group)

	s.do("floor.request")
	s.await("call", "connecting")
	l := s.server.await("INVITE "+rig.PSI.String(), "*;+g.3gpp.mcptt;require;explicit", "mc_implicit_request", ">prearranged<").leg
	s.server.await("ACK " + l.session)
	s.await("call", "established", "session", l.session)
	l.grant(s.app)
	l.release(s.app)
	l.send("UPDATE", "", "").want(t, "SIP/2.0 200")
	l.send("BYE", "", "").want(t, "SIP/2.0 200")
	s.await("call", "ended", "reason", "ended-by-server")

	l = s.server.invite(rig.Alice)
	established := s.await("call", "established", "session", l.session, "caller", bob)
	if sdp := fmt.Sprint(established["sdp"]); !strings.Contains(sdp, "a=rtpmap:96 AMR-WB/16000") {
		t.Errorf("the call has the SDP %q", sdp)
	}
	l.bobTalks(s.app)
	l.send("INVITE", inviteHeaders, l.inviteBody(rig.Alice, "<emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>")).want(t, "SIP/2.0 200")
	s.await("call", "established", "emergency", true)
	s.do("emergency.cancel")
	s.server.await("INVITE "+l.session, "false</mcpttBoolean></emergency-ind>")
	s.await("call", "established", "emergency", nil)

	s.do("leave")
	s.server.await("BYE "+l.session, l.callID)
	s.server.await("PUBLISH", "Event: presence", "Expires: 0")
}

func TestCallEachWay(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			start(t, rig.Config{SIP: fmt.Sprintf("transport = %q", transport)}).callEachWay()
		})
	}
}

func TestCallOnIPv6(t *testing.T) {
	t.Parallel()
	conn, err := net.ListenPacket("udp", "[::1]:0")
	if err != nil {
		t.Skipf("there is no IPv6 on loopback: %v", err)
	}
	conn.Close()
	d := rig.New(t, rig.Config{})
	d.SIP = netip.AddrPortFrom(netip.IPv6Loopback(), d.SIP.Port())
	s := newServer(t, netip.AddrPortFrom(netip.IPv6Loopback(), rig.FreeAddr(t).Port()), d)
	startWith(t, d, s, rig.Config{}).callEachWay()
}

// Kamailio challenges each new request, and refuses one in a dialog without its Record-Route.
func TestCallThroughKamailio(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			d := rig.New(t, rig.Config{})
			s := newServer(t, rig.FreeAddr(t), d)
			k := kamailio.Start(t, kamailio.Config{Passwords: map[string]string{"alice": "secret"}, Upstream: s.addr.String(), MustRegister: true})
			s.set(func() { s.next = netip.MustParseAddrPort(k.Addr) })
			password := filepath.Join(d.Dir, "password")
			rig.Must(t, os.WriteFile(password, []byte("secret"), 0o600))
			config := rig.Config{
				Proxy: k.Addr, SIP: fmt.Sprintf("transport = %q", transport),
				Users: rig.UserTable(rig.Alice, serverKey, fmt.Sprintf("password_file = %q", password)),
			}
			if transport == "tls" {
				config.Proxy, config.SIP = k.TLSAddr, config.SIP+fmt.Sprintf("\nca_file = %q", k.CAFile)
			}
			startWith(t, d, s, config).callEachWay()
		})
	}
}

// invited returns a scene in a call that the server has started.
func invited(t *testing.T, config rig.Config) (*scene, *leg) {
	t.Helper()
	s := start(t, config)
	s.join(nil)
	l := s.server.invite(rig.Alice)
	s.await("call", "established")
	return s, l
}

func (s *scene) anotherApp() *app { return &app{App: s.Connect(), t: s.t} }

func TestCrossingInvites(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{})
	s.join(nil)
	s.server.set(func() { s.server.refusal = "183 Session Progress\r\n" })
	s.do("floor.request")
	ours := s.server.await("INVITE")
	l := s.server.invite(rig.Alice)
	s.server.await("CANCEL", ours.header("Call-ID"))
	s.await("call", "established", "session", l.session)
	l.grant(s.app)
}

func TestSpeechLeavesOnlyWithTheFloor(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	if speech, floor := l.speech.read(), l.floor.read(); len(speech) != 0 || fmt.Sprintf("%x", floor) != "80c9000101020304" {
		t.Errorf("the keep-alives are %x and %x", speech, floor)
	}
	other := s.anotherApp()
	other.join(nil)
	other.await("call", "established")

	s.speak(rig.RTP(1, 1))
	s.do("floor.request")
	s.speak(rig.RTP(1, 2))
	other.Refused("busy", "floor.request", other.object())
	s.Call("hello", nil) // the daemon has read the frames before it
	l.grant(s.app)
	other.await("floor", "taken", "talker", rig.Alice.MCPTTID)
	other.speak(rig.RTP(1, 3))
	other.Call("hello", nil)
	l.release(s.app)
	s.speak(rig.RTP(1, 4))

	s.do("floor.request")
	l.grant(s.app) // its packet is the first to come since the last grant's
	if counters := s.Status().Counters; counters.RefusedFrames != 4 {
		t.Errorf("%d frames were refused, want 4", counters.RefusedFrames)
	}
}

func TestStrangersAndJunkCostNothing(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	stranger := newMedia(t, s.server.addr.Addr())
	stranger.speech.peer, stranger.floor.peer = l.speech.peer, l.floor.peer
	stranger.speech.send(rig.RTP(9, 9))
	stranger.tell(subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:mallory@x"})
	for _, junk := range []string{"", "\x80", "\x82\xcc\x00\x09abcdMCPT", "\x8f\xcc\x00\x02abcdMCPT", "\xa2\xcc\x00\x03abcdMCPT\x00\x00\x00\x63"} {
		l.speech.send([]byte(junk))
		l.floor.send([]byte(junk))
	}
	l.bobTalks(s.app)
	if frames, event := s.Frames(), s.Take(rig.Object{"event": "floor"}); len(frames) != 1 || event != nil {
		t.Errorf("the app has got %d frames, and %v", len(frames), event)
	}
}

// The answer to a re-INVITE names other ports, which the server has used already.
func TestPacketsOvertakeTheAnswer(t *testing.T) {
	t.Parallel()
	s, _ := invited(t, rig.Config{})
	early := rig.RTP(7, 1)
	s.server.set(func() {
		s.server.beforeAnswer = func(l *leg) {
			l.tell(subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: bob})
			l.speech.send(early)
		}
	})
	s.do("floor.request", "emergency", true)
	s.await("floor", "taken", "talker", bob)
	s.AwaitPacket(early)
}

func TestBadInvites(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{})
	s.join(nil)
	for _, test := range []struct{ old, new, status, detail string }{
		{"sip:g1@", "sip:g2@", "480", ""},
		{"prearranged", "private", "480", ""},
		{"</mcpttinfo>", "", "400", ""},
		{"AMR-WB/16000", "EVS/16000", "488", "no common codec"},
		{"RTP/AVP", "RTP/SAVP", "488", "SRTP"},
		{"m=audio ", "m=audio x", "488", "port"},
		{`"Normal"`, `"Encrypted"`, "488", "encrypted"},
	} {
		_, response := s.server.tryInvite(rig.Alice, test.old, test.new)
		response.want(t, "SIP/2.0 "+test.status, "Warning: 399", test.detail)
		if call := s.Status().Calls[0]; call.Call != api.CallNone || !strings.Contains(call.Detail, test.detail) {
			t.Errorf("after %q the status is %+v", test.new, call)
		}
	}
	_, response := s.server.tryInvite(rig.User("carol"))
	response.want(t, "SIP/2.0 480")
	s.server.invite(rig.Alice).bobTalks(s.app)
}

func TestUntrustedInvite(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{})
	s.join(nil)
	stranger := newServer(t, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), rig.FreeAddr(t).Port()), s.Daemon)
	_, response := stranger.tryInvite(rig.Alice)
	response.want(t, "SIP/2.0 403")
}

func TestRefusalsReachTheApp(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{Users: rig.UserTable(rig.Alice, serverKey) + rig.UserTable(rig.User("carol"))})
	s.Refused("unsupported", "group.join", rig.Object{"group": group, "user": rig.User("carol").MCPTTID})
	s.join(rig.Object{"user": rig.Alice.MCPTTID})
	s.Refused("bad-request", "group.join", rig.Object{"group": group, "user": rig.Alice.MCPTTID, "type": "chat"})
	s.server.set(func() { s.server.refusal = "403 Forbidden\r\nWarning: 399 mcx \"119 user is not authorised\"\r\n" })
	s.do("floor.request")
	for _, event := range []rig.Object{s.await("call", "ended", "reason", "refused"), s.await("floor", "denied")} {
		if !strings.Contains(fmt.Sprint(event["problem"]), "119 user is not authorised") {
			t.Errorf("the app is told %v", event)
		}
	}
}

func TestPortsRunOut(t *testing.T) {
	t.Parallel()
	first := rig.FreeAddr(t).Port() &^ 3
	s := start(t, rig.Config{More: fmt.Sprintf("[calls]\nports = \"%d-%d\"", first-8000, first-8000+3)})
	s.join(rig.Object{"type": "chat"})
	s.await("call", "established")
	s.join(rig.Object{"type": "chat", "group": "sip:g2@mcx.example.org"})
	if problem := fmt.Sprint(s.await("call", "ended", "reason", "no-ports")["problem"]); !strings.Contains(problem, "port") {
		t.Errorf("the app is told %q", problem)
	}
}

func TestChatIsJoinedAgain(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{})
	s.join(rig.Object{"type": "chat"})
	for range 2 {
		l := s.server.await("INVITE "+rig.PSI.String(), ">chat<").leg
		s.await("call", "established", "session", l.session)
		l.bobTalks(s.app)
		l.send("BYE", "", "")
		s.await("call", "ended")
	}
}

func TestDyingAppGivesAllBack(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	s.do("floor.request")
	l.grant(s.app)
	s.Conn.Close()
	l.awaitFloor(subchannel.FloorRelease)
	s.server.await("BYE", l.callID)
	s.server.await("PUBLISH", "Expires: 0")
}

func TestFrozenTalkerGivesTheFloorBack(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	s.do("floor.request")
	l.grant(s.app)
	l.awaitFloor(subchannel.FloorRelease)
	s.await("floor", "revoked", "problem", "the app has sent no speech for 5s")
}

func TestCleanStopEndsTheLegs(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	s.do("floor.request")
	l.grant(s.app)
	s.Stop()
	l.awaitFloor(subchannel.FloorRelease)
	s.server.await("BYE", l.callID)

	s.Start() // nothing was left for this run to end or to join again
	s.app = s.anotherApp()
	s.join(nil)
	s.do("floor.request")
	s.server.await("INVITE " + rig.PSI.String())
	s.server.set(func() {
		if rest := strings.Join(s.server.rest(), ""); strings.Contains(rest, "BYE sip:") {
			t.Errorf("the server has also got\n%s", rest)
		}
	})
}

func TestKillAndRejoin(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{SIP: "register = true"})
	for range 2 { // a leg of the server's, and then one of ours
		s.Kill()
		s.Start()
		s.server.await("BYE "+l.session, l.callID, "tag=server")
		s.app = s.anotherApp()
		s.join(nil)
		session := l.session
		l = s.server.await("INVITE " + session).leg
		s.await("call", "established", "session", session)
		l.bobTalks(s.app)
	}
}

// The server sends each packet by both paths while the call moves, with some
// repeated and reordered, and each of the others by one.
func TestMoveToABearerAndBack(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	air, bearer, random := rig.NewAir(t), rig.LTE(1), rand.New(rand.NewPCG(1, 2))
	conversation, session := rig.NewCall(bearer, 1), rig.URI("%s", l.session).User()
	s.Server.Announce(bearer)
	s.Server.AwaitBeliefs("000001")

	var sequence uint16
	talk := func(byUnicast, byBearer bool) {
		t.Helper()
		for range 20 {
			sequence += 2
			pair := [][]byte{rig.RTP(7, sequence-1), rig.RTP(7, sequence)}
			for _, i := range append(random.Perm(2), random.IntN(2)) {
				if byBearer {
					air.Send(conversation.Media, pair[i])
				}
				if byUnicast {
					l.speech.send(pair[1-i])
				}
			}
			s.AwaitPacket(pair[0])
			s.AwaitPacket(pair[1])
		}
		if byBearer {
			air.Send(conversation.Floor, rig.Idle(sequence))
			s.await("floor", "idle")
		}
	}
	talk(true, false)
	stop := air.KeepMapped(conversation)
	s.Server.AwaitBeliefs("000001", "000001 "+session)
	s.Await(rig.Object{"event": "path", "handle": s.handle, "path": "broadcast"})
	talk(true, true)
	air.Send(conversation.Media, rig.RTP(speechSSRC, 1)) // our own speech comes back
	talk(false, true)
	stop()
	air.Send(conversation.Floor, rig.Control(conversation.Unmap()))
	s.Server.AwaitBeliefs("000001")
	talk(true, false)

	frames, seen := s.Frames(), map[uint16]bool{}
	for _, f := range frames {
		seen[binary.BigEndian.Uint16(f.Packet[2:])] = true
	}
	if len(frames) != int(sequence) || len(seen) != len(frames) || frames[100].Flags != 0 {
		t.Errorf("of %d packets the app has got %d, in %d frames", sequence, len(seen), len(frames))
	}
}

func TestEndOfTheCallWithdrawsItsSession(t *testing.T) {
	t.Parallel()
	s, l := invited(t, rig.Config{})
	bearer := rig.LTE(1)
	s.Server.Announce(bearer)
	rig.NewAir(t).KeepMapped(rig.NewCall(bearer, 1))
	s.Server.AwaitBeliefs("000001", "000001 "+rig.URI("%s", l.session).User())
	l.send("BYE", "", "")
	s.Server.AwaitBeliefs("000001")
}

func TestBearerWithAnotherCodecIsNotListenedTo(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Config{More: "[calls]\ncodecs = [\"AMR-WB/16000\", \"EVS/16000\"]"})
	s.join(nil)
	_, response := s.server.tryInvite(rig.Alice, "AMR-WB", "EVS")
	response.want(t, "SIP/2.0 200", "a=rtpmap:96 EVS/16000")
	bearer := rig.LTE(1)
	s.Server.Announce(bearer)
	rig.NewAir(t).KeepMapped(rig.NewCall(bearer, 1))
	testenv.Eventually(t, func() error {
		if sessions := s.Status().Sessions; len(sessions) != 1 || sessions[0].Reason != api.ReasonCodecMismatch {
			return fmt.Errorf("the sessions are %+v", sessions)
		}
		return nil
	})
	s.Server.AwaitBeliefs("000001")
}

func TestAddressChange(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "addr add 10.1.0.2/32 dev lo", "route add local 10.9.0.1/32 dev lo src 10.1.0.2")
	d := rig.New(t, rig.Config{})
	d.SIP = netip.AddrPortFrom(netip.IPv4Unspecified(), d.SIP.Port())
	s := startWith(t, d, newServer(t, netip.MustParseAddrPort("10.9.0.1:5060"), d), rig.Config{SIP: "register = true"})
	s.join(nil)
	s.do("floor.request")
	l := s.server.await("INVITE", "c=IN IP4 10.1.0.2").leg
	l.grant(s.app)
	l.release(s.app)

	testenv.IP(t, "addr add 10.2.0.2/32 dev lo", "route replace local 10.9.0.1/32 dev lo src 10.2.0.2", "addr del 10.1.0.2/32 dev lo")
	l = s.server.await("INVITE "+l.session, l.callID, "c=IN IP4 10.2.0.2", "@10.2.0.2:").leg
	l.bobTalks(s.app)
	s.do("floor.request")
	l.grant(s.app)
}

func TestGateway(t *testing.T) {
	t.Parallel()
	count := 256
	if testing.Short() {
		count = 16
	}
	var users strings.Builder
	for i := range count {
		users.WriteString(rig.UserTable(rig.User(fmt.Sprint("u", i)), serverKey))
	}
	s := start(t, rig.Config{Users: users.String()})
	apps, legs := make([]*app, count), make([]*leg, count)
	for i := range apps {
		user := rig.User(fmt.Sprint("u", i))
		apps[i] = s.anotherApp()
		apps[i].join(rig.Object{"user": user.MCPTTID})
		legs[i] = s.server.invite(user)
	}
	for i, a := range apps {
		legs[i].bobTalks(a)
	}
	s.Kill()
	s.Start()
	for _, l := range legs {
		s.server.await("BYE", "Call-ID: "+l.callID+"\r\n")
	}
}
