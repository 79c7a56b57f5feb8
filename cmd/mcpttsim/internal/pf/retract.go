package pf

import (
	"context"
	"errors"

	"mcpttd/mbmsif/subchannel"
)

// Retract ends every call and mapping, and takes back every announcement and
// location configuration. A daemon would otherwise bring them into the next run.
func (s *Server) Retract(ctx context.Context) (err error) {
	var byes []exchange
	s.mu.Lock()
	s.closing = true
	for _, u := range s.users {
		u.forgotten = 0
	}
	for _, g := range s.groups {
		byes = append(byes, s.hangUp(g)...)
		for _, m := range g.mappings {
			m.stop()
			// With its apps gone, the daemon reads only the general purpose subchannel.
			unmap := subchannel.Message{Kind: subchannel.Unmap, System: m.bearer.System, Group: g.ID.String()}
			err = errors.Join(err, s.control(m.via.onAir, m.via, m.via.general, unmap))
		}
		g.mappings = nil
	}
	s.mu.Unlock()
	err = errors.Join(err, await(ctx, byes))
	for _, b := range s.bearers {
		err = errors.Join(err, s.cancel(ctx, s.usersWhere(func(u *user) bool { return u.announced[b] }), []*bearer{b}))
	}
	return errors.Join(err, s.clearTriggers(ctx))
}
