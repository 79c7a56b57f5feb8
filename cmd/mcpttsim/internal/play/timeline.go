package play

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"mcpttd/client/location"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/internal/plain"
)

// timeline prints what happens between begin and end, in a form in which no text
// from outside can steer the terminal.
type timeline struct {
	out   io.Writer
	quiet bool

	mu    sync.Mutex
	start time.Time // zero while nothing is shown
}

func (t *timeline) begin(title string) {
	if title != "" {
		t.print("%s", title)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.start = time.Now()
}

func (t *timeline) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.start = time.Time{}
}

// line prints an event with its time.
func (t *timeline) line(actor, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.quiet && !t.start.IsZero() {
		fmt.Fprintf(t.out, "%6.2f  %-6s  %s\n", time.Since(t.start).Seconds(), actor, plain.Line(fmt.Sprintf(format, args...)))
	}
}

// print prints a line that is not an event.
func (t *timeline) print(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintln(t.out, plain.Line(fmt.Sprintf(format, args...)))
}

// observer shows and records what the server does and gets.
type observer struct{ *Player }

func (o observer) Did(text string) { o.timeline.line("server", "%s", text) }

func (o observer) Failed(err error) { o.fail(err) }

func (o observer) Reported(r pf.Report) {
	event := scenario.Event{Kind: r.Status.String(), Bearer: r.Bearer, Group: r.Group}
	var more string
	if r.Location != nil {
		event, more = scenario.Event{Kind: "location"}, describeLocation(r.Location)
	}
	if r.Others != nil {
		more += fmt.Sprint(", with ", r.Others)
	}
	if r.Stopped {
		more += " -> the server stops unicast"
	}
	if r.Resumed {
		more += " -> the server resumes unicast"
	}
	o.timeline.line("daemon", "%s reports %q%s", o.apps[r.User].name, event, more)
	o.events.add(r.User, event)
}

// acts words what users do, with their name and the group's as the operands.
var acts = map[pf.Act]string{
	pf.Registered:      "%s registers%s",
	pf.Affiliated:      "%s affiliates to %s",
	pf.Deaffiliated:    "%s de-affiliates from %s",
	pf.InCall:          "%s is in the call of %s",
	pf.Bye:             "%s leaves the call of %s",
	pf.Emergency:       "%s declares an emergency in %s",
	pf.EmergencyCancel: "%s cancels the emergency in %s",
	pf.FloorRequest:    "%s requests the floor of %s",
	pf.FloorRelease:    "%s releases the floor of %s",
	pf.Speech:          "%s speaks in %s",
}

func (o observer) Requested(r pf.Request) {
	o.timeline.line("daemon", acts[r.Act], o.apps[r.User].name, r.Group)
	o.events.add(r.User, scenario.Event{Kind: string(r.Act), Group: r.Group})
}

func describeLocation(r *location.Report) string {
	var items []string
	if r.ServiceArea != nil {
		items = append(items, fmt.Sprint("area ", r.ServiceArea.Code))
	}
	if r.Cell != nil {
		items = append(items, fmt.Sprint("cell ", r.Cell.Code))
	}
	if r.Point != nil {
		p := r.Point.Position()
		items = append(items, fmt.Sprintf("at %.4f %.4f", p.Lat, p.Lon))
	}
	if r.Emergency {
		items = append(items, "emergency")
	}
	if r.ID != "" {
		items = append(items, fmt.Sprintf("answers %q", r.ID))
	}
	if r.Triggers != nil {
		items = append(items, "triggers "+strings.Join(r.Triggers, " "))
	}
	return " (" + strings.Join(items, ", ") + ")"
}
