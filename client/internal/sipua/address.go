package sipua

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/api"
)

// localAddress returns our own address and port as the proxy should see them.
// With TLS that is our end of the connection, as we accept none.
func (ua *UA) localAddress() netip.AddrPort {
	if s := ua.proxy.stream; s != nil && ua.cfg.Transport == tls {
		return s.local
	}
	return netip.AddrPortFrom(ua.proxy.local, ua.net.addr.Port())
}

// contactAddress returns the part of our Contact URIs that follows the user.
// Behind a NAT it is the outer address of a flow that we keep open, since a
// registrar may send to the Contact rather than to where the REGISTER came from.
func (ua *UA) contactAddress() string {
	switch p := &ua.proxy; {
	case p.outer.IsValid():
		return hostPort(p.outer)
	case p.stream != nil && p.stream.outer.IsValid():
		return hostPort(p.stream.outer) + transportParameter(ua.streamTransport())
	}
	return hostPort(ua.localAddress()) + transportParameter(ua.cfg.Transport)
}

// noteOuterAddress learns from a response where its request seemed to come from
// (RFC 3581 4), and registers anew if that changes our Contact.
func (ua *UA) noteOuterAddress(tx *Transaction, res *sip.Response) {
	p, via, local := &ua.proxy, topVia(res), ua.localAddress()
	received, _ := netip.ParseAddr(strings.Trim(param(via, "received"), "[]")) // zero if there is none
	port := portNumber(param(via, "rport"))
	sameWay := tx.target == p.target && tx.attempt.Origin().Via().Host == hostPort(local)
	if !sameWay || !received.IsValid() && port == 0 || received.IsUnspecified() {
		return
	}
	before, inner := ua.contactAddress(), local
	if tx.stream != nil {
		inner = tx.stream.local
	}
	outer := netip.AddrPortFrom(cmp.Or(received.Unmap(), inner.Addr()), cmp.Or(port, inner.Port()))
	if tx.stream == nil {
		p.outer = outer
	} else if hostPort(outer) != hostPort(inner) && hostPort(outer) != hostPort(local) {
		tx.stream.outer = outer
	}
	if ua.contactAddress() == before {
		return
	}
	ua.tellAddress()
	for _, b := range ua.bindings {
		if b.state.State == api.Registered {
			b.renew()
		}
	}
}

// contactURI returns the URI at which a public identity can be reached now.
func (ua *UA) contactURI(publicID string) string {
	_, rest, _ := strings.Cut(publicID, ":")
	user := ""
	if userinfo, _, ok := strings.Cut(rest, "@"); ok {
		user, _, _ = strings.Cut(userinfo, ":") // as written, with its escapes
		user += "@"
	}
	return "sip:" + user + ua.contactAddress()
}

// streamTransport returns the transport of our connection to the proxy.
func (ua *UA) streamTransport() string {
	if ua.cfg.Transport == tls {
		return tls
	}
	return tcp
}

func transportParameter(transport string) string {
	if transport == udp {
		return ""
	}
	return ";transport=" + transport
}

// tellAddress tells the call handler if our address or our Contact has changed.
func (ua *UA) tellAddress() {
	c, local, contact := &ua.calls, ua.proxy.local, ua.contactAddress()
	connecting := ua.cfg.Transport != udp && ua.proxy.stream == nil // so the Contact is not known yet
	if c.handler != nil && (local != c.local || contact != c.contact && !connecting) {
		c.local, c.contact = local, contact
		c.handler.LocalAddress(local)
	}
}
