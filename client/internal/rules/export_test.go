package rules

import (
	"fmt"
	"reflect"
	"time"

	"mcpttd/api"
)

// CheckRecomputation derives everything afresh, and says how the result differs.
// After a Step with no effects it must not: else an event has failed to mark
// stale what it changed.
func (r *Rules) CheckRecomputation() error {
	statusBefore := r.wholeStatus()
	alarmsBefore := make(map[*alarm]time.Time)
	for _, a := range r.alarms {
		alarmsBefore[a] = a.at
	}

	r.markAllStale()
	r.todo.slots, r.todo.conflicts = true, true
	for _, a := range r.activations {
		a.markStale()
	}
	for _, u := range r.users {
		u.outbox.markStale()
		for _, c := range u.sortedReports() {
			c.markStale()
		}
	}

	if effects := r.Step(r.now); len(effects) > 0 {
		return fmt.Errorf("a full recomputation has the effect %T%+[1]v", effects[0])
	}
	if status := r.wholeStatus(); !reflect.DeepEqual(status, statusBefore) {
		return fmt.Errorf("a full recomputation changes the status from\n%+v to\n%+v", statusBefore, status)
	}
	// An alarm may be too early, since packets put things off without an event.
	for _, a := range r.alarms {
		if was, set := alarmsBefore[a]; !set || a.at.Before(was) {
			return fmt.Errorf("a full recomputation sets the alarm of a %T for %v from now; it was %v", a.owner, a.at.Sub(r.now), was)
		}
	}
	return nil
}

func (r *Rules) wholeStatus() (s api.Status) {
	for _, u := range r.users {
		u.AddStatus(&s)
	}
	return s
}
