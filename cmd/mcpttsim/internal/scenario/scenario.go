// Package scenario reads and checks the files that mcpttsim plays.
// docs/simulator.md describes their keys.
package scenario

import (
	"errors"
	"path/filepath"
	"slices"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/mcpttsim/internal/gpx"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

// Limits.
const (
	MaxUsers  = 1000
	maxTables = 1024 // bearers, groups and zones, each
	maxFaults = 20
	maxTime   = 24 * time.Hour
)

const domain = "mcx.example.org"

// Scenario is a valid scenario.
type Scenario struct {
	Title          string
	Server         sipuri.URI
	SourceSpecific bool
	Bench          Bench
	Bearers        []pf.Bearer
	Groups         []pf.Group
	Zones          []Zone
	Route          gpx.Route
	Steps          []Step

	doc *tomlfile.Document
}

// Bench says how to set up a daemon that is started for the scenario.
type Bench struct {
	Users int               `toml:"users"`
	Hold  tomlfile.Duration `toml:"hold"`
}

// Zone is a circle on the map in which the radio finds service areas.
type Zone struct {
	Position
	Radius float64 `toml:"radius"`
	ServiceAreas
}

type file struct {
	Title          string        `toml:"title"`
	Server         sipuri.URI    `toml:"server"`
	SourceSpecific bool          `toml:"source_specific"`
	Route          string        `toml:"route"`
	Bench          Bench         `toml:"bench"`
	Bearers        []bearerTable `toml:"bearer"`
	Groups         []groupTable  `toml:"group"`
	Zones          []Zone        `toml:"zone"`
	Steps          []Step        `toml:"step"`
}

// Load reads the scenario at path, and the files that it names, by read. The
// error has a line for each fault.
func Load(path string, read func(path string) ([]byte, error)) (*Scenario, error) {
	text, err := read(path)
	if err != nil {
		return nil, err
	}
	f := file{Server: inDomain("mbms"), Bench: Bench{Users: 1, Hold: tomlfile.Duration{Duration: time.Second}}}
	doc, err := tomlfile.Decode(path, text, &f)
	if err != nil {
		return nil, err
	}
	if max(len(f.Bearers), len(f.Groups), len(f.Zones)) > maxTables {
		return nil, doc.Errorf("", "there are more than %d bearers, groups or zones", maxTables)
	}
	c := checker{Scenario: &Scenario{
		Title: f.Title, Server: f.Server, SourceSpecific: f.SourceSpecific,
		Bench: f.Bench, Zones: f.Zones, Steps: f.Steps, doc: doc,
	}}
	c.talking, c.joined, c.groupJoined, c.speeches = map[string]bool{}, map[string]bool{}, map[string]bool{}, map[string][]amr.Frame{}
	c.read = func(name string) ([]byte, error) {
		if !filepath.IsAbs(name) {
			name = filepath.Join(filepath.Dir(path), name)
		}
		return read(name)
	}
	if f.Route != "" {
		c.readRoute(f.Route)
	}
	c.check(f)
	if len(c.faults) > 0 {
		return nil, errors.Join(c.faults...)
	}
	return c.Scenario, nil
}

// Blame puts an error at the line of a step, which is counted from 0.
func (s *Scenario) Blame(step int, err error) error {
	return s.doc.Errorf(item("step", step), "%w", err)
}

// DefaultServer makes the server's identity the one that a user of the daemon
// expects, unless the user expects none or the scenario names one.
func (s *Scenario) DefaultServer(identity sipuri.URI) {
	if !identity.IsZero() && !s.doc.Has("server") {
		s.Server = identity
	}
}

// UsesKeys reports whether the users need key files.
func (s *Scenario) UsesKeys() bool {
	return slices.ContainsFunc(s.Bearers, func(b pf.Bearer) bool { return b.Protected }) ||
		slices.ContainsFunc(s.Steps, func(step Step) bool { return step.MuSiK != nil })
}

// AreasAt returns the service areas of all zones that hold a position.
func (s *Scenario) AreasAt(p radio.Position) (areas []radio.Area) {
	for _, z := range s.Zones {
		if gpx.Distance(z.Value(), p) <= z.Radius {
			areas = append(areas, z.List()...)
		}
	}
	return areas
}

// Bearer returns the bearer of a name, or nil.
func (s *Scenario) Bearer(name string) *pf.Bearer {
	if i := slices.IndexFunc(s.Bearers, func(b pf.Bearer) bool { return b.Name == name }); i >= 0 {
		return &s.Bearers[i]
	}
	return nil
}

// Group returns the group of a name, or nil.
func (s *Scenario) Group(name string) *pf.Group {
	if i := slices.IndexFunc(s.Groups, func(g pf.Group) bool { return g.Name == name }); i >= 0 {
		return &s.Groups[i]
	}
	return nil
}
