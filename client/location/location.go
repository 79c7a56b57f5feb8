// Package location reads and writes the location-info body of TS 24.379 F.3:
// the configurations and requests that a server sends, and a client's reports.
//
// It writes the schema's names and reads those of the prose too. Unknown
// elements and attributes are ignored. No error quotes a place or a position.
package location

import (
	"errors"
	"fmt"

	"mcpttd/client/internal/xmltree"
)

// ContentType is the media type of the body.
const ContentType = "application/vnd.3gpp.mcptt-location-info+xml"

const namespace = "urn:3gpp:ns:mcpttLocationInfo:1.0"

// Limits.
const (
	MaxTriggers = 1024 // in a configuration, with all its updates
	MaxIDLength = 256  // octets in the ID of a trigger, request or report

	// TS 23.032 5.4
	minCorners = 3
	maxCorners = 15
)

// Info is one body. Exactly one of its members is set.
type Info struct {
	Configuration *Configuration
	Request       *Request
	Report        *Report
}

// Request asks for a report at once.
type Request struct {
	// ID comes back as the report's ID. Some servers give none.
	ID string
}

// Parse reads a body. The error names the element that is wrong.
func Parse(body []byte) (Info, error) {
	root, err := xmltree.Parse(body)
	if err != nil {
		return Info{}, fmt.Errorf("location-info: %w", err)
	}
	if root.Name != "location-info" {
		return Info{}, fmt.Errorf("the root element is %.40q, not <location-info>", root.Name)
	}
	encrypted := root.Encrypted()
	root.DropExtensions()
	found := children(root, "Configuration", "Request", "Report")
	if len(found) != 1 {
		return Info{}, errors.New("<location-info> needs exactly one of <Configuration>, <Request> and <Report>")
	}

	var r reader
	var info Info
	switch n := found[0]; n.Name {
	case "Configuration":
		info.Configuration = r.configuration(n)
	case "Request":
		id, _ := r.id(n, "RequestId", "RequestID")
		info.Request = &Request{ID: id}
	case "Report":
		info.Report = r.report(n)
	}
	if r.err != nil && encrypted {
		r.err = fmt.Errorf("%w: %w", xmltree.ErrEncrypted, r.err)
	}
	if r.err != nil {
		return Info{}, r.err
	}
	return info, nil
}

// Marshal writes a body that is valid against the schema, and refuses what
// [Parse] would refuse. Parse reads the same Info back, with the triggers in
// the schema's order and durations cut to whole seconds.
func (i Info) Marshal() ([]byte, error) {
	root := xmltree.E("location-info")
	if i.Configuration != nil {
		n, err := i.Configuration.node()
		if err != nil {
			return nil, err
		}
		root.Add(n)
	}
	if i.Request != nil {
		root.Add(xmltree.E("Request").With("RequestId", i.Request.ID))
	}
	if i.Report != nil {
		root.Add(i.Report.node())
	}
	body := xmltree.Marshal(root, namespace)
	if _, err := Parse(body); err != nil {
		return nil, err
	}
	return body, nil
}
