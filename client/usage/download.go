package usage

import (
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// Download says which groups the MuSiK in the same message is for
// (TS 24.379 14.3.4).
type Download struct {
	System radio.System
	// Default makes it the key of every group without an explicit one, and Groups
	// those that lose their explicit key. Otherwise it is the key of Groups.
	Default bool
	Groups  []sipuri.URI
}

func (d Download) element() string {
	if d.Default {
		return string(d.System) + "-defaultMuSiK-download"
	}
	return string(d.System) + "-explicitMuSiK-download"
}

func (r *reader) downloads(system radio.System, root *xmltree.Node) []Download {
	var found []Download
	byDefault, explicit := Download{System: system, Default: true}.element(), Download{System: system}.element()
	for _, n := range extensions(root, byDefault, explicit) {
		d := Download{System: system, Default: n.Name == byDefault}
		if !d.Default {
			r.required(n, "group")
		}
		for _, group := range n.All("group") {
			d.Groups = append(d.Groups, r.uri(group))
		}
		found = append(found, d)
	}
	return found
}

func (w *writer) downloads(downloads []Download) []*xmltree.Node {
	var nodes []*xmltree.Node
	for _, d := range downloads {
		if !d.Default && len(d.Groups) == 0 {
			w.fail("an explicit MuSiK download needs a group")
		}
		nodes = append(nodes, xmltree.E(d.element(), each("group", d.Groups)...))
	}
	return nodes
}
