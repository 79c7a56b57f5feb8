package usage

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"mcpttd/client/internal/xmltree"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// The limits on what is announced about one bearer.
const (
	maxAreas = 1024
	maxList  = 64 // alternative TMGIs, FSA IDs, PLMNs, IP addresses
	maxText  = 255
)

// reader turns elements into values. It keeps the first error and reads on, so
// that a fault in one announcement does not hide a cancellation after it.
//
// An optional element that is empty counts as absent.
type reader struct{ err error }

func (r *reader) fail(element string, format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("<%s>: %w", element, fmt.Errorf(format, args...))
	}
}

// check reports whether err is nil, and else blames the element for it.
func (r *reader) check(n *xmltree.Node, err error) bool {
	if err != nil {
		r.fail(n.Name, "%w", err)
	}
	return err == nil
}

// required returns a child that must be there, or nil.
func (r *reader) required(parent *xmltree.Node, name string) *xmltree.Node {
	n := parent.Child(name)
	if n == nil {
		r.fail(name, "it is missing from <%s>", parent.Name)
	}
	return n
}

// id returns the zero ID for an element that is absent or malformed.
func (r *reader) id(system radio.System, n *xmltree.Node) radio.BearerID {
	if n == nil {
		return radio.BearerID{}
	}
	id, err := radio.ParseBearerID(system, n.Text)
	r.check(n, err)
	return id
}

func (r *reader) octets(n *xmltree.Node) radio.Octets {
	octets, err := radio.ParseOctets(n.Text)
	r.check(n, err)
	return octets
}

func (r *reader) uri(n *xmltree.Node) sipuri.URI {
	uri, err := sipuri.Parse(n.Text)
	r.check(n, err)
	return uri
}

func (r *reader) boolean(n *xmltree.Node) *bool {
	if n.Value() == "" {
		return nil
	}
	if value, err := xmltree.ParseBool(n.Text); r.check(n, err) {
		return &value
	}
	return nil
}

// number returns false for an element that is absent or out of range.
func (r *reader) number(n *xmltree.Node, least, most int) (int, bool) {
	if n.Value() == "" {
		return 0, false
	}
	value, err := strconv.Atoi(n.Text)
	if err != nil || value < least || value > most {
		r.fail(n.Name, "%.40q is not a number from %d to %d", n.Text, least, most)
		return 0, false
	}
	return value, true
}

// text reads a name that is passed on to the modem and shown to people.
func (r *reader) text(n *xmltree.Node) string {
	text := n.Value()
	if len(text) > maxText || strings.ContainsFunc(text, func(c rune) bool { return !unicode.IsPrint(c) }) {
		r.fail(n.Name, "%.40q is not printable text of up to %d octets", text, maxText)
		return ""
	}
	return text
}

// list reads the elements that are not empty, up to maxList of them.
func list[T any](r *reader, nodes []*xmltree.Node, read func(*xmltree.Node) T) []T {
	var values []T
	for _, n := range nodes {
		if n.Text == "" {
			continue
		}
		if len(values) == maxList {
			r.fail(n.Name, "there are more than %d", maxList)
			break
		}
		values = append(values, read(n))
	}
	return values
}

// extensions returns the elements with these names, in <anyExt> or beside it.
func extensions(parent *xmltree.Node, names ...string) []*xmltree.Node {
	found := parent.All(names...)
	for _, ext := range parent.All("anyExt") {
		found = append(found, ext.All(names...)...)
	}
	return found
}

// extension returns the first of [extensions], or nil.
func extension(parent *xmltree.Node, names ...string) *xmltree.Node {
	if found := extensions(parent, names...); len(found) > 0 {
		return found[0]
	}
	return nil
}
