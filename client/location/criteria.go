package location

import (
	"math"
	"time"

	"mcpttd/client/internal/xmltree"
)

// criteria reads the triggers of one <TriggeringCriteria> or its emergency twin.
func (r *reader) criteria(n *xmltree.Node, emergency bool) []Trigger {
	var triggers []Trigger
	taken := map[string]bool{}
	for _, f := range forms {
		parents := []*xmltree.Node{n}
		if f.group() != "" {
			parents = children(n, string(f.group()))
		}
		for _, parent := range parents {
			for _, element := range children(parent, f.name, f.prose) {
				t := r.trigger(element, f)
				if taken[t.ID] {
					r.fail(element, "repeats the TriggerId %.40q", t.ID)
				}
				taken[t.ID], t.Emergency = true, emergency
				triggers = append(triggers, t)
			}
		}
	}
	return triggers
}

func (r *reader) trigger(n *xmltree.Node, f form) Trigger {
	id, ok := r.id(n, "TriggerId")
	if !ok { // F.3.3 also puts it on the area
		id, _ = r.id(n.Child("GeographicalArea"), "TriggerId")
	}
	if id == "" {
		r.fail(n, "has no TriggerId")
	}
	r.within = id
	defer func() { r.within = "" }()

	t := Trigger{ID: id, Subject: f.subject, Edge: f.edge}
	switch {
	case f.subject == Periodic:
		t.Period = r.seconds(n)
	case f.subject == Distance:
		t.Metres = uint32(r.number(n, 1, math.MaxUint32))
	case f.subject == Signalling:
		t.Event = Event(f.name)
	case f.edge == AnyChange:
	case f.subject == Geography:
		t.Area = r.area(r.required(n, "GeographicalArea"))
	default:
		t.Place = r.place(n, f.coding)
	}
	return t
}

func (t Trigger) node(f form) *xmltree.Node {
	n := xmltree.E(f.name)
	switch {
	case f.subject == Periodic:
		n = numberNode(f.name, t.Period/time.Second)
	case f.subject == Distance:
		n = numberNode(f.name, t.Metres)
	case f.edge == AnyChange:
	case f.subject == Geography:
		n = xmltree.E(f.name, t.Area.node())
	default:
		n = xmltree.T(f.name, f.coding.format(t.Place))
	}
	return n.With("TriggerId", t.ID)
}

// criteriaNode writes triggers, given by the index of their form. Updates can
// add up to more of a form than the schema has room for: those go in <anyExt>.
func criteriaNode(name string, byForm map[int][]Trigger) *xmltree.Node {
	var criteria, group sequence
	for i, f := range forms {
		parent := &criteria
		if f.group() != "" {
			parent = &group
		}
		for count, t := range byForm[i] {
			parent.add(t.node(f), count < f.room)
		}
		if i+1 < len(forms) && forms[i+1].group() == f.group() {
			continue
		}
		// The schema wants a <GeographicalAreaChange> even if it is empty, and
		// has no place of its own for the groups of 5G.
		if n := group.node(string(f.group())); len(n.Children) > 0 || f.subject == Geography {
			criteria.add(n, f.subject != RAT && f.subject != FSA && f.subject != NRTrackingArea)
		}
		group = sequence{}
	}
	return criteria.node(name)
}

// sequence gathers the children of an element and those of its <anyExt>.
type sequence struct{ own, extra []*xmltree.Node }

func (s *sequence) add(n *xmltree.Node, fits bool) {
	if fits {
		s.own = append(s.own, n)
	} else {
		s.extra = append(s.extra, n)
	}
}

func (s *sequence) node(name string) *xmltree.Node {
	return xmltree.E(name, append(s.own, extension(s.extra...))...)
}
