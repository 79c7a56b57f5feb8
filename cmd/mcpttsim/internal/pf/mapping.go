package pf

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"mcpttd/client/sdp"
	"mcpttd/mbmsif/subchannel"
)

// The repetition of Map and Unmap (TS 24.380 10.2.3).
const (
	mapPeriod   = 500 * time.Millisecond
	unmapPeriod = 100 * time.Millisecond
	unmapCount  = 3
)

// mapping is a group's subchannel on one bearer.
type mapping struct {
	bearer       *bearer
	via          *bearer // whose general purpose subchannel carries its Map
	media, floor netip.AddrPort
	stop         func()
}

func (g *group) mappingOn(b *bearer) *mapping {
	for _, m := range g.mappings {
		if m.bearer == b {
			return m
		}
	}
	return nil
}

// Map puts a group on a bearer, and says so on the general purpose subchannel
// of via until it is unmapped (TS 24.380 10.2.2.2).
func (s *Server) Map(groupName, bearerName, via string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, m := s.groups[groupName], &mapping{bearer: s.bearers[bearerName], via: s.bearers[via]}
	if g.mappingOn(m.bearer) != nil {
		return fmt.Errorf("%s is on %s already", groupName, bearerName)
	}
	floorLine := sdp.FloorLine
	m.media, m.floor = s.air.allocate()
	if !g.FloorPort {
		m.floor, floorLine = m.media, 0
	}
	s.did("maps %s to %s, at %v", groupName, bearerName, m.media)
	m.stop = s.repeat(mapPeriod, func() error {
		return s.control(m.via.receives(), m.via, m.via.general, subchannel.Message{
			Kind: subchannel.Map, System: m.bearer.System, Group: g.ID.String(), Bearer: m.bearer.IDIn(s.network),
			AudioLine: sdp.AudioLine, FloorLine: floorLine, Media: m.media, Floor: m.floor, FloorSSRC: s.ssrc,
		})
	})
	g.mappings = append(g.mappings, m)
	return nil
}

// Unmap takes a group off every bearer, and its listeners back on unicast
// (TS 24.380 10.2.3.7).
func (s *Server) Unmap(ctx context.Context, name string) error {
	s.mu.Lock()
	g := s.groups[name]
	ended := g.mappings
	g.mappings = nil
	for _, m := range ended {
		m.stop()
		s.did("unmaps %s from %s", name, m.bearer.Name)
	}
	for _, m := range g.members {
		m.listening = nil
	}
	s.mu.Unlock()
	if len(ended) == 0 {
		return fmt.Errorf("%s is not mapped", name)
	}

	for sent := 1; ; sent++ {
		if err := s.sendUnmap(g, ended); err != nil || sent == unmapCount {
			return err
		}
		select {
		case <-time.After(unmapPeriod):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (s *Server) sendUnmap(g *group, ended []*mapping) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range ended {
		unmap := subchannel.Message{Kind: subchannel.Unmap, System: m.bearer.System, Group: g.ID.String()}
		if err := s.control(g.receives(m), m.via, m.floor, unmap); err != nil {
			return err
		}
	}
	return nil
}

// Page sends Application Paging for a group on a bearer's general purpose
// subchannel.
func (s *Server) Page(groupName, bearerName string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.bearers[bearerName]
	s.did("pages %s on %s", groupName, bearerName)
	paging := subchannel.Message{Kind: subchannel.Paging, System: b.System, Group: s.groups[groupName].ID.String()}
	return s.control(b.receives(), b, b.general, paging)
}

// Notify broadcasts a group's dynamic data on a bearer's general purpose
// subchannel, under the default MuSiK if there is one (TS 24.380 10A.1).
func (s *Server) Notify(groupName, bearerName string, n subchannel.Notify) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.bearers[bearerName]
	s.did("sends a notification for %s on %s", groupName, bearerName)
	n.SSRC, n.Group = s.ssrc, s.groups[groupName].ID.String()
	packet, err := n.Marshal()
	if err != nil {
		return err
	}
	if packet, err = s.musik.protect(packet); err != nil {
		return err
	}
	return s.air.broadcast(b.receives(), b.general, packet)
}

// control sends a subchannel control message in the coding and under the MSCCK
// of via.
func (s *Server) control(reaches bool, via *bearer, to netip.AddrPort, m subchannel.Message) error {
	m.SSRC = s.ssrc
	packet, err := m.Marshal(via.Coding)
	if err != nil {
		return err
	}
	if packet, err = via.mscck.protect(packet); err != nil {
		return err
	}
	return s.air.broadcast(reaches, to, packet)
}

// reliedOn returns the mappings that the server believes a user to be hearing,
// and so need no unicast beside them.
func (g *group) reliedOn(u *user, m *member) []*mapping {
	return slices.DeleteFunc(slices.Clone(g.mappings), func(on *mapping) bool {
		return !slices.Contains(m.listening, on.bearer) || u.warned[on.bearer]
	})
}
