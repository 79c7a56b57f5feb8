package tracker

import (
	"math"

	"mcpttd/client/location"
	"mcpttd/radio"
)

// Geometry is done on vectors from the Earth's centre, in metres, so that the
// poles and the 180th meridian are like any other place.
type vector struct{ x, y, z float64 }

func (a vector) add(b vector) vector    { return vector{a.x + b.x, a.y + b.y, a.z + b.z} }
func (a vector) sub(b vector) vector    { return vector{a.x - b.x, a.y - b.y, a.z - b.z} }
func (a vector) scale(k float64) vector { return vector{k * a.x, k * a.y, k * a.z} }
func (a vector) dot(b vector) float64   { return a.x*b.x + a.y*b.y + a.z*b.z }
func (a vector) length() float64        { return math.Sqrt(a.dot(a)) }
func (a vector) unit() vector           { return a.scale(1 / a.length()) }

func (a vector) cross(b vector) vector {
	return vector{a.y*b.z - a.z*b.y, a.z*b.x - a.x*b.z, a.x*b.y - a.y*b.x}
}

// east returns the unit vector that points east at a.
func (a vector) east() vector {
	sin, cos := math.Sincos(math.Atan2(a.y, a.x))
	return vector{-sin, cos, 0}
}

// WGS 84 (TS 23.032 4).
const (
	semiMajorAxis = 6378137.0
	flattening    = 1 / 298.257223563
	eccentricity2 = flattening * (2 - flattening)
	meanRadius    = semiMajorAxis * (1 - flattening/3)

	degree = math.Pi / 180
)

func onEllipsoid(p radio.Position) vector {
	sinLat, cosLat := math.Sincos(p.Lat * degree)
	sinLon, cosLon := math.Sincos(p.Lon * degree)
	n := semiMajorAxis / math.Sqrt(1-eccentricity2*sinLat*sinLat)
	return vector{n * cosLat * cosLon, n * cosLat * sinLon, n * (1 - eccentricity2) * sinLat}
}

// distance returns the metres along the surface: the exact chord, bent to the
// mean radius. That is within a metre of the geodesic up to 300 km.
func distance(a, b vector) float64 {
	return 2 * meanRadius * math.Asin(min(a.sub(b).length()/(2*meanRadius), 1))
}

// shape is an area made ready for testing. The zero shape holds nothing.
type shape struct {
	polygon *polygon
	sector  *sector
}

func newShape(area location.Area) shape {
	var s shape
	if area.Polygon != nil {
		s.polygon = newPolygon(area.Polygon)
	}
	if area.Arc != nil {
		s.sector = newSector(*area.Arc)
	}
	return s
}

func (s shape) side(p vector) side {
	if s.polygon != nil && s.polygon.contains(p) || s.sector != nil && s.sector.contains(p) {
		return inside
	}
	return outside
}

// polygon has edges that take the shortest way between its corners. Of the two
// parts into which they cut the globe it is the one that does not hold the
// antipode of its middle, whichever way round the corners are listed.
type polygon struct {
	corners []vector // unit vectors, like middle
	middle  vector
}

func newPolygon(corners []location.Point) *polygon {
	g := &polygon{corners: make([]vector, len(corners))}
	for i, corner := range corners {
		g.corners[i] = onEllipsoid(corner.Position()).unit()
		g.middle = g.middle.add(g.corners[i])
	}
	g.middle = g.middle.unit()
	return g
}

// contains counts the edges that are crossed on the way from p, straight away
// from the middle, to the middle's antipode.
func (g *polygon) contains(p vector) bool {
	p = p.unit()
	// The subtraction keeps the product exact enough when p is near the middle.
	normal := g.middle.cross(p.sub(g.middle))
	if normal == (vector{}) {
		normal = g.middle.east()
	}
	outward, beyond := normal.cross(g.middle), normal.cross(p)

	odd := false
	a := g.corners[len(g.corners)-1]
	aboveA := normal.dot(a)
	for _, b := range g.corners {
		aboveB := normal.dot(b)
		if (aboveA > 0) != (aboveB > 0) {
			crossing := a.scale(math.Abs(aboveB)).add(b.scale(math.Abs(aboveA)))
			if crossing.dot(outward) > 0 && crossing.dot(beyond) > 0 {
				odd = !odd
			}
		}
		a, aboveA = b, aboveB
	}
	return odd
}

// sector is an ellipsoid arc that reaches in to its centre.
type sector struct {
	centre, north, east vector
	metres              float64
	start, span         float64 // degrees clockwise from north
}

func newSector(arc location.Arc) *sector {
	centre := onEllipsoid(arc.Center.Position())
	up := vector{centre.x, centre.y, centre.z / (1 - eccentricity2)}.unit()
	s := &sector{centre: centre, north: up.cross(centre.east()), east: centre.east(), metres: arc.Metres()}
	s.start, s.span = arc.Degrees()
	return s
}

func (s *sector) contains(p vector) bool {
	if distance(s.centre, p) > s.metres {
		return false
	}
	way := p.sub(s.centre)
	bearing := math.Atan2(way.dot(s.east), way.dot(s.north)) / degree
	return way == vector{} || math.Mod(bearing-s.start+720, 360) <= s.span
}
