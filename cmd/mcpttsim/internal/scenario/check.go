package scenario

import (
	"fmt"
	"regexp"
	"time"

	"mcpttd/client/sipuri"
	"mcpttd/cmd/internal/amr"
	"mcpttd/cmd/mcpttsim/internal/gpx"
	"mcpttd/internal/tomlfile"
)

// checker builds a scenario and collects its faults.
type checker struct {
	*Scenario
	faults     []error
	routeNamed bool
	// read reads a file that the scenario names.
	read     func(name string) ([]byte, error)
	speeches map[string][]amr.Frame // by the file's name

	// What the steps so far have brought about.
	talking, joined, groupJoined map[string]bool
	point                        int // of the route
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

func (c *checker) readRoute(path string) {
	c.routeNamed = true
	text, err := c.read(path)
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

func (c *checker) duration(key string, d tomlfile.Duration, least, most time.Duration) {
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

// dispatcher calls and talks where a step names nobody else.
var dispatcher = inDomain("dispatch")

// inDomain returns the URI of a valid name.
func inDomain(name string) sipuri.URI {
	uri, _ := sipuri.Parse("sip:" + name + "@" + domain)
	return uri
}
