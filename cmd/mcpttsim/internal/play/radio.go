package play

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/radio"
)

// fixPeriod is the time between two position fixes of a drive.
const fixPeriod = 100 * time.Millisecond

// view is what the radio has been told, as far as it decides what reaches it.
type view struct {
	areas    []uint16
	mbsAreas []radio.Octets
	quality  radio.Quality
	bad      []radio.Octets
	cell     *radio.Cell
	covered  []string // the bearers that follow from these
}

func apply[T any](to *T, s radio.Setting[T]) {
	if s.Set {
		*to = s.Value
	}
}

// resetRadio makes a simulated radio see nothing. Any other is left alone, and
// every bearer is sent to it.
func (p *Player) resetRadio(backend string) error {
	if backend != string(config.Sim) {
		var all []string
		for _, b := range p.scenario.Bearers {
			all = append(all, b.Name)
		}
		p.server.SetCoverage("", all)
		return nil
	}
	var u radio.Update
	for _, set := range []*bool{
		&u.Areas.Set, &u.MBSAreas.Set, &u.Quality.Set, &u.Bad.Set, &u.Suspending.Set, &u.Others.Set,
		&u.Slots.Set, &u.Cell.Set, &u.Neighbours.Set, &u.MBSFNArea.Set, &u.Position.Set,
	} {
		*set = true
	}
	return p.tellRadio(u)
}

// setRadio changes what is on the air at once, and tells the daemon after the
// time that the modem takes to notice.
func (p *Player) setRadio(u radio.Update, notice time.Duration) error {
	text := strings.Join(append(p.describe(u), p.cover(u)...), ", ")
	if notice > 0 {
		text += fmt.Sprintf(" (the modem notices after %v)", notice)
	}
	if text != "" {
		p.timeline.line("radio", "%s", text)
	}
	if err := p.sleep(notice); err != nil {
		return err
	}
	return p.tellRadio(u)
}

func (p *Player) tellRadio(u radio.Update) error {
	ctx, cancel := p.patient()
	defer cancel()
	if err := p.control.SetSim(ctx, api.SimSet{Update: u}); err != nil {
		return fmt.Errorf("setting the radio: %w", err)
	}
	return nil
}

// cover puts on the air the bearers that reach the radio after an update, and
// says which have come and gone.
func (p *Player) cover(u radio.Update) (changes []string) {
	v := &p.view
	apply(&v.areas, u.Areas)
	apply(&v.mbsAreas, u.MBSAreas)
	apply(&v.quality, u.Quality)
	apply(&v.bad, u.Bad)
	apply(&v.cell, u.Cell)

	areas := scenario.ServiceAreas{Areas: &v.areas}.List()
	for _, id := range v.mbsAreas {
		areas = append(areas, radio.MBSArea(id))
	}
	var covered, entered, lost []string
	for _, b := range p.scenario.Bearers {
		now := b.Covers(areas) && v.quality != radio.Bad && !slices.Contains(v.bad, b.ID)
		if now {
			covered = append(covered, b.Name)
		}
		switch before := slices.Contains(v.covered, b.Name); {
		case now && !before:
			entered = append(entered, b.Name)
		case before && !now:
			lost = append(lost, b.Name)
		}
	}
	v.covered = covered
	var network radio.PLMN
	if v.cell != nil {
		network = v.cell.PLMN
	}
	p.server.SetCoverage(network, covered)
	if lost != nil {
		changes = append(changes, "loses "+strings.Join(lost, " and "))
	}
	if entered != nil {
		changes = append(changes, "enters the coverage of "+strings.Join(entered, " and "))
	}
	return changes
}

// describe words the members of an update that a change of coverage does not show.
func (p *Player) describe(u radio.Update) (said []string) {
	if cell := u.Cell.Value; cell != nil {
		said = append(said, fmt.Sprintf("is in cell %d of %s", cell.ID, cell.PLMN))
	}
	if u.Quality.Value != "" {
		said = append(said, fmt.Sprintf("has %s reception", u.Quality.Value))
	}
	if u.Suspending.Set && len(u.Suspending.Value) == 0 {
		said = append(said, "has no warning any more")
	}
	for _, b := range p.scenario.Bearers {
		if slices.Contains(u.Suspending.Value, b.ID) {
			said = append(said, "is warned that "+b.Name+" will go")
		}
	}
	return said
}

// drive moves along the route at an even speed. The zones give the radio its areas.
func (p *Player) drive(d scenario.Drive) error {
	goal := "the end of the route"
	if d.To != "" {
		goal = d.To
	}
	p.timeline.line("radio", "drives %.1f km to %s", (d.Until-d.From)/1000, goal)
	fixes := max(1, int(d.For.Duration/fixPeriod))
	for i := 0; ; i++ {
		position := p.scenario.Route.At(d.From + (d.Until-d.From)*float64(i)/float64(fixes))
		u := radio.Update{Position: radio.To(&position)}
		u.Areas.Set, u.MBSAreas.Set = true, true
		for _, area := range p.scenario.AreasAt(position) {
			if code, lte := area.Code(); lte {
				u.Areas.Value = append(u.Areas.Value, code)
			} else {
				u.MBSAreas.Value = append(u.MBSAreas.Value, area.Octets())
			}
		}
		if err := p.setRadio(u, 0); err != nil || i == fixes {
			return err
		}
		if err := p.sleep(d.For.Duration / time.Duration(fixes)); err != nil {
			return err
		}
	}
}
