package location

import (
	"math"

	"mcpttd/client/internal/xmltree"
)

// Area is a geographical area: a polygon, an arc, or all that is in either.
type Area struct {
	// Polygon has 3 to 15 corners, or is nil (TS 23.032 5.4).
	Polygon []Point
	Arc     *Arc
}

// Arc is a sector of a circle, in the codes of TS 23.032's ellipsoid arc.
type Arc struct {
	Center Point
	// Radius counts steps of 5 m.
	Radius uint32
	// The sector starts 2×Offset degrees clockwise from north and spans
	// 2×(Included+1) degrees, so 179 is a whole circle.
	Offset, Included uint8
}

// Metres returns the radius.
func (a Arc) Metres() float64 { return 5 * float64(a.Radius) }

// Degrees returns the bearing at which the sector starts, and its clockwise
// span.
func (a Arc) Degrees() (start, span float64) {
	return math.Mod(2*float64(a.Offset), 360), min(2*(float64(a.Included)+1), 360)
}

func (r *reader) area(n *xmltree.Node) Area {
	var a Area
	if polygon := r.optional(n, "PolygonArea"); polygon != nil {
		corners := children(polygon, "Corner")
		if len(corners) < minCorners || len(corners) > maxCorners {
			r.fail(polygon, "needs %d to %d of <Corner>, not %d", minCorners, maxCorners, len(corners))
		}
		for _, corner := range corners {
			a.Polygon = append(a.Polygon, r.point(corner))
		}
	}
	if arc := r.optional(n, "EllipsoidArcArea"); arc != nil {
		a.Arc = &Arc{
			Center:   r.point(r.required(arc, "Center")),
			Radius:   uint32(r.number(r.required(arc, "Radius"), 0, math.MaxUint32)),
			Offset:   uint8(r.number(r.required(arc, "OffsetAngle"), 0, math.MaxUint8)),
			Included: uint8(r.number(r.required(arc, "IncludedAngle"), 0, math.MaxUint8)),
		}
	}
	if a.Polygon == nil && a.Arc == nil {
		r.fail(n, "has neither <PolygonArea> nor <EllipsoidArcArea>")
	}
	return a
}

func (a Area) node() *xmltree.Node {
	var polygon, arc *xmltree.Node
	if len(a.Polygon) > 0 {
		polygon = xmltree.E("PolygonArea")
		for _, corner := range a.Polygon {
			polygon.Add(corner.node("Corner"))
		}
	}
	if a.Arc != nil {
		arc = xmltree.E("EllipsoidArcArea",
			a.Arc.Center.node("Center"),
			numberNode("Radius", a.Arc.Radius),
			numberNode("OffsetAngle", a.Arc.Offset),
			numberNode("IncludedAngle", a.Arc.Included))
	}
	return xmltree.E("GeographicalArea", polygon, arc)
}
