package tuner

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"mcpttd/radio"
	"mcpttd/radio/internal/at"
)

// ready reports whether a request is to be activated, now or when it is due.
func (t *Tuner) ready(r *request) bool {
	return r.phase == waiting && t.activates() && r.unsupported == nil && !t.outage && t.covers(r.bearer)
}

func (t *Tuner) untilRetry() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	wait := t.dialect.Poll
	for _, r := range t.requests {
		if t.ready(r) {
			wait = min(wait, time.Until(r.due))
		}
	}
	return wait
}

// nextRelease picks an activated bearer that is no longer wanted, or one that is
// about to be activated again: a modem may refuse what it believes it has.
func (t *Tuner) nextRelease() (id radio.BearerID, command string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, command := range t.toDeactivate {
		if r := t.requests[id]; r == nil || t.ready(r) && !time.Now().Before(r.due) && !t.listedActive(r) {
			return id, command
		}
	}
	return radio.BearerID{}, ""
}

// released notes that a working modem has had a deactivation command.
func (t *Tuner) released(id radio.BearerID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.toDeactivate, id)
	// Until the next poll the list would show it as active still.
	for i := range t.answers.entries {
		t.answers.entries[i].Active = t.answers.entries[i].Active && !id.Matches(t.answers.entries[i].ID)
	}
}

func (t *Tuner) listedActive(r *request) bool {
	entry := t.entry(r.bearer)
	return entry != nil && entry.Active
}

// nextActivation picks a request that needs a command, and marks it as asked.
func (t *Tuner) nextActivation() (*request, string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, r := range t.requests {
		if !t.ready(r) || time.Now().Before(r.due) {
			continue
		}
		if t.listedActive(r) { // still ours, or another program's
			r.phase, r.due, t.pollSoon = asked, time.Time{}, true
			t.work.Raise()
			continue
		}
		if _, held := t.toDeactivate[id]; held { // it fell due after nextRelease looked
			continue
		}
		commands, err := t.dialect.Commands(r.bearer, t.place.Cell.PLMN, t.entry(r.bearer))
		if err != nil {
			t.fail(r, err.Error())
			continue
		}
		r.phase, r.due, r.commands = asked, time.Now().Add(confirmTimeout), commands
		t.toDeactivate[id] = commands.Deactivate
		return r, commands.Activate
	}
	return nil, ""
}

// activated takes the result of an activation command.
func (t *Tuner) activated(r *request, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pollSoon = true
	switch {
	case errors.Is(err, at.ErrRefused):
		delete(t.toDeactivate, r.bearer.BearerID)
		t.fail(r, fmt.Sprintf("%v AT%s: check that the bearer is broadcast in this cell and that the modem has a free slot", err, r.commands.Activate))
	case errors.Is(err, at.ErrTimeout):
		t.fail(r, fmt.Sprintf("%v AT%s: give the dialect a longer timeout", err, r.commands.Activate))
	}
}

// Release deactivates what the tuner has activated, as far as the modem answers
// before ctx ends. Run must have returned.
func (t *Tuner) Release(ctx context.Context, link at.Link) {
	t.mu.Lock()
	held := maps.Clone(t.toDeactivate)
	clear(t.toDeactivate)
	t.mu.Unlock()
	for id, command := range held {
		if _, err := link.Command(ctx, command, t.dialect.Timeout); err != nil && !errors.Is(err, at.ErrRefused) {
			t.log.Warn("bearers were left active in the modem", "bearer", id.String(), "error", err)
			return
		}
	}
}
