package client

import (
	"context"
	"reflect"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// loop passes events to the rules and does what they derive, until ctx ends.
func (a *Agent) loop(ctx context.Context) error {
	defer close(a.ended)
	defer a.dropRelayed()
	timer := time.NewTimer(0)
	defer timer.Stop()
	a.watchStore()
	a.readRadio()
	for {
		a.settle()
		if next := a.rules.Next(); next.IsZero() {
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
		case <-a.mail.ready:
			a.readMail()
		case request := <-a.requests:
			request()
			a.catchUp()
		}
	}
}

// catchUp takes the events that came during an app's request. Left to the select,
// a loss could wait for any number of further requests.
func (a *Agent) catchUp() {
	if signalled(a.radioChanged) {
		a.readRadio()
	}
	if signalled(a.plane.Ready()) {
		a.readPlane()
	}
	if signalled(a.mail.ready) {
		a.readMail()
	}
}

func (a *Agent) readMail() {
	for _, job := range a.mail.take() {
		job()
	}
}

// call runs job on the loop and waits for it.
func (a *Agent) call(ctx context.Context, job func()) error {
	done := make(chan struct{})
	select {
	case a.requests <- func() { job(); close(done) }:
		<-done
		return nil
	case <-a.ended:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (a *Agent) await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-a.ended:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settle does all that follows from the events so far.
func (a *Agent) settle() {
	for {
		effects := a.rules.Step(time.Now())
		if len(effects) == 0 {
			break
		}
		for _, effect := range effects {
			a.perform(effect)
		}
	}
	a.releaseWithdrawn()
	if len(a.untilWithdrawn) > 0 && a.rules.Withdrawn() {
		for _, done := range a.untilWithdrawn {
			close(done)
		}
		a.untilWithdrawn = nil
	}
}

func (a *Agent) perform(effect rules.Effect) {
	switch e := effect.(type) {
	case rules.StartBearer:
		a.config.Radio.Start(e.Bearer)
		a.rules.SetReception(e.Bearer.BearerID, a.config.Radio.Reception(e.Bearer.BearerID))
	case rules.StopBearer:
		a.config.Radio.Stop(e.ID)
	case rules.SetTap:
		a.rules.SetJoined(e.Tap.Subchannel, a.plane.Set(e.ID, e.Tap))
		a.checkInterface(e.Tap.Subchannel.Interface)
	case rules.RemoveTap:
		a.plane.Remove(e.ID)
	case rules.Tell:
		a.tell(a.handles[e.Handle], e.Events...)
	case rules.Publish:
		a.publishBearer(a.users.withID(e.User), e.Event)
	case rules.Save:
		a.save(e.Change)
	case rules.Send:
		a.sendReport(e)
	case rules.Hush:
		a.reports[e.ID]()
	}
}

// readPlane passes on the media plane's events. Subchannels that it has fenced
// go on once their taps have been moved.
func (a *Agent) readPlane() {
	for _, event := range a.plane.Take() {
		switch e := event.(type) {
		case mbmsif.Control:
			a.rules.Control(time.Now(), e)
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
	old := a.radio
	a.radio = a.config.Radio.State()
	a.rules.SetRadio(a.radio)
	for _, id := range a.rules.Started() {
		a.rules.SetReception(id, a.config.Radio.Reception(id))
	}
	a.settle()
	if reflect.DeepEqual(old, a.radio) {
		return
	}
	a.locator.setRadio(a.radio)
	a.publish(nil, api.RadioChanged{Radio: a.radioStatus()})
	if !sameCoverage(old, a.radio) {
		a.log.Info("radio", "present", a.radio.Present, "areas", a.radio.Areas,
			"quality", a.radio.Quality, "problem", a.radio.Problem)
	}
}

// sameCoverage leaves out the cell and the position, which are not logged.
func sameCoverage(a, b radio.State) bool {
	return a.Present == b.Present && a.Problem == b.Problem && a.Quality == b.Quality && slices.Equal(a.Areas, b.Areas)
}
