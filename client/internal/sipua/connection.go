package sipua

import (
	"context"
	cryptotls "crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"
)

const (
	dialTime  = 10 * time.Second
	firstDial = 200 * time.Millisecond
	lastDial  = 2 * time.Second
	// lastReconnect is the longest wait to connect again when nothing is to be sent.
	lastReconnect = time.Minute
	// fallBackTime is how long a long request waits for TCP before it goes by UDP.
	fallBackTime = 200 * time.Millisecond
	// probeTime is how often TCP is tried again after that.
	probeTime = 10 * time.Minute
	// The loss of a connection or a registration counts as one more failure,
	// unless it had lasted stableTime.
	stableTime = 30 * time.Second
)

// connection is our one TCP or TLS connection to the proxy, which all users share.
type connection struct {
	stream       *stream
	abort        context.CancelFunc // of the dial in progress
	dialled      time.Time
	dialFailures int   // in a row
	pause        timer // no dial begins while it runs
	reconnect    timer
	shortLived   int // connections in a row that failed or did not last

	// With transport udp, the connection is only for long requests.
	fallBack     timer
	udpOnly      bool // long requests no longer wait for it
	silentCloses int  // connections in a row that the proxy closed having sent nothing
}

func (c *connection) cancelDial() {
	if c.abort != nil {
		c.abort()
		c.abort = nil
		c.fallBack.stop()
	}
}

// connect begins to dial, unless that is under way or has just failed.
func (ua *UA) connect() {
	p := &ua.proxy
	if p.stream != nil || p.abort != nil || p.pause.running() || !p.target.IsValid() {
		return
	}
	ctx, cancel := context.WithCancel(ua.loop.ctx)
	p.abort, p.dialled = cancel, time.Now()
	if ua.cfg.Transport == udp && !p.udpOnly {
		p.fallBack.set(ua.loop, fallBackTime, func() { ua.fallBack(errors.New("TCP is slow to connect")) })
	}
	target := p.target
	ua.loop.start(func() {
		conn, err := ua.dial(ctx, target)
		discard := func() {
			if err == nil {
				conn.Close()
			}
		}
		taken := ua.loop.postAndWait(func() {
			if ctx.Err() != nil {
				ua.loop.start(discard)
				return
			}
			p.cancelDial()
			if err != nil {
				ua.dialFailed(err)
				return
			}
			p.stream, p.dialFailures, p.udpOnly = ua.newStream(conn, 0), 0, false
			ua.keepOpen()
			ua.tellAddress()
			ua.flushBlocked()
		})
		if !taken {
			discard()
		}
	})
}

// dial runs beside the loop.
func (ua *UA) dial(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	var config *cryptotls.Config
	if ua.cfg.Transport == tls {
		var err error
		if config, err = tlsConfig(ua.cfg, ua.proxy.host); err != nil {
			return nil, err
		}
	}
	conn, err := ua.net.dial(ctx, ua.bound(), to)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to the proxy %s: %w", ua.cfg.Proxy, cause(err))
	}
	if config == nil {
		return conn, nil
	}
	secure := cryptotls.Client(conn, config)
	if err = secure.HandshakeContext(ctx); err == nil {
		return secure, nil
	}
	conn.Close()
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return nil, fmt.Errorf("the certificate of the proxy %s has expired or is not yet valid: check the clock", ua.cfg.Proxy)
	}
	if bad, ok := errors.AsType[*cryptotls.CertificateVerificationError](err); ok {
		return nil, fmt.Errorf("the certificate of the proxy %s is not trusted: %s", ua.cfg.Proxy, printable(bad.Err.Error()))
	}
	return nil, fmt.Errorf("TLS with the proxy %s failed: %w", ua.cfg.Proxy, cause(err))
}

func tlsConfig(cfg Config, host string) (*cryptotls.Config, error) {
	config := &cryptotls.Config{ServerName: host, MinVersion: cryptotls.VersionTLS12}
	if cfg.CAFile != "" {
		pem, err := readPEM("CA file", cfg.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("the CA file %s holds no PEM certificate", cfg.CAFile)
		}
	}
	if cfg.CertFile != "" || cfg.KeyFile != "" {
		cert, err := readPEM("certificate file", cfg.CertFile)
		if err != nil {
			return nil, err
		}
		key, err := readPEM("key file", cfg.KeyFile)
		if err != nil {
			return nil, err
		}
		pair, err := cryptotls.X509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("cannot use the certificate %s with the key %s: %w", cfg.CertFile, cfg.KeyFile, err)
		}
		config.Certificates = []cryptotls.Certificate{pair}
	}
	return config, nil
}

func (ua *UA) dialFailed(err error) {
	p := &ua.proxy
	if ua.cfg.Transport == udp {
		ua.fallBack(err)
		return
	}
	p.dialFailures++
	if p.dialFailures == 1 {
		ua.warn("no SIP connection", "error", err)
	}
	// What waits fails only once each of the proxy's addresses has been tried.
	if p.dialFailures%len(p.addrs) == 0 {
		p.pause.set(ua.loop, backOff(p.dialFailures, firstDial, lastDial), func() {
			ua.flushBlocked()
			ua.stayConnected()
		})
		ua.failBlocked(err)
	}
	p.shortLived++
	ua.failOver(1)
	ua.stayConnected()
}

// fallBack sends long requests by UDP until a connection is up (RFC 3261 18.1.1).
func (ua *UA) fallBack(why error) {
	if p := &ua.proxy; !p.udpOnly {
		p.udpOnly = true
		ua.warn("sending long SIP requests by UDP", "reason", why)
		ua.flushBlocked()
	}
}

// stayConnected keeps a TLS connection open where no registration does: it is the
// only protected way in.
func (ua *UA) stayConnected() {
	p := &ua.proxy
	if ua.cfg.Transport != tls || ua.cfg.Register || p.reconnect.running() {
		return
	}
	var wait time.Duration
	if p.shortLived > 0 {
		wait = backOff(p.shortLived, time.Second, lastReconnect)
	}
	p.reconnect.set(ua.loop, wait, ua.connect)
}

func (ua *UA) connectionLost(err error) {
	p := &ua.proxy
	if errors.Is(err, io.EOF) {
		err = errors.New("closed by the proxy")
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errors.New("the proxy does not read")
	}
	p.shortLived++
	if time.Since(p.dialled) >= stableTime {
		p.shortLived = 0
	}
	p.silentCloses++
	if p.stream.received {
		p.silentCloses = 0
	}
	if ua.cfg.Transport == udp && p.silentCloses > 1 {
		ua.fallBack(errors.New("the proxy keeps closing its TCP connection"))
	}
	ua.disconnect(fmt.Errorf("lost the connection to the proxy %s: %w", ua.cfg.Proxy, cause(err)))
	ua.stayConnected()
}

// disconnect closes the connection, and fails all that depends on it.
func (ua *UA) disconnect(why error) {
	s := ua.proxy.stream
	if s == nil {
		return
	}
	ua.proxy.stream = nil
	s.reset()
	for _, b := range ua.bindings {
		if b.flow == s {
			b.markLost(why, false)
		}
	}
	for _, tx := range ua.open {
		if tx.stream == s {
			ua.end(tx, nil, why)
		}
	}
}
