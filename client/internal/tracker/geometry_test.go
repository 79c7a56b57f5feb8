package tracker

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"testing"

	"mcpttd/client/location"
	"mcpttd/radio"
)

type latLon [2]float64

func (p latLon) vector() vector { return onEllipsoid(radio.Position{Lat: p[0], Lon: p[1]}) }

// The expected values are from testdata/geometry.py, which uses Vincenty's
// geodesic formulae and, for polygons, the winding of bearings. Most points lie
// within 2 m of a border.
func TestGeometry(t *testing.T) {
	var reference struct {
		Areas []struct {
			Name            string
			Area            location.Area
			Inside, Outside []latLon
		}
		Distances []struct {
			From, To latLon
			Metres   float64
		}
	}
	text, err := os.ReadFile("testdata/geometry.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(text, &reference); err != nil || len(reference.Areas) == 0 || len(reference.Distances) == 0 {
		t.Fatalf("no reference values: %v", err)
	}

	for _, c := range reference.Areas {
		if len(c.Inside) == 0 || len(c.Outside) == 0 {
			t.Errorf("%s: no points on one side", c.Name)
		}
		for range 2 { // with the corners in either order
			s := newShape(c.Area)
			for _, p := range c.Inside {
				if s.side(p.vector()) != inside {
					t.Errorf("%s: %v is not inside", c.Name, p)
				}
				if s.side(p.vector().scale(-1)) != outside {
					t.Errorf("%s: the antipode of %v is inside", c.Name, p)
				}
			}
			for _, p := range c.Outside {
				if s.side(p.vector()) != outside {
					t.Errorf("%s: %v is not outside", c.Name, p)
				}
			}
			slices.Reverse(c.Area.Polygon)
		}
	}
	for _, c := range reference.Distances {
		if got := distance(c.From.vector(), c.To.vector()); math.Abs(got-c.Metres) > 0.002+c.Metres/300e3 {
			t.Errorf("%v to %v: %.3f m, want %.0f", c.From, c.To, got, c.Metres)
		}
	}
}

func TestCentresAreInside(t *testing.T) {
	area := square(10, 20)
	g := newPolygon(area.Polygon)
	for _, nudge := range []float64{0, 1e-16, 1e-14, 1e-9} {
		if !g.contains(g.middle.add(vector{x: nudge})) {
			t.Errorf("the middle, moved by %g, is outside", nudge)
		}
	}
	arc := location.Arc{Center: area.Polygon[0], Radius: 1, Offset: 45}
	if !newSector(arc).contains(onEllipsoid(arc.Center.Position())) {
		t.Error("a sector lacks its centre")
	}
}

func TestPolygonWithNoAreaHoldsNothing(t *testing.T) {
	a, b := location.Point{Lat: 1000, Lon: 1000}, location.Point{Lat: 9000, Lon: 9000}
	for _, corners := range [][]location.Point{{a, a, a}, {a, b, a}} {
		for _, p := range []latLon{{0, 0}, {0.05, 0.1}, {-40, 170}} {
			if newPolygon(corners).contains(p.vector()) {
				t.Errorf("%v holds %v", corners, p)
			}
		}
	}
}
