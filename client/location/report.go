package location

import "mcpttd/client/internal/xmltree"

// Report says where a client is. What is nil was not asked for or not known.
type Report struct {
	// ID is that of the request that this answers, if any.
	ID        string
	Emergency bool
	// Triggers are the IDs of those that have fired.
	Triggers []string

	Cell        *Place
	Neighbours  []Place
	ServiceArea *ReportedArea
	MBSFNArea   *ReportedArea
	Point       *Point
}

// ReportedArea is an MBMS service area or an MBSFN area in a report.
type ReportedArea struct {
	Code uint16
	// Trigger is the ID of the trigger that fired for it, or empty.
	Trigger string
}

func (r *reader) report(n *xmltree.Node) *Report {
	kind, _ := n.Attr("ReportType")
	if kind != "Emergency" && kind != "NonEmergency" {
		r.fail(n, "needs a ReportType of Emergency or NonEmergency")
	}
	report := &Report{Emergency: kind == "Emergency"}
	report.ID, _ = r.id(n, "ReportID", "ReportId")
	for _, trigger := range children(n, "TriggerId") {
		report.Triggers = append(report.Triggers, trigger.Text)
	}

	current := r.required(n, "CurrentLocation")
	if cell := r.optional(current, "CurrentServingEcgi"); cell != nil {
		report.Cell = new(r.place(cell, cellCoding, "Ecgi"))
	}
	for _, cell := range children(current, "NeighbouringEcgi") {
		report.Neighbours = append(report.Neighbours, r.place(cell, cellCoding, "Ecgi"))
	}
	report.ServiceArea = r.reportedArea(r.optional(current, "MbmsSaId"), serviceAreaCoding, "SaId")
	report.MBSFNArea = r.reportedArea(r.optional(current, "MbsfnArea"), mbsfnAreaCoding, "MbsfnAreaId")
	if point := r.optional(current, "CurrentCoordinate"); point != nil {
		report.Point = new(r.point(point))
	}
	return report
}

func (r *reader) reportedArea(n *xmltree.Node, c coding, wrapper string) *ReportedArea {
	if n == nil {
		return nil
	}
	trigger, _ := r.id(n.Child(wrapper), "TriggerId")
	return &ReportedArea{Code: uint16(r.place(n, c, wrapper).Code), Trigger: trigger}
}

func (r *Report) node() *xmltree.Node {
	var current []*xmltree.Node
	if r.Cell != nil {
		current = append(current, cellNode("CurrentServingEcgi", *r.Cell))
	}
	for _, cell := range r.Neighbours {
		current = append(current, cellNode("NeighbouringEcgi", cell))
	}
	current = append(current, r.ServiceArea.node("MbmsSaId", "SaId"), r.MBSFNArea.node("MbsfnArea", "MbsfnAreaId"))
	if r.Point != nil {
		current = append(current, r.Point.node("CurrentCoordinate"))
	}

	n := xmltree.E("Report")
	for _, id := range r.Triggers {
		n.Add(xmltree.T("TriggerId", id))
	}
	n.Add(xmltree.E("CurrentLocation", current...))
	if r.ID != "" {
		n = n.With("ReportID", r.ID)
	}
	if r.Emergency {
		return n.With("ReportType", "Emergency")
	}
	return n.With("ReportType", "NonEmergency")
}

func cellNode(name string, cell Place) *xmltree.Node {
	return inClear(name, xmltree.T("Ecgi", cellCoding.format(cell)))
}

func (a *ReportedArea) node(name, wrapper string) *xmltree.Node {
	if a == nil {
		return nil
	}
	return inClear(name, numberNode(wrapper, a.Code).With("TriggerId", a.Trigger))
}
