package pf

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// crossingTime is how long after a loss a "listening" may have been on its way.
const crossingTime = 2 * time.Second

// Report is a report that the server has accepted.
type Report struct {
	User int
	// Location is nil for a report about a bearer.
	Location *location.Report

	Status usage.Status
	// Bearer and Group are names, or else the ID and the session identity as they
	// were reported. Group is empty unless the report is about a session.
	Bearer, Group string
	Others        []radio.Octets
	// Stopped and Resumed are whether it has done that to a group's unicast.
	Stopped, Resumed bool
}

// receive acts on a MESSAGE from a client.
func (s *Server) receive(request message.Request) *message.Refusal {
	in, refusal := message.ParseFromClient(request)
	s.mu.Lock()
	defer s.mu.Unlock()
	index := slices.IndexFunc(s.users, func(u *user) bool { return u.MCPTTID.Equal(in.User) })
	switch {
	case refusal != nil:
		s.did("refuses a message: %v", refusal)
		return refusal
	case s.users == nil:
		return nil // left over from before this server
	case index < 0:
		s.did("refuses a message from the unknown user %v", in.User)
		return message.Refuse(sip.StatusNotFound, "there is no user %v", in.User)
	}
	for _, r := range in.Reports {
		s.config.Observer.Reported(s.believe(index, r))
	}
	if in.Location != nil && in.Location.Report != nil {
		s.config.Observer.Reported(Report{User: index, Location: in.Location.Report})
		s.follow(s.users[index], in.Location.Report)
	}
	return nil
}

// believe takes a report at its word, and moves the user between unicast and
// broadcast.
func (s *Server) believe(index int, r usage.Report) Report {
	u := s.users[index]
	shown := Report{User: index, Status: r.Status, Bearer: r.Bearer.ID.String(), Group: r.Session.String(), Others: r.Others}
	i := slices.IndexFunc(s.config.Bearers, func(b Bearer) bool { return b.Is(r.Bearer) })
	if i < 0 {
		return shown
	}
	b := s.bearers[s.config.Bearers[i].Name]
	shown.Bearer = b.Name

	before := map[*group]bool{}
	for _, g := range s.groups {
		before[g] = len(g.relied(u, g.legOf(u))) > 0
	}
	u.note(b, r)
	for _, config := range s.config.Groups {
		g := s.groups[config.Name]
		if g.Session.Equal(r.Session) {
			shown.Group = g.Name
		}
		g.note(u, b, r)
		after := len(g.relied(u, g.legOf(u))) > 0
		shown.Stopped = shown.Stopped || after && !before[g]
		shown.Resumed = shown.Resumed || before[g] && !after
	}
	return shown
}

// note applies what a report says of a bearer as a whole. A user who expects to
// lose one gets unicast as well, which is what the warning is for.
func (u *user) note(b *bearer, r usage.Report) {
	if !r.Session.IsZero() {
		if b.MediaOnly && r.Status == usage.NotListening {
			delete(u.warned, b)
		}
		return
	}
	switch r.Status {
	case usage.Suspending, usage.Deleting:
		u.warned[b] = true
	case usage.NotSuspending, usage.NotDeleting:
		delete(u.warned, b)
	case usage.Listening, usage.SessionJoin:
		u.standing[claim{b, r.Status}] = true
	case usage.NotListening:
		delete(u.standing, claim{b, usage.Listening})
		delete(u.warned, b)
	case usage.SessionLeave:
		delete(u.standing, claim{b, usage.SessionJoin})
	}
}

// note applies what a report says of this group's session. A general purpose
// "not-listening" ends all of a user's sessions, on every bearer.
func (g *group) note(u *user, b *bearer, r usage.Report) {
	l := g.legOf(u)
	if !r.Session.IsZero() && !r.Session.Equal(g.Session) {
		return
	}
	switch {
	case r.Status == usage.NotListening:
		l.listening = slices.DeleteFunc(l.listening, func(on *bearer) bool { return on == b || r.Session.IsZero() })
		if l.app != nil && !g.deaf(u, l) {
			l.app.Withdrawn()
		}
	case r.Status == usage.Listening && !r.Session.IsZero() && !slices.Contains(l.listening, b):
		l.listening = append(l.listening, b)
		if l.app != nil && g.deaf(u, l) && time.Since(b.lostAt) < crossingTime {
			l.app.Lost()
		}
	}
}

// AwaitsWithdrawal reports whether any user has yet to withdraw from a general
// purpose subchannel, which is the last thing that a client says of a bearer.
func (s *Server) AwaitsWithdrawal() bool {
	return len(s.those(func(u *user) bool { return len(u.standing) > 0 })) > 0
}

// deaf reports whether the server relies on broadcast, and none of it arrives.
func (g *group) deaf(u *user, l *leg) bool {
	relied := g.relied(u, l)
	return len(relied) > 0 && !slices.ContainsFunc(relied, func(m *mapping) bool { return m.bearer.onAir })
}

// SetCoverage says which network the radio is in, and which bearers reach it.
// Nothing is sent on the others. The server's beliefs do not change: it learns
// of a loss only by a report. At first no bearer reaches the radio.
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
	for _, g := range s.groups {
		for u, l := range g.legs {
			if lost && l.app != nil && g.deaf(u, l) {
				l.app.Lost()
			}
		}
	}
}
