// Package kamailio runs the real Kamailio for a test, as registrar and proxy on
// loopback, over UDP, TCP and TLS.
//
// It takes any domain, and knows users by the user part of their identity. It
// challenges their REGISTERs (401) and their other requests (407), and relays
// those to [Config.Upstream]. A request addressed to a registered user is
// relayed to that user without a challenge, so a test's MCPTT server sends its
// announcements to [Server.Addr]. It stays in the path of a call by Record-Route,
// and refuses a request in a dialog that lacks that route.
package kamailio

import (
	"bufio"
	"cmp"
	"crypto/rand"
	_ "embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"text/template"
	"time"

	"mcpttd/test/testenv"
)

const (
	patience   = 30 * time.Second
	startTries = 3
)

//go:embed kamailio.cfg
var configText string

// Config says whom the server serves.
type Config struct {
	// Passwords are by user name. Neither may hold a quote, a backslash or a "$".
	Passwords map[string]string
	// Upstream is the address and port of the MCPTT server, by UDP unless
	// ";transport=tcp" follows. Without one, Kamailio answers 200 itself.
	Upstream string
	// Algorithm is that of the digest: "MD5" (the default) or "SHA-256".
	Algorithm string
	// MinExpires and MaxExpires bound a registration, in seconds. Asking for
	// less is answered 423. The defaults are 1 and 3600.
	MinExpires, MaxExpires int
	// MustRegister refuses the requests of a user who is not registered with 403,
	// as an IMS core does.
	MustRegister bool
	// OnRequest and OnRegister are further lines of Kamailio's script. The first
	// run for every request, the others before an authenticated REGISTER is saved.
	OnRequest, OnRegister string
}

// Server is a running Kamailio. It is stopped when the test ends, and its log
// is shown if the test has failed.
type Server struct {
	// Addr is its address and port for UDP and TCP, and TLSAddr that for TLS.
	Addr, TLSAddr string
	// CAFile holds its certificate, which is good for 127.0.0.1 and localhost.
	CAFile string

	t       testing.TB
	program string
	dir     string
	pid     int
	exited  chan struct{}
}

// Start runs Kamailio on free ports and waits until it answers.
func Start(t testing.TB, cfg Config) *Server {
	t.Helper()
	s := &Server{t: t, program: testenv.Peer(t, "kamailio"), dir: t.TempDir()}
	cfg.Algorithm = cmp.Or(cfg.Algorithm, "MD5")
	cfg.MinExpires, cfg.MaxExpires = cmp.Or(cfg.MinExpires, 1), cmp.Or(cfg.MaxExpires, 3600)
	certFile, keyFile := Certificate(t)
	s.CAFile = certFile
	t.Cleanup(func() {
		s.stop()
		if t.Failed() {
			log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
			t.Logf("kamailio's log:\n%s", log)
		}
	})

	// Another test may take a port between our choosing it and Kamailio binding it.
	for range startTries {
		s.Addr, s.TLSAddr = freeAddr(t), freeAddr(t)
		file, err := os.Create(filepath.Join(s.dir, "kamailio.cfg"))
		check(t, err)
		check(t, template.Must(template.New("").Parse(configText)).Execute(file, struct {
			Config
			*Server
			KeyFile string
		}{cfg, s, keyFile}))
		check(t, file.Close())
		if s.launch() {
			return s
		}
	}
	t.Fatal("kamailio does not start")
	return nil
}

// Restart stops Kamailio if it runs, and starts it on the same ports. It has
// then forgotten its connections, registrations and nonces.
func (s *Server) Restart() {
	s.t.Helper()
	s.stop()
	// Its children may hold the ports a moment longer.
	for deadline := time.Now().Add(patience); !s.launch(); {
		if time.Now().After(deadline) {
			s.t.Fatal("kamailio does not start again")
		}
	}
}

// stop kills Kamailio and its children.
func (s *Server) stop() {
	if s.exited != nil {
		_ = syscall.Kill(-s.pid, syscall.SIGKILL) // fails if all have ended
		<-s.exited
		s.exited = nil
	}
}

// Contacts returns how many contacts are registered for a user name.
func (s *Server) Contacts(user string) int {
	s.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if n, err := s.ask(user); err == nil {
			return n
		}
	}
	s.t.Fatal("kamailio does not answer")
	return 0
}

func (s *Server) launch() bool {
	s.t.Helper()
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(s.t, err)
	defer log.Close()
	cmd := exec.Command(s.program, "-DD", "-E", "-m", "64", "-f", filepath.Join(s.dir, "kamailio.cfg"), "-Y", s.dir, "-w", s.dir)
	cmd.Stdout, cmd.Stderr = log, log
	// SIGTERM, so that it takes its children along if the test is killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	check(s.t, cmd.Start())
	exited := make(chan struct{})
	s.pid, s.exited = cmd.Process.Pid, exited
	go func() {
		_ = cmd.Wait() // the log says why it ended
		close(exited)
	}()

	defer func() {
		if err != nil {
			s.stop()
		}
	}()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if _, err = s.ask("nobody"); err == nil {
			return true
		}
		select {
		case <-exited:
			return false
		case <-time.After(20 * time.Millisecond):
		}
	}
	return false
}

// ask counts a user's contacts. It goes by TCP, whose workers start last.
func (s *Server) ask(user string) (int, error) {
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	check(s.t, conn.SetDeadline(time.Now().Add(2*time.Second)))
	_, err = fmt.Fprintf(conn, "OPTIONS sip:%[1]s@test SIP/2.0\r\nVia: SIP/2.0/TCP %[2]s;branch=z9hG4bK%[3]s\r\n"+
		"From: <sip:test@test>;tag=1\r\nTo: <sip:%[1]s@test>\r\nCall-ID: %[3]s\r\nCSeq: 1 OPTIONS\r\n"+
		"Max-Forwards: 1\r\nCount-Contacts: yes\r\nContent-Length: 0\r\n\r\n", user, conn.LocalAddr(), rand.Text())
	if err != nil {
		return 0, err
	}
	var n int
	_, err = fmt.Fscanf(bufio.NewReader(conn), "SIP/2.0 200 %d", &n)
	return n, err
}

// freeAddr finds a loopback port that is free for TCP and for UDP.
func freeAddr(t testing.TB) string {
	t.Helper()
	for {
		stream, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		addr := stream.Addr().String()
		packets, err := net.ListenPacket("udp", addr)
		stream.Close()
		if err == nil {
			packets.Close()
			return addr
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("kamailio: %v", err)
	}
}
