package sipua

import (
	"errors"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

const (
	maxText       = 200
	maxRetryAfter = time.Hour
)

func resultOf(res *sip.Response, err error) Result {
	if res == nil {
		return Result{Text: err.Error()}
	}
	r := Result{Status: res.StatusCode, Text: printable(explanation(res))}
	if err != nil {
		r.Text += ": " + err.Error()
	}
	r.RetryAfter, _ = seconds(headerValue(res, "Retry-After"))
	r.RetryAfter = min(r.RetryAfter, maxRetryAfter)
	return r
}

// explanation returns the reason phrase with the text of the first Warning,
// where an MCPTT server says what it means (TS 24.379 4.4).
func explanation(res *sip.Response) string {
	if _, text, ok := strings.Cut(headerValue(res, "Warning"), `"`); ok {
		return res.Reason + " (" + strings.TrimSuffix(text, `"`) + ")"
	}
	return res.Reason
}

func headerValue(res *sip.Response, name string) string {
	if h := res.GetHeader(name); h != nil {
		return h.Value()
	}
	return ""
}

// seconds reads delta-seconds, which a comment or parameters may follow.
func seconds(text string) (time.Duration, bool) {
	text = strings.TrimSpace(text)
	if end := strings.IndexAny(text, " \t(;"); end >= 0 {
		text = text[:end]
	}
	n, err := strconv.ParseUint(text, 10, 32) // too large a number gives the largest
	return time.Duration(n) * time.Second, err == nil || errors.Is(err, strconv.ErrRange)
}

// printable makes a peer's text fit for a log line or a terminal.
func printable(text string) string {
	if len(text) > maxText {
		text = text[:maxText] + "…"
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text)
}
