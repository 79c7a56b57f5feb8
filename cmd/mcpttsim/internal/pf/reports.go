package pf

import (
	"cmp"
	"slices"
	"time"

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

// receive acts on a MESSAGE from a client. A location report names its user only
// in its header or, in the form that older daemons send, in mcptt-info too.
func (s *Server) receive(request message.Request) *message.Refusal {
	in, refusal := message.ParseFromClient(request)
	s.mu.Lock()
	defer s.mu.Unlock()
	if refusal == nil && s.users == nil {
		return nil // left over from before this server
	}
	var u *user
	if refusal == nil {
		u, refusal = s.admit(cmp.Or(request.Value("P-Preferred-Identity"), request.Value("From")), in.User)
	}
	if refusal != nil {
		s.did("refuses a message: %v", refusal)
		return refusal
	}
	for _, r := range in.Reports {
		s.config.Observer.Reported(s.believe(u, r))
	}
	if in.Location != nil && in.Location.Report != nil {
		s.config.Observer.Reported(Report{User: u.index, Location: in.Location.Report})
		s.announceOnDemand(u, in.Location.Report)
	}
	return nil
}

// believe takes a report at its word, and moves the user between unicast and
// broadcast.
func (s *Server) believe(u *user, r usage.Report) Report {
	shown := Report{User: u.index, Status: r.Status, Bearer: r.Bearer.ID.String(), Group: r.Session.String(), Others: r.Others}
	i := slices.IndexFunc(s.config.Bearers, func(b Bearer) bool { return b.Is(r.Bearer) })
	if i < 0 {
		return shown
	}
	b := s.bearers[s.config.Bearers[i].Name]
	shown.Bearer = b.Name

	before := map[*group]bool{}
	for _, g := range s.groups {
		before[g] = len(g.reliedOn(u, g.members[u])) > 0
	}
	u.note(b, r)
	for _, config := range s.config.Groups {
		g := s.groups[config.Name]
		if g.Session.Equal(r.Session) {
			shown.Group = g.Name
		}
		g.note(u, b, r)
		after := len(g.reliedOn(u, g.members[u])) > 0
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
		u.standing[standingReport{b, r.Status}] = true
	case usage.NotListening:
		delete(u.standing, standingReport{b, usage.Listening})
		delete(u.warned, b)
	case usage.SessionLeave:
		delete(u.standing, standingReport{b, usage.SessionJoin})
	}
}

// note applies what a report says of this group's session. A general purpose
// "not-listening" ends all of a user's sessions, on every bearer.
func (g *group) note(u *user, b *bearer, r usage.Report) {
	if !r.Session.IsZero() && !r.Session.Equal(g.Session) {
		return
	}
	m := g.members[u]
	switch {
	case r.Status == usage.NotListening:
		m.listening = slices.DeleteFunc(m.listening, func(on *bearer) bool { return on == b || r.Session.IsZero() })
		if m.app != nil && !g.deaf(u, m) {
			m.app.Withdrawn()
		}
	case r.Status == usage.Listening && !r.Session.IsZero() && !slices.Contains(m.listening, b):
		m.listening, m.seen = append(m.listening, b), true
		// A client cannot know of a blocked subchannel before it has listened to it.
		if m.app != nil && g.deaf(u, m) && (g.blocked || time.Since(b.lostAt) < crossingTime) {
			m.app.Lost()
		}
	}
}

// AwaitsWithdrawal reports whether the last thing that a client says is still to
// come: of a bearer, the withdrawal from its general purpose subchannel, and of a
// group that the simulator's app has left, the de-affiliation.
func (s *Server) AwaitsWithdrawal() bool {
	return len(s.usersWhere(func(u *user) bool {
		for _, g := range s.groups {
			if m := g.members[u]; m.excused && m.affiliated {
				return true
			}
		}
		return len(u.standing) > 0
	})) > 0
}
