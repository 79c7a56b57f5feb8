package pf

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// serviceID is the MCPTT service's identifier (TS 24.379 E.2).
const serviceID = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// A handler acts on a request with the lock held, and accepts or refuses it.
type handler func(*sip.Request) (*sip.Response, *message.Refusal)

// answering returns what sends a handler's answer.
func (s *Server) answering(h handler) sipgo.RequestHandler {
	return func(request *sip.Request, tx sip.ServerTransaction) {
		_ = tx.Respond(s.handle(request, h)) // a client that gets no answer asks again
	}
}

// handle runs a handler once the users are known.
func (s *Server) handle(request *sip.Request, h handler) *sip.Response {
	select {
	case <-s.serving:
	case <-s.ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	refusal := message.Refuse(sip.StatusServiceUnavailable, "the server is stopping")
	switch {
	case request.From() == nil || request.To() == nil || request.CallID() == nil:
		refusal = message.Refuse(sip.StatusBadRequest, "From, To or Call-ID is missing")
	case s.ctx.Err() == nil:
		var response *sip.Response
		if response, refusal = h(request); refusal == nil {
			return response
		}
	}
	s.did("refuses %s: %v", request.Method, refusal)
	return refused(request, refusal)
}

// userWithAddress returns the user whose public identity is in a header value, or nil.
func (s *Server) userWithAddress(address string) *user {
	var uri sip.Uri
	if _, err := sip.ParseAddressValue(address, &uri, new(sip.HeaderParams)); err != nil {
		return nil
	}
	public, _ := sipuri.Parse(uri.String()) // a bad one equals no user's
	if i := slices.IndexFunc(s.users, func(u *user) bool { return u.PublicID.Equal(public) }); i >= 0 {
		return s.users[i]
	}
	return nil
}

// admit returns the registered user who has sent a request: the one with the
// MCPTT ID or, without one, the one at the address.
func (s *Server) admit(address string, id sipuri.URI) (*user, *message.Refusal) {
	var u *user
	if id.IsZero() {
		u = s.userWithAddress(address)
	} else if i := slices.IndexFunc(s.users, func(u *user) bool { return u.MCPTTID.Equal(id) }); i >= 0 {
		u = s.users[i]
	}
	switch {
	case u == nil:
		return nil, message.Refuse(sip.StatusNotFound, "there is no user %s", cmp.Or(id.String(), address))
	case u.forgotten == sip.StatusNotFound:
		return nil, unknownUser()
	case u.forgotten != 0:
		return nil, message.Refuse(u.forgotten, "%s is not registered", u)
	}
	return u, nil
}

func unknownUser() *message.Refusal {
	return message.Refuse(sip.StatusNotFound, "141 user unknown to the participating function")
}

// admitToService is [Server.admit] for a PUBLISH or INVITE outside a dialog.
func (s *Server) admitToService(request *sip.Request) (*user, *message.Refusal) {
	u, refusal := s.admit(cmp.Or(header(request, "P-Preferred-Identity"), header(request, "From")), sipuri.URI{})
	if refusal != nil {
		return nil, refusal
	}
	if !strings.Contains(header(request, "P-Preferred-Service"), serviceID) {
		return nil, message.Refuse(sip.StatusForbidden, "P-Preferred-Service does not name MCPTT")
	}
	source, err := netip.ParseAddrPort(request.Source())
	if err != nil {
		return nil, badRequest(err)
	}
	u.host = source.Addr().Unmap()
	return u, nil
}

func badRequest(cause error) *message.Refusal {
	return message.Refuse(sip.StatusBadRequest, "%v", cause)
}
