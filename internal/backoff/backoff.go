// Package backoff spaces out the retries of something that keeps failing.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// Delay returns the wait after the given number of failures in a row: first
// after one, doubling with each further one, and never over limit.
func Delay(failures int, first, limit time.Duration) time.Duration {
	delay := first
	for i := 1; i < failures && delay < limit; i++ {
		delay *= 2
	}
	return min(delay, limit)
}

// Jitter takes a random part, of up to a half, off a wait, so that many clients
// do not retry in step. A seeded source makes it repeatable; nil is the global one.
func Jitter(wait time.Duration, source *rand.Rand) time.Duration {
	share := rand.Float64
	if source != nil {
		share = source.Float64
	}
	return wait - time.Duration(share()*float64(wait/2))
}

// Sleep waits for d, and reports false if ctx has ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
