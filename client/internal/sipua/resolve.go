package sipua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	resolveTime = 10 * time.Second
	// serviceTime is the part of that for the SRV query, which a name server may ignore.
	serviceTime = 3 * time.Second
	// resolvePause is the least time between two look-ups that failures ask for.
	resolvePause = 5 * time.Second
	firstResolve = time.Second
	lastResolve  = 30 * time.Second
	maxAddresses = 32

	defaultPort    = 5060
	defaultTLSPort = 5061
)

// resolution is what is known of the proxy's name.
type resolution struct {
	addrs        []netip.AddrPort // in the order in which they are tried
	byService    bool             // they come from SRV records
	resolving    bool
	resolved     time.Time // when the last look-up began
	unresolved   int       // look-ups that failed in a row
	resolveAgain timer
}

// resolve looks up the proxy's addresses, beside the loop.
func (ua *UA) resolve() {
	p := &ua.proxy
	if addr, err := netip.ParseAddr(p.host); err == nil {
		ua.resolved([]netip.AddrPort{netip.AddrPortFrom(addr.Unmap(), ua.proxyPort())}, false, nil)
		return
	}
	if p.resolving {
		return
	}
	p.resolving, p.resolved = true, time.Now()
	p.resolveAgain.stop()
	hadService := p.byService
	ua.loop.start(func() {
		addrs, byService, err := ua.lookUp(hadService)
		ua.loop.post(func() { ua.resolved(addrs, byService, err) })
	})
}

func (ua *UA) resolveSoon() {
	if p := &ua.proxy; !p.resolving && !p.resolveAgain.running() {
		p.resolveAgain.set(ua.loop, resolvePause-time.Since(p.resolved), ua.resolve)
	}
}

// proxyPort returns the port that goes with the proxy's own addresses.
func (ua *UA) proxyPort() uint16 {
	if ua.cfg.Transport == tls {
		return cmp.Or(ua.proxy.port, defaultTLSPort)
	}
	return cmp.Or(ua.proxy.port, defaultPort)
}

// lookUp finds the addresses of the name's SRV targets or, if a port is given or
// it has none, its own (RFC 3263 4.2). A name that has had SRV records loses them
// only if the name server says so: its own address may well be another machine.
func (ua *UA) lookUp(hadService bool) (addrs []netip.AddrPort, byService bool, err error) {
	ctx, cancel := context.WithTimeout(ua.loop.ctx, resolveTime)
	defer cancel()
	targets, err := ua.lookUpService(ctx)
	dns, _ := errors.AsType[*net.DNSError](err)
	byService = len(targets) > 0
	if !byService {
		if hadService && dns != nil && !dns.IsNotFound {
			return nil, true, err
		}
		targets = []*net.SRV{{Target: ua.proxy.host, Port: ua.proxyPort()}}
	}
	for _, target := range targets[:min(len(targets), maxAddresses)] {
		var found []netip.Addr
		found, err = ua.net.lookup(ctx, "ip", target.Target)
		for _, addr := range found {
			if to := netip.AddrPortFrom(addr.Unmap(), target.Port); len(addrs) < maxAddresses && !slices.Contains(addrs, to) {
				addrs = append(addrs, to)
			}
		}
	}
	if len(addrs) == 0 {
		return nil, byService, cmp.Or(err, errors.New("it has no address"))
	}
	return addrs, byService, nil
}

// lookUpService returns the SRV records for our transport, by priority and weight.
func (ua *UA) lookUpService(ctx context.Context) ([]*net.SRV, error) {
	if ua.proxy.port != 0 || ua.proxy.host == "localhost" { // which is not in the DNS (RFC 6761 6.3)
		return nil, nil
	}
	service, protocol := "sip", ua.cfg.Transport
	if protocol == tls {
		service, protocol = "sips", tcp
	}
	ctx, cancel := context.WithTimeout(ctx, serviceTime)
	defer cancel()
	_, records, err := ua.net.lookupSRV(ctx, service, protocol, ua.proxy.host)
	return slices.DeleteFunc(records, func(r *net.SRV) bool { return r.Target == "." || r.Port == 0 }), err
}

// resolved takes the result of a look-up. After a failure the last addresses stay.
func (ua *UA) resolved(addrs []netip.AddrPort, byService bool, err error) {
	p := &ua.proxy
	p.resolving = false
	if err == nil {
		p.unresolved, p.addrs, p.byService = 0, addrs, byService
		maps.DeleteFunc(p.failedAt, func(addr netip.AddrPort, _ time.Time) bool { return !slices.Contains(addrs, addr) })
		ua.route(0)
		return
	}

	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		err = errors.New(dns.Err[strings.LastIndex(dns.Err, ": ")+1:]) // without the sockets' addresses
	}
	err = fmt.Errorf("cannot resolve the proxy %s: %s", p.host, strings.TrimSpace(err.Error()))
	p.unresolved++
	if p.unresolved == 1 {
		ua.cfg.Log.Warn("SIP proxy not found", "error", err)
	}
	p.resolveAgain.set(ua.loop, backOff(p.unresolved, firstResolve, lastResolve), ua.resolve)
	if len(p.addrs) == 0 {
		p.err = err
		ua.flushBlocked()
	}
}
