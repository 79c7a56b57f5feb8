package rules

import (
	"cmp"
	"maps"
	"slices"

	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// kind is the pair of statuses that a report can have.
type kind uint8

const (
	listenReport kind = iota // listening, not-listening
	joinReport               // ue-session-join, ue-session-leave
	warnReport               // suspending, not-suspending; deleting, not-deleting
)

// reportKey tells reports apart. It holds all that a withdrawal is addressed by,
// so a change of any part withdraws the old report and asserts a new one.
type reportKey struct {
	kind                      kind
	id                        radio.BearerID
	session, server, publicID string // canonical; no session: general purpose
}

// report is one thing that the server is told about: a bearer, or a session on
// a bearer. While it holds it is asserted, as by "listening", and afterwards it
// is withdrawn, as by "not-listening". Its [lifecycle] gets that through.
type report struct {
	reportKey
	user                             *User
	sessionURI, serverURI, publicURI sipuri.URI
	bearer                           *bearer  // nil if it was restored from the store
	groups                           []*group // whose handles depend on it
	serial                           uint64
	holders                          int // bearers and handles for which it holds

	lifecycle
	row   row
	place outboxPlace
}

// assert makes *slot the report of this kind about b if it holds, and nil if it
// does not. It may be called on a nil bearer with holds false.
func (b *bearer) assert(slot **report, k kind, session sipuri.URI, holds bool) {
	var c *report
	if holds {
		c = b.report(k, session)
	}
	if c == *slot {
		return
	}
	if old := *slot; old != nil {
		old.holders--
		old.markStale()
	}
	*slot = c
	if c != nil {
		c.holders++
		c.markStale()
	}
}

// report returns a report about b; nil if the user has too many.
func (b *bearer) report(k kind, session sipuri.URI) *report {
	c := b.user.report(k, b.BearerID, session, b.Server, b.user.identity.PublicID)
	if c != nil && c.bearer != b {
		if c.bearer != nil {
			c.bearer.reports = without(c.bearer.reports, c)
			c.bearer.markStale()
		}
		c.bearer, b.reports = b, append(b.reports, c)
	}
	return c
}

func (u *User) report(k kind, id radio.BearerID, session, server, publicID sipuri.URI) *report {
	key := reportKey{k, id, session.Canonical(), server.Canonical(), publicID.Canonical()}
	if c := u.reports[key]; c != nil || len(u.reports) >= maxReports {
		return c
	}
	u.r.serial++
	c := &report{reportKey: key, user: u, sessionURI: session, serverURI: server, publicURI: publicID, serial: u.r.serial}
	u.reports[key] = c
	if c.ofSession() {
		u.sessions = append(u.sessions, c)
		u.bySession[c.session] = append(u.bySession[c.session], c)
	}
	return c
}

func (u *User) sortedReports() []*report {
	return slices.SortedFunc(maps.Values(u.reports), func(a, b *report) int { return cmp.Compare(a.serial, b.serial) })
}

// ofSession reports whether this is the report that stops a session's unicast.
func (c *report) ofSession() bool { return c.kind == listenReport && c.session != "" }

// isWithdrawal reports whether the server is to be told that the user no longer
// listens, or has left a multicast session.
func (c *report) isWithdrawal() bool { return !c.holds && c.kind != warnReport }

// hasApp reports whether an app is in the report's session.
func (c *report) hasApp() bool {
	inSession := func(h *Handle) bool { return h.listener.Session.Canonical() == c.session }
	return slices.ContainsFunc(c.user.groups, func(g *group) bool { return slices.ContainsFunc(g.handles, inSession) })
}

func (c *report) markStale() { c.user.r.todo.reports.add(c) }

// markDependentsStale makes the bearer and its sessions decide again, because
// what the server believes has changed.
func (c *report) markDependentsStale() {
	c.markStale()
	if c.bearer != nil {
		c.bearer.markStale()
	}
	for _, g := range c.groups {
		g.markStale()
	}
}

// alsoEnds returns the reports that withdrawing c ends at the server: every
// session for the general purpose subchannel (TS 24.379 14.2.3), and for a
// session that session on any bearer.
func (c *report) alsoEnds() []*report {
	switch {
	case c.kind != listenReport:
		return nil
	case c.session == "":
		return c.user.sessions
	}
	return c.user.bySession[c.session]
}

// owesWithdrawal is false for a report that lapses without a report.
func (c *report) owesWithdrawal() bool {
	switch b := c.bearer; c.kind {
	case joinReport:
		return b == nil || b.WantsJoin()
	case warnReport:
		// A warning is revoked only before it takes effect (14B.3.3.1).
		return b.verdict.none() && !b.warned() && b.mayWarn() && c.id == b.BearerID
	}
	return true
}

func (c *report) forget() {
	u := c.user
	if u.reports[c.reportKey] != c {
		return
	}
	delete(u.reports, c.reportKey)
	c.clearFailures()
	if c.ofSession() {
		u.sessions = without(u.sessions, c)
		removeFrom(u.bySession, c.session, c)
	}
	if c.bearer != nil {
		c.bearer.reports = without(c.bearer.reports, c)
	}
}

// content returns what the report says now.
func (c *report) content() usage.Report {
	words := [2]usage.Status{usage.NotListening, usage.Listening}
	switch {
	case c.kind == joinReport:
		words = [2]usage.Status{usage.SessionLeave, usage.SessionJoin}
	case c.kind == warnReport && c.id.System == radio.MBMS:
		words = [2]usage.Status{usage.NotSuspending, usage.Suspending}
	case c.kind == warnReport:
		words = [2]usage.Status{usage.NotDeleting, usage.Deleting}
	}
	content := usage.Report{Status: words[0], Bearer: c.id, Session: c.sessionURI}
	if c.holds {
		content.Status = words[1]
		if c.kind == warnReport && c.bearer.warned() {
			content.Others = c.bearer.activation.reception.Others
		}
	}
	return content
}
