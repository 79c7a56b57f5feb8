package usage

import (
	"fmt"
	"slices"
	"strconv"

	"mcpttd/client/internal/xmltree"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
)

// Status is what a report says.
type Status uint8

// The statuses of TS 24.379 F.2.3 and F.2A.3. Those of suspension are for LTE
// only; those of deleting and joining are for 5G only.
const (
	Listening Status = iota + 1
	NotListening
	Suspending
	NotSuspending
	Deleting
	NotDeleting
	SessionJoin
	SessionLeave
)

var statusWords = [...]string{
	Listening: "listening", NotListening: "not-listening",
	Suspending: "suspending", NotSuspending: "not-suspending",
	Deleting: "deleting", NotDeleting: "not-deleting",
	SessionJoin: "ue-session-join", SessionLeave: "ue-session-leave",
}

// String returns the standard's word.
func (s Status) String() string {
	if s == 0 || int(s) >= len(statusWords) {
		return fmt.Sprintf("status %d", uint8(s))
	}
	return statusWords[s]
}

// Report is one status of one bearer.
type Report struct {
	Status Status
	// Bearer is the ID in the form that was announced.
	Bearer radio.BearerID
	// Session is the MCPTT session identity; zero for the general purpose
	// subchannel. A warning, or its revocation, has none.
	Session sipuri.URI
	// Others are the bearers that share the channel of one that is about to be
	// suspended or deleted.
	Others []radio.Octets
}

// form is the element that carries a pair of statuses in one system.
type form struct {
	system   radio.System
	statuses [2]Status

	element, status, bearer string
	count, other            string // of a warning
}

var forms = [...]form{
	{
		system: radio.MBMS, statuses: [2]Status{Listening, NotListening},
		element: "mbms-listening-status", status: "mbms-listening-status", bearer: "TMGI",
	},
	{
		system: radio.MBMS, statuses: [2]Status{Suspending, NotSuspending},
		element: "mbms-suspension-status", status: "mbms-suspension-status", bearer: "suspended-TMGI",
		count: "number-of-reported-bearers", other: "other-TMGI",
	},
	{
		system: radio.MBS, statuses: [2]Status{Listening, NotListening},
		element: "mbs-listening-status", status: "mbs-listening-status", bearer: "mbs-session-id",
	},
	{
		system: radio.MBS, statuses: [2]Status{Deleting, NotDeleting},
		element: "mbs-session-de-announcement-status", status: "mbs-session-de-announcement-status", bearer: "deleted-mbs-session-id",
		count: "number-of-reported-sessions", other: "other-mbs-session-id",
	},
	{
		system: radio.MBS, statuses: [2]Status{SessionJoin, SessionLeave},
		element: "ue-session-join-notification", status: "mbs-multicast-joining-status", bearer: "mbs-session-id",
	},
}

// reports returns one report for each bearer that a status names.
func (r *reader) reports(system radio.System, root *xmltree.Node) []Report {
	var found []Report
	for _, f := range forms {
		if f.system != system {
			continue
		}
		for _, n := range root.All(f.element) {
			report := Report{Status: r.status(f, n)}
			if session := n.Child("session-id"); session != nil {
				report.Session = r.uri(session)
			}
			for _, other := range n.All(f.other) {
				report.Others = append(report.Others, r.id(system, other).ID)
			}
			r.required(n, f.bearer)
			for _, bearer := range n.All(f.bearer) {
				report.Bearer = r.id(system, bearer)
				found = append(found, report)
			}
		}
	}
	return found
}

func (r *reader) status(f form, n *xmltree.Node) Status {
	word := n.Child(f.status).Value()
	for _, status := range f.statuses {
		if word == status.String() {
			return status
		}
	}
	r.fail(f.status, "%.40q is neither %s nor %s", word, f.statuses[0], f.statuses[1])
	return 0
}

// report writes the element of TS 24.379 14.3.3.2, 14B.3.3.2 or 14B.3.5.2.
func (w *writer) report(report Report) *xmltree.Node {
	i := slices.IndexFunc(forms[:], func(f form) bool {
		return f.system == report.Bearer.System && slices.Contains(f.statuses[:], report.Status)
	})
	if i < 0 {
		w.fail("%s cannot be reported for %s", report.Status, report.Bearer)
		return nil
	}
	f := forms[i]
	n := xmltree.E(f.element, xmltree.T(f.status, report.Status.String()))
	bearer := w.id(f.bearer, report.Bearer)
	session := optional("session-id", report.Session.String())

	switch report.Status {
	case SessionJoin, SessionLeave:
		return n.Add(bearer, session)
	case NotSuspending, NotDeleting:
		return n.Add(xmltree.T(f.count, "1"), bearer)
	case Suspending, Deleting:
		return n.Add(xmltree.T(f.count, strconv.Itoa(1+len(report.Others))), bearer).Add(each(f.other, report.Others)...)
	}
	if f.system == radio.MBS {
		// The schema demands this element, and the standard gives it no values.
		// Unicast is what the client does not need while it hears a session.
		unicast := Listening
		if report.Status == Listening && session != nil {
			unicast = NotListening
		}
		n.Add(xmltree.T("unicast-listening-status", unicast.String()))
	}
	if session != nil {
		return n.Add(session, bearer)
	}
	return n.Add(xmltree.T("general-purpose", strconv.FormatBool(report.Status == Listening)), bearer)
}
