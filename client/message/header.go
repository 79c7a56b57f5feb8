package message

import (
	"errors"
	"fmt"
	"strings"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/sipuri"
)

// server returns the sender's public service identity: the SIP URI among those
// that the network asserts (TS 24.379 14.3.2), or else the one in From.
func (r Request) server() (sipuri.URI, error) {
	const maxIdentities = 8 // RFC 3325 9.1 allows two
	var malformed error
	values := r.Values("P-Asserted-Identity")
	for _, value := range values[:min(len(values), maxIdentities)] {
		uri, err := sipheader.Address(value)
		if uri.IsSIP() {
			return uri, nil
		}
		if err != nil {
			malformed = fmt.Errorf("P-Asserted-Identity: %w", err)
		}
	}
	if malformed != nil {
		return sipuri.URI{}, malformed
	}
	if uri, _ := sipheader.Address(r.Value("From")); uri.IsSIP() {
		return uri, nil
	}
	return sipuri.URI{}, errors.New("neither P-Asserted-Identity nor From has a SIP URI to report to")
}

// addressees returns those of the Request-URI and To that can be read.
func (r Request) addressees() []sipuri.URI {
	var list []sipuri.URI
	if uri, err := sipuri.Parse(r.URI); err == nil {
		list = append(list, uri)
	}
	if uri, err := sipheader.Address(r.Value("To")); err == nil {
		list = append(list, uri)
	}
	return list
}

// namesService reports whether a header lists the MCPTT service (RFC 6050 4).
func (r Request) namesService(header string) bool {
	for _, value := range r.Values(header) {
		if strings.EqualFold(value, service) {
			return true
		}
	}
	return false
}
