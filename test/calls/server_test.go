package calls

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// server is a participating function that accepts every request, and sends those
// that a test tells it to. It shares no code with the daemon's calls.
type server struct {
	t      *testing.T
	addr   netip.AddrPort
	udp    *net.UDPConn
	daemon *rig.Daemon

	mu       sync.Mutex
	next     netip.AddrPort    // where its own requests go
	refusal  string            // status line and headers for INVITEs, also a provisional one; empty to accept them
	answers  map[string]string // by Via, for retransmissions
	received []received        // not taken by the test yet

	beforeAnswer func(*leg) // if set, runs before the 200 to an INVITE leaves
}

// received is a request or a final response.
type received struct {
	text string
	leg  *leg // of an INVITE that was accepted
}

func (r received) header(name string) string { return rig.Response(r.text).Header(name) }

// leg is a call as the server knows it.
type leg struct {
	*media
	server                   *server
	session                  string
	callID, from, to, target string
	route                    string // header lines
	cseq                     int
}

var serial atomic.Uint32

func newServer(t *testing.T, addr netip.AddrPort, d *rig.Daemon) *server {
	t.Helper()
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	rig.Must(t, err)
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	rig.Must(t, err)
	_ = udp.SetReadBuffer(4 << 20) // as far as the kernel allows
	t.Cleanup(func() {
		udp.Close()
		tcp.Close()
	})
	s := &server{t: t, addr: addr, udp: udp, daemon: d, next: d.SIP, answers: map[string]string{}}
	go func() {
		buf := make([]byte, 65535)
		for n, from, err := udp.ReadFromUDPAddrPort(buf); err == nil; n, from, err = udp.ReadFromUDPAddrPort(buf) {
			if answer := s.receive(string(buf[:n])); answer != "" {
				_, _ = udp.WriteToUDPAddrPort([]byte(answer), from)
			}
		}
	}()
	go func() {
		for conn, err := tcp.Accept(); err == nil; conn, err = tcp.Accept() {
			go s.readStream(conn)
		}
	}()
	return s
}

func (s *server) readStream(conn net.Conn) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for raw, err := rig.ReadMessage(reader); err == nil; raw, err = rig.ReadMessage(reader) {
		_, _ = conn.Write([]byte(s.receive(string(raw))))
	}
}

func (s *server) set(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

var (
	echoed      = regexp.MustCompile(`(?mi)^(Via|Record-Route|From|Call-ID|CSeq):.*\n`)
	recordRoute = regexp.MustCompile(`(?mi)^Record-(Route:.*\n)`)
	bracketed   = regexp.MustCompile(`<([^>]*)>`)
)

func routes(text string) (lines []string) {
	for _, match := range recordRoute.FindAllStringSubmatch(text, -1) {
		lines = append(lines, match[1])
	}
	return lines
}

func (r received) contact() string { return bracketed.FindStringSubmatch(r.header("Contact"))[1] }

// receive takes a message, and returns the response to it.
func (s *server) receive(text string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := received{text: text}
	method, _, _ := strings.Cut(text, " ")
	key := method + r.header("Via")
	if answer, repeated := s.answers[key]; repeated || r.header("Via") == "" || strings.HasPrefix(text, "SIP/2.0 1") {
		return answer
	}
	to, status, body := r.header("To"), "200 OK\r\n", ""
	if !strings.Contains(to, ";tag=") {
		to += ";tag=server"
	}
	switch {
	case method == "REGISTER":
		status += "Contact: " + r.header("Contact") + "\r\n"
	case method == "PUBLISH":
		status += "SIP-ETag: tag\r\nExpires: " + r.header("Expires") + "\r\n"
	case method == "MESSAGE":
		request, _ := message.Read([]byte(text)) // Judge complains of an empty one
		s.daemon.Server.Judge(request, time.Now(), nil)
	case method == "INVITE" && s.refusal != "":
		status = s.refusal
	case method == "INVITE":
		r.leg = s.newLeg(text)
		r.leg.callID, r.leg.from, r.leg.to = r.header("Call-ID"), to, r.header("From")
		r.leg.target, r.leg.route = r.contact(), strings.Join(routes(text), "")
		r.leg.connect(text)
		if s.beforeAnswer != nil {
			s.beforeAnswer(r.leg)
		}
		status += "Contact: <" + r.leg.session + ">;isfocus\r\nSession-Expires: 1800;refresher=uac\r\nContent-Type: application/sdp\r\n"
		body = r.leg.sdp(strings.Contains(text, "mc_implicit_request"))
	}
	s.received, s.answers[key] = append(s.received, r), ""
	if method != "ACK" && method != "SIP/2.0" {
		s.answers[key] = fmt.Sprintf("SIP/2.0 %s%sTo: %s\r\nContent-Length: %d\r\n\r\n%s",
			status, strings.Join(echoed.FindAllString(text, -1), ""), to, len(body), body)
	}
	return s.answers[key]
}

var sessionName = regexp.MustCompile(`^INVITE sip:(s\d+)@`)

// newLeg returns a leg in the session that an INVITE names, or else in a new one.
func (s *server) newLeg(invite string) *leg {
	name := fmt.Sprint("s", serial.Add(1))
	if match := sessionName.FindStringSubmatch(invite); match != nil {
		name = match[1]
	}
	return &leg{media: newMedia(s.t, s.addr.Addr()), server: s, session: fmt.Sprintf("sip:%s@%s;transport=udp", name, s.addr)}
}

// await takes the first message that starts with prefix and holds every part.
func (s *server) await(prefix string, parts ...string) (found received) {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.IndexFunc(s.received, func(r received) bool {
			return strings.HasPrefix(r.text, prefix) && !slices.ContainsFunc(parts, func(p string) bool { return !strings.Contains(r.text, p) })
		})
		if i < 0 {
			return fmt.Errorf("no message starts with %q and has %q; the last are %.900q", prefix, parts, s.rest()[max(0, len(s.received)-6):])
		}
		found = s.received[i]
		s.received = slices.Delete(s.received, i, i+1)
		return nil
	})
	return found
}

func (s *server) rest() (texts []string) {
	for _, r := range s.received {
		texts = append(texts, r.text)
	}
	return texts
}

// send sends a request of the leg by UDP, and returns its final response.
func (l *leg) send(method, headers, body string) received {
	s := l.server
	s.t.Helper()
	l.cseq++
	branch := fmt.Sprint("z9hG4bK", serial.Add(1), ".")
	write := func(method, branch, headers, body string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		_, _ = s.udp.WriteToUDPAddrPort(fmt.Appendf(nil, "%[1]s %[2]s SIP/2.0\r\nVia: SIP/2.0/UDP %[3]s;branch=%[4]s\r\nMax-Forwards: 70\r\n"+
			"%[5]sFrom: %[6]s\r\nTo: %[7]s\r\nCall-ID: %[8]s\r\nCSeq: %[9]d %[1]s\r\nContact: <%[10]s>\r\n%[11]sContent-Length: %[12]d\r\n\r\n%[13]s",
			method, l.target, s.addr, branch, l.route, l.from, l.to, l.callID, l.cseq, l.session, headers, len(body), body), s.next)
	}
	stop := rig.Every(s.t, 500*time.Millisecond, func() { write(method, branch, headers, body) })
	response := s.await("SIP/2.0 ", branch)
	stop()
	if method != "INVITE" {
		return response
	}
	if strings.HasPrefix(response.text, "SIP/2.0 200") {
		if !strings.Contains(l.to, ";tag=") {
			lines := routes(response.text)
			slices.Reverse(lines)
			l.route = strings.Join(lines, "")
		}
		l.target, branch = response.contact(), branch+"ack"
		l.connect(response.text)
	}
	l.to = response.header("To")
	write("ACK", branch, "", "")
	return response
}

const inviteHeaders = "Supported: timer\r\nSession-Expires: 1800\r\nAnswer-Mode: Auto\r\nContent-Type: multipart/mixed;boundary=b\r\n"

func (l *leg) inviteBody(user message.Identity, more string) string {
	return fmt.Sprintf("--b\r\nContent-Type: application/sdp\r\n\r\n%s\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>`+
		`<mcptt-request-uri type="Normal"><mcpttURI>%s</mcpttURI></mcptt-request-uri>`+
		`<mcptt-calling-user-id type="Normal"><mcpttURI>%s</mcpttURI></mcptt-calling-user-id>`+
		`<mcptt-calling-group-id type="Normal"><mcpttURI>%s</mcpttURI></mcptt-calling-group-id>%s`+
		"</mcptt-Params></mcpttinfo>\r\n--b--\r\n", l.sdp(false), user.MCPTTID, bob, group, more)
}

// tryInvite invites a user to the group. edits are old and new texts of the body in turn.
func (s *server) tryInvite(user message.Identity, edits ...string) (*leg, received) {
	s.t.Helper()
	l := s.newLeg("")
	l.callID, l.target = fmt.Sprint("call", serial.Add(1)), user.PublicID.String()
	l.from, l.to = "<"+rig.PSI.String()+">;tag=server", "<"+l.target+">"
	return l, l.send("INVITE", inviteHeaders, strings.NewReplacer(edits...).Replace(l.inviteBody(user, "")))
}

func (s *server) invite(user message.Identity) *leg {
	s.t.Helper()
	l, response := s.tryInvite(user)
	response.want(s.t, "SIP/2.0 200", "Require: timer", "refresher=uas", "+g.3gpp.mcptt")
	return l
}

func (r received) want(t *testing.T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.text, part) {
			t.Fatalf("%q is not in\n%s", part, r.text)
		}
	}
}
