// Package hostport reads a peer's address as people write it: a host, with or
// without a port.
package hostport

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Split reads the address of one host. The port is zero if none is given.
func Split(text string) (host string, port uint16, err error) {
	host, digits, noPort := net.SplitHostPort(text)
	var number uint64
	switch {
	case noPort == nil:
		number, err = strconv.ParseUint(digits, 10, 16)
	case strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]"):
		host = text[1 : len(text)-1]
	default:
		host = text
	}
	if err != nil || noPort == nil && number == 0 || !IsHost(host) {
		return "", 0, fmt.Errorf(`%.80q is not a host and port such as "pcscf.example.org:5060" or "[2001:db8::1]:5060"`, text)
	}
	if addr, err := netip.ParseAddr(host); err == nil && (addr.IsUnspecified() || addr.IsMulticast()) {
		return "", 0, fmt.Errorf("%s is not the address of one host", addr)
	}
	return host, uint16(number), nil
}

// IsHost reports whether text is an IP address or a domain name. A name's last
// label is not a number, so a mistyped address is not taken for one.
func IsHost(text string) bool {
	if _, err := netip.ParseAddr(text); err == nil {
		return true
	}
	const digits, others = "0123456789", "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_"
	labels := strings.Split(strings.TrimSuffix(text, "."), ".")
	for _, label := range labels {
		if label == "" || len(label) > 63 || strings.Trim(label, digits+others) != "" {
			return false
		}
	}
	return len(text) <= 254 && strings.Trim(labels[len(labels)-1], digits) != ""
}
