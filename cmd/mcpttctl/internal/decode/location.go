package decode

import (
	"fmt"
	"strings"

	"mcpttd/client/location"
)

func describeLocation(item *Item, info location.Info) {
	switch {
	case info.Configuration != nil:
		describeConfiguration(item, info.Configuration)
	case info.Request != nil:
		item.detailf("location request %q", info.Request.ID)
	case info.Report != nil:
		describeReport(item, info.Report)
	}
}

func describeConfiguration(item *Item, c *location.Configuration) {
	scope := "full"
	if c.Update {
		scope = "an update"
	}
	item.detailf("location configuration, %s", scope)
	describeContents(item, "reports", c.NonEmergency)
	describeContents(item, "emergency reports", c.Emergency)
	for _, t := range c.Triggers {
		kind := "trigger"
		if t.Emergency {
			kind = "emergency trigger"
		}
		item.detailf("%s %q: %s", kind, t.ID, strings.TrimSpace(t.Name()+" "+triggerValue(t)))
	}
}

func describeContents(item *Item, title string, c *location.Contents) {
	if c == nil {
		return
	}
	var wanted []string
	names := []string{"cell", "neighbours", "service area", "MBSFN area", "position", "5G cell", "5G neighbours", "MBS FSA"}
	for i, set := range []bool{c.Cell, c.Neighbours, c.ServiceArea, c.MBSFNArea, c.Position, c.NRCell, c.NRNeighbours, c.FSA} {
		if set {
			wanted = append(wanted, names[i])
		}
	}
	item.detailf("%s at least %s apart, with: %s", title, c.Interval, strings.Join(wanted, ", "))
}

func triggerValue(t location.Trigger) string {
	switch {
	case t.Subject == location.Periodic:
		return t.Period.String()
	case t.Subject == location.Distance:
		return fmt.Sprintf("%d m", t.Metres)
	case t.Subject == location.Signalling || t.Edge == location.AnyChange:
		return ""
	case t.Subject == location.Network:
		return string(t.Place.PLMN)
	case t.Subject == location.NRTrackingArea, t.Subject == location.FSA:
		return fmt.Sprintf("%06x", t.Place.Code)
	case t.Subject != location.Geography:
		return describePlace(t.Place)
	}
	var shapes []string
	if len(t.Area.Polygon) > 0 {
		shapes = append(shapes, fmt.Sprintf("polygon of %d corners from %s", len(t.Area.Polygon), describePoint(t.Area.Polygon[0])))
	}
	if arc := t.Area.Arc; arc != nil {
		start, span := arc.Degrees()
		shapes = append(shapes, fmt.Sprintf("arc of %g m around %s, %g° from %g°", arc.Metres(), describePoint(arc.Center), span, start))
	}
	return strings.Join(shapes, " and ")
}

func describeReport(item *Item, r *location.Report) {
	title := "location report"
	if r.Emergency {
		title += " in an emergency"
	}
	if r.ID != "" {
		title += fmt.Sprintf(", for request %q", r.ID)
	}
	if len(r.Triggers) > 0 {
		title += fmt.Sprintf(", for triggers %q", r.Triggers)
	}
	item.detailf("%s", title)
	if r.Cell != nil {
		item.detailf("cell %s", describePlace(*r.Cell))
	}
	for _, cell := range r.Neighbours {
		item.detailf("neighbour %s", describePlace(cell))
	}
	if r.ServiceArea != nil {
		item.detailf("service area %d", r.ServiceArea.Code)
	}
	if r.MBSFNArea != nil {
		item.detailf("MBSFN area %d", r.MBSFNArea.Code)
	}
	if r.NRCell != nil {
		item.detailf("5G cell %s", describePlace(*r.NRCell))
	}
	for _, cell := range r.NRNeighbours {
		item.detailf("5G neighbour %s", describePlace(cell))
	}
	if r.FSA != nil {
		item.detailf("MBS FSA %06x", r.FSA.Code)
	}
	if r.InterRAT != "" {
		item.detailf("change of technology: %s", r.InterRAT)
	}
	if r.Point != nil {
		item.detailf("position %s", describePoint(*r.Point))
	}
}

func describePlace(p location.Place) string {
	if p.PLMN == "" {
		return fmt.Sprint(p.Code)
	}
	return fmt.Sprintf("%s:%#x", p.PLMN, p.Code)
}

func describePoint(p location.Point) string {
	position := p.Position()
	return fmt.Sprintf("%.5f,%.5f", position.Lat, position.Lon)
}
