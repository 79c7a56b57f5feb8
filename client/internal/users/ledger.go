package users

import (
	"context"
	"errors"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/message"
	"mcpttd/radio"
)

// maxWaiting bounds the messages that wait in the queues of all users, and also
// the apps' edits.
const maxWaiting = 2000

var errBusy = api.Errorf(api.CodeLimit, "%d requests are waiting already", maxWaiting)

// Receive acts on a MESSAGE from a trusted source (TS 24.379 14.3.2). If the parser
// has refused it, only its cancellations apply. respond is called on the loop, once
// the message is in the store and in force.
func (r *Roster) Receive(in message.Inbound, refusal *message.Refusal, respond func(*message.Refusal)) {
	u := r.Addressed(in)
	finish := func(refusal *message.Refusal) {
		r.noteAnswer(u, in, refusal)
		respond(refusal)
	}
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

	// A withdrawal never waits for the store, or for the messages before it. One of
	// those may announce the bearer again, so the queue cancels it a second time.
	cancel := func() {
		for _, announcement := range in.Announcements {
			if announcement.Cancel {
				u.Rules.Cancel(announcement)
			}
		}
	}
	cancel()
	accepted := u.enqueue(&r.waitingMessages, func() (then func()) {
		r.Loop.Post(cancel)
		var change ledger.Update
		if refusal == nil {
			change, refusal = u.ledger.Apply(in)
		} else {
			u.ledger.Cancel(in)
		}
		return func() {
			u.apply(change)
			r.Loop.Settle() // once it has the answer, the server may use a new key
			finish(refusal)
			if refusal == nil && in.Location != nil {
				u.receiveLocation(in, change.Location)
			}
		}
	})
	if !accepted {
		finish(&message.Refusal{Status: 503, Text: "too many requests are waiting", RetryAfter: time.Second})
	}
}

func (r *Roster) noteAnswer(u *User, in message.Inbound, refusal *message.Refusal) {
	if refusal == nil {
		r.announcements += uint64(len(in.Announcements))
		for _, a := range in.Announcements {
			event := "bearer announced"
			if a.Cancel {
				event = "bearer cancelled"
			}
			r.Log.Info(event, "user", u.MCPTTID, "bearer", a.BearerID, "server", in.Server)
		}
		return
	}
	r.refusals++
	if r.logLimit.Allow() {
		r.Log.Warn("message refused", "server", in.Server, "status", refusal.Status, "cause", refusal.Text)
	}
}

// receiveLocation takes a message with a location body, and the whole
// configuration if the message has changed it.
func (u *User) receiveLocation(in message.Inbound, whole *ledger.Location) {
	u.Location.Track(func(t *tracker.Tracker, now time.Time) {
		if whole != nil {
			t.Configure(now, whole.Server, whole.Configuration, true)
		}
		if request := in.Location.Request; request != nil {
			t.Request(now, in.Server, request.ID)
		}
	})
}

// Forget drops an announcement. Exactly one call of done follows.
func (u *User) Forget(id radio.BearerID, done func(*api.Error)) {
	u.edit(done, func() (ledger.Update, *api.Error) {
		u.roster.Loop.Post(func() { u.Rules.Forget(id) })
		switch err := u.ledger.Forget(id); {
		case errors.Is(err, ledger.ErrUnknownBearer):
			return ledger.Update{}, api.Errorf(api.CodeUnknownBearer, "bearer: %s is not announced to that user", id)
		case err != nil:
			return ledger.Update{}, api.Errorf(api.CodeUnavailable, "forgotten, but not in the store, which cannot be written: %v", err)
		}
		return ledger.Update{}, nil
	})
}

// SetKey takes a key that an app has opened. Exactly one call of done follows.
func (u *User) SetKey(key ledger.AppKey, done func(*api.Error)) {
	u.edit(done, func() (ledger.Update, *api.Error) {
		change, err := u.ledger.SetAppKey(key)
		if err != nil {
			return ledger.Update{}, api.Errorf(api.CodeLimit, "%v", err)
		}
		return change, nil
	})
}

// edit makes an app's change to the ledger, and calls done once it is in force.
func (u *User) edit(done func(*api.Error), work func() (ledger.Update, *api.Error)) {
	accepted := u.enqueue(&u.roster.waitingEdits, func() (then func()) {
		change, refusal := work()
		return func() {
			u.apply(change)
			u.roster.Loop.Settle()
			done(refusal)
		}
	})
	if !accepted {
		done(errBusy)
	}
}

// enqueue runs work in the user's queue, and what work returns on the loop. It
// returns false, and does neither, if too many of its kind are waiting.
//
// The queue waits for the loop, so a backlog stays in the queue. On the loop it
// would stand before withdrawals.
func (u *User) enqueue(waiting *int, work func() (then func())) bool {
	if *waiting >= maxWaiting {
		return false
	}
	*waiting++
	u.queue.Do(func() {
		then, done := work(), make(chan struct{})
		u.roster.Loop.Post(func() {
			*waiting--
			then()
			close(done)
		})
		_ = u.roster.Loop.Await(context.Background(), done) // it fails only when the loop has ended
	})
	return true
}

// apply passes on what has changed in the user's ledger.
func (u *User) apply(change ledger.Update) {
	for _, announcement := range change.Announced {
		u.Rules.Announce(announcement)
	}
	for id, keys := range change.MSCCKs {
		u.Rules.SetMSCCK(id, keys)
	}
	if change.Floor != nil {
		u.Rules.SetFloorKeys(*change.Floor)
	}
	for _, event := range change.Sealed {
		event.User = u.MCPTTID.String()
		u.roster.Watchers.Publish(u.MCPTTID, event)
	}
}

// SendSealed sends the stored key messages that only an app can open. The ledger is
// asked once for all who ask while it is busy.
func (u *User) SendSealed(send func(...api.Event)) {
	u.sealedWanted = append(u.sealedWanted, send)
	if len(u.sealedWanted) > 1 {
		return
	}
	u.queue.Do(func() {
		events := u.ledger.Sealed()
		u.roster.Loop.Post(func() {
			for _, event := range events {
				event.User = u.MCPTTID.String()
				for _, send := range u.sealedWanted {
					send(event)
				}
			}
			u.sealedWanted = nil
		})
	})
}
