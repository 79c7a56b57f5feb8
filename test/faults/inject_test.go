package faults

import (
	"fmt"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"mcpttd/api"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// escapes would drive a terminal: by ESC, by the 8-bit CSI as a character and as
// an octet, and by reversing the text.
const escapes = "\x1b[2J\x07\x7f\u009b2J\x9b2J\u202e"

// wantPlain fails on anything in a program's output that a terminal would obey,
// and on a line that begins with what was injected.
func wantPlain(t *testing.T, what, output string) {
	t.Helper()
	for line := range strings.Lines(output) {
		obeyed := func(r rune) bool { return r != '\n' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) }
		if !utf8.ValidString(line) || strings.ContainsFunc(line, obeyed) || strings.HasPrefix(line, "Injected") {
			t.Errorf("%s has the line %q", what, line)
		}
	}
}

func TestAppCannotInjectIntoReports(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	call := s.secondCall()
	for _, text := range []string{
		"sip:s2@example.org\r\nInjected: header",
		"sip:s2@example.org</session-id><general-purpose>false</general-purpose><session-id>",
		"sip:s2@example.org;x=\"><injected/>",
		"sip:s2" + escapes + "@example.org",
	} {
		s.app.Refused("bad-request", "join", rig.Object{"group": call.Group, "session": text})
		s.app.Refused("bad-request", "join", rig.Object{"group": text, "session": call.Session})
		s.app.Refused("bad-request", "update", rig.Object{"handle": s.handle, "session": text})
	}

	// What a URI may hold reaches the server as that URI, and as nothing more.
	call.Session = "sip:s2&lt;x&gt;'%0D%0AInjected:%3Cinjected%2F%3E@example.org;x=%1B"
	s.app.Join(call)
	r := s.Server.Next()
	if len(r.Reports) != 1 || !r.Reports[0].Session.Equal(rig.URI("%s", call.Session)) {
		t.Errorf("the server has read %+v", r.Reports)
	}
	if body := string(r.Request.Body); strings.Contains(body, "<injected") || strings.Contains(body, "\nInjected") {
		t.Errorf("the report is:\n%s", body)
	}
	wantPlain(t, "the log", s.Log())
}

func TestNetworkCannotInjectHeaders(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	valid := func() []byte { return d.Server.Message("TCP", rig.Alice, rig.Announcing(rig.LTE(1))) }
	for _, raw := range [][]byte{
		edit(t, valid(), "(?i)00000199f907", "x&#13;&#10;Injected: header"),
		edit(t, valid(), "(?i)00000199f907", "x\"\r\nInjected: header"),
		edit(t, valid(), "Call-ID: ", "${0}x\nInjected: header"),
		edit(t, valid(), "Call-ID: ", "${0}x\rInjected: header"),
		edit(t, valid(), "From: ", "$0\"x\rInjected: header\" "),
		edit(t, valid(), ";rport", ";x=y\rInjected:header$0"),
		edit(t, valid(), "P-Asserted-Identity: <sip:", "${0}x%0D%0AInjected%3A%20header"),
	} {
		if text := connect(t, d, trusted).sendLast(raw); strings.Contains(text, "\nInjected") || strings.Contains(text, "\rInjected") {
			t.Errorf("the response is %q", text)
		}
	}
	// The last names a server, to which reports go.
	testenv.Eventually(t, func() error {
		for _, r := range d.Server.Reports() {
			if strings.Contains(r.Request.URI, "Injected") && r.Request.Value("Injected") == "" {
				return nil
			}
		}
		return fmt.Errorf("none of %q has gone to that server as it is written", d.Server.Reports())
	})
}

func TestNothingReachesATerminal(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"text", "json"} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{More: fmt.Sprintf("[log]\nlevel = \"debug\"\nformat = %q", format)})
			valid := func() []byte { return s.Server.Message("TCP", rig.Alice, rig.Announcing(rig.LTE(2))) }
			mbs := rig.MBS(3, radio.Broadcast)
			mbs.DNN = "marker"
			for _, raw := range [][]byte{
				edit(t, valid(), "^MESSAGE", "X"+escapes),
				edit(t, valid(), "(?i)00000299f907", "\u009b2J\u202e&#10;Injected"),
				edit(t, valid(), "Content-Type: ", "$0"+escapes),
				edit(t, valid(), "P-Asserted-Identity: <sip:", "$0"+escapes),
				edit(t, valid(), "c=IN IP4 ", "$0"+escapes),
				edit(t, s.Server.Message("TCP", rig.Alice, rig.Announcing(mbs)), "marker", "\u009b2J\u202e"),
			} {
				connect(t, s.Daemon, trusted).sendLast(raw)
			}

			hostile := rig.NewCall(s.bearer, 2)
			hostile.Group = "sip:" + escapes + "\nInjected@example.org"
			s.air.Send(s.bearer.General.Addr, rig.Control(hostile.Map()))
			s.app.Try(escapes, nil)
			s.Server.SetPolicy(always(rig.Answer{Status: 403, Phrase: escapes + "phrase"}))
			s.Server.Announce(rig.LTE(4))
			awaitStatus(t, s.Daemon, "the refusal", func(status api.Status) bool {
				return strings.Contains(status.Bearers[len(status.Bearers)-1].Refusal, "phrase")
			})

			for _, args := range [][]string{{"status"}, {"--json", "status"}} {
				output, err := s.Ctl(args...)
				if err != nil || !strings.Contains(output, "phrase") {
					t.Errorf("mcpttctl %s: %v\n%s", args, err, output)
				}
				wantPlain(t, fmt.Sprint("mcpttctl ", args), output)
			}
			s.AwaitLog("phrase")
			wantPlain(t, "the log", s.Log())
		})
	}
}
