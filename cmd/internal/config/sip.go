package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"

	"mcpttd/client"
	"mcpttd/internal/hostport"
)

func (r *reader) sip(t *sipTable) client.SIP {
	isApp := choose(r, "sip.mode", &t.Mode, "own", "app") == 1
	choose(r, "sip.transport", &t.Transport, "udp", "tcp", "tls")
	s := client.SIP{
		Listen:      r.listenAddress("sip.listen", t.Listen),
		Proxy:       r.proxy(t),
		Transport:   t.Transport,
		UDPWhenLong: !t.TCPWhenLong,
		Trusted:     r.trusted(t.Trusted),
		Register:    t.Register,
		Expires:     r.duration("sip.expires", t.Expires, time.Second, 600000*time.Second), // TS 24.229 5.1.1.2.1
		KeepAlive:   r.duration("sip.keep_alive", t.KeepAlive, time.Second, time.Hour),
		CAFile:      r.credential("sip.ca_file", &t.CAFile),
		CertFile:    r.credential("sip.cert_file", &t.CertFile),
		KeyFile:     r.credential("sip.key_file", &t.KeyFile),
	}
	if t.CertFile != "" || t.KeyFile != "" {
		r.require("sip.cert_file", t.CertFile, "the certificate that goes with key_file")
		r.require("sip.key_file", t.KeyFile, "the private key that goes with cert_file")
	}
	if isApp {
		*t = defaults().SIP
		t.Mode = "app"
		return client.SIP{App: true}
	}
	return s
}

func (r *reader) listenAddress(key, text string) string {
	host, port, err := net.SplitHostPort(text)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil || host != "" && !hostport.IsHost(host) {
		r.fault(key, `%.80q is not an address and port such as "127.0.0.1:9000", "[::1]:9000" or ":9000"`, text)
	}
	return text
}

// proxy gives an address without a port the transport's own (RFC 3261 19.1.2). A
// name stays without one, so that its SRV records are used (RFC 3263 4.2).
func (r *reader) proxy(t *sipTable) string {
	const key = "sip.proxy"
	if t.Proxy == "" && t.Mode != "own" || !r.require(key, t.Proxy, `the SIP proxy's host and port, or set mode = "app"`) {
		return ""
	}
	host, port, err := hostport.Split(t.Proxy)
	if err != nil {
		r.fault(key, "%w", err)
	}
	switch _, notAddress := netip.ParseAddr(host); {
	case port != 0:
	case notAddress != nil:
		return host
	case t.Transport == "tls":
		port = 5061
	default:
		port = 5060
	}
	t.Proxy = net.JoinHostPort(host, strconv.Itoa(int(port)))
	return t.Proxy
}

func (r *reader) trusted(texts []string) []netip.Prefix {
	if len(texts) == 0 && r.document.Has("sip.trusted") {
		r.fault("sip.trusted", "an empty list would refuse every announcement; leave the key out to trust the proxy")
	}
	var prefixes []netip.Prefix
	for i, text := range texts {
		prefix, err := netip.ParsePrefix(text)
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			r.fault(item("sip.trusted", i), `%.80q is not an address or a prefix such as "192.0.2.0/24"`, text)
		}
		// Sources are compared in their IPv4 form.
		if addr := prefix.Addr(); addr.Is4In6() && prefix.Bits() >= 96 {
			prefix = netip.PrefixFrom(addr.Unmap(), prefix.Bits()-96)
		}
		prefixes = append(prefixes, prefix.Masked())
	}
	return prefixes
}

// item returns the key of a list's element at index i.
func item(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i+1) }
