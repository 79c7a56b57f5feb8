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

	NRCell       *Place
	NRNeighbours []Place
	FSA          *ReportedFSA
	// InterRAT is empty unless the technology has changed.
	InterRAT InterRAT
}

// InterRAT says how a client has changed between LTE and 5G.
type InterRAT string

// The changes, by the technology that the client is on now and whether it has broadcast there.
const (
	ToLTEBroadcast InterRAT = "5G-MBS-to-LTE-MBMS"
	ToLTEUnicast   InterRAT = "5G-MBS-to-LTE-unicast"
	ToNRBroadcast  InterRAT = "LTE-MBMS-to-5G-MBS"
	ToNRUnicast    InterRAT = "LTE-MBMS-to-5G-unicast"
)

// ReportedFSA is an MBS frequency selection area in a report.
type ReportedFSA struct {
	Code uint32
	// Trigger is the ID of the trigger that fired for it, or empty.
	Trigger string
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

	report.InterRAT = InterRAT(r.optional(current, "InterRatType").Value())
	if cell := r.optional(current, "CurrentServingNcgi"); cell != nil {
		report.NRCell = new(r.place(cell, nrCellCoding, "Ncgi"))
	}
	for _, cell := range children(current, "CL_NeighbouringNcgi") {
		report.NRNeighbours = append(report.NRNeighbours, r.place(cell, nrCellCoding, "Ncgi"))
	}
	if area := r.optional(current, "CL_5GMbsfsaArea"); area != nil {
		trigger, _ := r.id(r.optional(area, "NR5GMbsfsaAreaId"), "TriggerId")
		report.FSA = &ReportedFSA{Code: uint32(r.place(area, hexCoding, "NR5GMbsfsaAreaId").Code), Trigger: trigger}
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
	n.Add(xmltree.E("CurrentLocation", current...).Add(r.nrNode()))
	if r.ID != "" {
		n = n.With("ReportID", r.ID)
	}
	if r.Emergency {
		return n.With("ReportType", "Emergency")
	}
	return n.With("ReportType", "NonEmergency")
}

// nrNode returns the <anyExt> with the items of 5G, or nil if there are none.
func (r *Report) nrNode() *xmltree.Node {
	ncgi := func(name string, cell Place) *xmltree.Node {
		return inClear(name, extension(xmltree.T("Ncgi", nrCellCoding.format(cell))))
	}
	var nodes []*xmltree.Node
	if r.InterRAT != "" {
		nodes = append(nodes, xmltree.T("InterRatType", string(r.InterRAT)))
	}
	if r.NRCell != nil {
		nodes = append(nodes, ncgi("CurrentServingNcgi", *r.NRCell))
	}
	for _, cell := range r.NRNeighbours {
		nodes = append(nodes, ncgi("CL_NeighbouringNcgi", cell))
	}
	if r.FSA != nil {
		id := xmltree.T("NR5GMbsfsaAreaId", hexCoding.format(Place{Code: uint64(r.FSA.Code)})).With("TriggerId", r.FSA.Trigger)
		nodes = append(nodes, inClear("CL_5GMbsfsaArea", extension(id)))
	}
	return extension(nodes...)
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
