package sipua

import (
	"errors"
	"net"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
)

// maxURI bounds a URI that a dialog keeps.
const maxURI = 1024

// headerValue returns the first field of a name, whole, or "".
func headerValue(msg sip.Message, name string) string {
	if fields := msg.GetHeaders(name); len(fields) > 0 {
		return fields[0].Value()
	}
	return ""
}

// headerList returns the items in all fields of a name (RFC 3261 7.3.1).
func headerList(msg sip.Message, name string) []string {
	var items []string
	for _, h := range msg.GetHeaders(name) {
		items = append(items, sipheader.Split(h.Value(), ',')...)
	}
	return items
}

func appendHeaders(msg sip.Message, headers []message.Header) {
	for _, h := range headers {
		msg.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
}

// param returns a parameter of a header's value, or "".
func param(value, name string) string {
	text, _ := sipheader.Param(value, name)
	return text
}

// tagOf returns the tag of From or To.
func tagOf(msg sip.Message, name string) string { return param(headerValue(msg, name), "tag") }

// uriOf returns the URI in From, To or Contact, or "" if it could not be written
// into a request again. It need not be valid: only the peer has to understand it.
func uriOf(msg sip.Message, name string) string {
	uri := sipheader.URI(headerValue(msg, name))
	unfit := func(r rune) bool { return r <= ' ' || r > unicode.MaxASCII-1 || strings.ContainsRune(`<>"`, r) }
	if len(uri) > maxURI || !strings.Contains(uri, ":") || strings.ContainsFunc(uri, unfit) {
		return ""
	}
	return uri
}

// topVia returns the first item of Via, or "".
func topVia(msg sip.Message) string {
	if items := sipheader.Split(headerValue(msg, "Via"), ','); len(items) > 0 {
		return items[0]
	}
	return ""
}

// sentBy returns the host of a Via, and its port or 0 (RFC 3261 20.42).
func sentBy(via string) (host string, port uint16) {
	first, _, _ := strings.Cut(via, ";")
	words := strings.Fields(first[strings.LastIndex(first, "/")+1:]) // the transport comes first
	if len(words) < 2 {
		return "", 0
	}
	address := strings.Join(words[1:], "")
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return strings.Trim(address, "[]"), 0
	}
	return host, portNumber(digits)
}

// portNumber returns 0 for text that is not a port.
func portNumber(digits string) uint16 {
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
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
