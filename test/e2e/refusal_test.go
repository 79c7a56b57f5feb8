package e2e

import (
	"bufio"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttd/client/message"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var contentLength = regexp.MustCompile(`Content-Length: \d+`)

// rewrite replaces what a pattern matches in a request, and corrects its length.
func rewrite(request []byte, pattern, replacement string) []byte {
	head, body, _ := strings.Cut(regexp.MustCompile(pattern).ReplaceAllString(string(request), replacement), "\r\n\r\n")
	return []byte(contentLength.ReplaceAllString(head, fmt.Sprint("Content-Length: ", len(body))) + "\r\n\r\n" + body)
}

// exchangeTCP sends requests at once from a loopback address, and returns the
// last of their responses.
func exchangeTCP(t *testing.T, d *rig.Daemon, from string, requests ...[]byte) (response rig.Response) {
	t.Helper()
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp", d.SIP.String())
	rig.Must(t, err)
	defer conn.Close()
	rig.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
	_, err = conn.Write(slices.Concat(requests...))
	rig.Must(t, err)
	reader := bufio.NewReader(conn)
	for range requests {
		response, err = rig.ReadMessage(reader)
		rig.Must(t, err)
	}
	return response
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	announcement := func() []byte { return d.Server.Message("TCP", rig.Alice, rig.Announcing(rig.LTE(1))) }
	cases := []struct {
		pattern, replacement string
		status               int
		cause                string
	}{
		{`P-Asserted-Service: .*\n`, "", 403, "P-Asserted-Service"},
		{`alice@`, "nobody@", 404, "user"},
		{`multipart/mixed`, "text/plain", 415, "text/plain"},
		{`boundary=`, "other=", 400, "boundary"},
		{`</announcement>`, "", 400, "announcement"},
		{`00000199f907`, "00000199f9", 400, "TMGI"},
		{`<TMGI>`, strings.Repeat("<a>", 33) + strings.Repeat("</a>", 33) + "<TMGI>", 400, "32"},
		{`<mcptt-mbms-usage-info`, "<!DOCTYPE x><mcptt-mbms-usage-info", 400, "DOCTYPE"},
		{`<GPMS>3`, "<GPMS>7", 488, "GPMS"},
		{`IN IP4 239\.`, "IN IP4 10.", 488, "multicast"},
		{`udp MCPTT\r\n(c=IN IP4 239.*\n)`, "${0}a=key-mgmt:mikey AAAA\r\n", 488, "136 "},
		{`(--.*\r\n)Content-Type: application/sdp`, strings.Repeat("${1}Content-Type: text/plain\r\n\r\nx\r\n", 14) + "${0}", 413, "16"},
	}
	for _, c := range cases {
		response := exchangeTCP(t, d, "127.0.0.1", rewrite(announcement(), c.pattern, c.replacement))
		refused(t, response, c.status, c.cause)
		if c.status == 415 {
			contains(t, "Accept", response.Header("Accept"), "application/vnd.3gpp.mcptt-mbms-usage-info+xml")
		}
	}
	refused(t, exchangeTCP(t, d, "127.0.0.2", announcement()), 403, "trusted")
	equal(t, "the refusals counted", int(d.Status().Counters.Refusals), len(cases)+1)
	d.AwaitLog("no such user")

	announced(t, d)
	restart(d)
	announced(t, d)
	equal(t, "the answer to the unspoilt message", exchangeTCP(t, d, "127.0.0.1", announcement()).Status(), 200)
}

func TestUntrustedCancellationIsIgnored(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	cancellation := func() []byte { return s.Server.Message("TCP", rig.Alice, rig.Cancelling(s.bearer)) }
	refused(t, exchangeTCP(t, s.Daemon, "127.0.0.2", cancellation()), 403, "trusted")
	refused(t, exchangeTCP(t, s.Daemon, "127.0.0.1", rewrite(cancellation(), `P-Asserted-Service: .*\n`, "")), 403, "P-Asserted-Service")
	equal(t, "the bearer's reason", s.Status().Bearers[0].Reason, "")
	s.hears()
}

func TestTooManyBearers(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	mediaOnly := func(first, n int) (content message.Content) {
		for i := range n {
			b := rig.LTE(first + i)
			b.GPMS = 0
			content.Announcements = append(content.Announcements, b.Announcement)
		}
		return content
	}
	for first := 0; first < 1024; first += 128 {
		d.Server.Tell(rig.Alice, mediaOnly(first, 128))
	}
	refused(t, d.Server.Send(rig.Alice, mediaOnly(1023, 2)), 413, "1024")
	d.Server.Tell(rig.Alice, mediaOnly(1023, 1))
	restart(d)
	equal(t, "the number of bearers", len(d.Status().Bearers), 1024)
}
