package rules

import (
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

// Transient reports whether a failure is one of the moment, and not a refusal
// of what the report says or of its sender.
func (a Answer) Transient() bool { return a.unknown() || a.Status == 480 || a.Status/100 == 5 }

// unknown reports whether the report may have reached the server all the same.
func (a Answer) unknown() bool { return a.Status == 0 || a.Status == 408 }

func (a Answer) String() string {
	if a.Status == 0 {
		return a.Text
	}
	return strings.TrimSpace(strconv.Itoa(a.Status) + " " + a.Text)
}
