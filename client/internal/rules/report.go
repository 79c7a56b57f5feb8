package rules

import (
	"cmp"
	"maps"
	"slices"

	"mcpttd/api"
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

// assert makes *slot hold the report of this kind about b, or hold none, and lets
// go of the one before. It may be called on a nil bearer with holds false.
func (b *bearer) assert(slot **report, k kind, session sipuri.URI, holds bool) {
	var rep *report
	if holds {
		rep = b.report(k, session)
	}
	if rep == *slot {
		return
	}
	if old := *slot; old != nil {
		old.holders--
		old.markStale()
	}
	*slot = rep
	if rep != nil {
		rep.holders++
		rep.markStale()
	}
}

// report returns a report about b; nil if the user has too many.
func (b *bearer) report(k kind, session sipuri.URI) *report {
	rep := b.user.report(k, b.BearerID, session, b.Server, b.user.identity.PublicID)
	if rep != nil && rep.bearer != b {
		if rep.bearer != nil {
			rep.bearer.reports = without(rep.bearer.reports, rep)
			rep.bearer.markStale()
		}
		rep.bearer, b.reports = b, append(b.reports, rep)
	}
	return rep
}

func (u *User) report(k kind, id radio.BearerID, session, server, publicID sipuri.URI) *report {
	key := reportKey{k, id, session.Canonical(), server.Canonical(), publicID.Canonical()}
	if rep := u.reports[key]; rep != nil || len(u.reports) >= maxReports {
		return rep
	}
	u.r.serial++
	rep := &report{reportKey: key, user: u, sessionURI: session, serverURI: server, publicURI: publicID, serial: u.r.serial}
	u.reports[key] = rep
	if rep.ofSession() {
		u.sessions = append(u.sessions, rep)
		u.bySession[rep.session] = append(u.bySession[rep.session], rep)
	}
	return rep
}

func (u *User) sortedReports() []*report {
	return slices.SortedFunc(maps.Values(u.reports), func(a, b *report) int { return cmp.Compare(a.serial, b.serial) })
}

// ofSession is true for a session's "listening", which stops its unicast audio.
func (rep *report) ofSession() bool { return rep.kind == listenReport && rep.session != "" }

// isWithdrawal reports whether the server is to be told that the user no longer
// listens, or has left a multicast session.
func (rep *report) isWithdrawal() bool { return !rep.holds && rep.kind != warnReport }

// hasApp reports whether an app is in the report's session.
func (rep *report) hasApp() bool {
	inSession := func(h *Handle) bool { return h.listener.Session.Canonical() == rep.session }
	return slices.ContainsFunc(rep.user.groups, func(g *group) bool { return slices.ContainsFunc(g.handles, inSession) })
}

func (rep *report) markStale() { rep.user.r.todo.reports.add(rep) }

// markDependentsStale makes the bearer and its sessions decide again, because
// what the server believes has changed.
func (rep *report) markDependentsStale() {
	rep.markStale()
	if rep.bearer != nil {
		rep.bearer.markStale()
	}
	for _, g := range rep.groups {
		g.markStale()
	}
}

// alsoEnds returns the reports that the server drops when this one is withdrawn.
// Withdrawing a general purpose subchannel ends all the user's sessions (TS 24.379
// 14.2.3). Withdrawing a session ends it on every bearer.
func (rep *report) alsoEnds() []*report {
	switch {
	case rep.kind != listenReport:
		return nil
	case rep.session == "":
		return rep.user.sessions
	}
	return rep.user.bySession[rep.session]
}

// owesWithdrawal is false if the server need not be told that the report has
// ceased to hold.
func (rep *report) owesWithdrawal() bool {
	switch b := rep.bearer; rep.kind {
	case joinReport:
		return b == nil || b.WantsJoin()
	case warnReport:
		// A warning is revoked only before it takes effect (14B.3.3.1).
		return b.verdict.none() && !b.warned() && b.mayWarn() && rep.id == b.BearerID
	}
	return true
}

func (rep *report) forget() {
	u := rep.user
	if u.reports[rep.reportKey] != rep {
		return
	}
	delete(u.reports, rep.reportKey)
	rep.clearFailures()
	if rep.ofSession() {
		u.sessions = without(u.sessions, rep)
		removeFrom(u.bySession, rep.session, rep)
	}
	if rep.bearer != nil {
		rep.bearer.reports = without(rep.bearer.reports, rep)
	}
}

// reason returns why a session's report does not hold, if its group has a fault.
func (rep *report) reason() api.Reason {
	if rep.holds {
		return ""
	}
	for _, g := range rep.groups {
		if !g.empty() && !g.verdict.none() {
			return g.verdict.reason
		}
	}
	return ""
}

// content returns what the report says now.
func (rep *report) content() usage.Report {
	words := [2]usage.Status{usage.NotListening, usage.Listening}
	switch {
	case rep.kind == joinReport:
		words = [2]usage.Status{usage.SessionLeave, usage.SessionJoin}
	case rep.kind == warnReport && rep.id.System == radio.MBMS:
		words = [2]usage.Status{usage.NotSuspending, usage.Suspending}
	case rep.kind == warnReport:
		words = [2]usage.Status{usage.NotDeleting, usage.Deleting}
	}
	content := usage.Report{Status: words[0], Bearer: rep.id, Session: rep.sessionURI}
	if rep.holds {
		content.Status = words[1]
		if rep.kind == warnReport && rep.bearer.warned() {
			content.Others = rep.bearer.activation.reception.Others
		}
	}
	return content
}
