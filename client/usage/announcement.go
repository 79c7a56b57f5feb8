package usage

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"mcpttd/client/internal/xmltree"
	"mcpttd/radio"
)

// Announcement announces, updates or cancels one bearer. A 5G announcement with
// an eMBMS half is two of these.
//
// This is the one declaration of the announced values. The client carries it whole,
// and stores it as JSON under the names of its members.
type Announcement struct {
	radio.Bearer
	// Cancel withdraws the bearer. Only its ID, its mode and the switches are set.
	Cancel bool
	// GPMS is the number of the general purpose m-line; 0 for media only.
	GPMS int
	// MaxCID is the highest ROHC context ID; 0 if headers are not compressed.
	MaxCID int
	// ReportWarnings is <report-suspension> or its 5G counterpart
	// <mbs-session-de-announcement-acknowledgement>, and ReportJoin is
	// <report-ue-session-join-notification>. Each is nil if absent.
	ReportWarnings, ReportJoin *bool
}

// WantsWarnings is ReportWarnings, which is on unless the server switches it off.
func (a Announcement) WantsWarnings() bool { return a.ReportWarnings == nil || *a.ReportWarnings }

// WantsJoin is ReportJoin, which is on unless the server switches it off.
func (a Announcement) WantsJoin() bool { return a.ReportJoin == nil || *a.ReportJoin }

// The range of <max-cid> (TS 24.379 F.2.2), and its value when it is left out.
const (
	highestMaxCID = 16383
	defaultMaxCID = 15
)

// shared holds the elements that a server may write once for several bearers:
// under the root, or between the halves of a 5G announcement.
type shared struct{ gpms, rohc, maxCID *xmltree.Node }

// under returns what holds inside n, whose own elements come first.
func (s shared) under(n *xmltree.Node) shared {
	return shared{
		gpms:   cmp.Or(n.Child("GPMS"), s.gpms),
		rohc:   cmp.Or(extension(n, "mcptt-mbms-rohc", "mcptt-mbs-rohc"), s.rohc),
		maxCID: cmp.Or(extension(n, "max-cid"), s.maxCID),
	}
}

// announcements returns those whose ID is valid, in document order.
func (r *reader) announcements(system radio.System, root *xmltree.Node) []Announcement {
	var found []Announcement
	add := func(a Announcement, elements shared) {
		if !a.Cancel {
			a.GPMS, _ = r.number(elements.gpms, 1, math.MaxInt32)
			a.MaxCID = r.maxCID(elements)
		}
		if a.ID != "" {
			found = append(found, a)
		}
	}
	inRoot := shared{}.under(root)
	for _, n := range root.All("announcement") {
		inAnnouncement := inRoot.under(n)
		if system == radio.MBMS {
			add(r.bearer(n), inAnnouncement)
			continue
		}
		for _, half := range n.All("mbs-session-info") {
			add(r.session(half), inAnnouncement.under(half))
		}
		for _, half := range n.All("eMBMS-bearer-info") {
			add(r.bearer(half), inAnnouncement.under(half))
		}
	}
	return found
}

// bearer reads an LTE bearer (TS 24.379 F.2.3).
func (r *reader) bearer(n *xmltree.Node) (a Announcement) {
	a.BearerID = r.id(radio.MBMS, r.required(n, "TMGI"))
	a.ReportWarnings = r.boolean(n.Child("report-suspension"))
	if a.Areas, a.Cancel = r.areas(radio.MBMS, n); a.Cancel {
		return a
	}
	a.Frequency = frequency(n)
	if qci, ok := r.number(n.Child("QCI"), 0, math.MaxUint8); ok {
		a.QCI = &qci
	}
	// The drafts' element, in both their spellings. It is only shown, so it is no reason to refuse.
	if area, err := strconv.ParseUint(extension(n, "MBSFN-area-id", "MBFSN-area-id").Value(), 10, 8); err == nil {
		a.MBSFNArea = new(uint8(area))
	}
	var alternatives []*xmltree.Node
	for _, group := range n.All("Alternative-TMGI") {
		alternatives = append(append(alternatives, group), group.All("Alternative-TMGI-id")...)
	}
	a.Alternatives = list(r, alternatives, func(n *xmltree.Node) radio.Octets { return r.id(radio.MBMS, n).ID })
	return a
}

// session reads an MBS session (TS 24.379 F.2A.3).
func (r *reader) session(n *xmltree.Node) (a Announcement) {
	a.BearerID = r.id(radio.MBS, r.required(n, "mbs-session-id"))
	a.ReportWarnings = r.boolean(n.Child("mbs-session-de-announcement-acknowledgement"))
	a.ReportJoin = r.boolean(n.Child("report-ue-session-join-notification"))
	a.Areas, a.Cancel = r.areas(radio.MBS, n)

	text := n.Child("mbs-session-mode").Value()
	if mode := radio.Mode(strings.ToLower(text)); mode == radio.Broadcast || mode == radio.Multicast {
		a.Mode = mode
	} else if text != "" || !a.Cancel {
		r.fail("mbs-session-mode", "%.40q is neither %s nor %s", text, radio.Broadcast, radio.Multicast)
	}
	if a.Cancel {
		return a
	}
	a.Frequency = frequency(n)
	a.GroupID = r.text(n.Child("mc-service-group-id"))
	a.FSAIDs = list(r, n.All("mbs-fsa-id"), r.octets)

	related := n.Child("multicast-mbs-session-related-info")
	a.DNN = r.text(related.Child("DNN"))
	a.SNSSAI = r.text(related.Child("MC-ID-ref-SNSSAI"))
	a.PLMNs = list(r, related.All("PlmnId"), func(n *xmltree.Node) radio.PLMN {
		plmn, err := radio.ParsePLMN(n.Text)
		r.check(n, err)
		return plmn
	})
	var addresses []*xmltree.Node
	for _, entry := range related.Child("IPInformation").All("IPInformationListEntry") {
		addresses = append(addresses, entry.All("IPv4Address", "IPv6Address", "FQDN")...)
	}
	a.IPInformation = list(r, addresses, r.text)
	return a
}

// frequency reads decimal or, as one server writes, hex. The frequency is only a
// hint to the modem, so one that cannot be read is left out.
func frequency(bearer *xmltree.Node) *uint64 {
	text := strings.ToLower(bearer.Child("frequency", "Frequency").Value())
	value, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 64)
	if err != nil {
		value, err = strconv.ParseUint(strings.TrimPrefix(text, "0x"), 16, 64)
	}
	if err != nil {
		return nil
	}
	return &value
}

func (r *reader) maxCID(elements shared) int {
	if elements.rohc == nil {
		return 0
	}
	maxCID, _ := r.number(elements.maxCID, 1, highestMaxCID)
	return cmp.Or(maxCID, defaultMaxCID)
}
