package sipua

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

const (
	// settleTime lets a burst of address and route changes end.
	settleTime = 100 * time.Millisecond
	// A move to another address costs every user its registration. So a 503 leads
	// only to an address that has not failed for afterBusy. An unreachable address
	// is of no use at all, and leads to one that has not failed for afterUnreachable.
	afterBusy        = 30 * time.Second
	afterUnreachable = 3 * time.Second
	// keepAliveGap is the least time between two keep-alives that are asked for.
	keepAliveGap = time.Second
)

// proxy is the way to the next hop.
type proxy struct {
	host string
	port uint16 // zero if none is configured

	resolution
	failedAt map[netip.AddrPort]time.Time // when an address last answered 503 or was unreachable

	target netip.AddrPort // the address in use; zero if there is none
	local  netip.Addr     // ours towards it
	outer  netip.AddrPort // our UDP port as it sees it; zero until it has said
	err    error          // why there is no target; nil until the first look-up ends
	heard  time.Time      // when it last sent anything
	settle timer

	connection
	keepAlive     timer
	keepAliveSent time.Time // the last that was asked for
}

// bound returns the address that requests must come from, or zero for any.
// TLS needs no port of ours, so it is free of the listening address.
func (ua *UA) bound() netip.Addr {
	if addr := ua.net.addr.Addr(); !addr.IsUnspecified() && ua.cfg.Transport != tls {
		return addr
	}
	return netip.Addr{}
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
	first := max(slices.Index(p.addrs, p.target)+skip, 0)
	for i := range p.addrs {
		to := p.addrs[(first+i)%len(p.addrs)]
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

	// A move that a failure causes keeps the back-off, since the next address may fail too.
	moved, atOnce := target != p.target || local != p.local, skip == 0
	initial := !p.target.IsValid() && p.err == nil
	p.target, p.local, p.err = target, local, err
	switch {
	case initial:
		ua.stayConnected()
	case moved && err != nil:
		ua.dropRegistrations(err, false)
	case moved:
		if atOnce {
			ua.cfg.Log.Info("SIP route changed", "local", local, "proxy", target)
		}
		ua.dropRegistrations(errors.New("the route to the proxy has changed"), atOnce)
	}
	ua.tellAddress()
	ua.flushBlocked()
}

// dropRegistrations gives up the connection and the registrations. With atOnce,
// what has been failing is tried again without its back-off.
func (ua *UA) dropRegistrations(why error, atOnce bool) {
	p := &ua.proxy
	p.cancelDial()
	p.outer = netip.AddrPort{}
	if atOnce {
		p.dialFailures, p.udpOnly = 0, false
		p.pause.stop()
	}
	for _, b := range ua.bindings {
		b.markLost(why, atOnce)
	}
	ua.disconnect(why)
	ua.stayConnected()
}

// failOver moves on by skip addresses, and looks the proxy's name up again.
func (ua *UA) failOver(skip int) {
	ua.route(skip)
	ua.resolveSoon()
	ua.proxy.heard = time.Now() // so that the other requests to the old address do not count again
}

// avoid leaves an address that has failed for the next that has not done so
// within the given time (RFC 3263 4.3). It reports whether such a one is in use.
func (ua *UA) avoid(failed netip.AddrPort, within time.Duration) bool {
	p := &ua.proxy
	at := slices.Index(p.addrs, failed)
	if at < 0 {
		return false
	}
	p.failedAt[failed] = time.Now()
	usable := func(addr netip.AddrPort) bool {
		if time.Since(p.failedAt[addr]) < within {
			return false
		}
		_, err := ua.net.source(ua.bound(), addr)
		return err == nil
	}
	for skip := 1; skip < len(p.addrs) && p.target == failed; skip++ {
		if next := p.addrs[(at+skip)%len(p.addrs)]; usable(next) {
			ua.warn("SIP proxy address given up", "address", failed, "next", next)
			ua.failOver(skip)
		}
	}
	ua.resolveSoon()
	return p.target.IsValid() && usable(p.target)
}

// unreachable takes an ICMP error. With no other address to go to, the requests
// are still retransmitted, so that they arrive as soon as the proxy is back.
func (ua *UA) unreachable(addr netip.AddrPort) {
	if !ua.avoid(addr, afterUnreachable) {
		return
	}
	var lost []*Transaction
	for _, tx := range ua.open {
		if tx.target == addr && tx.stream == nil && tx.mayRetry() && (tx.invite == nil || !tx.invite.proceeding) {
			lost = append(lost, tx)
		}
	}
	slices.SortFunc(lost, func(a, b *Transaction) int { return cmp.Compare(a.sequence, b.sequence) })
	for _, tx := range lost {
		ua.retryElsewhere(tx)
	}
}

func (ua *UA) networkChanged() {
	if p := &ua.proxy; !p.settle.running() {
		p.settle.set(ua.loop, settleTime, func() {
			before := p.local
			ua.route(0)
			if p.local != before || p.unresolved > 0 {
				// Another network may have other names.
				p.resolveAgain.set(ua.loop, firstResolve-time.Since(p.resolved), ua.resolve)
			}
		})
	}
}

// keepOpen starts the keep-alives (RFC 5626 4.4.1), which last while there is a
// connection, a registration or a call. TCP's own acknowledgement tells that the
// connection lives, so a proxy need not answer them.
func (ua *UA) keepOpen() {
	p := &ua.proxy
	if p.keepAlive.running() {
		return
	}
	p.keepAlive.set(ua.loop, shorten(ua.cfg.KeepAlive, 0.2), func() {
		datagram := ua.cfg.Transport == udp && p.target.IsValid() && (len(ua.bindings) > 0 || ua.calls.count > 0)
		ua.ping(datagram)
		if datagram || p.stream != nil {
			ua.keepOpen()
		}
	})
}

// KeepAlive sends the proxy a keep-alive now, which takes the modem out of idle
// mode (TS 24.380 10.3.5). Where a connection is needed and missing, it connects.
func (ua *UA) KeepAlive() {
	ua.loop.post(func() {
		p := &ua.proxy
		if time.Since(p.keepAliveSent) < keepAliveGap {
			return
		}
		p.keepAliveSent = time.Now()
		ua.ping(ua.cfg.Transport == udp && p.target.IsValid())
		if ua.cfg.Transport != udp {
			ua.connect()
		}
	})
}

// ping sends a keep-alive on the connection, if there is one, and if asked by UDP.
func (ua *UA) ping(datagram bool) {
	p := &ua.proxy
	if datagram {
		_ = ua.net.send([]byte(ping), p.target) // the next request finds the same error, and reports it
	}
	if p.stream != nil {
		p.stream.write([]byte(ping))
	}
}
