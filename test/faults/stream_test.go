package faults

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// stream is a TCP connection to the daemon's SIP port.
type stream struct {
	*net.TCPConn
	t      *testing.T
	reader *bufio.Reader
}

// connect returns a stream from a loopback address.
func connect(t *testing.T, d *rig.Daemon, from string) stream {
	t.Helper()
	conn, err := net.DialTCP("tcp", &net.TCPAddr{IP: net.ParseIP(from)}, net.TCPAddrFromAddrPort(d.SIP))
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return stream{conn, t, bufio.NewReader(conn)}
}

const trusted, stranger = "127.0.0.1", "127.0.0.2"

func (s stream) send(raw []byte) {
	s.t.Helper()
	_, err := s.Write(raw)
	rig.Must(s.t, err)
}

func (s stream) response() rig.Response {
	s.t.Helper()
	rig.Must(s.t, s.SetReadDeadline(time.Now().Add(testenv.Patience)))
	raw, err := rig.ReadMessage(s.reader)
	rig.Must(s.t, err)
	return raw
}

func (s stream) exchange(raw []byte) rig.Response {
	s.t.Helper()
	s.send(raw)
	return s.response()
}

// sendLast sends a message that may get no answer, and returns what it gets.
func (s stream) sendLast(raw []byte) string {
	s.t.Helper()
	s.send(raw)
	_ = s.CloseWrite() // the daemon may have closed first
	return s.awaitClose()
}

// awaitClose returns all that the daemon sends before it closes the connection.
func (s stream) awaitClose() string {
	s.t.Helper()
	rig.Must(s.t, s.SetReadDeadline(time.Now().Add(testenv.Patience)))
	rest, err := io.ReadAll(s.reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatal("the daemon keeps the connection open")
	}
	return string(rest)
}

var contentLength = regexp.MustCompile(`Content-Length: \d+`)

// edit replaces the first match of a pattern in a SIP message, and mends its length.
func edit(t *testing.T, raw []byte, pattern, replacement string) []byte {
	t.Helper()
	expression := regexp.MustCompile(pattern)
	match := expression.FindSubmatchIndex(raw)
	if match == nil {
		t.Fatalf("%q is not in:\n%s", pattern, raw)
	}
	raw = slices.Concat(raw[:match[0]], expression.Expand(nil, []byte(replacement), raw, match), raw[match[1]:])
	head, body, _ := bytes.Cut(raw, []byte("\r\n\r\n"))
	return fmt.Appendf(nil, "%s\r\n\r\n%s", contentLength.ReplaceAll(head, fmt.Appendf(nil, "Content-Length: %d", len(body))), body)
}

// padded returns a message of exactly this size.
func padded(t *testing.T, raw []byte, size int) []byte {
	const header = "Subject: \r\n"
	return edit(t, raw, "Max-Forwards", "Subject: "+strings.Repeat("x", size-len(raw)-len(header))+"\r\nMax-Forwards")
}

// withParts returns a message whose body has this many parts.
func withParts(t *testing.T, raw []byte, parts int) []byte {
	boundary := string(regexp.MustCompile(`boundary="?([^"\r]+)`).FindSubmatch(raw)[1])
	more := parts - bytes.Count(raw, []byte("--"+boundary+"\r\n"))
	return edit(t, raw, "--"+regexp.QuoteMeta(boundary)+"--", strings.Repeat("--"+boundary+"\r\nContent-Type: text/plain\r\n\r\nx\r\n", more)+"$0")
}

// nested returns a message whose usage-info is this deep.
func nested(t *testing.T, raw []byte, depth int) []byte {
	return edit(t, raw, "</mcptt-mbms-usage-info>", strings.Repeat("<x>", depth-1)+strings.Repeat("</x>", depth-1)+"$0")
}
