package rules

import (
	"cmp"
	"container/list"
	"maps"
	"slices"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// kind is which pair of reports asserts and withdraws a claim.
type kind uint8

const (
	listenClaim kind = iota // listening, not-listening
	joinClaim               // ue-session-join, ue-session-leave
	warnClaim               // suspending, not-suspending; deleting, not-deleting
)

// belief is what the server makes of a claim, as far as can be known.
type belief uint8

const (
	disbelieved belief = iota
	uncertain          // a report is unanswered, failed or was undone
	believed
)

// claimKey tells claims apart. It holds all that a withdrawal is addressed by,
// so a change of any part withdraws the old claim and asserts a new one.
type claimKey struct {
	kind                      kind
	id                        radio.BearerID
	session, server, publicID string // canonical; no session: general purpose
}

// claim is something that the server is to believe, or may still believe.
type claim struct {
	claimKey
	user                             *User
	sessionURI, serverURI, publicURI sipuri.URI
	bearer                           *bearer  // nil if it was restored from the store
	groups                           []*group // that go by it
	serial                           uint64

	holders int  // bearers and handles for which it holds
	holds   bool // holders > 0, as update last saw it

	belief   belief
	asserted bool // the last report sent asserted it
	accepted bool // the last report that the server accepted asserted it
	row      row

	flight   *flight
	orphaned bool // a daemon that died may have left a "listening" on its way
	strays   int  // reports that were given up and may yet arrive
	failures int
	due      time.Time // of the next attempt
	problem  string    // of the last attempt
	final    bool      // the problem is a refusal that a retry would not cure

	notBefore    time.Time // by the last failure's Retry-After
	crossedTill  time.Time // until then an unanswered assertion may still arrive
	reliedOnTill time.Time // until then the unicast audio may not have resumed

	queued   *list.Element
	rank     rank
	blocking bool
	alarm    alarm
}

// assert makes *slot the claim of this kind about b if it holds, and nil if it
// does not. It may be called on a nil bearer with holds false.
func (b *bearer) assert(slot **claim, k kind, session sipuri.URI, holds bool) {
	var c *claim
	if holds {
		c = b.claim(k, session)
	}
	if c == *slot {
		return
	}
	if old := *slot; old != nil {
		old.holders--
		old.touch()
	}
	if *slot = c; c != nil {
		c.holders++
		c.touch()
	}
}

// claim returns a claim about b; nil if the user has too many.
func (b *bearer) claim(k kind, session sipuri.URI) *claim {
	c := b.user.claim(k, b.BearerID, session, b.Server, b.user.identity.PublicID)
	if c != nil && c.bearer != b {
		if c.bearer != nil {
			c.bearer.claims = without(c.bearer.claims, c)
			c.bearer.touch()
		}
		c.bearer, b.claims = b, append(b.claims, c)
	}
	return c
}

func (u *User) claim(k kind, id radio.BearerID, session, server, publicID sipuri.URI) *claim {
	key := claimKey{k, id, session.Canonical(), server.Canonical(), publicID.Canonical()}
	if c := u.claims[key]; c != nil || len(u.claims) >= maxClaims {
		return c
	}
	u.r.serial++
	c := &claim{claimKey: key, user: u, sessionURI: session, serverURI: server, publicURI: publicID, serial: u.r.serial}
	u.claims[key] = c
	if c.ofSession() {
		u.sessions = append(u.sessions, c)
		u.bySession[c.session] = append(u.bySession[c.session], c)
	}
	return c
}

func (u *User) sortedClaims() []*claim {
	return slices.SortedFunc(maps.Values(u.claims), func(a, b *claim) int { return cmp.Compare(a.serial, b.serial) })
}

// ofSession reports whether this is the claim that stops a session's unicast.
func (c *claim) ofSession() bool { return c.kind == listenClaim && c.session != "" }

// reliedOn reports whether the server may be counting on the broadcast.
func (c *claim) reliedOn() bool {
	return c.belief != disbelieved || c.user.r.now.Before(c.reliedOnTill)
}

func (c *claim) refused() bool { return c.final }

// settled reports whether the server is known to believe what is true.
func (c *claim) settled() bool {
	if c.holds {
		return c.belief == believed
	}
	return c.belief == disbelieved
}

func (c *claim) touch() { c.user.r.todo.claims.add(c) }

// touchDependants has those look again that go by what the server believes.
func (c *claim) touchDependants() {
	c.touch()
	if c.bearer != nil {
		c.bearer.touch()
	}
	for _, g := range c.groups {
		g.touch()
	}
}

// repeat has the claim reported again if it holds, and a withdrawal that has
// failed tried again now.
func (c *claim) repeat() {
	if c.belief == believed {
		c.belief = uncertain
	}
	if c.flight != nil && c.flight.asserts {
		c.flight.outdated = true
	}
	c.afresh()
	c.touchDependants()
}

func (c *claim) afresh() {
	c.user.outbox.refused = without(c.user.outbox.refused, c)
	c.failures, c.problem, c.final, c.due = 0, "", false, time.Time{}
}

// update brings the claim's report, its stored row and its timer in line with
// whether it holds.
func (c *claim) update() {
	r := c.user.r
	if holds := c.holders > 0; holds != c.holds {
		c.holds = holds
		c.afresh()
	}
	if f := c.flight; f != nil && f.asserts != c.holds {
		f.hush()
	}
	if !c.holds && !c.owesWithdrawal() {
		c.belief = disbelieved
	}
	r.journal.note(c)

	// While its own report is unanswered a claim waits, but not to be withdrawn.
	overtakes := c.flight != nil && c.flight.asserts && !c.holds
	pending := !c.settled() && !c.final && (c.flight == nil || overtakes && c.urgent())
	waiting := pending && r.now.Before(c.due)
	c.user.outbox.file(c, pending && !waiting, waiting && c.failures > 0 && c.failures < patience)
	if waiting {
		r.alarms.set(&c.alarm, c, c.due)
	} else {
		r.alarms.set(&c.alarm, c, time.Time{})
	}

	if !c.holds && c.belief == disbelieved && c.flight == nil && c.strays == 0 && c.row == absent {
		c.forget()
	}
}

// owesWithdrawal is false for a claim that lapses without a report.
func (c *claim) owesWithdrawal() bool {
	switch b := c.bearer; c.kind {
	case joinClaim:
		return b == nil || b.ReportJoin
	case warnClaim:
		// A warning is revoked only before it takes effect (14B.3.3.1).
		return b.verdict.none() && !b.warned() && b.mayWarn() && c.id == b.BearerID
	}
	return true
}

func (c *claim) forget() {
	u := c.user
	if u.claims[c.claimKey] != c {
		return
	}
	delete(u.claims, c.claimKey)
	c.afresh()
	if c.ofSession() {
		u.sessions = without(u.sessions, c)
		unfile(u.bySession, c.session, c)
	}
	if c.bearer != nil {
		c.bearer.claims = without(c.bearer.claims, c)
	}
}

// report returns the report that says what is true now.
func (c *claim) report() usage.Report {
	words := [2]usage.Status{usage.NotListening, usage.Listening}
	switch {
	case c.kind == joinClaim:
		words = [2]usage.Status{usage.SessionLeave, usage.SessionJoin}
	case c.kind == warnClaim && c.id.System == radio.MBMS:
		words = [2]usage.Status{usage.NotSuspending, usage.Suspending}
	case c.kind == warnClaim:
		words = [2]usage.Status{usage.NotDeleting, usage.Deleting}
	}
	report := usage.Report{Status: words[0], Bearer: c.id, Session: c.sessionURI}
	if c.holds {
		report.Status = words[1]
		if c.kind == warnClaim && c.bearer.warned() {
			report.Others = c.bearer.carrier.reception.Others
		}
	}
	return report
}
