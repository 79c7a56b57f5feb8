package location

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"mcpttd/client/internal/xmltree"
)

// reader turns elements into values and keeps the first error. Its methods
// take a nil element, which is one whose absence was already an error.
type reader struct {
	err error
	// within is the trigger being read, to tell it from others of its name.
	within string
}

func (r *reader) fail(n *xmltree.Node, format string, args ...any) {
	if r.err != nil {
		return
	}
	r.err = fmt.Errorf("<%s> %s", n.Name, fmt.Sprintf(format, args...))
	if r.within != "" {
		r.err = fmt.Errorf("trigger %.40q: %w", r.within, r.err)
	}
}

// children returns the children of n that have one of the names, with those in
// its <anyExt>, where later releases add theirs.
func children(n *xmltree.Node, names ...string) []*xmltree.Node {
	if n == nil {
		return nil
	}
	var found []*xmltree.Node
	for _, child := range n.Children {
		switch {
		case child.Name == "anyExt":
			found = append(found, children(child, names...)...)
		case slices.Contains(names, child.Name):
			found = append(found, child)
		}
	}
	return found
}

// extension returns an <anyExt> of the nodes, or nil if there are none.
func extension(nodes ...*xmltree.Node) *xmltree.Node {
	if n := xmltree.E("anyExt", nodes...); len(n.Children) > 0 {
		return n
	}
	return nil
}

// optional returns a child that may occur once, or nil.
func (r *reader) optional(n *xmltree.Node, names ...string) *xmltree.Node {
	found := children(n, names...)
	if len(found) == 0 {
		return nil
	}
	if len(found) > 1 {
		r.fail(n, "has more than one <%s>", names[0])
	}
	return found[0]
}

// required returns a child that must occur once.
func (r *reader) required(n *xmltree.Node, name string) *xmltree.Node {
	child := r.optional(n, name)
	if child == nil {
		r.fail(n, "has no <%s>", name)
	}
	return child
}

// id returns the first of the attributes that n has.
func (r *reader) id(n *xmltree.Node, names ...string) (string, bool) {
	for _, name := range names {
		if id, ok := n.Attr(name); ok {
			if len(id) > MaxIDLength {
				r.fail(n, "has a %s of %d octets; the limit is %d", name, len(id), MaxIDLength)
			}
			return id, true
		}
	}
	return "", false
}

// text returns the value of n, which stands in it bare or in a wrapper.
func (r *reader) text(n *xmltree.Node, wrappers ...string) string {
	if n == nil {
		return ""
	}
	if protection, _ := n.Attr("type"); protection == "Encrypted" {
		r.fail(n, "is encrypted")
	}
	if inner := r.optional(n, wrappers...); inner != nil {
		return inner.Text
	}
	return n.Text
}

func (r *reader) number(n *xmltree.Node, least, most int64, wrappers ...string) int64 {
	v, err := strconv.ParseInt(r.text(n, wrappers...), 10, 64)
	if err != nil || v < least || v > most {
		r.fail(n, "is not a whole number from %d to %d", least, most)
	}
	return v
}

func (r *reader) seconds(n *xmltree.Node) time.Duration {
	return time.Duration(r.number(n, 1, math.MaxUint32)) * time.Second
}

func numberNode[T ~int64 | ~uint32 | ~uint16 | ~uint8](name string, v T) *xmltree.Node {
	return xmltree.T(name, strconv.FormatInt(int64(v), 10))
}
