package gpx

import (
	"math"
	"strings"
	"testing"

	"mcpttd/radio"
)

// degree is the metres in one degree of a great circle: 2π × 6,371,008.8 / 360.
const degree = 111_195.08

const track = `<?xml version="1.0" encoding="ISO-8859-1"?>
<g:gpx xmlns:g="http://www.topografix.com/GPX/1/1"><g:wpt lat="9" lon="9"/>
<g:rte><g:rtept lat="8" lon="8"/><g:rtept lat="7" lon="7"/></g:rte>
<g:trk><g:name>not a point's</g:name>
<g:trkseg><g:trkpt lat="0" lon="179.5"><g:ele>3</g:ele></g:trkpt><g:trkpt lat="0" lon="179.5"/></g:trkseg>
<g:trkseg><g:trkpt lon=" -179.5 " lat="0"><g:name> Turn </g:name></g:trkpt><g:trkpt lat="-2" lon="-179.5"/></g:trkseg>
</g:trk></g:gpx>`

func TestTrack(t *testing.T) {
	r, err := Parse([]byte(track))
	if err != nil || len(r) != 4 || r[0].Name != "" || r[2].Name != "Turn" || math.Abs(r[3].Metres-3*degree) > 0.1 {
		t.Fatalf("%+v, %v", r, err)
	}
	for degrees, want := range map[float64]radio.Position{
		-1: {Lon: 179.5}, 0: {Lon: 179.5}, 0.25: {Lon: 179.75}, 0.75: {Lon: -179.75},
		2: {Lat: -1, Lon: -179.5}, 9: {Lat: -2, Lon: -179.5},
	} {
		if got := r.At(degrees * degree); got.Validate() != nil || Distance(got, want) > 0.1 {
			t.Errorf("after %v degrees: %+v, want %+v", degrees, got, want)
		}
	}
}

func TestDeclaredEncoding(t *testing.T) {
	for _, name := range []string{"Br\xfccke", "Brücke"} {
		if r, err := Parse([]byte(strings.Replace(track, "Turn", name, 1))); err != nil || r[2].Name != "Brücke" {
			t.Errorf("%q: %+v, %v", name, r, err)
		}
	}
}

func TestRoute(t *testing.T) {
	// The shortest way between these is over the pole.
	r, err := Parse([]byte(`<gpx><rte><rtept lat="60" lon="0"/><rtept lat="60" lon="180"/></rte></gpx>`))
	if err != nil || math.Abs(r[1].Metres-60*degree) > 1 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestFaults(t *testing.T) {
	const point = `<trkpt lat="1" lon="1"/>`
	for text, want := range map[string]string{
		"":                                   "no track or route",
		point:                                "no track or route",
		"<gpx>" + point + point:              "unexpected EOF",
		"\n<trkpt lat='91' lon='0'/>":        "line 2: <trkpt>: a position needs lat",
		"<rtept lat='1'/>":                   "a position needs lat",
		"<trkpt lat='NaN' lon='0'/>":         "a position needs lat",
		strings.Repeat(point, MaxPoints+1):   "more than 100000 points",
		"<trkpt lat='1' lon='1'>&x;</trkpt>": "invalid character entity",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(track), 1000.0)
	f.Fuzz(func(t *testing.T, text []byte, metres float64) {
		r, err := Parse(text)
		if err != nil {
			return
		}
		if p := r.At(metres); p.Validate() != nil || !(r[len(r)-1].Metres >= 0) {
			t.Errorf("%+v on %+v", p, r)
		}
	})
}
