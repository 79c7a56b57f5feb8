package pf

import (
	"context"
	"fmt"
	"slices"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/amr"
	"mcpttd/mbmsif/subchannel"
)

// Reject causes (TS 24.380 8.2.6.2, 8.2.10.2), and a queue position (8.2.3.5).
const (
	denyTaken       = 1
	denyQueueFull   = 7
	revokeTooLong   = 2
	revokePreempted = 4
	notQueued       = 254
)

// floorRequest is a user's wish to talk.
type floorRequest struct {
	leg       *leg
	priority  uint8
	emergency bool
}

// outranks reports whether r goes before other in the queue.
func (r floorRequest) outranks(other floorRequest) bool {
	if r.emergency != other.emergency {
		return r.emergency
	}
	return r.priority > other.priority
}

// talker holds the floor: a user or, with no leg, the voice of [Server.Talk].
type talker struct {
	floorRequest
	id   sipuri.URI
	stop func() // ends the voice, or the user's time limit
	// Whether a good packet of the user's has come, and a bad one. The timeline
	// shows the first of each.
	spoke, faulty bool
}

// user returns nil if nobody talks, or none of the server's users does.
func (t *talker) user() *user {
	if t == nil || t.leg == nil {
		return nil
	}
	return t.leg.user
}

// Talk gives the floor to somebody who is none of the server's users, and repeats
// the speech until [Server.Release]. It pre-empts a user. A prearranged group's
// call is set up first, if there is none.
func (s *Server) Talk(ctx context.Context, name string, by sipuri.URI, speech []amr.Frame) error {
	if err := s.dispatch(ctx, name, by); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.groups[name]
	if g.talker != nil && g.talker.leg == nil {
		return fmt.Errorf("the floor of %s is taken already", name)
	}
	s.revoke(g, revokePreempted)
	t := &talker{id: by, stop: func() {}}
	g.talker = t
	s.did("%s: Floor Taken, %v talks", name, by)
	s.announceFloor(g)
	voice, next := amr.NewTalker(OnBearer.PayloadType, OnBearer.Format), 0
	t.stop = s.repeat(amr.FrameTime, func() error {
		packet := voice.Packet(speech[next%len(speech)])
		next++
		return s.sendSpeech(g, packet)
	})
	return nil
}

// Release ends the speech of [Server.Talk], unless a user has pre-empted it.
func (s *Server) Release(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g := s.groups[name]; g.talker != nil && g.talker.leg == nil {
		s.passFloor(g)
	}
}

// onFloor acts on a floor participant's message (TS 24.380 6.3.5).
func (s *Server) onFloor(l *leg, m subchannel.FloorMessage) {
	if m.AckRequired {
		const controllingFunction = 2 // TS 24.380 8.2.3.12
		s.tellFloor(l, subchannel.FloorMessage{Kind: subchannel.FloorAck, Source: controllingFunction, Acked: m.Kind})
	}
	switch m.Kind {
	case subchannel.FloorRequest:
		s.request(floorRequest{l, min(m.Priority, l.remote.maxPriority), m.Indicator&subchannel.IndicatorEmergency != 0})
	case subchannel.FloorRelease:
		if !s.giveUp(l) {
			s.tellFloor(l, s.floorState(l.group)) // a repeat, or the answer to Floor Revoke
		}
	case subchannel.FloorQueueRequest:
		s.tellPosition(l)
	default:
	}
}

// request grants, queues or denies a request. An emergency pre-empts a normal talker.
func (s *Server) request(r floorRequest) {
	l, g := r.leg, r.leg.group
	// A user who asks again keeps the floor or the place, on whichever leg it now uses.
	if g.talker.user() == l.user {
		g.talker.leg = l
		s.tellGranted(g.talker)
		return
	}
	if at := slices.IndexFunc(g.queue, func(q floorRequest) bool { return q.leg.user == l.user }); at >= 0 {
		g.queue[at].leg = l
		s.tellPosition(l)
		return
	}
	s.saw(l.user, FloorRequest, g)
	switch {
	case g.talker == nil || r.emergency && !g.talker.emergency:
		s.revoke(g, revokePreempted)
		s.grant(r)
	case g.Queue == 0 || !l.remote.queueing:
		s.deny(l, denyTaken)
	case len(g.queue) == g.Queue:
		s.deny(l, denyQueueFull)
	default:
		at := slices.IndexFunc(g.queue, r.outranks)
		if at < 0 {
			at = len(g.queue)
		}
		g.queue = slices.Insert(g.queue, at, r)
		s.did("%s: %s is number %d in the queue", g.Name, l.user, at+1)
		s.tellPositions(g, at)
	}
}

func (s *Server) grant(r floorRequest) {
	g := r.leg.group
	t := &talker{floorRequest: r, id: r.leg.user.MCPTTID}
	limit := time.AfterFunc(g.TalkLimit, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if g.talker == t && s.ctx.Err() == nil {
			s.revoke(g, revokeTooLong)
			s.passFloor(g)
		}
	})
	t.stop = func() { limit.Stop() }
	g.talker = t
	s.did("%s: Floor Granted to %s", g.Name, r.leg.user)
	s.tellGranted(t)
	s.announceFloor(g)
}

func (s *Server) deny(l *leg, cause uint16) {
	m := subchannel.FloorMessage{Kind: subchannel.FloorDeny, Cause: cause}
	s.did("%s: Floor Deny to %s: %s", l.group.Name, l.user, m.Reason())
	s.tellFloor(l, m)
}

// revoke silences the talker, if there is one. The caller hands the floor on.
func (s *Server) revoke(g *group, cause uint16) {
	t := g.talker
	if t == nil {
		return
	}
	t.stop()
	g.talker = nil
	if t.leg != nil {
		m := subchannel.FloorMessage{Kind: subchannel.FloorRevoke, Cause: cause}
		s.did("%s: Floor Revoke to %s: %s", g.Name, t.leg.user, m.Reason())
		s.tellFloor(t.leg, m)
	}
}

// giveUp ends a leg's talking or waiting. It reports whether the leg had the floor.
func (s *Server) giveUp(l *leg) bool {
	g := l.group
	if g.talker != nil && g.talker.leg == l {
		s.saw(l.user, FloorRelease, g)
		s.passFloor(g)
		return true
	}
	if at := g.position(l); at >= 0 {
		s.saw(l.user, FloorRelease, g)
		g.queue = slices.Delete(g.queue, at, at+1)
		s.tellPositions(g, at)
	}
	return false
}

// passFloor ends the talk burst, and grants the first request in the queue.
func (s *Server) passFloor(g *group) {
	if g.talker != nil {
		g.talker.stop()
		g.talker = nil
	}
	if len(g.queue) == 0 {
		s.did("%s: Floor Idle", g.Name)
		s.announceFloor(g)
		return
	}
	next := g.queue[0]
	g.queue = g.queue[1:]
	s.grant(next)
	s.tellPositions(g, 0)
}

// position returns the index of a leg's request in the queue, or -1.
func (g *group) position(l *leg) int {
	return slices.IndexFunc(g.queue, func(r floorRequest) bool { return r.leg == l })
}

func (s *Server) tellPosition(l *leg) {
	m := subchannel.FloorMessage{Kind: subchannel.FloorQueueInfo, Position: notQueued}
	if at := l.group.position(l); at >= 0 {
		m.Position, m.QueuePriority = uint8(at+1), l.group.queue[at].priority
	}
	s.tellFloor(l, m)
}

// tellPositions tells those in the queue from an index on where they now are.
func (s *Server) tellPositions(g *group, from int) {
	for _, r := range g.queue[from:] {
		s.tellPosition(r.leg)
	}
}

func (s *Server) tellGranted(t *talker) {
	s.tellFloor(t.leg, subchannel.FloorMessage{
		Kind: subchannel.FloorGranted, AckRequired: true, Duration: uint16(t.leg.group.TalkLimit.Seconds()),
		Priority: t.priority, HasPriority: true, SpeechSSRC: t.leg.ssrc, Indicator: t.leg.group.indicator(),
	})
}

func (g *group) indicator() uint16 {
	bits := uint16(subchannel.IndicatorNormal)
	if g.emergency {
		bits = subchannel.IndicatorEmergency
	}
	if g.Queue > 0 {
		bits |= subchannel.IndicatorQueueing
	}
	return bits
}

// floorState returns the next Floor Taken or Floor Idle.
func (s *Server) floorState(g *group) subchannel.FloorMessage {
	g.sequence++
	m := subchannel.FloorMessage{Kind: subchannel.FloorIdle, SSRC: s.ssrc, Sequence: g.sequence, Indicator: g.indicator()}
	if t := g.talker; t != nil {
		m.Kind, m.Talker = subchannel.FloorTaken, t.id.String()
		if t.leg != nil {
			m.SpeechSSRC = t.leg.ssrc
		}
	}
	return m
}

// announceFloor sends the floor's state by unicast to those who do not listen to a
// bearer, and once on each bearer (TS 24.380 10.2.3.2, 10.2.3.3).
func (s *Server) announceFloor(g *group) {
	state := s.floorState(g)
	packet, err := state.Marshal()
	if s.failed(err) {
		return
	}
	for u, m := range g.members {
		if m.direct.IsValid() {
			m.app.Due(packet, Owed)
		}
		if u == g.talker.user() || len(g.reliedOn(u, m)) > 0 {
			continue
		}
		s.failed(s.sendDirect(m, packet))
		for _, l := range m.legs {
			s.tellFloor(l, state)
		}
	}
	if packet, err = g.musik.protect(packet); s.failed(err) {
		return
	}
	for _, m := range g.mappings {
		s.failed(s.air.broadcast(g.receives(m), m.floor, packet))
	}
}

func (s *Server) tellFloor(l *leg, m subchannel.FloorMessage) {
	m.SSRC = s.ssrc
	s.failed(l.sendFloor(m))
}
