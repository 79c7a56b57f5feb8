package message

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipbody"
	"mcpttd/client/location"
	"mcpttd/client/usage"
	"mcpttd/internal/plain"
)

// Refusal is the answer to a request that is not accepted.
type Refusal struct {
	// Status is the SIP status code.
	Status int
	// Text names the cause.
	Text string
	// RetryAfter is 0 unless the sender should try again.
	RetryAfter time.Duration
}

// Refuse returns a refusal whose text is short and safe to log or print,
// whatever the arguments hold.
func Refuse(status int, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Text: printable(fmt.Sprintf(format, args...))}
}

// RefuseKey returns the refusal of a MIKEY message that fails its checks, with
// warning text 136 (TS 24.379 4.4.2).
func RefuseKey(cause error) *Refusal {
	return Refuse(sip.StatusNotAcceptableHere, "136 authentication of the MIKEY-SAKKE I_MESSAGE failed: %v", cause)
}

func malformed(cause error) *Refusal { return Refuse(sip.StatusBadRequest, "%v", cause) }

// Error returns the status and the text.
func (r *Refusal) Error() string { return strconv.Itoa(r.Status) + " " + printable(r.Text) }

// Warning returns the value of the Warning header (RFC 3261 20.43).
func (r *Refusal) Warning() string {
	return `399 mcpttd "` + strings.NewReplacer(`"`, `'`, `\`, `\\`).Replace(printable(r.Text)) + `"`
}

// Headers returns the header fields that the response needs.
func (r *Refusal) Headers() []Header {
	headers := []Header{{"Warning", r.Warning()}}
	switch r.Status {
	case sip.StatusUnsupportedMediaType:
		headers = append(headers, Header{"Accept", strings.Join([]string{
			sipbody.Multipart, usage.MBMSContentType, usage.MBSContentType, location.ContentType, infoType, sdpType, mikeyType,
		}, ", ")}, Header{"Accept-Encoding", "identity"}) // RFC 3261 8.2.3
	case sip.StatusMethodNotAllowed:
		headers = append(headers, Header{"Allow", "MESSAGE, OPTIONS"})
	}
	if r.RetryAfter > 0 {
		seconds := (r.RetryAfter-1)/time.Second + 1
		headers = append(headers, Header{"Retry-After", strconv.FormatInt(int64(seconds), 10)})
	}
	return headers
}

// maxText keeps a response well within one datagram.
const maxText = 240

// printable makes text short, and unable to end a header or drive a terminal.
func printable(text string) string { return plain.Cut(plain.Replace(text, '?'), maxText) }
