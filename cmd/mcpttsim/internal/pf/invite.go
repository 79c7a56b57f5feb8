package pf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/sync/errgroup"

	"mcpttd/client/sipuri"
)

// An exchange is a request to a client and the handling of its answer. It is
// prepared with the lock held, and runs without it.
type exchange func(context.Context) error

// Call starts a group's call, or changes the emergency state of the one that is
// going on. It returns when the users have answered.
func (s *Server) Call(ctx context.Context, name string, by sipuri.URI, emergency bool) error {
	s.mu.Lock()
	g := s.groups[name]
	s.did("%s: %v makes %s call", name, by, map[bool]string{false: "a normal", true: "an emergency"}[emergency])
	exchanges := s.setEmergency(g, emergency, nil)
	s.mu.Unlock()
	return errors.Join(s.dispatch(ctx, name, by), await(ctx, exchanges))
}

// dispatch makes sure that a call is going on until [Server.HangUp], and that
// those who should be invited have answered.
func (s *Server) dispatch(ctx context.Context, name string, by sipuri.URI) error {
	s.mu.Lock()
	g := s.groups[name]
	g.caller, g.dispatched = cmp.Or(g.caller, by), true
	exchanges := s.invitations(g)
	s.mu.Unlock()
	return await(ctx, exchanges)
}

// HangUp ends a group's call, and returns when the users have answered its BYEs.
func (s *Server) HangUp(ctx context.Context, name string) error {
	s.mu.Lock()
	s.did("%s: ends the call", name)
	exchanges := s.hangUp(s.groups[name])
	s.mu.Unlock()
	return await(ctx, exchanges)
}

func (s *Server) hangUp(g *group) (exchanges []exchange) {
	g.queue = nil
	if g.talker != nil {
		s.passFloor(g)
	}
	for _, m := range g.members {
		for _, l := range slices.Clone(m.legs) {
			exchanges = append(exchanges, func(ctx context.Context) error { return s.bye(ctx, l) })
			s.closeLeg(l)
		}
	}
	g.endCall()
	return exchanges
}

// bye tells the client of a closed leg. Any answer will do: a client that has
// dropped the leg for another says 481.
func (s *Server) bye(ctx context.Context, l *leg) error {
	l.asking.Lock()
	defer l.asking.Unlock()
	s.mu.Lock()
	answered, request := l.remote.speech.IsValid(), l.request(sip.BYE)
	s.mu.Unlock()
	if !answered {
		return nil
	}
	_, err := s.sip.ask(ctx, request)
	if errors.As(err, new(refusedError)) {
		return nil
	}
	return err
}

func (g *group) endCall() {
	g.caller, g.dispatched, g.emergency = sipuri.URI{}, false, false
	for _, m := range g.members {
		m.left = false
	}
}

func (g *group) hasLegs() bool {
	for _, m := range g.members {
		if len(m.legs) > 0 {
			return true
		}
	}
	return false
}

// invitations opens a leg for each affiliated user who is missing from the call
// that is going on. A chat group's members are invited only in an emergency
// (TS 24.379 10.1.1.4.1, 10.1.2.4.1).
func (s *Server) invitations(g *group) (exchanges []exchange) {
	if g.caller.IsZero() || g.Type == Chat && !g.emergency {
		return nil
	}
	for u, m := range g.members {
		if !m.affiliated || len(m.legs) > 0 || m.left {
			continue
		}
		l, err := s.openLeg(u, g, sip.GenerateTagN(24))
		if s.failed(err) || s.failed(sip.ParseUri(u.PublicID.String(), &l.target)) {
			break
		}
		l.local = fmt.Sprintf("<%v>;tag=%s", s.config.Identity, sip.GenerateTagN(16))
		l.peer = fmt.Sprintf("<%v>", u.PublicID)
		exchanges = append(exchanges, func(ctx context.Context) error { return s.invite(ctx, l) })
	}
	return exchanges
}

// setEmergency changes the call's state, and tells the legs of all users but the
// one who has asked for it (TS 24.379 10.1.1.4.7).
func (s *Server) setEmergency(g *group, emergency bool, by *user) (exchanges []exchange) {
	if g.emergency == emergency {
		return nil
	}
	g.emergency = emergency
	for u, m := range g.members {
		// Of two legs, the client has most likely kept the later.
		if u != by && len(m.legs) > 0 {
			l := m.legs[len(m.legs)-1]
			exchanges = append(exchanges, func(ctx context.Context) error { return s.invite(ctx, l) })
		}
	}
	return exchanges
}

// invite sends a leg's INVITE or re-INVITE, with the call's state as it then is.
func (s *Server) invite(ctx context.Context, l *leg) error {
	l.asking.Lock()
	defer l.asking.Unlock()
	request, err := s.newInvite(l)
	if request == nil {
		return err
	}
	response, err := s.sip.ask(ctx, request)
	if err == nil {
		ack, unusable := s.answered(l, response)
		err = errors.Join(unusable, s.sip.acknowledge(ack))
	}
	if err == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !l.established {
		l.group.members[l.user].left = true
		s.closeLeg(l)
	}
	return fmt.Errorf("inviting %s to %s: %w", l.user, l.group.Name, err)
}

// newInvite returns nil if the leg has ended meanwhile, or the user has come by itself.
func (s *Server) newInvite(l *leg) (*sip.Request, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !l.remote.speech.IsValid() && len(l.group.members[l.user].legs) > 1 {
		s.closeLeg(l)
	}
	if l.ended {
		return nil, nil
	}
	g, request := l.group, l.request(sip.INVITE)
	s.addFocus(request, l)
	request.AppendHeader(sip.NewHeader("P-Asserted-Service", serviceID))
	request.AppendHeader(sip.NewHeader("Answer-Mode", "Auto"))
	request.AppendHeader(sip.NewHeader("Supported", "timer"))
	request.AppendHeader(sip.NewHeader("Session-Expires", "1800"))
	info := callInfo{
		SessionType: g.Type, RequestURI: uriContent(l.user.MCPTTID),
		CallingUser: uriContent(g.caller), CallingGroup: uriContent(g.ID),
	}
	if g.emergency || l.established {
		info.Emergency = &content{Type: "Normal", Boolean: new(g.emergency)}
	}
	if err := setCallBody(request, s.offer(l), info); err != nil {
		return nil, err
	}
	return request, nil
}

// answered takes the 200 to an INVITE of the server's, and returns its ACK.
func (s *Server) answered(l *leg, response *sip.Response) (*sip.Request, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l.peer = header(response, "To")
	if contact := response.Contact(); contact != nil {
		l.target = contact.Address
	}
	ack := l.request(sip.ACK)
	parts, unread := readParts(response)
	answer, err := readDescription(parts[typeSDP], l.user.host)
	if err := cmp.Or(unread, err); err != nil {
		return ack, fmt.Errorf("the answer: %w", err)
	}
	first := !l.remote.speech.IsValid()
	l.remote = answer
	if first && !l.ended {
		l.established = true
		s.saw(l.user, InCall, l.group)
		s.startMedia(l)
		s.tellFloor(l, s.floorState(l.group))
	}
	return ack, nil
}

// await runs exchanges, and returns the first fault.
func await(ctx context.Context, exchanges []exchange) error {
	var running errgroup.Group
	running.SetLimit(maxSending)
	for _, e := range exchanges {
		running.Go(func() error { return e(ctx) })
	}
	return running.Wait()
}

// inBackground runs exchanges that a client's request has caused. No step waits
// for them, so a refusal is shown and fails nothing.
func (s *Server) inBackground(exchanges []exchange) {
	if exchanges == nil {
		return
	}
	s.background(func(ctx context.Context) error {
		if err := await(ctx, exchanges); err != nil && ctx.Err() == nil {
			s.did("%v", err)
		}
		return nil
	})
}
