package usage

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"mcpttd/client/internal/xmltree"
	"mcpttd/radio"
)

// writer turns values into elements, in the order of the schemas. It keeps the
// first error.
type writer struct{ err error }

func (w *writer) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

func (w *writer) announcements(system radio.System, announcements []Announcement) []*xmltree.Node {
	var nodes []*xmltree.Node
	for i, a := range announcements {
		if a.Cancel {
			a.Bearer, a.GPMS, a.MaxCID = radio.Bearer{BearerID: a.BearerID, Mode: a.Mode}, 0, 0
		} else if len(a.Areas) == 0 {
			w.fail("%s needs a service area: without one it would be cancelled", a.BearerID)
		}
		switch {
		case system == radio.MBMS && (a.System != radio.MBMS || len(a.Alternatives) > 0):
			w.fail("%s needs an MBS body: an eMBMS one has no MBS session and no alternative TMGI", a.BearerID)
		case system == radio.MBMS:
			nodes = append(nodes, w.bearer("announcement", a).Add(w.rohc(system, a)))
		case a.System == radio.MBS:
			nodes = append(nodes, xmltree.E("announcement", w.session(a).Add(w.rohc(system, a))))
		default:
			if i == 0 || announcements[i-1].System != radio.MBS {
				nodes = append(nodes, xmltree.E("announcement"))
			}
			nodes[len(nodes)-1].Add(w.bearer("eMBMS-bearer-info", a).Add(w.rohc(system, a)))
		}
	}
	return nodes
}

func (w *writer) bearer(name string, a Announcement) *xmltree.Node {
	return xmltree.E(name,
		w.id("TMGI", a.BearerID),
		wrap("Alternative-TMGI", each("Alternative-TMGI-id", a.Alternatives)...),
		ifSet("QCI", a.QCI),
		ifSet("frequency", a.Frequency),
		w.areas(a),
		positive("GPMS", a.GPMS),
		ifSet("report-suspension", a.ReportWarnings),
	)
}

func (w *writer) session(a Announcement) *xmltree.Node {
	if a.Mode != radio.Broadcast && a.Mode != radio.Multicast {
		w.fail("%s needs the mode %s or %s", a.BearerID, radio.Broadcast, radio.Multicast)
	}
	if strings.Trim(a.GroupID, "0123456789") != "" {
		w.fail("%s: the schema wants a number as the group ID, not %.40q", a.BearerID, a.GroupID)
	}
	n := xmltree.E("mbs-session-info",
		w.id("mbs-session-id", a.BearerID),
		xmltree.T("mbs-session-mode", string(a.Mode)),
		optional("mc-service-group-id", a.GroupID),
		ifSet("frequency", a.Frequency),
		positive("GPMS", a.GPMS),
		w.areas(a),
		ifSet("report-ue-session-join-notification", a.ReportJoin),
		w.related(a),
	)
	n.Add(each("mbs-fsa-id", a.FSAIDs)...)
	return n.Add(ifSet("mbs-session-de-announcement-acknowledgement", a.ReportWarnings))
}

// related writes an element that the schema demands even when it is empty.
func (w *writer) related(a Announcement) *xmltree.Node {
	n := xmltree.E("multicast-mbs-session-related-info")
	for i, plmn := range a.PLMNs {
		if _, err := radio.ParsePLMN(string(plmn)); err != nil {
			w.fail("%s: %w", a.BearerID, err)
			continue
		}
		// The schema has three digits for every MNC.
		digits := fmt.Sprintf("%s%03s", plmn[:3], plmn[3:])
		n.Add(xmltree.T("PlmnId", digits).With("TriggerId", strconv.Itoa(i+1)))
	}
	var entries []*xmltree.Node
	for _, host := range a.IPInformation {
		name := "FQDN"
		if addr, _ := netip.ParseAddr(host); addr.Is4() {
			name = "IPv4Address"
		} else if addr.Is6() {
			name = "IPv6Address"
		}
		entries = append(entries, xmltree.E("IPInformationListEntry", xmltree.T(name, host)))
	}
	return n.Add(optional("DNN", a.DNN), wrap("IPInformation", entries...), optional("MC-ID-ref-SNSSAI", a.SNSSAI))
}

func (w *writer) areas(a Announcement) *xmltree.Node {
	var ids []radio.Octets
	for _, area := range a.Areas {
		if area.System() != a.System {
			w.fail("%s cannot be in the area %s of the other system", a.BearerID, area)
		}
		ids = append(ids, area.Octets())
	}
	return wrap(string(a.System)+"-service-areas", each(string(a.System)+"-service-area-id", ids)...)
}

// rohc names the element after the body's system, not the bearer's.
func (w *writer) rohc(body radio.System, a Announcement) *xmltree.Node {
	if a.MaxCID == 0 {
		return nil
	}
	if a.MaxCID < 0 || a.MaxCID > highestMaxCID {
		w.fail("%s: max-cid %d is not from 1 to %d", a.BearerID, a.MaxCID, highestMaxCID)
	}
	return xmltree.E("anyExt", xmltree.E("mcptt-"+string(body)+"-rohc"), positive("max-cid", a.MaxCID))
}

func (w *writer) id(name string, id radio.BearerID) *xmltree.Node {
	if _, err := radio.NewBearerID(id.System, id.ID); err != nil {
		w.fail("<%s>: %w", name, err)
	}
	return xmltree.T(name, id.ID.String())
}

func each[T fmt.Stringer](name string, values []T) []*xmltree.Node {
	var nodes []*xmltree.Node
	for _, value := range values {
		nodes = append(nodes, xmltree.T(name, value.String()))
	}
	return nodes
}

// The functions below return nil when there is nothing to write.

func wrap(name string, children ...*xmltree.Node) *xmltree.Node {
	if len(children) == 0 {
		return nil
	}
	return xmltree.E(name, children...)
}

func optional(name, text string) *xmltree.Node {
	if text == "" {
		return nil
	}
	return xmltree.T(name, text)
}

func positive(name string, value int) *xmltree.Node {
	if value <= 0 {
		return nil
	}
	return xmltree.T(name, strconv.Itoa(value))
}

func ifSet[T bool | int | uint64](name string, value *T) *xmltree.Node {
	if value == nil {
		return nil
	}
	return xmltree.T(name, fmt.Sprint(*value))
}
