package rules

import (
	"cmp"
	"fmt"
	"slices"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

// summary is the part of a bearer's status that changes while its announcement
// stays the same.
type summary struct {
	current bool // false once the announcement has changed

	removed, inArea, warned bool
	reported                api.Reported
	fault                   fault
	refusal                 string
}

// AddStatus appends the user's bearers, mappings and sessions to s.
func (u *User) AddStatus(s *api.Status) {
	s.Bearers, s.Sessions = slices.Grow(s.Bearers, len(u.bearers)), slices.Grow(s.Sessions, len(u.groups))
	for _, b := range u.bearers {
		if b.gone == "" {
			s.Bearers = append(s.Bearers, b.status(b.summary()))
		}
	}
	s.Mappings = append(s.Mappings, u.mappingStatus()...)
	for _, g := range u.groups {
		s.Sessions = append(s.Sessions, g.sessionStatus()...)
	}
}

// AddSubchannels adds those that are read for the user to a set.
func (u *User) AddSubchannels(set map[mbmsif.Subchannel]bool) {
	for key := range u.generalTaps {
		set[key.subchannel] = true
	}
	for _, g := range u.groups {
		for _, rt := range g.routes {
			for _, s := range rt.subchannels {
				set[s] = true
			}
		}
	}
}

// publish tells of the bearer's status if that has changed.
func (b *bearer) publish() {
	now := b.summary()
	if now == b.published || now.removed && b.published.removed {
		return
	}
	b.published = now
	b.user.r.emit(Publish{b.user.identity.MCPTTID, api.BearerChanged{Bearer: b.status(now), Removed: now.removed}})
}

// summary describes the general purpose subchannel. For a bearer that has none,
// it describes the session on it that fares best.
func (b *bearer) summary() summary {
	s := summary{
		current: true, removed: b.gone != "", inArea: b.user.r.radio.Covers(b.Bearer), warned: b.warned(),
		reported: api.ReportedNone, fault: fault{reason: api.ReasonAwaitingPacket},
	}
	if b.withdrawn {
		s.reported = api.NotListening
	}
	for _, rep := range b.reports {
		if rep.failure.refused {
			s.refusal = rep.failure.problem
		}
		if rep.kind != listenReport || rep.ofSession() != (b.General == nil) {
			continue
		}
		if rep.accepted {
			s.reported = api.Listening
		}
		if rep.holds && !s.fault.none() {
			s.fault = rep.obstacle()
		}
	}
	s.fault = cmp.Or(b.verdict, s.fault)
	return s
}

func (b *bearer) status(s summary) api.Bearer {
	status := api.Bearer{
		User: b.user.identity.MCPTTID.String(), Bearer: b.Bearer, Server: b.Server.String(),
		MaxCID: b.MaxCID, Protected: b.MSCCK.Required,
		ReportWarnings: new(b.WantsWarnings()), ReportJoin: new(b.WantsJoin()),
		InArea: s.inArea, Reported: s.reported, Warned: s.warned, Refusal: s.refusal,
		Reason: s.fault.reason, Detail: s.fault.explain(),
	}
	if b.General != nil {
		status.GeneralPurpose = b.General.Addr
	}
	return status
}

// obstacle returns why the server has not accepted a report that holds.
func (rep *report) obstacle() fault {
	switch u := rep.user; {
	case rep.failure.refused:
		return fault{api.ReasonRefused, rep.failure.problem}
	case rep.accepted:
		return fault{}
	case u.link != Connected:
		return fault{reason: api.ReasonNotRegistered}
	case rep.row != stored && u.r.journal.problem != "":
		return fault{api.ReasonStoreFailed, u.r.journal.problem}
	case rep.awaitsSign:
		return fault{reason: api.ReasonAwaitingPacket}
	}
	return fault{api.ReasonAwaitingAnswer, rep.failure.problem}
}

func (u *User) mappingStatus() []api.Mapping {
	list := make([]api.Mapping, 0, u.mappingCount)
	for _, mappings := range u.mappings {
		for _, m := range mappings {
			if !m.live() || m.displaced || m.bearer.gone != "" && m.used == 0 {
				continue
			}
			list = append(list, api.Mapping{
				User: u.identity.MCPTTID.String(), Group: m.group.String(),
				System: m.bearer.System, Bearer: m.bearer.ID, Media: m.media, Floor: m.floor,
				Joined: slices.ContainsFunc(u.groupsOf(m.group), func(g *group) bool { return g.routeOf(m) != nil }),
				Age:    float64(u.r.now.Sub(m.lastMap).Milliseconds()) / 1000,
			})
		}
	}
	slices.SortFunc(list, func(a, b api.Mapping) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.System, b.System), cmp.Compare(a.Bearer, b.Bearer))
	})
	return list
}

func (g *group) sessionStatus() []api.Session {
	var list []api.Session
	places := make(map[string]int)
	for _, h := range g.handles {
		if h.listener.Session.IsZero() {
			continue
		}
		session := h.listener.Session.Canonical()
		if _, listed := places[session]; !listed {
			places[session] = len(list)
			list = append(list, h.status())
		}
		list[places[session]].Handles++
	}
	return list
}

func (h *Handle) status() api.Session {
	g := h.group
	s := api.Session{
		User: g.user.identity.MCPTTID.String(), Group: g.id.String(), Session: h.listener.Session.String(),
		Path: h.path(), Reported: h.reported, System: h.mapped.bearer.System, Bearer: h.mapped.bearer.ID,
	}
	f := g.verdict
	if f.none() && h.listening != nil {
		f = h.listening.obstacle()
	}
	s.Reason, s.Detail = f.reason, f.explain()
	return s
}

// WithdrawalProblem tells of withdrawals that have not got through, which may
// be about bearers and sessions that the status no longer lists.
func (u *User) WithdrawalProblem() string {
	var last *report
	count := 0
	for _, rep := range u.reports {
		if !rep.holds && rep.belief != disbelieved && (rep.failure.problem != "" || u.link == Detached) {
			count++
			if last == nil || rep.serial > last.serial {
				last = rep
			}
		}
	}
	if last == nil {
		return ""
	}
	return fmt.Sprintf("the server may still believe that %s is listening: %d withdrawal(s) not accepted; for %s: %s",
		u.identity.MCPTTID, count, last.id, cmp.Or(last.failure.problem, "no app relays its SIP"))
}
