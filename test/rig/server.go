package rig

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/test/testenv"
)

// PSI is the public service identity of the rig's server.
var PSI = URI("sip:participating@mcx.example.org")

// Server is a participating function whose answers a test can script. It has no
// SIP stack but the little that is here, on UDP and TCP.
type Server struct {
	Addr netip.AddrPort

	t      testing.TB
	daemon netip.AddrPort
	udp    *net.UDPConn

	mu        sync.Mutex
	policy    func(Report) Answer
	conns     map[net.Conn]bool
	answered  map[string]Answer // by Via, for retransmissions
	reports   []Report
	registers []Report
	taken     int
	beliefs   map[string]Report
	responses map[string]chan Response // by Call-ID
}

// Report is a MESSAGE that the server has received.
type Report struct {
	message.Inbound
	Request message.Request
	// At is when it was read.
	At time.Time
	// TCP is the connection that it came on; nil for UDP.
	TCP net.Conn
}

// String returns the status and what it is about, as in "listening 000001 s1":
// the bearer's service ID and the user part of a session. A user other than
// Alice comes first, and a location report is "location".
func (r Report) String() string {
	if len(r.Reports) == 0 {
		return strings.TrimSpace(r.who() + " location")
	}
	return strings.TrimSpace(r.who() + " " + r.Reports[0].Status.String() + " " + r.subject())
}

func (r Report) who() string {
	if r.User.Equal(Alice.MCPTTID) {
		return ""
	}
	return r.User.User()
}

func (r Report) subject() string {
	return strings.TrimSpace(r.Reports[0].Bearer.Service().ID.String() + " " + r.Reports[0].Session.User())
}

// Answer is what the server does with a report.
type Answer struct {
	// Status is 0 to say nothing. With 200 the server acts on the report.
	Status     int
	RetryAfter int
	// Phrase replaces the reason phrase.
	Phrase string
	// Delay comes between acting and answering.
	Delay time.Duration
	// Lost has the report not arrive at all, so that its retransmission is new.
	Lost bool
	// Unanswered has the server act on the report, and its answer be lost.
	Unanswered bool
}

// Accept is the answer of a server that has no policy.
var Accept = Answer{Status: 200}

// newServer returns a server that sends to a daemon at this address.
func newServer(t testing.TB, daemon netip.AddrPort) *Server {
	t.Helper()
	s := &Server{
		Addr: FreeAddr(t), t: t, daemon: daemon, conns: map[net.Conn]bool{},
		answered: map[string]Answer{}, beliefs: map[string]Report{}, responses: map[string]chan Response{},
	}
	udp, tcp, err := listen(s.Addr)
	Must(t, err)
	_ = udp.SetReadBuffer(8 << 20) // as far as the kernel allows
	s.udp = udp
	t.Cleanup(func() {
		udp.Close()
		tcp.Close()
		s.DropConnections()
	})
	go s.readDatagrams()
	go func() {
		for conn, err := tcp.Accept(); err == nil; conn, err = tcp.Accept() {
			go s.readStream(conn)
		}
	}()
	return s
}

// SetPolicy has policy answer each new report; nil accepts all. It is called
// with the server locked.
func (s *Server) SetPolicy(policy func(Report) Answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.policy = policy
}

// DropConnections closes the server's TCP connections.
func (s *Server) DropConnections() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn := range s.conns {
		conn.Close()
	}
	clear(s.conns)
}

func (s *Server) readDatagrams() {
	buf := make([]byte, 65535)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		s.receive(bytes.Clone(buf[:n]), nil, func(b []byte) { _, _ = s.udp.WriteToUDPAddrPort(b, from) })
	}
}

func (s *Server) readStream(conn net.Conn) {
	s.mu.Lock()
	s.conns[conn] = true
	s.mu.Unlock()
	for reader := bufio.NewReader(conn); ; {
		raw, err := ReadMessage(reader)
		if err != nil {
			return
		}
		s.receive(raw, conn, func(b []byte) { _, _ = conn.Write(b) })
	}
}

// ReadMessage reads one SIP message from a stream.
func ReadMessage(reader *bufio.Reader) ([]byte, error) {
	var head []byte
	for !bytes.HasSuffix(head, []byte("\r\n\r\n")) {
		line, err := reader.ReadBytes('\n')
		if err != nil {
			return nil, err
		}
		head = bytes.TrimLeft(append(head, line...), "\r\n")
	}
	length, _ := strconv.Atoi(header(head, "Content-Length"))
	body := make([]byte, length)
	_, err := io.ReadFull(reader, body)
	return append(head, body...), err
}

func header(raw []byte, name string) string {
	head, _, _ := strings.Cut(string(raw), "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if found, value, _ := strings.Cut(line, ":"); strings.EqualFold(found, name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

var echoed = regexp.MustCompile(`(?mi)^(Via|From|To|Call-ID|CSeq|Contact|Expires):.*\n`)

func (s *Server) receive(raw []byte, conn net.Conn, reply func([]byte)) {
	at := time.Now()
	if bytes.HasPrefix(raw, []byte("SIP/2.0 ")) {
		s.takeResponse(raw)
		return
	}
	request, err := message.Read(raw)
	if err != nil {
		return // a keep-alive
	}
	answer := Accept
	if request.Method == "MESSAGE" {
		answer = s.Judge(request, at, conn)
	} else {
		s.mu.Lock()
		s.registers = append(s.registers, Report{Request: request, At: at, TCP: conn})
		s.mu.Unlock()
	}
	if answer.Status == 0 || answer.Lost || answer.Unanswered {
		return
	}
	response := fmt.Appendf(nil, "SIP/2.0 %d %s\r\n%s", answer.Status, cmp.Or(answer.Phrase, "Scripted"), bytes.Join(echoed.FindAll(raw, -1), nil))
	if answer.RetryAfter > 0 {
		response = fmt.Appendf(response, "Retry-After: %d\r\n", answer.RetryAfter)
	}
	response = append(response, "Content-Length: 0\r\n\r\n"...)
	if answer.Delay > 0 {
		time.AfterFunc(answer.Delay, func() { reply(response) })
	} else {
		reply(response)
	}
}

// Judge takes a MESSAGE, which a test in app mode may also have had from the
// socket, and returns the answer.
func (s *Server) Judge(request message.Request, at time.Time, conn net.Conn) Answer {
	in, refusal := message.ParseFromClient(request)
	if refusal != nil {
		s.t.Errorf("the server cannot read a report: %v", refusal)
		return Answer{Status: 400}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	via := request.Value("Via")
	if answer, repeated := s.answered[via]; repeated && via != "" {
		return answer
	}
	report, answer := Report{Inbound: in, Request: request, At: at, TCP: conn}, Accept
	if s.policy != nil {
		answer = s.policy(report)
	}
	if answer.Lost {
		return answer
	}
	s.answered[via] = answer
	s.reports = append(s.reports, report)
	if len(report.Reports) > 0 && (answer.Status == 200 || answer.Unanswered) {
		s.believe(report)
	}
	return answer
}

// believe follows TS 24.379 14.2.3: a general purpose "not-listening" ends all
// the user's sessions, and a session's ends it on every bearer.
func (s *Server) believe(r Report) {
	key, session := strings.TrimSpace(r.who()+" "+r.subject()), r.Reports[0].Session
	switch r.Reports[0].Status {
	case usage.Listening:
		s.beliefs[key] = r
	case usage.NotListening:
		delete(s.beliefs, key)
		maps.DeleteFunc(s.beliefs, func(_ string, other Report) bool {
			believed := other.Reports[0].Session
			return !believed.IsZero() && (session.IsZero() || session.Equal(believed)) && other.User.Equal(r.User)
		})
	}
}

// Beliefs returns what the server believes to be listened to, sorted, in the
// words of [Report.String] without the status: "000001", "bob 000001 s1".
func (s *Server) Beliefs() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.beliefs))
}

// AwaitBeliefs waits until the server believes exactly this.
func (s *Server) AwaitBeliefs(want ...string) {
	s.t.Helper()
	want = slices.Sorted(slices.Values(want))
	testenv.Eventually(s.t, func() error {
		if got := s.Beliefs(); !slices.Equal(got, want) {
			return fmt.Errorf("the server believes %q, want %q", got, want)
		}
		return nil
	})
}

// Reports returns every report so far, without retransmissions.
func (s *Server) Reports() []Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.reports)
}

// Registers returns every REGISTER so far. The server accepts them all.
func (s *Server) Registers() []Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.registers)
}

// Next waits for the report after the last one that Next or Skip has passed.
func (s *Server) Next() (report Report) {
	s.t.Helper()
	testenv.Eventually(s.t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.taken == len(s.reports) {
			return fmt.Errorf("no report has come after the first %d", s.taken)
		}
		report = s.reports[s.taken]
		s.taken++
		return nil
	})
	return report
}

// Skip passes the reports so far.
func (s *Server) Skip() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.taken = len(s.reports)
}

// Expect waits for exactly these reports next, in this order.
func (s *Server) Expect(want ...string) {
	s.t.Helper()
	for i, text := range want {
		if got := s.Next().String(); got != text {
			s.t.Fatalf("report %d of %q is %q", i+1, want, got)
		}
	}
}
