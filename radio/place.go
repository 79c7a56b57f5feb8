package radio

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Area is a service area. In JSON an MBMS area is a number and an MBS area is
// a string of hex.
type Area struct {
	system System
	code   Octets
}

// MBMSArea returns the LTE service area with this code (TS 23.003 15.3).
func MBMSArea(code uint16) Area {
	return Area{MBMS, Octets(binary.BigEndian.AppendUint16(nil, code))}
}

// MBSArea returns the 5G service area with this opaque ID.
func MBSArea(id Octets) Area { return Area{MBS, id} }

// System returns the system that the area belongs to.
func (a Area) System() System { return a.system }

// Octets returns the area's ID as an announcement carries it.
func (a Area) Octets() Octets { return a.code }

// Code returns the code of an MBMS area. It returns false for an MBS area.
func (a Area) Code() (uint16, bool) {
	if a.system != MBMS {
		return 0, false
	}
	return binary.BigEndian.Uint16([]byte(a.code)), true
}

// String returns an MBMS area in decimal and an MBS area in hex.
func (a Area) String() string {
	if code, ok := a.Code(); ok {
		return strconv.Itoa(int(code))
	}
	return a.code.String()
}

// MarshalJSON writes a number or a string of hex.
func (a Area) MarshalJSON() ([]byte, error) {
	if code, ok := a.Code(); ok {
		return json.Marshal(code)
	}
	return json.Marshal(a.code)
}

// UnmarshalJSON reads a number or a string of hex.
func (a *Area) UnmarshalJSON(data []byte) error {
	if code, err := strconv.ParseUint(string(data), 10, 16); err == nil {
		*a = MBMSArea(uint16(code))
		return nil
	}
	var id Octets
	if json.Unmarshal(data, &id) != nil || id == "" {
		return fmt.Errorf("area %.40q is neither a number up to 65535 nor a string of hex", data)
	}
	*a = MBSArea(id)
	return nil
}

// PLMN identifies a network: three digits of country code (MCC), then two or
// three of network code (MNC).
type PLMN string

// ParsePLMN reads five or six digits.
func ParsePLMN(text string) (PLMN, error) {
	if len(text) < 5 || len(text) > 6 || strings.Trim(text, "0123456789") != "" {
		return "", fmt.Errorf("PLMN %.40q is not 5 or 6 digits", text)
	}
	return PLMN(text), nil
}

// UnmarshalText is [ParsePLMN].
func (p *PLMN) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePLMN(string(text))
	return err
}

// Cell identifies a cell.
type Cell struct {
	PLMN PLMN   `json:"plmn"`
	TAC  uint32 `json:"tac"` // 16 bits in LTE, 24 in 5G
	ID   uint64 `json:"id"`  // 28 bits in LTE, 36 in 5G
}

// Validate reports what is missing or out of range.
func (c Cell) Validate() error {
	if _, err := ParsePLMN(string(c.PLMN)); err != nil {
		return err
	}
	if c.TAC >= 1<<24 {
		return fmt.Errorf("tac %d has more than 24 bits", c.TAC)
	}
	if c.ID >= 1<<36 {
		return fmt.Errorf("id %d has more than 36 bits", c.ID)
	}
	return nil
}

// Position is a position fix in WGS 84 degrees.
type Position struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
	// Time is when the fix reached this process. Readers judge by it whether
	// the fix is stale.
	Time time.Time `json:"-"`
}

// Validate reports a coordinate that is not on the globe.
func (p Position) Validate() error {
	if p.Lat >= -90 && p.Lat <= 90 && p.Lon >= -180 && p.Lon <= 180 {
		return nil
	}
	return errOffGlobe
}

// UnmarshalJSON wants both coordinates, so that a missing one is not taken for
// the equator or the prime meridian.
func (p *Position) UnmarshalJSON(data []byte) error {
	var given struct{ Lat, Lon *float64 }
	if json.Unmarshal(data, &given) != nil || given.Lat == nil || given.Lon == nil {
		return errOffGlobe
	}
	*p = Position{Lat: *given.Lat, Lon: *given.Lon}
	return p.Validate()
}

// errOffGlobe does not quote the values: positions stay out of the logs.
var errOffGlobe = errors.New("a position needs lat from -90 to 90 and lon from -180 to 180")
