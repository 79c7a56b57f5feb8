// Package gpx reads a route from a GPX 1.0 or 1.1 file, and follows it.
package gpx

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"

	"mcpttd/radio"
)

// MaxPoints is the most that a route may have.
const MaxPoints = 100_000

// Point is a point of a route.
type Point struct {
	radio.Position
	// Name is empty if it has none.
	Name string
	// Metres is the way from the route's start.
	Metres float64
}

// Route has two points or more.
type Route []Point

// Parse returns the points of all tracks in order or, if there are none, those
// of all routes. Times and heights are not used. A text that is valid as UTF-8
// is taken as that, and any other is in the encoding that it declares.
func Parse(text []byte) (Route, error) {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		if utf8.Valid(text) {
			return r, nil
		}
		declared, err := htmlindex.Get(name)
		if err != nil {
			return nil, errors.New("the encoding is unknown: save the file as UTF-8")
		}
		return declared.NewDecoder().Reader(r), nil
	}
	found := map[string]Route{}
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		start, ok := token.(xml.StartElement)
		kind := start.Name.Local
		if !ok || kind != "trkpt" && kind != "rtept" {
			continue
		}
		line, _ := decoder.InputPos()
		if found[kind], err = found[kind].extend(decoder, start); err != nil {
			return nil, fmt.Errorf("line %d: <%s>: %w", line, kind, err)
		}
	}
	for _, kind := range []string{"trkpt", "rtept"} {
		if len(found[kind]) >= 2 {
			return found[kind], nil
		}
	}
	return nil, errors.New("there is no track or route of two points or more")
}

func (r Route) extend(decoder *xml.Decoder, start xml.StartElement) (Route, error) {
	if len(r) == MaxPoints {
		return nil, fmt.Errorf("there are more than %d points", MaxPoints)
	}
	var written struct {
		Lat  string `xml:"lat,attr"`
		Lon  string `xml:"lon,attr"`
		Name string `xml:"name"`
	}
	if err := decoder.DecodeElement(&written, &start); err != nil {
		return nil, err
	}
	p := Point{Position: radio.Position{Lat: degrees(written.Lat), Lon: degrees(written.Lon)}, Name: strings.TrimSpace(written.Name)}
	if err := p.Validate(); err != nil {
		return nil, err
	}
	if len(r) > 0 {
		p.Metres = r[len(r)-1].Metres + Distance(r[len(r)-1].Position, p.Position)
	}
	return append(r, p), nil
}

// degrees returns NaN, which no position has, for what is not a number.
func degrees(text string) float64 {
	value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		return math.NaN()
	}
	return value
}

// At returns the position after so many metres, or the nearer end of the route.
func (r Route) At(metres float64) radio.Position {
	i := slices.IndexFunc(r, func(p Point) bool { return p.Metres > metres })
	switch i {
	case -1:
		return r[len(r)-1].Position
	case 0:
		return r[0].Position
	}
	from, to := r[i-1], r[i]
	part := (metres - from.Metres) / (to.Metres - from.Metres)
	// The remainders take the short way over the 180th meridian.
	east := math.Remainder(to.Lon-from.Lon, 360)
	return radio.Position{
		Lat: max(-90, min(90, from.Lat+part*(to.Lat-from.Lat))),
		Lon: math.Remainder(from.Lon+part*east, 360),
	}
}

// Distance returns the metres between two positions, on a sphere.
func Distance(a, b radio.Position) float64 {
	const (
		earthRadius = 6_371_008.8
		radian      = math.Pi / 180
	)
	north, east := math.Sin((b.Lat-a.Lat)*radian/2), math.Sin((b.Lon-a.Lon)*radian/2)
	haversine := north*north + math.Cos(a.Lat*radian)*math.Cos(b.Lat*radian)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(1, haversine)))
}
