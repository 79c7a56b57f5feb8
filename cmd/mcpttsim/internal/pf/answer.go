package pf

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// onInvite answers a client's INVITE or re-INVITE at once, and repeats a 200 until
// its ACK comes (RFC 3261 13.3.1.4).
func (s *Server) onInvite(request *sip.Request, tx sip.ServerTransaction) {
	var l *leg
	response := s.handle(request, func(request *sip.Request) (response *sip.Response, refusal *message.Refusal) {
		if request.To().Params.Has("tag") {
			l, refusal = s.legOf(request)
		} else {
			l, refusal = s.join(request)
		}
		if refusal != nil {
			return nil, refusal
		}
		return s.acceptInvite(l, request)
	})
	for pause, end := sip.T1, time.Now().Add(64*sip.T1); tx.Respond(response) == nil && response.IsSuccess(); pause = min(2*pause, sip.T2) {
		select {
		case <-time.After(pause):
		case <-s.ctx.Done():
		}
		s.mu.Lock()
		awaited := l.unacknowledged == response && !l.ended
		if awaited && time.Now().After(end) {
			s.did("%s: no ACK has come from %s", l.group.Name, l.user)
			s.closeLeg(l)
		}
		s.mu.Unlock()
		if !awaited {
			return
		}
	}
}

// join opens a leg for a client that starts or joins a call (TS 24.379 10.1.1.4.2,
// 10.1.2.4.1), or that returns to one by its session identity (10.1.1.4.5).
func (s *Server) join(request *sip.Request) (*leg, *message.Refusal) {
	u, refusal := s.admitToService(request)
	if refusal != nil {
		return nil, refusal
	}
	parts, unread := readParts(request)
	info, err := parts.callInfo()
	if err := cmp.Or(unread, err); err != nil {
		return nil, badRequest(err)
	}
	target, _ := sipuri.Parse(request.Recipient.String()) // a bad one is no session identity
	g := s.groupBy(func(g Group) bool { return g.Session.Equal(target) || g.ID.Equal(info.RequestURI.uri()) })
	features := header(request, "Accept-Contact")
	switch {
	case request.Contact() == nil || s.legs[request.CallID().Value()] != nil:
		return nil, badRequest(errors.New("the INVITE has no Contact, or the Call-ID of another leg"))
	case !strings.Contains(features, "+g.3gpp.mcptt") || !strings.Contains(features, "+g.3gpp.icsi-ref"):
		return nil, message.Refuse(sip.StatusForbidden, "Accept-Contact lacks one of the two feature tags")
	case s.closing:
		return nil, message.Refuse(sip.StatusTemporarilyUnavailable, "the scenario has ended")
	case !u.hasSettings:
		return nil, unknownUser()
	case g == nil:
		return nil, message.Refuse(sip.StatusNotFound, "the scenario has no group %v", info.RequestURI.uri())
	case info.SessionType != g.Type:
		return nil, message.Refuse(sip.StatusNotFound, "%s is a %s group", g.Name, g.Type)
	case !g.members[u].affiliated:
		return nil, message.Refuse(sip.StatusForbidden, "120 user is not affiliated to this group")
	case g.Session.Equal(target) && g.caller.IsZero():
		return nil, message.Refuse(sip.StatusNotFound, "the call has ended")
	}
	l, err := s.openLeg(u, g, request.CallID().Value())
	if err != nil {
		return nil, message.Refuse(sip.StatusServiceUnavailable, "%v", err)
	}
	return l, nil
}

// acceptInvite acts on what an INVITE or a re-INVITE asks for on a leg.
func (s *Server) acceptInvite(l *leg, request *sip.Request) (*sip.Response, *message.Refusal) {
	g, first := l.group, l.local == ""
	parts, err := readParts(request)
	var offer description
	if err == nil {
		offer, err = readDescription(parts[typeSDP], l.user.host)
	}
	if err != nil {
		if first {
			s.closeLeg(l)
		}
		return nil, message.Refuse(sip.StatusNotAcceptableHere, "%v", err)
	}
	l.remote = offer
	response := acceptInSession(request)
	s.addFocus(response, l)
	setBody(response, typeSDP, s.answer(l))
	l.unacknowledged = response
	if contact := request.Contact(); contact != nil {
		l.target = contact.Address
	}
	if first {
		l.local, l.peer = header(response, "To"), header(request, "From")
		g.caller = cmp.Or(g.caller, l.user.MCPTTID)
		for _, earlier := range g.members[l.user].legs {
			s.giveUp(earlier)
		}
		s.startMedia(l)
	}
	info, _ := parts.callInfo() // a re-INVITE may have none
	switch {
	case info.Emergency.says(true):
		s.saw(l.user, Emergency, g)
		s.inBackground(s.setEmergency(g, true, l.user))
	case info.Emergency.says(false) && !first:
		s.saw(l.user, EmergencyCancel, g)
		s.inBackground(s.setEmergency(g, false, l.user))
	}
	s.inBackground(s.invitations(g))
	if offer.implicitRequest {
		s.request(floorRequest{leg: l, emergency: info.Emergency.says(true)})
	} else if first {
		s.tellFloor(l, s.floorState(g))
	}
	return response, nil
}

// acceptInSession returns a 200 that leaves the session's refreshing to the client
// (RFC 4028 9). The server does not check that it comes.
func acceptInSession(request *sip.Request) *sip.Response {
	response := accepted(request)
	if seconds, _, _ := strings.Cut(header(request, "Session-Expires"), ";"); seconds != "" {
		response.AppendHeader(sip.NewHeader("Require", "timer"))
		response.AppendHeader(sip.NewHeader("Session-Expires", seconds+";refresher=uac"))
	}
	return response
}

func (s *Server) onAck(request *sip.Request, _ sip.ServerTransaction) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.legs[header(request, "Call-ID")]
	if l == nil || l.unacknowledged == nil || request.CSeq().SeqNo != l.unacknowledged.CSeq().SeqNo {
		return
	}
	l.unacknowledged = nil
	if !l.established {
		l.established = true
		s.saw(l.user, InCall, l.group)
	}
}

func (s *Server) onUpdate(request *sip.Request) (*sip.Response, *message.Refusal) {
	_, refusal := s.legOf(request)
	return acceptInSession(request), refusal
}

func (s *Server) onBye(request *sip.Request) (*sip.Response, *message.Refusal) {
	l, refusal := s.legOf(request)
	if refusal != nil {
		return nil, refusal
	}
	s.saw(l.user, Bye, l.group)
	l.group.members[l.user].left = true
	s.closeLeg(l)
	return accepted(request), nil
}

// legOf returns the leg of a request in a dialog.
func (s *Server) legOf(request *sip.Request) (*leg, *message.Refusal) {
	l := s.legs[request.CallID().Value()]
	if tag := request.To().Params.GetOr("tag", ""); l == nil || tag == "" || !strings.Contains(l.local, "tag="+tag) {
		return nil, message.Refuse(sip.StatusCallTransactionDoesNotExists, "there is no such leg")
	}
	return l, nil
}
