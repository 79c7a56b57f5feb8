package xmltree

import (
	"bytes"
	"cmp"
	"encoding/xml"
)

// E returns an element with these children, leaving out those that are nil.
func E(name string, children ...*Node) *Node {
	return (&Node{Name: name}).Add(children...)
}

// T returns an element that holds text.
func T(name, text string) *Node { return &Node{Name: name, Text: text} }

// Add appends the children that are not nil, and returns n.
func (n *Node) Add(children ...*Node) *Node {
	for _, child := range children {
		if child != nil {
			n.Children = append(n.Children, child)
		}
	}
	return n
}

// With adds an attribute and returns n. An absent element stays absent.
func (n *Node) With(attr, value string) *Node {
	if n != nil {
		n.attributes = append(n.attributes, attribute{attr, value})
	}
	return n
}

// Marshal writes a document in UTF-8, with its root in namespace. An element
// below the root is in its parent's namespace unless it has a Space of its own.
//
// Names are written as they are. Text and attribute values are escaped, line
// ends included, so that no value can add an element or pass for a MIME boundary.
func Marshal(root *Node, namespace string) []byte {
	out := bytes.NewBufferString(`<?xml version="1.0" encoding="UTF-8"?>` + "\r\n")
	root.write(out, namespace, "")
	return out.Bytes()
}

func (n *Node) write(out *bytes.Buffer, space, outerSpace string) {
	out.WriteString("<" + n.Name)
	if space != outerSpace {
		attribute{"xmlns", space}.write(out)
	}
	for _, a := range n.attributes {
		a.write(out)
	}
	if n.Text == "" && len(n.Children) == 0 {
		out.WriteString("/>")
		return
	}
	out.WriteByte('>')
	escape(out, n.Text)
	for _, child := range n.Children {
		child.write(out, cmp.Or(child.Space, space), space)
	}
	out.WriteString("</" + n.Name + ">")
}

func (a attribute) write(out *bytes.Buffer) {
	out.WriteString(" " + a.name + `="`)
	escape(out, a.value)
	out.WriteByte('"')
}

func escape(out *bytes.Buffer, text string) {
	_ = xml.EscapeText(out, []byte(text)) // a Buffer takes every write
}
