// Package scenario reads and checks the files that mcpttsim plays.
// docs/simulator.md describes their keys.
package scenario

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/textfile"
	"mcpttd/cmd/mcpttsim/internal/gpx"
	"mcpttd/cmd/mcpttsim/internal/pf"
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

	doc *textfile.Document
}

// Bench says how to set up a daemon that is started for the scenario.
type Bench struct {
	Users int               `toml:"users"`
	Hold  textfile.Duration `toml:"hold"`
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

// Load reads the scenario at path, and the route that it names, by read. The
// error has a line for each fault.
func Load(path string, read func(path string) ([]byte, error)) (*Scenario, error) {
	text, err := read(path)
	if err != nil {
		return nil, err
	}
	f := file{Server: inDomain("mbms"), Bench: Bench{Users: 1, Hold: textfile.Duration{Duration: time.Second}}}
	doc, err := textfile.DecodeTOML(path, text, &f)
	if err != nil {
		return nil, err
	}
	if max(len(f.Bearers), len(f.Groups), len(f.Zones)) > maxTables {
		return nil, doc.Errorf("", "there are more than %d bearers, groups or zones", maxTables)
	}
	c := checker{Scenario: &Scenario{
		Title: f.Title, Server: f.Server, SourceSpecific: f.SourceSpecific,
		Bench: f.Bench, Zones: f.Zones, Steps: f.Steps, doc: doc,
	}, talking: map[string]bool{}, joined: map[string]bool{}}
	if f.Route != "" {
		if !filepath.IsAbs(f.Route) {
			f.Route = filepath.Join(filepath.Dir(path), f.Route)
		}
		c.readRoute(f.Route, read)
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

// checker builds a scenario and collects its faults.
type checker struct {
	*Scenario
	faults []error

	// What the steps so far have brought about.
	talking, joined map[string]bool
	point           int // of the route
}

func (c *checker) fault(key, format string, args ...any) {
	if len(c.faults) < maxFaults {
		c.faults = append(c.faults, c.doc.Errorf(key, format, args...))
	}
}

// valid notes err, if there is one.
func (c *checker) valid(key string, err error) {
	if err != nil {
		c.fault(key, "%w", err)
	}
}

func (c *checker) readRoute(path string, read func(string) ([]byte, error)) {
	text, err := read(path)
	if err != nil {
		c.valid("route", err)
	} else if c.Route, err = gpx.Parse(text); err != nil {
		c.fault("route", "%s: %w", path, err)
	}
}

func (c *checker) check(f file) {
	if !f.Server.IsSIP() {
		c.fault("server", "it is not a SIP URI")
	}
	if f.Bench.Users < 1 || f.Bench.Users > MaxUsers {
		c.fault("bench.users", "%d is not from 1 to %d", f.Bench.Users, MaxUsers)
	}
	c.duration("bench.hold", f.Bench.Hold, 0, time.Minute)
	for i, t := range f.Bearers {
		c.addBearer(item("bearer", i), t)
	}
	for i, t := range f.Groups {
		c.addGroup(item("group", i), t)
	}
	for i, z := range f.Zones {
		key := item("zone", i)
		c.valid(key, z.Value().Validate())
		if !(z.Radius > 0) {
			c.fault(key+".radius", "give the radius in metres")
		}
	}
	if len(f.Steps) == 0 {
		c.fault("step", "missing: a scenario needs at least one [[step]]")
	}
	for i := range c.Steps {
		if len(c.faults) < maxFaults {
			c.step(item("step", i), &c.Steps[i])
		}
	}
	for _, g := range c.Groups {
		if c.talking[g.Name] {
			c.fault(item("step", len(c.Steps)-1), "the floor of %s is still taken at the end: release it", g.Name)
		}
	}
}

func (c *checker) duration(key string, d textfile.Duration, least, most time.Duration) {
	if d.Duration < least || d.Duration > most {
		c.fault(key, "%v is not from %v to %v", d, least, most)
	}
}

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$`)

// newName checks the name of a bearer or a group.
func (c *checker) newName(key, name string) bool {
	switch {
	case !validName.MatchString(name):
		c.fault(key, "give a name of 1 to 32 letters, digits, - and _")
	case c.Bearer(name) != nil || c.Group(name) != nil:
		c.fault(key, "the name %s is taken", name)
	default:
		return true
	}
	return false
}

// item returns the key of a list's entry, counted from 0.
func item(list string, i int) string { return fmt.Sprintf("%s[%d]", list, i+1) }

// inDomain returns the URI of a valid name.
func inDomain(name string) sipuri.URI {
	uri, _ := sipuri.Parse("sip:" + name + "@" + domain)
	return uri
}
