package rules

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

// Answer is how an attempt to send a report has ended.
type Answer struct {
	// Status is the final SIP status; 0 for a time-out or a transport error.
	Status int
	// Text is the reason phrase or the error.
	Text       string
	RetryAfter time.Duration
}

// Accepted reports whether the server took the report.
func (a Answer) Accepted() bool { return a.Status >= 200 && a.Status < 300 }

// Transient reports whether the same report may fare better later.
func (a Answer) Transient() bool { return a.unknown() || a.Status == 480 || a.Status/100 == 5 }

// unknown reports whether the report may have reached the server all the same.
func (a Answer) unknown() bool { return a.Status == 0 || a.Status == 408 }

func (a Answer) String() string {
	if a.Status == 0 {
		return a.Text
	}
	return strings.TrimSpace(strconv.Itoa(a.Status) + " " + a.Text)
}

// Backoff returns the wait after a number of failures in a row: up to a second
// at first, doubling up to limit, and at random no less than half of that.
func Backoff(failures int, limit time.Duration, random *rand.Rand) time.Duration {
	wait := min(firstRetry<<min(failures-1, 16), limit)
	return wait/2 + time.Duration(random.Int64N(int64(wait/2)))
}
