package tracker

import (
	"slices"
	"time"

	"mcpttd/client/location"
	"mcpttd/radio"
)

const maxNeighbours = 32 // of each technology in a report

// everything applies while the server has given no list of contents.
var everything = location.Contents{
	Cell: true, Neighbours: true, ServiceArea: true, MBSFNArea: true, Position: true,
	NRCell: true, NRNeighbours: true, FSA: true, Interval: time.Second,
}

// contents returns the list that applies now.
func (t *Tracker) contents() *location.Contents {
	switch {
	case t.emergency && t.config.Emergency != nil:
		return t.config.Emergency
	case t.config.NonEmergency != nil:
		return t.config.NonEmergency
	}
	return &everything
}

// report says where the user is now, as far as that is wanted and known.
func (t *Tracker) report(id string, fired []*watch) *location.Report {
	r := &location.Report{ID: id, Emergency: t.emergency}
	for _, w := range fired {
		if !slices.Contains(r.Triggers, w.ID) { // the two sets may share an ID
			r.Triggers = append(r.Triggers, w.ID)
		}
	}

	wanted := t.contents()
	if cells, known := placesIn(t.radio, location.Cell); wanted.Cell && known && !cells[0].nr {
		r.Cell = &cells[0].Place
	}
	if cells, _ := placesIn(t.radio, location.NRCell); wanted.NRCell && len(cells) > 0 {
		r.NRCell = &cells[0].Place
	}
	if wanted.Neighbours {
		r.Neighbours = t.neighbours(true)
	}
	if wanted.NRNeighbours {
		r.NRNeighbours = t.neighbours(false)
	}
	if code, trigger, ok := t.reportedArea(location.ServiceArea, fired); wanted.ServiceArea && ok {
		r.ServiceArea = &location.ReportedArea{Code: uint16(code), Trigger: trigger}
	}
	if code, trigger, ok := t.reportedArea(location.MBSFNArea, fired); wanted.MBSFNArea && ok {
		r.MBSFNArea = &location.ReportedArea{Code: uint16(code), Trigger: trigger}
	}
	if code, trigger, ok := t.reportedArea(location.FSA, fired); wanted.FSA && ok {
		r.FSA = &location.ReportedFSA{Code: uint32(code), Trigger: trigger}
	}
	if p, ok := t.fix(); wanted.Position && ok {
		r.Point = new(location.NewPoint(p))
	}
	if slices.ContainsFunc(fired, func(w *watch) bool { return w.Subject == location.RAT }) {
		r.InterRAT = t.interRAT()
	}
	return r
}

// neighbours returns the neighbouring cells of LTE, or those of 5G.
func (t *Tracker) neighbours(lte bool) []location.Place {
	var cells []location.Place
	for _, cell := range t.radio.Neighbours {
		if t.radio.Present && cell.Validate() == nil && isLTE(t.radio, cell) == lte && len(cells) < maxNeighbours {
			cells = append(cells, location.NewPlace(cell.PLMN, cell.ID))
		}
	}
	return cells
}

// interRAT names the last change of technology. The new one counts as having
// broadcast if the modem is in one of its areas.
func (t *Tracker) interRAT() location.InterRAT {
	inArea := func(system radio.System) bool {
		return slices.ContainsFunc(t.radio.Areas, func(a radio.Area) bool { return a.System() == system })
	}
	switch nr := t.places[location.RAT][0].nr; {
	case nr && (inArea(radio.MBS) || len(t.radio.FSAIDs) > 0):
		return location.ToNRBroadcast
	case nr:
		return location.ToNRUnicast
	case inArea(radio.MBMS):
		return location.ToLTEBroadcast
	}
	return location.ToLTEUnicast
}

// reportedArea picks the one area that a report has room for, of those that the
// modem is in: one whose entry has fired, or else the newest, or the lowest.
func (t *Tracker) reportedArea(subject location.Subject, fired []*watch) (code uint64, trigger string, ok bool) {
	areas, _ := placesIn(t.radio, subject)
	if len(areas) == 0 {
		return 0, "", false
	}
	code = areas[0].Code
	if newest, entered := t.newest[subject]; entered && holds(areas, newest) {
		code = newest.Code
	}
	for _, w := range fired {
		switch {
		case w.Subject != subject:
		case w.Edge == location.Enter && holds(areas, w.Place):
			return w.Place.Code, w.ID, true
		case trigger == "":
			trigger = w.ID
		}
	}
	return code, trigger, true
}
