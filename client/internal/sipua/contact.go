package sipua

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	// featureTags say that the contact is an MCPTT client (TS 24.379 7.2.1).
	featureTags = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	// maxOffered bounds the contacts that are remembered in order to remove them.
	maxOffered      = 3
	maxServiceRoute = 2048
)

// contact returns the URI at which the user can be reached now.
func (b *binding) contact() string {
	_, rest, _ := strings.Cut(b.sender.account.PublicID.String(), ":")
	user := ""
	if userinfo, _, ok := strings.Cut(rest, "@"); ok {
		user, _, _ = strings.Cut(userinfo, ":") // as written, with its escapes
		user += "@"
	}
	return "sip:" + user + b.ua.reachedAt() + b.ua.transportParameter()
}

// instance returns the value of +sip.instance (RFC 5626 4.1), if there is one.
func (b *binding) instance() string {
	id, err := sipuri.Parse(b.sender.account.ClientID)
	if err != nil {
		return ""
	}
	return `"<` + id.String() + `>"`
}

// contacts returns the headers that bind the present contact and remove our
// earlier ones or, when leaving, remove them all.
func (b *binding) contacts() []message.Header {
	current, expires := b.contact(), strconv.Itoa(int(b.ask/time.Second))
	if b.leaving {
		current, expires = b.offered[len(b.offered)-1], "0"
	}
	// Kamailio takes the instance of all contacts from the first, so each has it.
	instance := b.instance()
	if instance != "" {
		instance = ";+sip.instance=" + instance
	}
	var headers []message.Header
	for _, old := range b.offered {
		if old != current {
			headers = append(headers, message.Header{Name: "Contact", Value: "<" + old + ">;expires=0" + instance})
		}
	}
	return append(headers,
		message.Header{Name: "Contact", Value: "<" + current + ">" + featureTags + instance},
		message.Header{Name: "Expires", Value: expires})
}

// offer notes that a REGISTER leaves on s, or by UDP. Even if no answer comes,
// the registrar may hold its contact from now on.
func (b *binding) offer(s *stream) {
	if b.leaving {
		return
	}
	b.flow = s
	current := b.contact()
	b.offered = append(slices.DeleteFunc(b.offered, func(old string) bool { return old == current }), current)
	if len(b.offered) > maxOffered {
		b.offered = slices.Delete(b.offered, 1, 2) // the first is the one last accepted
	}
}

// granted finds the expiry of our own contact among all those of the identity
// (RFC 3261 10.2.4): by its URI or, where a proxy rewrites that, by its instance.
func (b *binding) granted(res *sip.Response) time.Duration {
	ours, _ := sipuri.Parse(b.offered[len(b.offered)-1]) // made of valid parts
	expires := ""
	for _, h := range res.GetHeaders("Contact") {
		contact, ok := h.(*sip.ContactHeader)
		if !ok {
			continue
		}
		if uri, err := sipuri.Parse(contact.Address.String()); err == nil && uri.Equal(ours) {
			expires = parameter(contact.Params, "expires")
			break
		}
		if instance := b.instance(); instance != "" && strings.EqualFold(parameter(contact.Params, "+sip.instance"), instance) {
			expires = parameter(contact.Params, "expires")
		}
	}
	for _, text := range []string{expires, headerValue(res, "Expires")} {
		if granted, ok := seconds(text); ok {
			return granted
		}
	}
	return b.ask
}

func parameter(params sip.HeaderParams, name string) string {
	for _, p := range params {
		if strings.EqualFold(strings.TrimSpace(p.K), name) {
			return strings.TrimSpace(p.V)
		}
	}
	return ""
}

// serviceRoute returns the route that the user's requests must take (RFC 3608 6.1).
func serviceRoute(res *sip.Response) []string {
	var route []string
	for _, h := range res.GetHeaders("Service-Route") {
		route = append(route, h.Value())
	}
	if all := strings.Join(route, ""); len(all) > maxServiceRoute || strings.ContainsAny(all, "\r\n") {
		return nil
	}
	return route
}
