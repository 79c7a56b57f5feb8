package callmsg

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
)

const (
	defaultInterval = 1800 * time.Second
	// shortestInterval keeps a server from making us send without pause.
	shortestInterval = 2 * time.Second
)

// SessionTimer is a dialog's session interval (RFC 4028). Its zero value is the default.
type SessionTimer struct {
	interval time.Duration
	minimum  time.Duration // the server's Min-SE
}

// Interval returns for how long the session lasts without a refresh.
func (t SessionTimer) Interval() time.Duration {
	return max(cmp.Or(t.interval, defaultInterval), t.minimum, shortestInterval)
}

// Accepted takes the interval from a 2xx to our INVITE or UPDATE.
func (t *SessionTimer) Accepted(r sipua.Response) { t.read(r.Value("Session-Expires")) }

// Raise takes the Min-SE of a 422, and reports whether it asks for more than
// the request had, so that another is worth sending (RFC 4028 7.3).
func (t *SessionTimer) Raise(r sipua.Response) bool {
	const statusIntervalTooSmall = 422
	minimum, _ := seconds(r.Value("Min-SE"))
	if r.Status != statusIntervalTooSmall || minimum <= t.Interval() || t.minimum > 0 {
		return false
	}
	t.minimum = minimum
	return true
}

func (t *SessionTimer) read(sessionExpires string) {
	if interval, ok := seconds(sessionExpires); ok && interval > 0 {
		t.interval = interval
	}
}

func (t SessionTimer) requestHeaders() []message.Header {
	value := delta(t.Interval())
	if t.interval > 0 { // a refresh says who goes on refreshing (RFC 4028 7.4)
		value += ";refresher=uac"
	}
	headers := []message.Header{header("Supported", "timer"), header("Session-Expires", value)}
	if t.minimum > 0 {
		headers = append(headers, header("Min-SE", delta(t.minimum)))
	}
	return headers
}

// accept returns the headers of our 200 (RFC 4028 9). We are the refresher unless
// the server has named itself.
func (t *SessionTimer) accept(r message.Request) []message.Header {
	offered := r.Value("Session-Expires")
	t.interval = t.Interval()
	if minimum, _ := seconds(r.Value("Min-SE")); offered == "" {
		t.interval = max(t.interval, minimum)
	}
	t.read(offered)
	refresher := "uas"
	if parameters(strings.ToLower(offered))["refresher"] == "uac" {
		refresher = "uac"
	}
	headers := []message.Header{header("Session-Expires", delta(t.interval)+";refresher="+refresher)}
	isTimer := func(option string) bool { return strings.EqualFold(option, "timer") }
	if slices.ContainsFunc(append(r.Values("Supported"), r.Values("Require")...), isTimer) || refresher == "uac" {
		headers = append(headers, header("Require", "timer"))
	}
	return headers
}

// seconds reads delta-seconds, which parameters may follow. Too large a number
// gives the largest.
func seconds(text string) (time.Duration, bool) {
	text, _, _ = strings.Cut(text, ";")
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	return time.Duration(n) * time.Second, err == nil || errors.Is(err, strconv.ErrRange)
}

func delta(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
