// Package xmltree reads and writes the small XML documents of MCPTT as trees.
//
// The reader is bounded, and hides what does not change a document's meaning:
// its encoding, prefixes, comments, CDATA and the white space around values.
package xmltree

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Node is an element. The methods that read one accept a nil Node, which stands
// for an element that is absent.
type Node struct {
	Name     string // local name
	Space    string // namespace
	Text     string // the element's own text, without white space around it
	Children []*Node

	attributes []attribute
}

type attribute struct{ name, value string }

// Child returns the first child that has any of these names, or nil.
func (n *Node) Child(names ...string) *Node {
	if n == nil {
		return nil
	}
	for _, child := range n.Children {
		if slices.Contains(names, child.Name) {
			return child
		}
	}
	return nil
}

// All returns the children that have any of these names, in document order.
func (n *Node) All(names ...string) []*Node {
	if n == nil {
		return nil
	}
	var found []*Node
	for _, child := range n.Children {
		if slices.Contains(names, child.Name) {
			found = append(found, child)
		}
	}
	return found
}

// Value returns the element's text, or "" if the element is absent.
func (n *Node) Value() string {
	if n == nil {
		return ""
	}
	return n.Text
}

// Attr returns the attribute with this local name.
func (n *Node) Attr(name string) (string, bool) {
	if n == nil {
		return "", false
	}
	for _, a := range n.attributes {
		if a.name == name {
			return a.value, true
		}
	}
	return "", false
}

// DropExtensions removes the elements below n that are in a namespace other
// than n's own or one of 3GPP's. The schemas let a vendor add such elements
// anywhere, and one that shares a local name with ours must not be taken for it.
func (n *Node) DropExtensions() {
	if n == nil {
		return
	}
	n.Children = slices.DeleteFunc(n.Children, func(child *Node) bool {
		return child.Space != "" && child.Space != n.Space && !strings.HasPrefix(child.Space, "urn:3gpp:")
	})
	for _, child := range n.Children {
		child.DropExtensions()
	}
}

// ErrEncrypted is the cause of a fault in a document that [Node.Encrypted] is true of.
var ErrEncrypted = errors.New("XML that is encrypted with a CSK is not supported")

// Encrypted reports whether n, or an element below it, is encrypted (TS 24.379
// 6.6.2). Ask before [Node.DropExtensions], which removes the encrypted data.
func (n *Node) Encrypted() bool {
	protection, _ := n.Attr("type")
	return n != nil && (n.Name == "EncryptedData" || strings.EqualFold(protection, "Encrypted") ||
		slices.ContainsFunc(n.Children, (*Node).Encrypted))
}

// ParseBool reads an xs:boolean, in any letter case.
func ParseBool(text string) (bool, error) {
	switch strings.ToLower(strings.Trim(text, whiteSpace)) {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is not true, false, 1 or 0", text)
}
