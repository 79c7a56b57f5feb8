package location

import (
	"fmt"
	"math"
	"strconv"

	"mcpttd/client/internal/xmltree"
	"mcpttd/radio"
)

// Place identifies a cell, tracking area, network, MBMS service area, MBSFN area
// or FSA. Which of them follows from where it stands.
type Place struct {
	// PLMN has six digits, as [NewPlace] makes it. Of the areas, only an LTE
	// tracking area has one.
	PLMN radio.PLMN
	// Code is the cell identity (28 bits, or 36 in 5G), tracking area code (16,
	// or 24), service area (16), MBSFN area (8) or FSA ID (24). A network has none.
	Code uint64
}

// NewPlace returns a place in a network. The body has room for a three-digit
// MNC only, so one of two digits is filled with a zero on the left.
func NewPlace(plmn radio.PLMN, code uint64) Place {
	if len(plmn) == plmnDigits-1 {
		plmn = plmn[:3] + "0" + plmn[3:]
	}
	return Place{PLMN: plmn, Code: code}
}

const plmnDigits = 6

// coding is how a kind of place is written: as MCC, MNC and a code in binary,
// or as a code alone, in decimal or in hex.
type coding struct {
	network, hex bool
	bits         int
}

var (
	cellCoding         = coding{network: true, bits: 28}
	trackingAreaCoding = coding{network: true, bits: 16}
	networkCoding      = coding{network: true}
	serviceAreaCoding  = coding{bits: 16}
	mbsfnAreaCoding    = coding{bits: 8}
	nrCellCoding       = coding{network: true, bits: 36}
	hexCoding          = coding{hex: true, bits: 24} // of a 5G tracking area and an FSA
)

func (c coding) format(p Place) string {
	switch {
	case c.hex:
		return fmt.Sprintf("%0*x", c.bits/4, p.Code)
	case !c.network:
		return strconv.FormatUint(p.Code, 10)
	case c.bits == 0:
		return string(NewPlace(p.PLMN, 0).PLMN)
	}
	return fmt.Sprintf("%s%0*b", NewPlace(p.PLMN, 0).PLMN, c.bits, p.Code)
}

func (r *reader) place(n *xmltree.Node, c coding, wrappers ...string) Place {
	if c.hex {
		code, err := strconv.ParseUint(r.text(n, wrappers...), 16, c.bits)
		if err != nil {
			r.fail(n, "is not a number of up to %d hex digits", c.bits/4)
		}
		return Place{Code: code}
	}
	if !c.network {
		return Place{Code: uint64(r.number(n, 0, 1<<c.bits-1, wrappers...))}
	}
	if text := r.text(n, wrappers...); len(text) == plmnDigits+c.bits {
		plmn, badPLMN := radio.ParsePLMN(text[:plmnDigits])
		code, badCode := strconv.ParseUint("0"+text[plmnDigits:], 2, 64)
		if badPLMN == nil && badCode == nil {
			return Place{PLMN: plmn, Code: code}
		}
	}
	if c.bits == 0 {
		r.fail(n, "is not 6 digits of MCC and MNC")
	} else {
		r.fail(n, "is not 6 digits of MCC and MNC followed by %d binary digits", c.bits)
	}
	return Place{}
}

// Point is a position as TS 23.032 6.1 codes it, to about 2 m.
type Point struct {
	// Lat is a sign bit, set in the south, and 23 bits of magnitude.
	Lat uint32
	// Lon is 24 bits of two's complement.
	Lon uint32
}

const (
	south     = 1 << 23
	pointMask = 1<<24 - 1
)

// NewPoint codes a valid position.
func NewPoint(p radio.Position) Point {
	lat := min(uint32(math.Abs(p.Lat)*(1<<23)/90), south-1) // the last code includes the pole
	if p.Lat < 0 {
		lat |= south
	}
	return Point{Lat: lat, Lon: uint32(int32(math.Floor(p.Lon*(1<<24)/360))) & pointMask}
}

// Position returns the middle of the range of positions that have this code.
func (p Point) Position() radio.Position {
	lat := (float64(p.Lat&(south-1)) + 0.5) * 90 / (1 << 23)
	if p.Lat&south != 0 {
		lat = -lat
	}
	signed := int32(p.Lon<<8) >> 8
	return radio.Position{Lat: lat, Lon: (float64(signed) + 0.5) * 360 / (1 << 24)}
}

func (r *reader) point(n *xmltree.Node) Point {
	coordinate := func(name string) uint32 {
		return uint32(r.number(r.required(n, name), 0, pointMask, "threebytes"))
	}
	return Point{Lon: coordinate("longitude"), Lat: coordinate("latitude")}
}

func (p Point) node(name string) *xmltree.Node {
	return xmltree.E(name,
		inClear("longitude", numberNode("threebytes", p.Lon)),
		inClear("latitude", numberNode("threebytes", p.Lat)))
}

// inClear wraps a value that the standard would allow to be encrypted.
func inClear(name string, value *xmltree.Node) *xmltree.Node {
	return xmltree.E(name, value).With("type", "Normal")
}
