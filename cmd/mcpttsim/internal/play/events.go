package play

import (
	"context"
	"slices"
	"sync"

	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/internal/wake"
)

// maxEvents bounds each queue. The oldest give way.
const maxEvents = 1024

// events holds what has happened since the last action, for steps to expect.
type events struct {
	mu      sync.Mutex
	queues  map[queue][]scenario.Event
	arrived wake.Signal // raised when a queue has grown

	// What must not come in this step, for whom, and the first that has.
	never     []scenario.Event
	users     []int
	offender  int
	offending *scenario.Event
}

// queue names a sequence of events. A user's reports and its app's events take
// different ways, so they have no order between them.
type queue struct {
	user  int
	atApp bool
}

func newEvents() *events {
	return &events{queues: map[queue][]scenario.Event{}, arrived: wake.New()}
}

// begin starts a step. One that acts forgets what has happened so far.
func (e *events) begin(acts bool, users []int, never []scenario.Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if acts {
		clear(e.queues)
	}
	e.users, e.never = users, never
}

func (e *events) add(user int, event scenario.Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	q := queue{user, event.AtApp()}
	waiting := e.queues[q]
	e.queues[q] = append(waiting[max(0, len(waiting)+1-maxEvents):], event)
	if e.offending == nil && slices.Contains(e.never, event) && slices.Contains(e.users, user) {
		e.offender, e.offending = user, &event
	}
	e.arrived.Raise()
}

// await waits for an event, and drops it with all that came before it.
func (e *events) await(ctx context.Context, user int, want scenario.Event) bool {
	return waitFor(ctx, e.arrived, func() bool {
		e.mu.Lock()
		defer e.mu.Unlock()
		q := queue{user, want.AtApp()}
		i := slices.Index(e.queues[q], want)
		e.queues[q] = e.queues[q][i+1:]
		return i >= 0
	})
}

// unwanted returns the first event that came though it never should.
func (e *events) unwanted() (user int, _ scenario.Event, came bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.offending == nil {
		return 0, scenario.Event{}, false
	}
	return e.offender, *e.offending, true
}

// waitFor looks at a condition after each change, until it holds or ctx ends.
func waitFor(ctx context.Context, changed <-chan struct{}, holds func() bool) bool {
	for !holds() {
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
	return true
}
