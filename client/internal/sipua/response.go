package sipua

import (
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
	"mcpttd/internal/plain"
)

const (
	maxText       = 200
	maxRetryAfter = time.Hour
)

// Result is how a transaction ended.
type Result struct {
	// Status is that of the final response. It is 0 after a time-out or a
	// transport error, and when a challenge could not be answered for want of a
	// readable password or because the transaction was stopped.
	Status int
	// Text is the reason phrase with the text of any Warning, or else the error.
	Text       string
	RetryAfter time.Duration
	// Warning is the MCPTT warning code, such as 120 (TS 24.379 4.4.2), or 0.
	Warning int
}

// Response is a [Result] with the headers and the body of the final response.
type Response struct {
	Result
	Headers []message.Header
	Body    []byte
}

// Value returns the first field of a name, whole, or "".
func (r Response) Value(name string) string { return message.Request{Headers: r.Headers}.Value(name) }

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
	r.Warning, _ = warning(res)
	return r
}

func responseOf(res *sip.Response, err error) Response {
	r := Response{Result: resultOf(res, err)}
	if res != nil {
		for _, h := range res.Headers() {
			r.Headers = append(r.Headers, message.Header{Name: h.Name(), Value: h.Value()})
		}
		r.Body = res.Body()
	}
	return r
}

// explanation returns the reason phrase with the text of a Warning.
func explanation(res *sip.Response) string {
	if _, text := warning(res); text != "" {
		return res.Reason + " (" + text + ")"
	}
	return res.Reason
}

// warning returns the Warning in which an MCPTT server says what it means: its
// text begins with a code (TS 24.379 4.4). Without one it returns 0 and the text
// of the first Warning, if any.
func warning(res *sip.Response) (code int, text string) {
	const firstCode, lastCode = 100, 399
	for _, item := range headerList(res, "Warning") {
		quote := strings.IndexByte(item, '"')
		if quote < 0 {
			continue
		}
		this := sipheader.Unquote(item[quote:])
		digits, _, _ := strings.Cut(strings.TrimSpace(this), " ")
		if n, err := strconv.Atoi(digits); err == nil && n >= firstCode && n <= lastCode {
			return n, this
		}
		if text == "" {
			text = this
		}
	}
	return 0, text
}

// printable makes a peer's text fit for a log line or a terminal.
func printable(text string) string {
	if len(text) > maxText {
		text = plain.Cut(text, maxText) + "…"
	}
	return plain.Replace(text, '?')
}
