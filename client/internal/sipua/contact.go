package sipua

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	// featureTags say that the contact is an MCPTT client (TS 24.379 7.2.1).
	featureTags = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	// maxOffered bounds the contacts that are remembered in order to remove them.
	maxOffered = 3
)

// contact returns the URI at which the user can be reached now.
func (b *binding) contact() string { return b.ua.contactURI(b.sender.account.PublicID.String()) }

// instance returns the value of +sip.instance (RFC 5626 4.1), if there is one.
func (b *binding) instance() string {
	id, err := sipuri.Parse(b.sender.account.ClientID)
	if err != nil {
		return ""
	}
	return `"<` + id.String() + `>"`
}

// contacts returns the headers that bind the present contact and remove our
// earlier ones or, when de-registering, remove them all.
func (b *binding) contacts() []message.Header {
	current, expires := b.contact(), strconv.Itoa(int(b.ask/time.Second))
	if b.deregistering {
		current, expires = b.offered[len(b.offered)-1], "0"
	}
	instance := b.instance()
	if instance != "" {
		instance = ";+sip.instance=" + instance
	}
	// The present one comes first, for a registrar that reads only one.
	headers := []message.Header{{Name: "Contact", Value: "<" + current + ">" + featureTags + instance}}
	for _, old := range b.offered {
		if old != current {
			headers = append(headers, message.Header{Name: "Contact", Value: "<" + old + ">;expires=0" + instance})
		}
	}
	return append(headers, message.Header{Name: "Expires", Value: expires})
}

// correctContacts reports whether a response calls for another REGISTER at once,
// with other contacts. That is so if it shows that we are behind a NAT, and if
// the removal of earlier contacts may have cost us the present one. A registrar
// may refuse two contacts, or match both by their instance, as Kamailio does.
func (b *binding) correctContacts(res *sip.Response) bool {
	sent, removed := b.offered[len(b.offered)-1], len(b.offered) > 1
	_, listed := b.granted(res)
	again := removed && !listed || sent != b.contact()
	if !res.IsSuccess() {
		otherCauses := []int{401, 407, 408, 423, 480, 503, 504}
		again = removed && !slices.Contains(otherCauses, res.StatusCode) && headerValue(res, "Retry-After") == ""
	}
	if again {
		b.offered = []string{sent}
	}
	return again
}

// offer notes that a REGISTER leaves on s, or by UDP. Even if no answer comes,
// the registrar may hold its contact from now on.
func (b *binding) offer(s *stream) {
	if b.deregistering {
		return
	}
	b.flow = s
	current := b.contact()
	b.offered = append(slices.DeleteFunc(b.offered, func(old string) bool { return old == current }), current)
	if len(b.offered) > maxOffered {
		b.offered = slices.Delete(b.offered, 1, 2) // the first is the one last accepted
	}
}

// granted finds the time that the registrar grants to our own contact, among all
// those of the identity (RFC 3261 10.2.4). Ours is known by its URI or, where a
// proxy rewrites that, by its instance. A registrar may keep neither, and then the
// shortest of those that could be ours counts. listed says that ours is surely
// there, with time left.
func (b *binding) granted(res *sip.Response) (granted time.Duration, listed bool) {
	ours, _ := sipuri.Parse(b.offered[len(b.offered)-1]) // made of valid parts
	byHeader, hasHeader := seconds(headerValue(res, "Expires"))
	if !hasHeader {
		byHeader = b.ask
	}
	var byURI, byInstance, unknown []time.Duration
	for _, contact := range headerList(res, "Contact") {
		expires, ok := seconds(param(contact, "expires"))
		if !ok {
			expires = byHeader
		}
		uri, _ := sipheader.Address(contact) // an odd one is known by its instance, if at all
		switch instance := param(contact, "+sip.instance"); {
		case uri.Equal(ours):
			byURI = append(byURI, expires)
		case slices.Contains(b.offered, uri.String()): // an earlier one of ours
		case instance != "" && strings.EqualFold(instance, sipheader.Unquote(b.instance())):
			byInstance = append(byInstance, expires)
		case instance != "": // another device's
		default:
			unknown = append(unknown, expires)
		}
	}
	granted = cmp.Or(shortestLive(byURI), shortestLive(byInstance))
	if granted > 0 || byURI != nil {
		return granted, granted > 0
	}
	granted = shortestLive(unknown)
	if granted > 0 || byInstance != nil {
		return granted, false
	}
	return byHeader, false
}

// shortestLive returns the shortest time above zero, or zero.
func shortestLive(times []time.Duration) time.Duration {
	var shortest time.Duration
	for _, t := range times {
		if t > 0 && (shortest == 0 || t < shortest) {
			shortest = t
		}
	}
	return shortest
}
