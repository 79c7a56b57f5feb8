package client

import (
	"context"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/sipuri"
	"mcpttd/internal/wake"
	"mcpttd/mbmsif"
)

// runLoop passes events to the rules and does what they derive, until ctx ends.
func (a *Agent) runLoop(ctx context.Context) error {
	defer a.loop.End()
	timer := time.NewTimer(0)
	defer timer.Stop()
	a.readRadio()
	for {
		a.settle()
		if next := wake.Earliest(a.rules.Next(), a.calls.Next()); next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}

		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
		case <-a.radioChanged:
			a.readRadio()
		case <-a.plane.Ready():
			a.readPlane()
		case <-a.calls.Ready():
			a.calls.Read()
		case <-a.loop.Posted():
			a.loop.RunPosted()
		case request := <-a.loop.Requests():
			request()
			a.catchUp()
		}
	}
}

// catchUp takes the events that came during an app's request. Left to the select,
// a loss could wait for any number of further requests.
func (a *Agent) catchUp() {
	if wake.Take(a.radioChanged) {
		a.readRadio()
	}
	if wake.Take(a.plane.Ready()) {
		a.readPlane()
	}
	if wake.Take(a.calls.Ready()) {
		a.calls.Read()
	}
	if wake.Take(a.loop.Posted()) {
		a.loop.RunPosted()
	}
}

// settle does all that follows from the events so far. The rules go first, so that
// a session is withdrawn before its call is ended.
func (a *Agent) settle() {
	for {
		effects := a.rules.Step(time.Now())
		if len(effects) == 0 && !a.calls.Step() {
			break
		}
		for _, effect := range effects {
			a.perform(effect)
		}
	}
	a.users.UnregisterRemoved()
	a.waiters = slices.DeleteFunc(a.waiters, func(w waiter) bool {
		reached := w.reached()
		if reached {
			close(w.done)
		}
		return reached
	})
}

func (a *Agent) perform(effect rules.Effect) {
	switch e := effect.(type) {
	case rules.StartBearer:
		a.radio.Start(e.Bearer)
		a.rules.SetReception(e.Bearer.BearerID, a.radio.Reception(e.Bearer.BearerID))
	case rules.StopBearer:
		a.radio.Stop(e.ID)
	case rules.SetTap:
		a.rules.SetJoined(e.Tap.Subchannel, a.plane.Set(e.ID, e.Tap))
		a.status.CheckInterface(e.Tap.Subchannel.Interface)
	case rules.RemoveTap:
		a.plane.Remove(e.ID)
	case rules.Tell:
		a.apps.Tell(e.Handle, e.Events...)
	case rules.TellWatchers:
		a.watchers.Publish(e.User, e.Event)
	case rules.Publish:
		a.watchers.Publish(e.User, e.Event)
		a.status.LogBearer(e.Event)
	case rules.Save:
		a.storage.Save(e.Change, func(err error) { a.rules.Saved(time.Now(), err) })
	case rules.Send:
		a.reports.Send(e, func(answer rules.Answer) { a.rules.Answered(time.Now(), e.ID, answer) })
	case rules.StopRetransmitting:
		a.reports.StopRetransmitting(e.ID)
	case rules.Register:
		a.signalling.Reregister(e.User)
	case rules.KeepAlive:
		a.signalling.KeepAlive()
	}
}

// readPlane passes on the media plane's events. The subchannels that it has paused
// for a Map or an Unmap go on once their taps have been moved.
func (a *Agent) readPlane() {
	for _, event := range a.plane.Take() {
		switch e := event.(type) {
		case mbmsif.Control:
			a.rules.Control(time.Now(), e)
		case mbmsif.Notification:
			a.rules.Notify(e)
		case mbmsif.Judged:
			a.rules.Judged(time.Now(), e)
		case mbmsif.Joined:
			a.rules.SetJoined(e.Subchannel, e.Err)
		case mbmsif.Heard:
			a.rules.Heard(e.Tap)
		case mbmsif.Readable:
			a.rules.SetReadable(e.Tap, e.OK)
		}
	}
	a.settle()
	a.plane.Resume()
}

// readRadio passes on what the radio sees: first to the rules, so that
// withdrawals have left before anyone else is told.
func (a *Agent) readRadio() {
	state := a.radio.State()
	a.rules.SetRadio(state)
	for _, id := range a.rules.Started() {
		a.rules.SetReception(id, a.radio.Reception(id))
	}
	a.settle()
	if a.status.SetRadio(state) {
		a.locator.SetRadio(state)
		a.watchers.Publish(sipuri.URI{}, api.RadioChanged{Radio: a.status.Radio})
	}
}

// resave has the parts write again what a store that failed, or was replaced, lacks.
func (a *Agent) resave(emptied bool) {
	if emptied {
		a.rules.StoreEmptied()
	}
	a.users.Resave()
	a.calls.Resave()
}
