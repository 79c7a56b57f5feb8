package tuner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/radio"
	"mcpttd/radio/internal/at"
	"mcpttd/radio/internal/dialect"
	"mcpttd/radio/internal/idmap"
)

// pollGap is the least time between two polls, however many events ask for one.
const pollGap = 100 * time.Millisecond

// Run speaks the dialect until ctx ends, and then forgets all that the modem
// said. Call it for each span in which one modem is in service on the dialect's
// system.
func (t *Tuner) Run(ctx context.Context, link at.Link) {
	defer t.leave()
	for failures := 1; ; failures++ {
		began := time.Now()
		err := t.serve(ctx, link)
		if ctx.Err() != nil {
			return
		}
		t.forget(err.Error())
		if time.Since(began) >= stableAfter {
			failures = 1
		}
		if !backoff.Sleep(ctx, retryDelay(failures, err)) {
			return
		}
	}
}

// retryDelay grows fastest for time-outs: ten in a row make ModemManager drop
// the modem, and the data connection with it.
func retryDelay(failures int, err error) time.Duration {
	if errors.Is(err, at.ErrTimeout) {
		return backoff.Delay(2*failures, time.Second, 2*time.Minute)
	}
	return backoff.Delay(failures, time.Second, 30*time.Second)
}

func (t *Tuner) forget(problem string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.answers, t.problem = nil, problem
	for _, r := range t.requests {
		t.reset(r)
	}
	t.updateView()
}

// leave is forget, and also drops the failures that were due to the last modem and cell.
func (t *Tuner) leave() {
	t.forget("")
	t.mu.Lock()
	defer t.mu.Unlock()
	t.outage = false
	for _, r := range t.requests {
		r.problem = ""
		r.retryNow()
	}
	t.changed.Raise()
}

// serve returns at the first fault that puts the modem's state in doubt.
func (t *Tuner) serve(ctx context.Context, link at.Link) error {
	// Any answer to the ping ends ModemManager's count of time-outs, so a modem
	// that only chokes on the dialect never reaches ten.
	if err := t.ping(ctx, link); err != nil {
		return err
	}
	for _, command := range t.dialect.Enable {
		if _, err := t.ask(ctx, link, command, nil); err != nil {
			return err
		}
	}
	err := t.poll(ctx, link)
	for err == nil && ctx.Err() == nil {
		err = t.step(ctx, link)
	}
	return err
}

// step does the most urgent thing, or waits for one. Deactivations go before
// activations, which may need their slots.
func (t *Tuner) step(ctx context.Context, link at.Link) error {
	untilPoll := t.untilPoll()
	if untilPoll <= 0 {
		return t.poll(ctx, link)
	}
	if id, command := t.nextRelease(); command != "" {
		_, err := t.send(ctx, link, command, nil)
		err = t.fault(ctx, link, err)
		if err == nil {
			t.released(id)
		}
		return err
	}
	if r, command := t.nextActivation(); r != nil {
		_, err := t.send(ctx, link, command, nil)
		t.activated(r, err)
		return t.fault(ctx, link, err)
	}
	t.work.Wait(ctx, min(untilPoll, t.untilRetry()))
	return nil
}

// fault returns nil if the error of a bearer's command concerns that bearer alone.
func (t *Tuner) fault(ctx context.Context, link at.Link, err error) error {
	if errors.Is(err, at.ErrTimeout) {
		// The poll tells a slow command from a dead modem.
		return t.poll(ctx, link)
	}
	if errors.Is(err, at.ErrRefused) {
		return nil
	}
	return err
}

// send passes the lines of the reply that do not answer query to Hear.
func (t *Tuner) send(ctx context.Context, link at.Link, command string, query *dialect.Query) ([]string, error) {
	reply, err := link.Command(ctx, command, t.dialect.Timeout)
	for _, line := range reply {
		if query == nil || !query.Answers(line) {
			t.Hear(line)
		}
	}
	return reply, err
}

// ask is send for a command that must succeed; its error tells the cure.
func (t *Tuner) ask(ctx context.Context, link at.Link, command string, query *dialect.Query) ([]string, error) {
	reply, err := t.send(ctx, link, command, query)
	switch {
	case errors.Is(err, at.ErrRefused):
		err = fmt.Errorf("%w AT%s: check that the dialect fits this modem and its firmware", err, command)
	case errors.Is(err, at.ErrTimeout):
		err = fmt.Errorf("%w AT%s: check the AT port and the dialect, or restart the modem", err, command)
	}
	return reply, err
}

func (t *Tuner) ping(ctx context.Context, link at.Link) error {
	if _, err := t.ask(ctx, link, at.Ping, nil); !errors.Is(err, at.ErrRefused) {
		return err
	}
	return nil
}

func (t *Tuner) untilPoll() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.pollSoon {
		return pollGap - time.Since(t.polled)
	}
	return t.dialect.Poll - time.Since(t.polled)
}

func (t *Tuner) poll(ctx context.Context, link at.Link) error {
	t.mu.Lock()
	t.pollSoon = false
	network := t.place.Cell.PLMN
	t.mu.Unlock()

	s, err := t.query(ctx, link, network)
	if err != nil {
		return err
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.answers, t.polled, t.problem = s, time.Now(), ""
	t.updateView()
	for _, r := range t.requests {
		t.checkAgainstList(r)
	}
	return nil
}

func (t *Tuner) query(ctx context.Context, link at.Link, network radio.PLMN) (*answers, error) {
	d, s := t.dialect, &answers{listed: make(idmap.Map[*dialect.Entry])}
	if d.Areas == nil && d.Bearers == nil {
		return s, t.ping(ctx, link)
	}
	if d.Areas != nil {
		reply, err := t.ask(ctx, link, d.Areas.Command, d.Areas)
		if err != nil {
			return nil, err
		}
		if s.areas, err = d.ReadAreas(reply); err != nil {
			return nil, err
		}
	}
	if d.Bearers != nil {
		reply, err := t.ask(ctx, link, d.Bearers.Command, d.Bearers)
		if err != nil {
			return nil, err
		}
		if s.entries, err = d.ReadBearers(reply, network); err != nil {
			return nil, err
		}
	}
	for i := range s.entries {
		s.listed.Add(s.entries[i].ID, &s.entries[i])
	}
	return s, nil
}
