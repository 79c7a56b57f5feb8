package pf

import (
	"context"
	"slices"
	"strings"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/radio"
)

// Locate configures the users' location reporting (TS 24.379 13.2.2).
func (s *Server) Locate(ctx context.Context, users []int, c location.Configuration) error {
	s.mu.Lock()
	to := s.usersAt(users)
	for _, u := range to {
		u.located = true
	}
	s.mu.Unlock()
	var triggers []string
	for _, t := range c.Triggers {
		triggers = append(triggers, t.ID)
	}
	s.did("configures location reports: %s", strings.Join(triggers, ", "))
	return s.sendLocation(ctx, to, location.Info{Configuration: &c})
}

// AskLocation requests a location report of each user (TS 24.379 13.2.3).
func (s *Server) AskLocation(ctx context.Context, users []int, id string) error {
	s.mu.Lock()
	to := s.usersAt(users)
	s.mu.Unlock()
	s.did("requests the location, as %q", id)
	return s.sendLocation(ctx, to, location.Info{Request: &location.Request{ID: id}})
}

// Located reports whether a user has been sent a location configuration.
func (s *Server) Located(user int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.users[user].located
}

// clearTriggers replaces the configurations that were sent with one that has no triggers.
func (s *Server) clearTriggers(ctx context.Context) error {
	to := s.usersWhere(func(u *user) bool { return u.located })
	return s.sendLocation(ctx, to, location.Info{Configuration: new(location.Configuration)})
}

func (s *Server) sendLocation(ctx context.Context, to []*user, info location.Info) error {
	body, err := info.Marshal()
	if err != nil {
		return err
	}
	return s.tell(ctx, to, func(*user) (message.Content, error) { return message.Content{Location: body}, nil })
}

// announceOnDemand announces the bearers on demand in whose areas a report shows the user,
// by its service area or by its position.
func (s *Server) announceOnDemand(u *user, r *location.Report) {
	var areas []radio.Area
	if r.ServiceArea != nil {
		areas = append(areas, radio.MBMSArea(r.ServiceArea.Code))
	}
	if r.Point != nil {
		areas = append(areas, s.config.AreasAt(r.Point.Position())...)
	}
	for _, config := range s.config.Bearers {
		b := s.bearers[config.Name]
		if !b.OnDemand || u.announced[b] || !b.Covers(areas) {
			continue
		}
		u.announced[b] = true
		s.did("announces %v to %s", b, u)
		keys := []*key{b.mscck}
		s.background(func(ctx context.Context) error { return s.announce(ctx, []*user{u}, []*bearer{b}, keys) })
	}
}

// Covers reports whether the bearer is broadcast in any of the areas.
func (b Bearer) Covers(areas []radio.Area) bool {
	return slices.ContainsFunc(b.Areas, func(a radio.Area) bool { return slices.Contains(areas, a) })
}
