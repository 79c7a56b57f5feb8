package sipua

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	resolveTime = 10 * time.Second
	// resolvePause is the least time between two look-ups that failures ask for.
	resolvePause = 5 * time.Second
	firstResolve = time.Second
	lastResolve  = 30 * time.Second
	maxAddresses = 32
	// settleTime lets a burst of address and route changes end.
	settleTime = 100 * time.Millisecond
)

// proxy is the way to the next hop.
type proxy struct {
	host string
	port uint16

	addrs        []netip.Addr
	resolving    bool
	resolved     time.Time // when the last look-up began
	unresolved   int       // look-ups that failed in a row
	resolveAgain timer

	target netip.AddrPort // the address in use; zero if there is none
	local  netip.Addr     // ours towards it
	err    error          // why there is no target; nil until the first look-up ends
	heard  time.Time      // when it last sent anything
	settle timer

	connection
	keepAlive timer
}

func splitProxy(text, transport string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil {
		host, digits = strings.Trim(text, "[]"), "5060"
		if transport == tls {
			digits = "5061"
		}
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	_, notAddr := netip.ParseAddr(host)
	if err != nil || number == 0 || host == "" || notAddr != nil && strings.ContainsAny(host, ":/@; \t\r\n") {
		return "", 0, fmt.Errorf("SIP proxy %q is not a host with an optional port", text)
	}
	return host, uint16(number), nil
}

// bound returns the address that requests must come from, or zero for any.
// TLS needs no port of ours, so it is free of the listening address.
func (ua *UA) bound() netip.Addr {
	if addr := ua.net.addr.Addr(); !addr.IsUnspecified() && ua.cfg.Transport != tls {
		return addr
	}
	return netip.Addr{}
}

// resolve looks up the proxy's addresses, beside the loop.
func (ua *UA) resolve() {
	p := &ua.proxy
	if addr, err := netip.ParseAddr(p.host); err == nil {
		ua.resolved([]netip.Addr{addr}, nil)
		return
	}
	if p.resolving {
		return
	}
	p.resolving, p.resolved = true, time.Now()
	p.resolveAgain.stop()
	ua.loop.start(func() {
		ctx, cancel := context.WithTimeout(ua.loop.ctx, resolveTime)
		defer cancel()
		addrs, err := ua.net.lookup(ctx, "ip", p.host)
		ua.loop.post(func() { ua.resolved(addrs, err) })
	})
}

// resolved keeps the addresses that it had if the look-up failed.
func (ua *UA) resolved(addrs []netip.Addr, err error) {
	p := &ua.proxy
	p.resolving = false
	if err == nil {
		p.unresolved, p.addrs = 0, nil
		for _, addr := range addrs[:min(len(addrs), maxAddresses)] {
			p.addrs = append(p.addrs, addr.Unmap())
		}
		ua.route(0)
		return
	}

	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		err = errors.New(dns.Err[strings.LastIndex(dns.Err, ": ")+1:]) // without the sockets' addresses
	}
	err = fmt.Errorf("cannot resolve the proxy %s: %s", p.host, strings.TrimSpace(err.Error()))
	if p.unresolved++; p.unresolved == 1 {
		ua.cfg.Log.Warn("SIP proxy not found", "error", err)
	}
	p.resolveAgain.set(ua.loop, backOff(p.unresolved, firstResolve, lastResolve), ua.resolve)
	if len(p.addrs) == 0 {
		p.err = err
		ua.flushBlocked()
	}
}

// route picks the first of the proxy's addresses that can be reached, starting
// skip places after the one in use.
func (ua *UA) route(skip int) {
	p := &ua.proxy
	if len(p.addrs) == 0 {
		return
	}
	var (
		target netip.AddrPort
		local  netip.Addr
		err    error
	)
	first := max(slices.Index(p.addrs, p.target.Addr())+skip, 0)
	for i := range p.addrs {
		to := netip.AddrPortFrom(p.addrs[(first+i)%len(p.addrs)], p.port)
		if local, err = ua.net.source(ua.bound(), to); err == nil {
			target = to
			break
		}
	}
	if err != nil {
		err = fmt.Errorf("no route to the proxy %s: %w", ua.cfg.Proxy, cause(err))
		if p.err == nil || p.target.IsValid() {
			ua.cfg.Log.Warn("SIP proxy out of reach", "error", err)
		}
	}

	// Other addresses of a proxy that keeps failing are no reason to hurry.
	moved, hurry := target != p.target || local != p.local, skip == 0
	initial := !p.target.IsValid() && p.err == nil
	p.target, p.local, p.err = target, local, err
	switch {
	case initial:
		ua.standBy()
	case moved && err != nil:
		ua.startOver(err, false)
	case moved:
		if hurry {
			ua.cfg.Log.Info("SIP route changed", "local", local, "proxy", target)
		}
		ua.startOver(errors.New("the route to the proxy has changed"), hurry)
	}
	ua.tellAddress()
	ua.flushBlocked()
}

// startOver gives up the connection and the registrations. With hurry, what has
// been failing is tried again at once.
func (ua *UA) startOver(why error, hurry bool) {
	p := &ua.proxy
	p.cancelDial()
	if hurry {
		p.dialFailures, p.udpOnly = 0, false
		p.pause.stop()
	}
	for _, b := range ua.bindings {
		b.lose(why, hurry)
	}
	ua.disconnect(why)
	ua.standBy()
}

// failOver moves on to the proxy's next address, and looks its name up again.
func (ua *UA) failOver() {
	p := &ua.proxy
	ua.route(1)
	ua.resolveSoon()
	p.heard = time.Now() // so that the other requests to the old address do not count again
}

func (ua *UA) resolveSoon() {
	if p := &ua.proxy; !p.resolving && !p.resolveAgain.running() {
		p.resolveAgain.set(ua.loop, resolvePause-time.Since(p.resolved), ua.resolve)
	}
}

func (ua *UA) networkChanged() {
	if p := &ua.proxy; !p.settle.running() {
		p.settle.set(ua.loop, settleTime, func() {
			before := p.local
			if ua.route(0); p.local != before || p.unresolved > 0 {
				// Another network may have other names.
				p.resolveAgain.set(ua.loop, firstResolve-time.Since(p.resolved), ua.resolve)
			}
		})
	}
}

// keepOpen starts the keep-alives (RFC 5626 4.4.1), which last while there is a
// connection or a registration. TCP's own acknowledgement tells that the
// connection lives, so a proxy need not answer them.
func (ua *UA) keepOpen() {
	p := &ua.proxy
	if p.keepAlive.running() {
		return
	}
	p.keepAlive.set(ua.loop, shorten(ua.cfg.KeepAlive, 0.2), func() {
		datagrams := ua.cfg.Transport == udp && p.target.IsValid() && len(ua.bindings) > 0
		if datagrams {
			_ = ua.net.send([]byte(ping), p.target) // the next request finds the same error, and reports it
		}
		if p.stream != nil {
			p.stream.write([]byte(ping))
		}
		if datagrams || p.stream != nil {
			ua.keepOpen()
		}
	})
}
