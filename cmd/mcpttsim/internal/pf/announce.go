package pf

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/sdp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// maxSending is how many users' messages await their answers at once.
const maxSending = 8

func (s *Server) newBearer(config Bearer) (_ *bearer, err error) {
	b := &bearer{Bearer: config}
	if !b.MediaOnly {
		b.general, _ = s.air.allocate()
	}
	if b.Protected {
		b.mscck, err = s.nextKey(mikey.MSCCK)
	}
	return b, err
}

// String describes the bearer as it is announced.
func (b *bearer) String() string {
	kind := "LTE"
	if b.System == radio.MBS {
		kind = "5G " + string(b.Mode)
	}
	text := fmt.Sprintf("%s (%s %s, area %s", b.Name, kind, b.ID, strings.Trim(fmt.Sprint(b.Areas), "[]"))
	if b.MediaOnly {
		text += ", media only"
	}
	if b.mscck != nil {
		text += ", " + b.mscck.String()
	}
	return text + ")"
}

// Announce announces bearers to users, in one message each (TS 24.379 14.2.2.2,
// 14B.2.2).
func (s *Server) Announce(ctx context.Context, users []int, names []string) error {
	s.mu.Lock()
	to, bearers := s.usersAt(users), s.bearersNamed(names)
	keys := make([]*key, len(bearers))
	for i, b := range bearers {
		s.did("announces %v", b)
		keys[i] = b.mscck
		for _, u := range to {
			u.announced[b] = true
		}
	}
	s.mu.Unlock()
	return s.announce(ctx, to, bearers, keys)
}

// announce sends bearers, each with its MSCCK in keys.
func (s *Server) announce(ctx context.Context, to []*user, bearers []*bearer, keys []*key) error {
	return s.tell(ctx, to, func(u *user) (c message.Content, err error) {
		c = announcements(bearers, false)
		template := sdp.Template{Sources: s.air.sources(), TTL: uint8(s.air.ttl)}
		for i, b := range bearers {
			if b.MediaOnly {
				continue
			}
			line := sdp.Line{Addr: b.general}
			if line.MIKEY, err = s.seal(keys[i], u); err != nil {
				return c, err
			}
			c.Announcements[i].GPMS = sdp.FirstGeneralLine + len(template.General)
			template.General = append(template.General, line)
		}
		c.SDP, err = template.Build()
		return c, err
	})
}

// announcements writes LTE bearers as eMBMS halves if the message needs the MBS
// body at all, as it does for a 5G session or an alternative TMGI.
func announcements(bearers []*bearer, cancel bool) (c message.Content) {
	for _, b := range bearers {
		a := b.Announcement
		a.Cancel = cancel
		c.Announcements = append(c.Announcements, a)
		c.Coexistence = c.Coexistence || b.System == radio.MBS || len(b.Alternatives) > 0
	}
	return c
}

// Cancel takes announcements back (TS 24.379 14.2.2.4). The bearers stay on the
// air, so that their listeners have them until they withdraw.
func (s *Server) Cancel(ctx context.Context, users []int, names []string) error {
	s.mu.Lock()
	to, bearers := s.usersAt(users), s.bearersNamed(names)
	s.did("cancels %s", strings.Join(names, ", "))
	for _, u := range to {
		for _, b := range bearers {
			delete(u.announced, b)
		}
	}
	s.mu.Unlock()
	return s.cancel(ctx, to, bearers)
}

func (s *Server) cancel(ctx context.Context, to []*user, bearers []*bearer) error {
	return s.tell(ctx, to, func(*user) (message.Content, error) { return announcements(bearers, true), nil })
}

// AnnounceState sends a Bearer Announcement on a bearer's general purpose
// subchannel. It is never protected.
func (s *Server) AnnounceState(name string, active bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, state := s.bearers[name], "inactive"
	if active {
		state = "active"
	}
	s.did("sends a Bearer Announcement: %s is %s", name, state)
	packet, err := subchannel.Message{
		Kind: subchannel.BearerAnnouncement, System: b.System,
		Bearer: b.BearerID, Alternatives: b.Alternatives, Active: active,
	}.Marshal(b.Coding)
	if err != nil {
		return err
	}
	return s.air.broadcast(b.receives(), b.general, packet)
}

// tell sends each user a message, and waits until all are accepted. The lock
// is not held.
func (s *Server) tell(ctx context.Context, to []*user, content func(*user) (message.Content, error)) error {
	send := func(ctx context.Context, u *user) error {
		c, err := content(u)
		if err != nil {
			return err
		}
		m, err := message.NewFromServer(s.config.Identity, u.Identity, c)
		if err != nil {
			return err
		}
		return s.sip.send(ctx, m)
	}
	sending, ctx := errgroup.WithContext(ctx)
	sending.SetLimit(maxSending)
	for _, u := range to {
		sending.Go(func() error {
			if err := send(ctx, u); err != nil {
				return fmt.Errorf("message to %v: %w", u.MCPTTID, err)
			}
			return nil
		})
	}
	return sending.Wait()
}

func (s *Server) usersAt(indices []int) (users []*user) {
	for _, i := range indices {
		users = append(users, s.users[i])
	}
	return users
}

func (s *Server) bearersNamed(names []string) (bearers []*bearer) {
	for _, name := range names {
		bearers = append(bearers, s.bearers[name])
	}
	return bearers
}

// usersWhere returns the users that meet a condition. It takes the lock.
func (s *Server) usersWhere(meets func(*user) bool) []*user {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.users), func(u *user) bool { return !meets(u) })
}
