package tracker

import (
	"slices"
	"time"

	"mcpttd/client/location"
)

const maxNeighbours = 32 // in a report

// everything applies while the server has given no list of contents.
var everything = location.Contents{
	Cell: true, Neighbours: true, ServiceArea: true, MBSFNArea: true, Position: true,
	Interval: time.Second,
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
	if wanted.Neighbours && t.radio.Present {
		for _, cell := range t.radio.Neighbours {
			if isLTE(t.radio, cell) && len(r.Neighbours) < maxNeighbours {
				r.Neighbours = append(r.Neighbours, location.NewPlace(cell.PLMN, cell.ID))
			}
		}
	}
	if wanted.ServiceArea {
		r.ServiceArea = t.reportedArea(location.ServiceArea, t.newestArea, fired)
	}
	if wanted.MBSFNArea {
		r.MBSFNArea = t.reportedArea(location.MBSFNArea, nil, fired)
	}
	if p, ok := t.fix(); wanted.Position && ok {
		r.Point = new(location.NewPoint(p))
	}
	return r
}

// reportedArea picks the one area that a report has room for, of those that the
// modem is in: one whose entry has fired, or else the newest, or the lowest.
func (t *Tracker) reportedArea(subject location.Subject, newest *place, fired []*watch) *location.ReportedArea {
	areas, _ := placesIn(t.radio, subject)
	if len(areas) == 0 {
		return nil
	}
	area := &location.ReportedArea{Code: uint16(areas[0].Code)}
	if newest != nil && holds(areas, newest.Place) {
		area.Code = uint16(newest.Code)
	}
	for _, w := range fired {
		switch {
		case w.Subject != subject:
		case w.Edge == location.Enter && holds(areas, w.Place):
			return &location.ReportedArea{Code: uint16(w.Place.Code), Trigger: w.ID}
		case area.Trigger == "":
			area.Trigger = w.ID
		}
	}
	return area
}
