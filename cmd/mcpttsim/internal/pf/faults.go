package pf

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/radio"
)

// What happens in this file changes none of the server's beliefs: it learns of a
// loss only by a report.

// SetCoverage says which network the radio is in, and which bearers reach it.
// Nothing is sent on the others. At first no bearer reaches the radio.
func (s *Server) SetCoverage(network radio.PLMN, bearers []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.network = network
	lost := false
	for name, b := range s.bearers {
		reaches := slices.Contains(bearers, name)
		if b.onAir && !reaches {
			b.lostAt, lost = time.Now(), true
		}
		b.onAir = reaches
	}
	if lost {
		for _, g := range s.groups {
			g.tellLoss()
		}
	}
}

// Block stops or, with false, passes again every packet on a group's subchannels
// or on a bearer's general purpose subchannel, as a firewall would.
func (s *Server) Block(name string, blocked bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.bearers[name]; b != nil {
		b.blocked = blocked
		return
	}
	g := s.groups[name]
	g.blocked = blocked
	if blocked {
		g.tellLoss()
	}
}

// Lose makes the bearers lose a share of a group's speech.
func (s *Server) Lose(group string, percent int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.groups[group].lose = percent
}

// dropsNext reports whether the air loses the next packet of speech. The losses
// are evenly spaced, so that a run can be repeated.
func (g *group) dropsNext() bool {
	g.lost += g.lose
	drops := g.lost >= 100
	g.lost %= 100
	return drops
}

// receives reports whether the radio gets the general purpose subchannel.
func (b *bearer) receives() bool { return b.onAir && !b.blocked }

// receives reports whether the radio gets one of the group's subchannels.
func (g *group) receives(m *mapping) bool { return m.bearer.onAir && !g.blocked }

// deaf reports whether the server relies on broadcast, and none of it arrives.
func (g *group) deaf(u *user, m *member) bool {
	relied := g.reliedOn(u, m)
	return len(relied) > 0 && !slices.ContainsFunc(relied, g.receives)
}

func (g *group) tellLoss() {
	for u, m := range g.members {
		if m.app != nil && !m.excused && g.deaf(u, m) {
			m.app.Lost()
		}
	}
}

// ForgetStatuses are those that [Server.Forget] can answer with.
var ForgetStatuses = []int{sip.StatusForbidden, sip.StatusNotFound, sip.StatusGatewayTimeout}

// Forget refuses the users' requests with a status until they register again: 403
// or 504 as a proxy that has restarted, or 404 as a server that has lost their
// settings and affiliations too.
func (s *Server) Forget(users []int, status int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.did("forgets the registration, and answers %d until the next REGISTER", status)
	for _, u := range s.usersAt(users) {
		u.forgotten = status
		if status != sip.StatusNotFound {
			continue
		}
		u.hasSettings = false
		clear(u.entityTags)
		for _, g := range s.groups {
			g.members[u].affiliated = false
		}
	}
}

// registered takes note of a REGISTER.
func (s *Server) registered(to string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if u := s.userWithAddress(to); u != nil {
		u.forgotten = 0
		s.saw(u, Registered, nil)
	}
}
