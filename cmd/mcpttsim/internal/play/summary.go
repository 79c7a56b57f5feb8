package play

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"mcpttd/cmd/mcpttsim/internal/pf"
)

// maxListed is how many gaps of a group, or faulty calls, are named one by one.
const maxListed = 5

// summarize prints what came by each path in each group, for all users together,
// and returns what should not have happened.
func (p *Player) summarize() error {
	var faults []error
	p.timeline.print("")
	for _, g := range p.scenario.Groups {
		var (
			total tally
			gaps  []gap
		)
		for _, c := range p.calls {
			if c.group == g.Name {
				t, more := c.result()
				total.add(t)
				gaps = append(gaps, more...)
				faults = append(faults, c.faults(t)...)
			}
		}
		if total.sent > 0 {
			p.printGroup(g.Name, total, gaps)
		}
	}
	if len(faults) > maxListed {
		faults = append(faults[:maxListed], fmt.Errorf("and %d more", len(faults)-maxListed))
	}
	if faults == nil {
		p.timeline.print("Passed: nothing is missing outside the time from a loss to its accepted withdrawal.")
	}
	return errors.Join(faults...)
}

func (t *tally) add(other tally) {
	t.sent += other.sent
	t.unicast += other.unicast
	t.broadcast += other.broadcast
	t.repeats += other.repeats
	t.floorSent += other.floorSent
	t.floorHeard += other.floorHeard
}

func (c *call) faults(t tally) (faults []error) {
	if t.missing > 0 {
		faults = append(faults, fmt.Errorf("%s in %s: missing packets: %d, not counting those between a loss and its accepted withdrawal", c.user, c.group, t.missing))
	}
	if t.foreign > 0 {
		faults = append(faults, fmt.Errorf("%s in %s: packets that the server has not sent: %d", c.user, c.group, t.foreign))
	}
	return faults
}

func (p *Player) printGroup(name string, t tally, gaps []gap) {
	p.timeline.print("%s: %d speech packets, %d by broadcast, %d by unicast (repeats: %d); %d of %d floor messages",
		name, t.sent, t.broadcast, t.unicast, t.repeats, t.floorHeard, t.floorSent)
	label := "gap at the loss"
	if len(gaps) > maxListed {
		label = fmt.Sprintf("longest of %d gaps", len(gaps))
		gaps = []gap{slices.MaxFunc(gaps, func(a, b gap) int { return cmp.Compare(a.length(), b.length()) })}
	}
	for _, g := range gaps {
		p.timeline.print("%s: %s: %d packets (%d ms of speech); withdrawal accepted after %d ms",
			name, label, g.missing, int64(g.missing)*pf.PacketTime.Milliseconds(), g.length().Milliseconds())
	}
}

func (g gap) length() time.Duration { return g.withdrawn.Sub(g.lost) }
