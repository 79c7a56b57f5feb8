package sipua

import (
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	maxServiceRoute = 2048
	maxAssociated   = 64
)

// registered is what the registrar's last 200 says of a user's requests.
type registered struct {
	route      []string     // the Service-Route (RFC 3608 6.1)
	associated []sipuri.URI // the user's public identities (RFC 7315 4.1)
	sendAs     sipuri.URI   // one of them, if the registered identity is barred
}

// registeredBy reads a 200. A registered identity that is not among the associated
// ones is barred, and the first of them is the default (TS 24.229 5.1.1.2.1).
func registeredBy(res *sip.Response, publicID sipuri.URI) registered {
	var r registered
	if route := headerList(res, "Service-Route"); len(strings.Join(route, "")) <= maxServiceRoute {
		r.route = route
	}
	barred := true
	for _, item := range headerList(res, "P-Associated-URI") {
		uri, err := sipheader.Address(item)
		barred = barred && !sameIdentity(uri, publicID)
		if err == nil && len(item) <= maxURI && len(r.associated) < maxAssociated {
			r.associated = append(r.associated, uri)
		}
	}
	// A wildcarded identity stands for a range, and cannot be a sender (TS 23.003 13.4A).
	first := slices.IndexFunc(r.associated, func(uri sipuri.URI) bool { return uri.IsSIP() && strings.Count(uri.User(), "!") < 2 })
	if barred && first >= 0 {
		r.sendAs = r.associated[first]
	}
	return r
}

// sameIdentity compares as a registrar does, without parameters (RFC 3261 10.3).
func sameIdentity(a, b sipuri.URI) bool {
	return !a.IsZero() && (a.Key() == b.Key() || a.IsSIP() && a.Host() == b.Host() && a.User() == b.User())
}

// addressee returns the user that a request outside a dialog is for, or zero.
// A configured name counts for more than an associated URI, which users may
// share, and that for more than the user part of our Contact.
func (ua *UA) addressee(req *sip.Request) (user message.Identity, byAssociated bool) {
	const contactMatch, associatedMatch, nameMatch = 1, 2, 4
	requestURI, _ := sipuri.Parse(req.Recipient.String()) // what cannot be read matches nobody
	called, _ := sipheader.Address(headerValue(req, "P-Called-Party-ID"))
	to, _ := sipheader.Address(headerValue(req, "To"))
	named := func(uri sipuri.URI) bool {
		return sameIdentity(requestURI, uri) || sameIdentity(called, uri) || sameIdentity(to, uri)
	}
	best := 0
	for _, s := range ua.users {
		match := 0
		if named(s.account.PublicID) || named(s.account.MCPTTID) {
			match += nameMatch
		} else if slices.ContainsFunc(s.associated, named) {
			match += associatedMatch
		}
		if requestURI.User() != "" && requestURI.User() == s.account.PublicID.User() {
			match += contactMatch
		}
		if s.configured && (match > best || match == best && s.key < user.MCPTTID.Key()) {
			user, best = s.account.Identity, match
		}
	}
	return user, best&associatedMatch != 0
}
