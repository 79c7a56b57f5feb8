// Package wake lets any goroutine tell one other that there is something to
// look at.
package wake

import (
	"context"
	"time"
)

// Signal is a wake-up call. Calls that come faster than they are received are
// merged.
type Signal chan struct{}

// New returns a Signal with no call waiting.
func New() Signal { return make(Signal, 1) }

// Raise makes a call. It never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Take receives a call that waits, and reports whether there was one.
func Take(s <-chan struct{}) bool {
	select {
	case <-s:
		return true
	default:
		return false
	}
}

// Relay runs f for each call, until ctx ends.
func (s Signal) Relay(ctx context.Context, f func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s:
			f()
		}
	}
}

// Wait returns at the next call, after d, or when ctx ends. It reports false
// if ctx has ended.
func (s Signal) Wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-s:
	}
	return ctx.Err() == nil
}

// Earliest returns the first of two times to wake at, of which the zero time means never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
