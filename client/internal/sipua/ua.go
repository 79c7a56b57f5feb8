package sipua

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/internal/hostport"
)

// The values of [Config.Transport].
const (
	udp = "udp"
	tcp = "tcp"
	tls = "tls"
)

const (
	defaultExpires = time.Hour
	// defaultKeepAlive is under the 30 s after which many NATs forget a UDP flow.
	defaultKeepAlive = 25 * time.Second
)

// Config says where a UA listens and where it sends.
type Config struct {
	// Listen is the address and port for UDP and TCP. Port 0 picks a free one.
	Listen string
	// Proxy is the next hop of every request: a name or an address, with an
	// optional port. A name without a port is first looked up as a service (RFC 3263).
	Proxy string
	// Transport is "udp" (the default), "tcp" or "tls".
	Transport string
	// Trusted are the sources whose requests are taken; nil means the proxy's addresses.
	Trusted []netip.Prefix
	// Register makes the UA register its accounts.
	Register bool
	// CAFile replaces the system's roots, and CertFile and KeyFile are our own
	// certificate. They are read for each new connection.
	CAFile, CertFile, KeyFile string
	// Expires is the registration time asked for, and KeepAlive the time
	// between keep-alives. Zero gives the default.
	Expires, KeepAlive time.Duration
	// KeepLongOnUDP keeps long requests on UDP, against RFC 3261 18.1.1.
	KeepLongOnUDP bool
	Log           *slog.Logger
}

// Account is a user with its credentials. The files are read when they are needed.
type Account struct {
	message.Identity
	// Username is the digest user name; by default the public identity's user part.
	Username        string
	PasswordFile    string
	AccessTokenFile string
	// ClientID is the MCPTT client ID, a "urn:uuid:" that is stable across restarts.
	ClientID string
}

// Handler is told what happens. Its methods are called from the goroutine of
// [UA.Run]; they may call the UA, but must not block.
type Handler interface {
	// Message gets each MESSAGE from a trusted source, once, in order of
	// arrival. It must call respond, with nil for 200. It may do so later and
	// from any goroutine; respond does not block. A request to a URI that the
	// registrar associates with a user comes with that user's PublicID as its URI.
	Message(r message.Request, respond func(*message.Refusal))
	// Registration gets each change of a user's registration, in order. fresh
	// marks a new registration, as against a refresh. The state is "registered"
	// with no problem once for each REGISTER that is accepted.
	Registration(user sipuri.URI, state api.Registration, fresh bool)
}

// UA is a SIP user agent. Its methods are safe for concurrent use.
type UA struct {
	cfg     Config
	net     *network
	loop    *loop
	handler Handler
	calls   calls

	proxy          proxy
	window         window
	inbound        inbound
	open           map[string]*Transaction // sent and unanswered, by the key of their attempt
	pending        int                     // transactions that have not ended
	sequence       uint64                  // of the last transaction
	users          map[string]*sender      // by the key of the MCPTT ID
	blocked        []*sender               // those that wait for the way to the proxy
	bindings       map[bindingKey]*binding
	nextSlot       time.Time       // of the next REGISTER
	onDeregistered []chan struct{} // closed once no binding is left

	// wire is held to write a request, so that a retransmission that began before
	// StopRetransmitting is not overtaken by what is sent after that call.
	wire     sync.Mutex
	refusals atomic.Uint64
	close    sync.Once
}

// Listen binds the UDP and TCP ports. The caller must call [UA.Run] or [UA.Close].
func Listen(cfg Config) (*UA, error) {
	n, err := listen(cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("listening for SIP on %s: %w", cfg.Listen, err)
	}
	ua, err := newUA(cfg, n)
	if err != nil {
		n.close()
	}
	return ua, err
}

func newUA(cfg Config, n *network) (*UA, error) {
	cfg.Transport = cmp.Or(cfg.Transport, udp)
	cfg.Expires = cmp.Or(cfg.Expires, defaultExpires)
	cfg.KeepAlive = cmp.Or(cfg.KeepAlive, defaultKeepAlive)
	cfg.Log = cmp.Or(cfg.Log, slog.Default())
	switch {
	case cfg.Transport != udp && cfg.Transport != tcp && cfg.Transport != tls:
		return nil, fmt.Errorf("SIP transport %q is none of udp, tcp and tls", cfg.Transport)
	case cfg.Expires < time.Second:
		return nil, fmt.Errorf("SIP registration time %v is under a second", cfg.Expires)
	case cfg.KeepAlive < 0:
		return nil, fmt.Errorf("SIP keep-alive time %v is negative", cfg.KeepAlive)
	}
	host, port, err := hostport.Split(cfg.Proxy)
	if err != nil {
		return nil, fmt.Errorf("SIP proxy: %w", err)
	}
	return &UA{
		cfg:      cfg,
		net:      n,
		loop:     newLoop(),
		proxy:    proxy{host: host, port: port, failedAt: make(map[netip.AddrPort]time.Time)},
		inbound:  newInbound(),
		calls:    calls{dialogs: make(map[string][]*Dialog), invites: make(map[string]*sentInvite)},
		open:     make(map[string]*Transaction),
		users:    make(map[string]*sender),
		bindings: make(map[bindingKey]*binding),
	}, nil
}

// Run serves until ctx ends, and then closes the UA. It does not de-register:
// call [UA.Unregister] first. Transactions that are still open are dropped.
func (ua *UA) Run(ctx context.Context, h Handler) error {
	ua.handler = h
	ua.loop.start(ua.readDatagrams)
	ua.loop.start(ua.readICMP)
	ua.loop.start(ua.accept)
	ua.loop.start(ua.watchNetwork)
	ua.resolve()

	ua.loop.run(ctx)

	for _, tx := range ua.open {
		tx.attempt.Terminate()
	}
	for _, tx := range ua.inbound.open {
		tx.Terminate()
	}
	for s := range ua.inbound.streams {
		s.finish(lingerTime)
	}
	if s := ua.proxy.stream; s != nil {
		s.finish(lingerTime)
	}
	return ua.Close()
}

// Close releases the ports of a UA that is not running.
func (ua *UA) Close() error {
	ua.close.Do(func() {
		ua.loop.stop()
		ua.net.close()
		ua.loop.wait()
	})
	return nil
}

// Addr returns the address on which the UA listens.
func (ua *UA) Addr() netip.AddrPort { return ua.net.addr }

// Refusals counts the requests that the UA refused without asking its handler.
func (ua *UA) Refusals() uint64 { return ua.refusals.Load() }
