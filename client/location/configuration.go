package location

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"mcpttd/client/internal/xmltree"
)

// Configuration says when a client reports, and what.
type Configuration struct {
	// Update is whether this adds to the last configuration instead of
	// replacing it.
	Update bool
	// NonEmergency and Emergency are nil if the server gave no such list.
	NonEmergency, Emergency *Contents
	Triggers                []Trigger
}

// Contents is what reports hold, and how often triggers may cause one.
type Contents struct {
	Cell, Neighbours, ServiceArea, MBSFNArea, Position bool
	// The items of 5G.
	NRCell, NRNeighbours, FSA bool

	// Interval is the least time between reports: one second or more.
	Interval time.Duration
}

// Apply returns the full configuration that holds once next has followed c,
// which may be nil. It changes neither, but the result may share their parts.
//
// An update removes nothing (TS 24.379 F.3.3): its items and triggers are
// added, while its intervals, and its triggers with a known ID, take the place
// of the old ones.
func (c *Configuration) Apply(next *Configuration) (*Configuration, error) {
	if c == nil || !next.Update {
		c = &Configuration{}
	}
	type key struct {
		id        string
		emergency bool
	}
	replaced := make(map[key]bool, len(next.Triggers))
	for _, t := range next.Triggers {
		replaced[key{t.ID, t.Emergency}] = true
	}
	triggers := slices.DeleteFunc(slices.Clone(c.Triggers), func(t Trigger) bool { return replaced[key{t.ID, t.Emergency}] })
	triggers = append(triggers, next.Triggers...)
	if len(triggers) > MaxTriggers {
		return nil, tooManyTriggers(len(triggers))
	}
	slices.SortStableFunc(triggers, func(a, b Trigger) int { return cmp.Compare(a.rank(), b.rank()) })
	return &Configuration{
		NonEmergency: c.NonEmergency.add(next.NonEmergency),
		Emergency:    c.Emergency.add(next.Emergency),
		Triggers:     triggers,
	}, nil
}

func tooManyTriggers(n int) error {
	return fmt.Errorf("<TriggeringCriteria> makes %d triggers; the limit is %d", n, MaxTriggers)
}

// rank orders triggers as a body does.
func (t Trigger) rank() int {
	if t.Emergency {
		return len(forms) + t.formIndex()
	}
	return t.formIndex()
}

func (c *Contents) add(next *Contents) *Contents {
	if c == nil || next == nil {
		return cmp.Or(c, next)
	}
	sum := *next
	old := c.items()
	for i, item := range sum.items() {
		*item.wanted = *item.wanted || *old[i].wanted
	}
	return &sum
}

// item ties a member of Contents to its element.
type item struct {
	name     string
	wanted   *bool
	inSchema bool // or else it is written in <anyExt>
}

func (c *Contents) items() []item {
	return []item{
		{"ServingEcgi", &c.Cell, true},
		{"NeighbouringEcgi", &c.Neighbours, true},
		{"MbmsSaId", &c.ServiceArea, true},
		{"MbsfnArea", &c.MBSFNArea, true},
		{"GeographicalCoordinate", &c.Position, true},
		{"ServingNcgi", &c.NRCell, false},
		{"NeighbouringNcgi", &c.NRNeighbours, false},
		{"NR5GMbsfsaArea", &c.FSA, false},
	}
}

var intervalNames = []string{"minimumIntervalLength", "MinimumIntervalLength"}

func (r *reader) configuration(n *xmltree.Node) *Configuration {
	scope, ok := n.Attr("ConfigScope")
	if ok && scope != "Full" && scope != "Update" {
		r.fail(n, "has a ConfigScope that is neither Full nor Update")
	}
	interval := r.optional(n, intervalNames...) // VectorCore has one here, for both lists
	c := &Configuration{
		Update:       scope == "Update",
		NonEmergency: r.contents(r.optional(n, "NonEmergencyLocationInformation"), interval),
		Emergency:    r.contents(r.optional(n, "EmergencyLocationInformation"), interval),
		Triggers: append(
			r.criteria(r.required(n, "TriggeringCriteria"), false),
			r.criteria(r.optional(n, "EmergencyTriggeringCriteria"), true)...),
	}
	if r.err == nil && len(c.Triggers) > MaxTriggers {
		r.err = tooManyTriggers(len(c.Triggers))
	}
	return c
}

func (r *reader) contents(n, interval *xmltree.Node) *Contents {
	if n == nil {
		return nil
	}
	interval = cmp.Or(r.optional(n, intervalNames...), interval)
	if interval == nil {
		r.fail(n, "has no <%s>", intervalNames[0])
	}
	c := &Contents{Interval: r.seconds(interval)}
	for _, item := range c.items() {
		*item.wanted = len(children(n, item.name)) > 0
	}
	return c
}

func (c *Configuration) node() (*xmltree.Node, error) {
	ordinary, emergency := map[int][]Trigger{}, map[int][]Trigger{}
	for _, t := range c.Triggers {
		switch i := t.formIndex(); {
		case i < 0:
			return nil, fmt.Errorf("trigger %.40q: the standard has none with this subject, edge and event", t.ID)
		case t.Emergency:
			emergency[i] = append(emergency[i], t)
		default:
			ordinary[i] = append(ordinary[i], t)
		}
	}
	var extra *xmltree.Node
	if len(emergency) > 0 {
		extra = extension(criteriaNode("EmergencyTriggeringCriteria", emergency))
	}
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	return xmltree.E("Configuration",
		c.NonEmergency.node("NonEmergencyLocationInformation"),
		c.Emergency.node("EmergencyLocationInformation"),
		criteriaNode("TriggeringCriteria", ordinary),
		extra,
	).With("ConfigScope", scope), nil
}

func (c *Contents) node(name string) *xmltree.Node {
	if c == nil {
		return nil
	}
	var list sequence
	for _, item := range c.items() {
		if *item.wanted {
			list.add(xmltree.E(item.name), item.inSchema)
		}
	}
	list.add(numberNode(intervalNames[0], c.Interval/time.Second), true)
	return list.node(name)
}
