package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// The reader's limits. A SIP message is far smaller than maxSize; key files and
// stored location configurations need the room.
const (
	maxDepth = 32
	maxSize  = 4 << 20
)

const whiteSpace = " \t\r\n"

// Parse reads a document and returns its root. It refuses a DOCTYPE, and with
// that every entity but the predefined ones.
func Parse(body []byte) (*Node, error) {
	if len(body) > maxSize {
		return nil, fmt.Errorf("the XML is longer than %d octets", maxSize)
	}
	decoder := newDecoder(body)
	var b builder
	for {
		token, err := decoder.Token()
		switch {
		case errors.Is(err, io.EOF) && b.root == nil:
			return nil, errors.New("malformed XML: there is no element")
		case errors.Is(err, io.EOF):
			return b.root, nil
		case err != nil:
			return nil, malformed(err)
		}
		if err := b.add(token); err != nil {
			return nil, err
		}
	}
}

// malformed words a decoder's error, which may quote the document at any length.
func malformed(err error) error {
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		return fmt.Errorf("malformed XML in line %d: %.120s", syntax.Line, syntax.Msg)
	}
	return fmt.Errorf("malformed XML: %.120s", strings.TrimPrefix(err.Error(), "xml: "))
}

// builder makes a tree of tokens.
type builder struct {
	root *Node
	open []openElement
}

type openElement struct {
	node *Node
	text []byte
}

func (b *builder) add(token xml.Token) error {
	last := len(b.open) - 1
	switch token := token.(type) {
	case xml.StartElement:
		return b.start(token)
	case xml.EndElement:
		b.open[last].node.Text = string(bytes.Trim(b.open[last].text, whiteSpace))
		b.open = b.open[:last]
	case xml.CharData:
		if last >= 0 {
			b.open[last].text = append(b.open[last].text, token...)
		} else if len(bytes.Trim(token, whiteSpace)) > 0 {
			return errors.New("malformed XML: there is text outside the root element")
		}
	case xml.Directive:
		return errors.New("XML with a DOCTYPE is not accepted")
	}
	return nil
}

func (b *builder) start(element xml.StartElement) error {
	node := &Node{Name: element.Name.Local, Space: element.Name.Space}
	for _, a := range element.Attr {
		if a.Name.Space != "xmlns" && a.Name.Local != "xmlns" {
			node.With(a.Name.Local, strings.Trim(a.Value, whiteSpace))
		}
	}
	switch depth := len(b.open); {
	case depth == maxDepth:
		return fmt.Errorf("the XML is nested deeper than %d elements", maxDepth)
	case depth > 0:
		parent := b.open[depth-1].node
		parent.Children = append(parent.Children, node)
	case b.root != nil:
		return errors.New("malformed XML: there is a second root element")
	default:
		b.root = node
	}
	b.open = append(b.open, openElement{node: node})
	return nil
}
