package play

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/scenario"
)

// button is an app's push-to-talk button for one group.
type button struct {
	// cancel and done belong to the present press. They are nil while there is none.
	cancel context.CancelFunc
	done   chan error

	mu       sync.Mutex
	state    pressState
	problem  string // why it is lost
	encoding pf.Encoding
}

// pressState is how far a press has come.
type pressState int

const (
	waiting pressState = iota
	pending
	// overtaken is a request that has ended with no answer from the server, so the
	// app asks again. It has crossed Floor Taken or Floor Idle (TS 24.380 6.2.4.4), or
	// the server's INVITE has replaced its leg.
	overtaken
	granted
	lost // denied, revoked, or ended with the call
)

func (b *button) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *button) setEncoding(e pf.Encoding) { b.update(func() { b.encoding = e }) }

func (b *button) lose(problem string) { b.update(func() { b.state, b.problem = lost, problem }) }

// follow takes a floor event.
func (b *button) follow(e api.FloorChanged) {
	state := e.State
	b.update(func() {
		switch {
		case b.state == lost:
		case state == api.FloorGranted:
			b.state = granted
		case state == api.FloorDenied && e.Cause == 0:
			b.state = overtaken
		case state == api.FloorDenied, b.state == granted:
			b.state, b.problem = lost, e.Problem
		case state == api.FloorPending:
			b.state = pending
		case state == api.FloorQueued:
			b.state = waiting
		case b.state == pending:
			b.state = overtaken
		}
	})
}

// stop ends the speech, and returns what went wrong with it.
func (b *button) stop() error {
	if b.cancel == nil {
		return nil
	}
	b.cancel()
	return b.wait()
}

func (b *button) wait() error {
	err := <-b.done
	b.cancel()
	b.cancel, b.done = nil, nil
	return err
}

// groupJoined returns the app's membership of a group whose calls the daemon holds.
func (a *app) groupJoined(name string) (*membership, error) {
	m, err := a.in(name)
	if err == nil && !m.groupJoin {
		err = fmt.Errorf("it has entered %s by join, not by group_join", name)
	}
	return m, err
}

// press requests the floor, and speaks in the background while it is granted. A
// press with a length lets go by itself, and must be granted within limit.
func (a *app) press(ctx context.Context, p scenario.Press, limit time.Duration) error {
	m, err := a.groupJoined(p.Group)
	if err != nil {
		return err
	}
	b := &m.button
	if b.cancel != nil {
		return fmt.Errorf("it holds the button of %s already", p.Group)
	}
	a.say("presses the button of %s", p.Group)
	if err := a.request(ctx, m, p); err != nil {
		return err
	}
	speaking, cancel := context.WithCancel(a.player.ctx)
	done := make(chan error, 1)
	b.cancel, b.done = cancel, done
	go func() {
		err := a.speak(speaking, m, p, limit)
		if p.For.Duration > 0 && speaking.Err() == nil {
			err = errors.Join(err, a.release(speaking, m))
		}
		done <- err
	}()
	return nil
}

func (a *app) request(ctx context.Context, m *membership, p scenario.Press) error {
	m.button.update(func() { m.button.state, m.button.problem = waiting, "" })
	return a.client.RequestFloor(ctx, api.FloorRequest{Handle: m.handle, Priority: p.Priority, Emergency: p.Emergency})
}

func (a *app) speak(ctx context.Context, m *membership, p scenario.Press, limit time.Duration) error {
	var (
		voice    = amr.NewTalker(pf.OnBearer.PayloadType, pf.OnBearer.Format)
		timed    = p.For.Duration > 0
		start    = time.Now()
		state    pressState
		encoding pf.Encoding
		problem  string
		sent     int
	)
	for next := start; !timed || time.Duration(sent)*amr.FrameTime < p.For.Duration; next = next.Add(amr.FrameTime) {
		select {
		case <-time.After(time.Until(next)):
		case <-ctx.Done():
			return nil
		}
		m.button.update(func() { state, problem, encoding = m.button.state, m.button.problem, m.button.encoding })
		switch {
		case timed && sent == 0 && (state == lost || state != granted && time.Since(start) > limit):
			return fmt.Errorf("it was not granted the floor of %s: %s", p.Group, cmp.Or(problem, "the time is up"))
		case state == lost:
			m.cutShort()
			return nil
		case state == overtaken:
			if err := a.request(a.player.ctx, m, p); err != nil {
				return err
			}
		}
		if state != granted {
			continue
		}
		packet := voice.Packet(p.Frames[sent%len(p.Frames)])
		onLeg, err := pf.OnBearer.Convert(packet, encoding)
		if err != nil {
			return err
		}
		m.say(packet)
		sent++
		// Sending is not interrupted, so that a packet that is noted has left.
		if err := a.client.SendRTP(a.player.ctx, m.handle, onLeg); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) release(ctx context.Context, m *membership) error {
	a.say("lets go of the button of %s", m.group)
	return a.client.ReleaseFloor(ctx, m.handle)
}

// letGo ends a press that has no length.
func (a *app) letGo(ctx context.Context, name string) error {
	m, err := a.groupJoined(name)
	if err != nil {
		return err
	}
	if m.button.cancel == nil {
		return fmt.Errorf("it does not hold the button of %s", name)
	}
	err = errors.Join(m.button.stop(), a.release(ctx, m))
	m.settleSpoken(ctx)
	return err
}

// finishPress waits for the end of a press that has a length.
func (a *app) finishPress(name string) error {
	m := a.joined[name]
	err := m.button.wait()
	ctx, cancel := a.player.patient()
	defer cancel()
	m.settleSpoken(ctx)
	return err
}

func (a *app) cancelEmergency(ctx context.Context, name string) error {
	m, err := a.groupJoined(name)
	if err != nil {
		return err
	}
	return a.client.CancelEmergency(ctx, m.handle)
}
