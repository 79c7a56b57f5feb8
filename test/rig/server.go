package rig

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"mcpttd/client/message"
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
	forgotten *Answer // to every report until the next REGISTER
	conns     map[net.Conn]bool
	answered  map[string]Answer // by Via, for retransmissions
	reports   []Report
	registers []Report
	taken     int
	beliefs   map[string]Report
	responses map[string]chan Response // by Call-ID
}

// Answer is what the server does with a report.
type Answer struct {
	// Status is 0 to say nothing. With 200 the server acts on the report.
	Status     int
	RetryAfter int
	// Phrase replaces the reason phrase.
	Phrase string
	// Headers are further header lines, and Body is the response's body.
	Headers []string
	Body    string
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

// Forget has the server refuse every report until the next REGISTER, as a proxy
// does that has restarted. What it believes stays.
func (s *Server) Forget(refusal Answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forgotten = &refusal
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
		s.forgotten = nil
		s.mu.Unlock()
	}
	if answer.Status == 0 || answer.Lost || answer.Unanswered {
		return
	}
	response := fmt.Appendf(nil, "SIP/2.0 %d %s\r\n%s", answer.Status, cmp.Or(answer.Phrase, "Scripted"), bytes.Join(echoed.FindAll(raw, -1), nil))
	if answer.RetryAfter > 0 {
		response = fmt.Appendf(response, "Retry-After: %d\r\n", answer.RetryAfter)
	}
	for _, line := range answer.Headers {
		response = fmt.Appendf(response, "%s\r\n", line)
	}
	response = fmt.Appendf(response, "Content-Length: %d\r\n\r\n%s", len(answer.Body), answer.Body)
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
	if s.forgotten != nil {
		answer = *s.forgotten
	} else if s.policy != nil {
		answer = s.policy(report)
	}
	if answer.Lost {
		return answer
	}
	s.answered[via] = answer
	report.Accepted = answer.Status == 200 || answer.Unanswered
	s.reports = append(s.reports, report)
	if len(report.Reports) > 0 && report.Accepted {
		s.believe(report)
	}
	return answer
}
