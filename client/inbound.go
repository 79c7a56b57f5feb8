package client

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// maxWaiting bounds the messages that wait in the lanes of all users, and apart
// from them the edits of apps, which must not cost an announcement its place.
const maxWaiting = 2000

// sipHandler takes what our own SIP stack receives to the loop.
type sipHandler struct{ a *Agent }

func (h sipHandler) Message(request message.Request, respond func(*message.Refusal)) {
	in, refusal := message.Parse(request)
	h.a.mail.post(func() { h.a.receive(in, refusal, respond) })
}

func (h sipHandler) Registration(id sipuri.URI, registration api.Registration, fresh bool) {
	a := h.a
	a.mail.post(func() {
		u := a.users.withID(id)
		if u == nil || u.removed && !slices.Contains(a.users.leaving, u) {
			return
		}
		if a.setRegistration(u, registration); fresh {
			a.registered(u)
		}
	})
}

// receive acts on a MESSAGE from a trusted source (TS 24.379 14.3.2), of which
// the parser may have refused all but the cancellations. It calls respond on the
// loop, once the message is in the store and in force.
func (a *Agent) receive(in message.Inbound, refusal *message.Refusal, respond func(*message.Refusal)) {
	finish := func(refusal *message.Refusal) {
		a.noteAnswer(in, refusal)
		respond(refusal)
	}
	u := a.users.addressed(in)
	switch {
	case u == nil && refusal == nil:
		refusal = message.Refuse(404, "no such user is configured")
	case u != nil && refusal == nil && in.Location != nil && u.NoLocation:
		refusal = message.Refuse(415, "location reporting is switched off for this user")
	}
	if u == nil || refusal != nil && len(in.Announcements) == 0 {
		finish(refusal)
		return
	}

	// A withdrawal never waits for the store, or for the messages before it.
	// One of those may announce the bearer again, so the lane repeats this.
	cancel := func() {
		for _, announcement := range in.Announcements {
			if announcement.Cancel {
				u.rules.Cancel(announcement)
			}
		}
	}
	cancel()
	accepted := a.inLane(u, &a.waitingMessages, func() (then func()) {
		a.mail.post(cancel)
		var change ledger.Update
		if refusal == nil {
			change, refusal = u.ledger.Apply(in)
		} else {
			u.ledger.Cancel(in)
		}
		return func() {
			a.update(u, change)
			a.settle() // once it has the answer, the server may use a new key
			finish(refusal)
			if refusal == nil && in.Location != nil {
				a.locator.receive(u, in, change.Location)
			}
		}
	})
	if !accepted {
		finish(&message.Refusal{Status: 503, Text: "too many requests are waiting", RetryAfter: time.Second})
	}
}

// inLane runs work in the user's lane, and what it returns on the loop. It
// returns false, and does neither, if too many of its kind are waiting.
//
// The lane waits for the loop, so a backlog stays in the lane. In the mailbox it
// would stand before withdrawals.
func (a *Agent) inLane(u *user, waiting *int, work func() (then func())) bool {
	if *waiting >= maxWaiting {
		return false
	}
	*waiting++
	u.lane.do(func() {
		then, done := work(), make(chan struct{})
		a.mail.post(func() {
			*waiting--
			then()
			close(done)
		})
		select {
		case <-done:
		case <-a.ended:
		}
	})
	return true
}

func (a *Agent) noteAnswer(in message.Inbound, refusal *message.Refusal) {
	if refusal == nil {
		a.counters.Announcements += uint64(len(in.Announcements))
		return
	}
	a.counters.Refusals++
	if a.refusalLog.Allow() {
		a.log.Warn("message refused", "server", in.Server, "status", refusal.Status, "cause", refusal.Text)
	}
}
