package rules

import "time"

// hold delays the report of a return, so that a cell edge makes no storm of
// reports. Only a loss of what was reported counts: flapping within a hold
// restarts it but does not lengthen it.
type hold struct {
	length   time.Duration
	pending  bool      // the return after the last loss has not lasted yet
	returned time.Time // when it began; zero while lost
}

// lose notes a loss. The first holds for base, each further one for twice the
// last, and a steady minute makes it the first again.
func (h *hold) lose(now time.Time, base time.Duration) {
	steady := h.returned.IsZero() || now.Sub(h.returned) >= steadyFor
	if steady {
		h.length = base
	} else {
		h.length = max(base, min(2*h.length, maxHold))
	}
	h.pending, h.returned = true, time.Time{}
}

// observe notes whether what was lost is back at present.
func (h *hold) observe(now time.Time, back bool) {
	if !h.pending {
		return
	}
	if !back {
		h.returned = time.Time{}
		return
	}
	if h.returned.IsZero() {
		h.returned = now
	}
	h.pending = now.Before(h.end())
}

// end returns when a running hold is over; the zero time if none is running.
func (h *hold) end() time.Time {
	if !h.pending || h.returned.IsZero() {
		return time.Time{}
	}
	return h.returned.Add(h.length)
}

// skip ends the hold, because the return has been shown to last in another way.
func (h *hold) skip(now time.Time) { h.pending, h.returned = false, now }
