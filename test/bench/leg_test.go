package bench

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttd/client/message"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// end is a blocking socket, so that the Go runtime is not in the way of what is
// timed.
type end struct {
	b  *testing.B
	fd int
}

func newEnd(b *testing.B, domain, kind int) end {
	fd, err := unix.Socket(domain, kind|unix.SOCK_CLOEXEC, 0)
	rig.Must(b, err)
	return own(b, fd)
}

func own(b *testing.B, fd int) end {
	b.Cleanup(func() { unix.Close(fd) })
	rig.Must(b, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 5}))
	return end{b, fd}
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
}

// newPort returns a UDP socket on loopback.
func newPort(b *testing.B) end {
	e := newEnd(b, unix.AF_INET, unix.SOCK_DGRAM)
	rig.Must(b, unix.Bind(e.fd, sockaddr(netip.AddrPortFrom(loopback, 0))))
	return e
}

func (e end) addr() netip.AddrPort {
	name, err := unix.Getsockname(e.fd)
	rig.Must(e.b, err)
	return netip.AddrPortFrom(loopback, uint16(name.(*unix.SockaddrInet4).Port))
}

func (e end) write(message []byte) {
	_, err := unix.Write(e.fd, message)
	rig.Must(e.b, err)
}

func (e end) sendTo(to netip.AddrPort, datagram []byte) {
	rig.Must(e.b, unix.Sendto(e.fd, datagram, 0, sockaddr(to)))
}

func (e end) read(buf []byte) ([]byte, error) {
	for {
		n, err := unix.Read(e.fd, buf)
		if !errors.Is(err, unix.EINTR) {
			return buf[:max(n, 0)], err
		}
	}
}

// readUntil skips messages until one matches.
func (e end) readUntil(what string, match func(message []byte) bool) {
	for buf := make([]byte, 4096); ; {
		message, err := e.read(buf)
		if err != nil {
			e.b.Fatalf("waiting for %s: %v", what, err)
		}
		if match(message) {
			return
		}
	}
}

// app is a connection to the daemon's socket. Its one handle is the daemon's first.
type app struct{ end }

const firstHandle = 1

func newApp(b *testing.B, d *rig.Daemon) app {
	a := app{newEnd(b, unix.AF_UNIX, unix.SOCK_SEQPACKET)}
	rig.Must(b, unix.Connect(a.fd, &unix.SockaddrUnix{Name: d.Socket}))
	return a
}

func (a app) request(op string) { a.write(fmt.Appendf(nil, `{"op":%q,"handle":%d}`, op, firstHandle)) }

// await waits for the event that has this state.
func (a app) await(state string) {
	member := []byte(`"state":"` + state + `"`)
	a.readUntil(state, func(message []byte) bool { return bytes.Contains(message, member) })
}

// callServer is a daemon that holds calls, with the server's end of their media.
// One port of each kind serves all legs.
type callServer struct {
	*rig.Daemon
	b             *testing.B
	call          rig.Call
	speech, floor end
}

// newCallServer starts a daemon for these users, whose configuration is otherwise this.
func newCallServer(b *testing.B, config rig.Config, users ...message.Identity) callServer {
	config.SIP = "register = true"
	for _, user := range users {
		config.Users += rig.UserTable(user, fmt.Sprintf("server = %q", rig.PSI))
	}
	return callServer{rig.Start(b, config), b, rig.NewCall(rig.LTE(1), 1), newPort(b), newPort(b)}
}

// join returns an app of the only user, once that is affiliated to the group.
func (s callServer) join() app {
	a := newApp(s.b, s.Daemon)
	a.write(fmt.Appendf(nil, `{"op":"group.join","group":%q}`, s.call.Group))
	a.await("affiliated")
	return a
}

// leg is the server's side of a dialog.
type leg struct {
	callServer
	user message.Identity
	id   uint64
	to   string // the To header
	// Where the daemon takes its packets.
	speechAddr, floorAddr netip.AddrPort
}

var dialogs atomic.Uint64

// newLeg returns a leg to a user, and the INVITE that starts it.
func (s callServer) newLeg(user message.Identity) (*leg, []byte) {
	l := &leg{callServer: s, user: user, id: dialogs.Add(1), to: fmt.Sprintf("<%s>", user.PublicID)}
	body := fmt.Sprintf(`--part
Content-Type: application/sdp

v=0
o=- %d 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio %d RTP/AVP 97
a=rtpmap:97 AMR-WB/16000
m=application %d udp MCPTT
a=fmtp:MCPTT mc_queueing

--part
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>
<mcptt-request-uri type="Normal"><mcpttURI>%s</mcpttURI></mcptt-request-uri>
<mcptt-calling-group-id type="Normal"><mcpttURI>%s</mcpttURI></mcptt-calling-group-id>
</mcptt-Params></mcpttinfo>
--part--
`, l.id, s.speech.addr().Port(), s.floor.addr().Port(), user.MCPTTID, s.call.Group)
	return l, l.request("INVITE", 1, fmt.Sprintf(`Contact: <%s>
P-Asserted-Identity: <%s>
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Content-Type: multipart/mixed;boundary=part
`, s.call.Session, rig.PSI), body)
}

func (l *leg) request(method string, sequence int, headers, body string) []byte {
	crlf := strings.NewReplacer("\n", "\r\n").Replace
	return []byte(crlf(fmt.Sprintf(`%[1]s %[2]s SIP/2.0
Via: SIP/2.0/UDP %[3]s;branch=z9hG4bK%[1]s%[4]d;rport
Max-Forwards: 70
From: <%[5]s>;tag=%[4]d
To: %[6]s
Call-ID: leg%[4]d
CSeq: %[7]d %[1]s
%[8]sContent-Length: %[9]d

%[10]s`, method, l.user.PublicID, l.Server.Addr, l.id, rig.PSI, l.to, sequence, headers, len(crlf(body)), body)))
}

// exchange sends a request, and wants a 200.
func (l *leg) exchange(request []byte) rig.Response {
	response := l.Server.Exchange(request, testenv.Patience)
	if response.Status() != 200 {
		l.b.Fatalf("the daemon answers:\n%s", response)
	}
	return response
}

var mediaPorts = regexp.MustCompile(`(?s)m=audio (\d+).*m=application (\d+)`)

// acknowledge takes the answer to the INVITE.
func (l *leg) acknowledge(answer rig.Response) {
	ports := mediaPorts.FindSubmatch(answer)
	for i, addr := range []*netip.AddrPort{&l.speechAddr, &l.floorAddr} {
		port, _ := strconv.Atoi(string(ports[i+1]))
		*addr = netip.AddrPortFrom(loopback, uint16(port))
	}
	l.to = answer.Header("To")
	l.Server.Exchange(l.request("ACK", 1, "", ""), 0)
}

// invite returns an established leg.
func (s callServer) invite(user message.Identity) *leg {
	l, invite := s.newLeg(user)
	l.acknowledge(l.exchange(invite))
	return l
}

func (l *leg) sendSpeech(packet []byte) { l.speech.sendTo(l.speechAddr, packet) }

func (l *leg) sendFloor(kind subchannel.FloorKind) {
	packet, err := subchannel.FloorMessage{Kind: kind, SSRC: 1}.Marshal()
	rig.Must(l.b, err)
	l.floor.sendTo(l.floorAddr, packet)
}

func (l *leg) awaitFloor(kind subchannel.FloorKind) {
	l.floor.readUntil(kind.String(), func(packet []byte) bool {
		got, ok := subchannel.PeekFloorKind(packet)
		return ok && got == kind
	})
}
