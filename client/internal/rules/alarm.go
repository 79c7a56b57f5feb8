package rules

import (
	"container/heap"
	"time"
)

// alarm is a time at which its owner must be looked at again. The zero alarm
// is not set.
type alarm struct {
	at    time.Time
	owner interface{ markStale() }
	index int // in the heap, while at is not zero
}

// alarms is a heap of the alarms that are set, the earliest first.
type alarms []*alarm

// set moves a to a time; the zero time clears it.
func (h *alarms) set(a *alarm, owner interface{ markStale() }, at time.Time) {
	if a.at.Equal(at) {
		return
	}
	if !a.at.IsZero() {
		heap.Remove(h, a.index)
	}
	a.at, a.owner = at, owner
	if !at.IsZero() {
		heap.Push(h, a)
	}
}

func (h *alarms) ring(now time.Time) {
	for len(*h) > 0 && !(*h)[0].at.After(now) {
		a := (*h)[0]
		h.set(a, a.owner, time.Time{})
		a.owner.markStale()
	}
}

func (h alarms) next() time.Time {
	if len(h) == 0 {
		return time.Time{}
	}
	return h[0].at
}

func (h alarms) Len() int           { return len(h) }
func (h alarms) Less(i, j int) bool { return h[i].at.Before(h[j].at) }

func (h alarms) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *alarms) Push(x any) {
	a := x.(*alarm)
	a.index = len(*h)
	*h = append(*h, a)
}

func (h *alarms) Pop() any {
	last := len(*h) - 1
	a := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return a
}

// soonest returns the earliest of the times that are still to come; the zero
// time if none is.
func (r *Rules) soonest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if t.After(r.now) && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
