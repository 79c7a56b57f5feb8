// Package usage reads and writes the usage-info bodies of LTE eMBMS
// (TS 24.379 F.2) and 5G MBS (F.2A): bearer announcements, MuSiK downloads and
// the client's reports.
//
// It writes the published form, and also reads those of the early drafts and of
// known servers. Unknown elements and attributes are ignored.
package usage

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mcpttd/client/internal/xmltree"
	"mcpttd/radio"
)

// The media types of the two bodies.
const (
	MBMSContentType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	MBSContentType  = "application/vnd.3gpp.mcptt-mbs-usage-info+xml"
)

// ContentType returns the media type of a system's body.
func ContentType(system radio.System) string {
	if system == radio.MBS {
		return MBSContentType
	}
	return MBMSContentType
}

// IsContentType reports whether a media type, without parameters, names a
// usage-info body. The drafts left out "mcptt-", and misspelt "vnd".
func IsContentType(mediaType string) bool {
	name := strings.Replace(strings.ToLower(mediaType), "/vdn.", "/vnd.", 1)
	name = strings.Replace(name, ".3gpp.mb", ".3gpp.mcptt-mb", 1)
	return name == MBMSContentType || name == MBSContentType
}

// Info is the content of a body.
type Info struct {
	Announcements []Announcement
	Downloads     []Download
	Reports       []Report
}

// Parse reads a body of either system, which it tells by the root element. An
// error names the element at fault.
//
// If the XML is well-formed but its content is not valid, the Info still holds
// the valid cancellations, and nothing else: a client that missed one would go
// on saying that it listens to a bearer that is gone.
func Parse(body []byte) (Info, error) {
	root, err := xmltree.Parse(body)
	if err != nil {
		return Info{}, err
	}
	var system radio.System
	switch strings.TrimPrefix(root.Name, "mcptt-") {
	case "mbms-usage-info":
		system = radio.MBMS
	case "mbs-usage-info":
		system = radio.MBS
	default:
		return Info{}, fmt.Errorf("the root element <%.40s> is not a usage-info", root.Name)
	}
	encrypted := root.Encrypted()
	root.DropExtensions()

	var r reader
	info := Info{r.announcements(system, root), r.downloads(system, root), r.reports(system, root)}
	if r.err != nil && encrypted {
		r.err = fmt.Errorf("%w: %w", xmltree.ErrEncrypted, r.err)
	}
	if r.err != nil {
		return Info{Announcements: Cancellations(info.Announcements)}, r.err
	}
	return info, nil
}

// Cancellations returns those of the announcements that cancel a bearer.
func Cancellations(announcements []Announcement) []Announcement {
	var list []Announcement
	for _, a := range announcements {
		if a.Cancel {
			list = append(list, a)
		}
	}
	return list
}

// Marshal writes the body of a system. It holds one report at most.
//
// In an MBS body an LTE bearer is written as an eMBMS half: of the announcement
// before it, if that is of an MBS session, or else of one of its own.
func (i Info) Marshal(system radio.System) ([]byte, error) {
	if err := new(radio.System).UnmarshalText([]byte(system)); err != nil {
		return nil, err
	}
	if len(i.Reports) > 1 {
		return nil, errors.New("a body holds one report")
	}
	if slices.ContainsFunc(i.Reports, func(r Report) bool { return r.Bearer.System != system }) ||
		slices.ContainsFunc(i.Downloads, func(d Download) bool { return d.System != system }) {
		return nil, fmt.Errorf("a report or download is not for the system %s", system)
	}

	var w writer
	root := xmltree.E("mcptt-" + string(system) + "-usage-info")
	for _, report := range i.Reports {
		root.Add(w.report(report))
	}
	root.Add(w.announcements(system, i.Announcements)...)
	root.Add(xmltree.T("version", "1"), wrap("anyExt", w.downloads(i.Downloads)...))
	if w.err != nil {
		return nil, w.err
	}
	if system == radio.MBS {
		return xmltree.Marshal(root, "urn:3gpp:ns:mcpttMbsUsage:1.0"), nil
	}
	return xmltree.Marshal(root, "urn:3gpp:ns:mcpttMbmsUsage:1.0"), nil
}
