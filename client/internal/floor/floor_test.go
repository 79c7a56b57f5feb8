package floor

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/subchannel"
)

const us, bob = "sip:alice@x", "sip:bob@x"

var messages = map[string]message{
	"granted":   {Kind: subchannel.FloorGranted, Duration: 30},
	"deny":      {Kind: subchannel.FloorDeny, Cause: 1},
	"queue":     {Kind: subchannel.FloorQueueInfo, Position: 2},
	"revoke":    {Kind: subchannel.FloorRevoke, Cause: 4},
	"taken":     {Kind: subchannel.FloorTaken, Talker: bob},
	"idle":      {Kind: subchannel.FloorIdle},
	"our-taken": {Kind: subchannel.FloorTaken, Talker: "sip:alice@X"},
	"dual":      {Kind: subchannel.FloorTaken, Talker: bob, Indicator: subchannel.IndicatorDualFloor},
	"multi":     {Kind: subchannel.FloorIdle, Indicator: subchannel.IndicatorMultiTalker},
	"taken-7":   {Kind: subchannel.FloorTaken, Talker: bob, Sequence: 7},
	"idle-7":    {Kind: subchannel.FloorIdle, Sequence: 7},
	"unknown":   {Kind: 15, AckRequired: true},
}

var stateNames = []string{"Listening", "Pending", "Queued", "Talking", "Releasing"}

type player struct {
	Participant
	now, lastSpeech time.Time
}

func newPlayer() *player {
	p := &player{now: time.Unix(1e9, 0)}
	p.User, _ = sipuri.Parse(us)
	return p
}

// play runs inputs, and describes the state and the output of the last. A message
// with "!" asks for an Ack, and one with "~" comes by the bearer.
func (p *player) play(script string) string {
	var out Output
	for word := range strings.FieldsSeq(script) {
		p.now = p.now.Add(time.Millisecond)
		switch word {
		case "press":
			out = p.Press(p.now, Request{})
		case "implicit":
			p.Implicit(p.now, Request{})
		case "let-go":
			out = p.LetGo(p.now)
		case "speech":
			p.lastSpeech = p.now
		case "second":
			p.now = p.now.Add(time.Second)
		case "timer":
			if p.Next().After(p.now) {
				p.now = p.Next()
			}
			out = p.Expire(p.now, p.lastSpeech)
		default:
			m, path := messages[strings.Trim(word, "!~")], Unicast
			if m.AckRequired = m.AckRequired || strings.Contains(word, "!"); strings.Contains(word, "~") {
				path = Bearer
			}
			out = p.Receive(p.now, m, path)
		}
	}
	words := []string{stateNames[p.State()]}
	for _, m := range out.Send {
		words = append(words, strings.TrimPrefix(m.Kind.String(), "Floor "))
	}
	for _, e := range out.Events {
		words = append(words, string(e.State))
	}
	return strings.Join(words, " ")
}

func TestTable(t *testing.T) {
	ways := []string{"", "press", "press queue", "press granted", "press granted let-go"}
	for input, row := range map[string][5]string{
		"press":   {"Pending Request", "", "", "", "Pending Request"},
		"let-go":  {"", "Releasing Release", "Releasing Release", "Releasing Release", ""},
		"granted": {"Releasing Release", "Talking granted", "Talking granted", "", ""},
		"deny":    {"", "Listening denied", "Listening denied", "", ""},
		"queue":   {"", "Queued queued", "Queued queued", "", ""},
		"revoke":  {"", "", "", "Releasing Release revoked", ""},
		"taken":   {"Listening taken", "Listening taken", "Queued taken", "Listening taken", "Listening taken"},
		"idle":    {"Listening idle", "", "Pending idle pending", "Listening idle", "Listening idle"},
		"timer":   {"", "Pending Request", "", "", "Releasing Release"},
		"unknown": {},

		"taken~":     {"Listening taken", "", "Queued taken", "", "Listening taken"},
		"idle~":      {"Listening idle", "", "", "", "Listening idle"},
		"our-taken~": {},
		"granted~":   {},
	} {
		for state, want := range row {
			if want == "" {
				want = stateNames[state]
			}
			if got := newPlayer().play(ways[state] + " " + input); got != want {
				t.Errorf("%s in %s: got %q, want %q", input, stateNames[state], got, want)
			}
		}
	}
}

func TestSequences(t *testing.T) {
	for script, want := range map[string]string{
		"press timer timer":                          "Pending Request",
		"press timer timer timer":                    "Listening denied",
		"implicit timer timer":                       "Pending Request",
		"implicit timer timer timer":                 "Listening denied",
		"press queue idle timer":                     "Pending Request",
		"press queue idle granted":                   "Talking granted",
		"press granted let-go timer timer":           "Releasing Release",
		"press granted let-go timer timer timer":     "Listening idle",
		"taken press queue let-go timer timer timer": "Listening taken",

		"press granted!":          "Talking Ack granted",
		"press granted! granted!": "Talking Ack",
		"deny!":                   "Listening Ack",
		"taken-7! taken-7!":       "Listening Ack",
		"taken!~":                 "Listening taken",

		"press granted dual":             "Talking",
		"press granted multi":            "Talking",
		"press granted our-taken":        "Talking",
		"press granted our-taken~ idle~": "Listening idle",
		"press our-taken~ granted idle~": "Talking", // both were of an earlier grant
		"our-taken":                      "Listening taken",

		"taken-7 idle-7":  "Listening",
		"taken-7 idle-7~": "Listening idle",
		"taken taken~":    "Listening",
		"idle idle":       "Listening idle",

		"taken~ idle speech timer":                    "Listening",
		"taken~ idle second speech timer":             "Listening taken",
		"taken~ idle idle~ second speech timer timer": "Listening",
		"taken idle second speech timer":              "Listening",

		"taken timer timer":        "Listening",
		"taken speech timer":       "Listening",
		"taken speech timer timer": "Listening idle",
	} {
		if got := newPlayer().play(script); got != want {
			t.Errorf("%s: got %q, want %q", script, got, want)
		}
	}
}

func TestValuesOfMessagesAndEvents(t *testing.T) {
	p := newPlayer()
	p.SSRC, p.Emergency = 1, true
	receive := func(m message) string { return fmt.Sprintf("%+v", p.Receive(p.now, m, Unicast).Events) }
	has := func(got string, parts ...string) {
		t.Helper()
		for _, part := range parts {
			if !strings.Contains(got, part) {
				t.Errorf("%s lacks %s", got, part)
			}
		}
	}

	want := message{Kind: subchannel.FloorRequest, Priority: 9, HasPriority: true, Indicator: subchannel.IndicatorEmergency}
	if got := p.Press(p.now, Request{9, true}).Send; len(got) != 1 || got[0] != want {
		t.Errorf("sent %+v, want %+v", got, want)
	}
	has(receive(message{Kind: subchannel.FloorQueueInfo, Position: 3}), "Position:3")
	has(receive(message{Kind: subchannel.FloorQueueInfo, Position: 255}), "Position:0")
	has(receive(message{Kind: subchannel.FloorGranted, Duration: 30, SpeechSSRC: 77}), "Duration:30")
	if p.SpeechSSRC() != 77 || p.View().Talker != us {
		t.Errorf("talking with SSRC %d as %q", p.SpeechSSRC(), p.View().Talker)
	}
	has(receive(message{Kind: subchannel.FloorRevoke, Cause: 2, CauseText: "\x1b[2J"}), "Cause:2", `talked too long: \x1b[2J`)
	has(receive(message{Kind: subchannel.FloorTaken, Talker: "bob\n"}), `Talker:bob\n`)
	if p.SpeechSSRC() != 1 {
		t.Errorf("the SSRC of a grant has outlived it: %d", p.SpeechSSRC())
	}
}
