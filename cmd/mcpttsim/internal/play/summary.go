package play

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/mcpttsim/internal/pf"
)

// maxListed is how many gaps of a group, outside apps or faults are named one by one.
const maxListed = 5

// Summary says what a run has checked, and what it has found.
type Summary struct {
	// Steps have ended well, and in them Events have come as expected.
	Steps  int `json:"steps"`
	Events int `json:"events"`
	// Groups are those in which somebody has talked.
	Groups []GroupSummary `json:"groups"`
}

// GroupSummary is what became of a group's speech.
type GroupSummary struct {
	Name    string `json:"name"`
	Packets int    `json:"packets"`
	// Checked is for all the simulator's own apps together; nil if it had none in the group.
	Checked *Checked `json:"checked"`
	// Unchecked lists the users with an outside app. The simulator knows what it
	// sent them, and not what they got.
	Unchecked []Unchecked `json:"unchecked"`
}

// Checked is what the simulator's own apps have heard and said.
type Checked struct {
	Tally
	Gaps []Gap `json:"gaps"`
}

// Gap is the time from a loss of the broadcast to the accepted withdrawal.
type Gap struct {
	Packets      int   `json:"packets"`
	Milliseconds int64 `json:"milliseconds"`
}

// Unchecked is what the server has sent to one outside app.
type Unchecked struct {
	User string `json:"user"`
	pf.Paths
}

// summarize gives up on the packets that have not come. It returns what came, and
// what should not have happened.
func (p *Player) summarize() (s Summary, faults []error) {
	s = Summary{Steps: p.stepsDone, Events: p.eventsCame, Groups: []GroupSummary{}}
	for _, g := range p.scenario.Groups {
		packets, outside := p.server.Sent(g.Name)
		group := GroupSummary{Name: g.Name, Packets: packets, Unchecked: []Unchecked{}}
		for _, user := range slices.Sorted(maps.Keys(outside)) {
			group.Unchecked = append(group.Unchecked, Unchecked{p.apps[user].user.String(), outside[user]})
		}
		checked := Checked{Gaps: []Gap{}}
		for _, c := range p.calls {
			if c.group == g.Name {
				t, gaps := c.result()
				checked.add(t)
				checked.Gaps = append(checked.Gaps, gaps...)
				faults = append(faults, c.faults(t)...)
			}
		}
		if checked.Due+checked.Spoken > 0 {
			group.Checked = &checked
		}
		if packets > 0 {
			s.Groups = append(s.Groups, group)
		}
	}
	if len(faults) > maxListed {
		faults = append(faults[:maxListed], fmt.Errorf("and %d more", len(faults)-maxListed))
	}
	return s, faults
}

// Lines returns the summary for people.
func (s Summary) Lines() (lines []string) {
	for _, g := range s.Groups {
		for _, line := range g.lines() {
			lines = append(lines, g.Name+": "+line)
		}
	}
	return lines
}

func (g GroupSummary) lines() (lines []string) {
	if g.Checked != nil {
		lines = g.Checked.lines()
	} else {
		lines = []string{fmt.Sprintf("%d speech packets were sent, and no app of the simulator was there to check them", g.Packets)}
	}
	for _, u := range g.Unchecked[:min(len(g.Unchecked), maxListed)] {
		line := fmt.Sprintf("the outside app of %s was sent %d by broadcast, %d by unicast and %d by neither", u.User, u.Broadcast, u.Unicast, u.Neither)
		if u.Spoken > 0 {
			line += fmt.Sprintf("; it spoke %d", u.Spoken)
		}
		lines = append(lines, line)
	}
	if more := len(g.Unchecked) - maxListed; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more outside apps", more))
	}
	return lines
}

func (c Checked) lines() (lines []string) {
	add := func(wanted bool, format string, args ...any) {
		if wanted {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	add(c.Due > 0, "%d speech packets, %d by broadcast, %d by unicast (repeats: %d)", c.Due, c.Broadcast, c.Unicast, c.Repeats)
	if c.Due > 0 && c.FloorDue > 0 {
		lines[0] += fmt.Sprintf("; %d of %d floor messages", c.FloorHeard, c.FloorDue)
	}
	add(c.Dropped > 0, "%d packets were lost on the air, as the scenario asked", c.Dropped)
	label, gaps := "gap at the loss", c.Gaps
	if len(gaps) > maxListed {
		label = fmt.Sprintf("longest of %d gaps", len(gaps))
		gaps = []Gap{slices.MaxFunc(gaps, func(a, b Gap) int { return cmp.Compare(a.Milliseconds, b.Milliseconds) })}
	}
	for _, g := range gaps {
		add(true, "%s: %d packets (%d ms of speech); withdrawal accepted after %d ms",
			label, g.Packets, int64(g.Packets)*amr.FrameTime.Milliseconds(), g.Milliseconds)
	}
	add(c.Spoken > 0, "%d packets spoken into the app, of which %d reached the server", c.Spoken, c.Relayed)
	return lines
}

// Verdict returns the last lines of a run that has passed. They claim only what
// was checked.
func (s Summary) Verdict() []string {
	var checked, unchecked []string
	for _, g := range s.Groups {
		if g.Checked != nil {
			checked = append(checked, g.Name)
		}
		if g.Checked == nil || len(g.Unchecked) > 0 {
			unchecked = append(unchecked, g.Name)
		}
	}
	lines := []string{fmt.Sprintf("Passed: %s ran, and %s came.", count(s.Steps, "step"), count(s.Events, "expected event"))}
	if checked != nil {
		lines = append(lines, fmt.Sprintf("Checked: the simulator's apps miss no speech in %s, apart from any loss listed above.", strings.Join(checked, ", ")))
	}
	switch {
	case unchecked != nil:
		lines = append(lines, fmt.Sprintf("Not checked: what any outside app has heard in %s.", strings.Join(unchecked, ", ")))
	case checked == nil:
		lines = append(lines, "Not checked: speech, since nobody talked.")
	}
	return lines
}

func count(n int, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return fmt.Sprint(n, " ", thing)
}
