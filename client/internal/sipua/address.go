package sipua

import (
	"net/netip"
	"strings"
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
func (ua *UA) contactAddress() string {
	return hostPort(ua.localAddress()) + transportParameter(ua.cfg.Transport)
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
