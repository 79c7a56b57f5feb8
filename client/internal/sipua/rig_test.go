package sipua

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience is how long a test waits for what must come. In a synctest bubble it
// has to outlast the longest timer that a test waits for.
const patience = 90 * time.Second

// The addresses of the network in memory.
var (
	ourAddr      = netip.MustParseAddrPort("192.0.2.10:5060")
	proxyAddr    = netip.MustParseAddrPort("192.0.2.1:5060")
	strangerAddr = netip.MustParseAddrPort("198.51.100.7:5060")
)

func uri(text string) sipuri.URI {
	u, err := sipuri.Parse(text)
	if err != nil {
		panic(err)
	}
	return u
}

func account(name string) Account {
	return Account{
		Identity: message.Identity{MCPTTID: uri("sip:" + name + "@mcx.example.org"), PublicID: uri("sip:" + name + "@ims.example.org")},
		ClientID: "urn:uuid:00000000-0000-4000-8000-" + fmt.Sprintf("%012x", name[max(len(name)-6, 0):]),
	}
}

func withPassword(t testing.TB, name, password string) Account {
	a := account(name)
	a.PasswordFile = writeFile(t, password+"\n")
	return a
}

func writeFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in:\n%s", part, text)
		}
	}
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		var none T
		t.Fatalf("no %T came", none)
		return none
	}
}

// quiet lets a bubble's time pass and checks that nothing has come.
func quiet[T any](t testing.TB, c <-chan T, d time.Duration) {
	t.Helper()
	time.Sleep(d)
	synctest.Wait()
	if len(c) > 0 {
		t.Fatalf("unexpected: %+v", <-c)
	}
}

type delivery struct {
	message.Request
	respond func(*message.Refusal)
}

type change struct {
	api.Registration
	user  sipuri.URI
	fresh bool
}

// agent is a running UA with a handler that records.
type agent struct {
	*UA
	t        testing.TB
	messages chan delivery
	changes  chan change
	calls    *recorder // nil: it takes no calls
	stop     func()

	mu  sync.Mutex
	log bytes.Buffer
}

func newAgent(t testing.TB, cfg Config, open func(Config) (*UA, error)) *agent {
	t.Helper()
	a := &agent{t: t, messages: make(chan delivery, 4096), changes: make(chan change, 4096)}
	cfg.Log = slog.New(slog.NewTextHandler(a, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	a.UA, err = open(cfg)
	must(t, err)
	a.calls, _ = a.UA.calls.handler.(*recorder)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- a.Run(ctx, a) }()
	a.stop = sync.OnceFunc(func() {
		cancel()
		must(t, <-done)
	})
	t.Cleanup(a.stop)
	return a
}

func (a *agent) Message(r message.Request, respond func(*message.Refusal)) {
	a.messages <- delivery{r, respond}
}

func (a *agent) Registration(user sipuri.URI, state api.Registration, fresh bool) {
	a.changes <- change{state, user, fresh}
}

func (a *agent) Write(line []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.log.Write(line)
}

func (a *agent) logged() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.log.String()
}

// await skips changes until one has the given state.
func (a *agent) await(state api.RegistrationState) change {
	a.t.Helper()
	for {
		if c := next(a.t, a.changes); c.State == state {
			return c
		}
	}
}

func outbound(user, body string) message.Outbound {
	return message.Outbound{From: account(user).Identity, To: uri("sip:mbms@mcx.example.org"),
		Headers: []message.Header{{Name: "Content-Type", Value: "text/plain"}}, Body: []byte(body)}
}

func (a *agent) send(user, body string) (*Transaction, <-chan Result) {
	result := make(chan Result, 2) // room to see a second one
	return a.Send(outbound(user, body), func(r Result) { result <- r }), result
}

// long makes a body that is too long for UDP.
func long(text string) string { return text + strings.Repeat(" ", maxDatagram) }

// seen is a message that the UA has sent to a peer.
type seen struct {
	sip.Message
	to    netip.AddrPort
	conn  net.Conn // nil by UDP
	write func(string)
}

func (s seen) header(name string) string {
	var values []string
	for _, h := range s.GetHeaders(name) {
		values = append(values, h.Value())
	}
	return strings.Join(values, ", ")
}

func (s seen) text() string { return strings.TrimSpace(string(s.Body())) }
func (s seen) status() int  { return s.Message.(*sip.Response).StatusCode }

func (s seen) answer(status int, headers ...string) {
	res := sip.NewResponseFromRequest(s.Message.(*sip.Request), status, "Reason", nil)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		res.AppendHeader(sip.NewHeader(name, value))
	}
	s.write(res.String())
}

// accept answers a REGISTER with its first contact.
func (s seen) accept(headers ...string) {
	s.answer(200, append(headers, "Contact: "+headerValue(s, "Contact"))...)
}

// peer collects what the UA sends.
type peer struct {
	seen  chan seen
	pings atomic.Int64
}

func newPeer() *peer { return &peer{seen: make(chan seen, 4096)} }

func (p *peer) datagram(data []byte, to netip.AddrPort, write func(string)) {
	if msg := parse(data).msg; msg != nil {
		p.seen <- seen{msg, to, nil, write}
	} else {
		p.pings.Add(1)
	}
}

// read collects from a connection, and returns a channel that closes at its end.
func (p *peer) read(conn net.Conn) <-chan struct{} {
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer conn.Close()
		for r := bufio.NewReader(conn); ; {
			if start, _ := r.Peek(2); string(start) == pong {
				p.pings.Add(1)
				_, _ = r.Discard(2)
				continue
			}
			got, err := readMessage(r)
			if err != nil {
				return
			}
			p.seen <- seen{got.msg, addrOf(conn.LocalAddr()), conn, func(text string) { _, _ = io.WriteString(conn, text) }}
		}
	}()
	return ended
}

// incoming writes a request from the server, which its number makes distinct.
func fromServer(method string, number int, body string, headers ...string) string {
	return fmt.Sprintf("%[1]s sip:alice@192.0.2.10 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK%[2]d;rport\r\n"+
		"From: <sip:mbms@mcx.example.org>;tag=1\r\nTo: <sip:alice@ims.example.org>\r\nCall-ID: %[2]d\r\nCSeq: 1 %[1]s\r\n"+
		"%[3]sContent-Length: %[4]d\r\n\r\n%[5]s", method, number, strings.Join(append(headers, ""), "\r\n"), len(body), body)
}

// rig is a UA on a network in memory, for a synctest bubble.
type rig struct {
	*agent
	*peer
	datagrams  chan datagram
	conns      chan net.Conn
	icmp       chan netip.AddrPort
	closed     chan struct{}
	news       *io.PipeWriter
	takesCalls bool

	lookups, dials atomic.Int64
	names          atomic.Pointer[[]netip.Addr]          // nil: the look-up fails
	local          atomic.Pointer[netip.Addr]            // nil: there is no route
	services       atomic.Pointer[map[string][]*net.SRV] // nil: the look-up fails
	refuseUDP      atomic.Bool
	refuseTCP      atomic.Bool
	dialDelay      atomic.Int64
}

type datagram struct {
	text string
	from netip.AddrPort
}

func newRig() *rig {
	return &rig{peer: newPeer(), datagrams: make(chan datagram), conns: make(chan net.Conn),
		icmp: make(chan netip.AddrPort), closed: make(chan struct{})}
}

// simulate runs a test in a bubble. Each prepare function runs before the UA starts.
func simulate(t *testing.T, cfg Config, test func(*testing.T, *rig), prepare ...func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		r.names.Store(&[]netip.Addr{proxyAddr.Addr()})
		r.local.Store(new(ourAddr.Addr()))
		for _, f := range prepare {
			f(r)
		}
		news, newsWriter := io.Pipe()
		r.news = newsWriter
		cfg.Proxy = cmp.Or(cfg.Proxy, "proxy.example.org")
		r.agent = newAgent(t, cfg, func(cfg Config) (*UA, error) {
			ua, err := newUA(cfg, &network{
				addr: netip.AddrPortFrom(netip.IPv4Unspecified(), ourAddr.Port()), packets: rigPackets{r: r}, streams: rigListener{r},
				unreachable: r.icmp, lookup: r.lookup, lookupSRV: r.lookupSRV,
				dial: r.dialProxy, source: r.source, changes: func() (io.ReadCloser, error) { return news, nil },
			})
			if r.takesCalls {
				ua.SetCallHandler(newRecorder())
			}
			return ua, err
		})
		synctest.Wait()
		test(t, r)
	})
}

func (r *rig) lookupSRV(_ context.Context, service, protocol, name string) (string, []*net.SRV, error) {
	services := r.services.Load()
	if services == nil {
		return "", nil, &net.DNSError{Err: "server misbehaving"}
	}
	if records := (*services)["_"+service+"._"+protocol+"."+name]; records != nil {
		return "", slices.Clone(records), nil
	}
	return "", nil, &net.DNSError{Err: "no such host", IsNotFound: true}
}

// lookup takes a name such as "192.0.2.2.hosts" for that of its address.
func (r *rig) lookup(_ context.Context, _, name string) ([]netip.Addr, error) {
	r.lookups.Add(1)
	if addr, ok := strings.CutSuffix(name, ".hosts"); ok {
		return []netip.Addr{netip.MustParseAddr(addr)}, nil
	}
	if names := r.names.Load(); names != nil {
		return *names, nil
	}
	return nil, &net.DNSError{Err: "no such host"}
}

func (r *rig) source(netip.Addr, netip.AddrPort) (netip.Addr, error) {
	if local := r.local.Load(); local != nil {
		return *local, nil
	}
	return netip.Addr{}, syscall.ENETUNREACH
}

func (r *rig) move(local *netip.Addr) {
	r.local.Store(local)
	_, _ = r.news.Write([]byte{0})
}

func (r *rig) dialProxy(ctx context.Context, _ netip.Addr, to netip.AddrPort) (net.Conn, error) {
	r.dials.Add(1)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Duration(r.dialDelay.Load())):
	}
	if r.refuseTCP.Load() {
		return nil, syscall.ECONNREFUSED
	}
	ours, theirs := pipe(to)
	r.read(theirs)
	return ours, nil
}

// connectFrom opens a connection to the UA.
func (r *rig) connectFrom(from netip.AddrPort) net.Conn {
	ours, theirs := pipe(from)
	r.conns <- ours
	return theirs
}

func (r *rig) inject(text string, from netip.AddrPort) { r.datagrams <- datagram{text, from} }

type rigPackets struct {
	net.PacketConn
	r *rig
}

func (p rigPackets) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case d := <-p.r.datagrams:
		return copy(b, d.text), net.UDPAddrFromAddrPort(d.from), nil
	case <-p.r.closed:
		return 0, nil, net.ErrClosed
	}
}

func (p rigPackets) WriteTo(b []byte, addr net.Addr) (int, error) {
	to := addrOf(addr)
	if p.r.refuseUDP.Load() {
		return 0, syscall.EPERM
	}
	p.r.datagram(b, to, func(text string) { p.r.inject(text, to) })
	return len(b), nil
}

func (rigPackets) LocalAddr() net.Addr              { return net.UDPAddrFromAddrPort(ourAddr) }
func (rigPackets) SetWriteDeadline(time.Time) error { return nil }
func (rigPackets) Close() error                     { return nil }

type rigListener struct{ r *rig }

func (l rigListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.r.conns:
		return conn, nil
	case <-l.r.closed:
		return nil, net.ErrClosed
	}
}

func (rigListener) Addr() net.Addr { return net.TCPAddrFromAddrPort(ourAddr) }

func (l rigListener) Close() error {
	close(l.r.closed)
	return nil
}

type pipeEnd struct {
	net.Conn
	local, remote netip.AddrPort
}

func (p pipeEnd) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(p.local) }
func (p pipeEnd) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(p.remote) }

// pipe returns the UA's end of a connection, and the peer's.
func pipe(peer netip.AddrPort) (ours, theirs net.Conn) {
	a, b := net.Pipe()
	return pipeEnd{a, ourAddr, peer}, pipeEnd{b, peer, ourAddr}
}
