package decode

import (
	"cmp"
	"slices"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// bearers follows the announcements of a file as the daemon would store them.
type bearers map[bearerKey][]*bearer

type bearerKey struct {
	user    string
	service radio.BearerID
}

type bearer struct {
	api.Bearer
	sdp *sdp.Description
}

// apply adds an announcement to the item that explains its message.
func (t bearers) apply(item *Item, user sipuri.URI, in message.Inbound, a usage.Announcement) {
	key := bearerKey{user.Key(), a.Service()}
	old := &bearer{Bearer: api.Bearer{Reported: api.ReportedNone}}
	t[key] = slices.DeleteFunc(t[key], func(b *bearer) bool {
		if b.Matches(a.BearerID) {
			old = b
		}
		return old == b
	})
	if len(t[key]) == 0 {
		delete(t, key)
	}
	if a.Cancel {
		item.Cancelled = append(item.Cancelled, a.BearerID)
		return
	}

	b := &bearer{sdp: cmp.Or(in.SDP, old.sdp), Bearer: api.Bearer{
		User: user.String(), Bearer: a.Bearer, Server: in.Server.String(), MaxCID: a.MaxCID,
		ReportWarnings: a.ReportWarnings, ReportJoin: a.ReportJoin, Reported: old.Reported,
	}}
	line, found := b.sdp.GeneralPurpose(a.GPMS)
	b.GeneralPurpose, b.Protected = line.Addr, line.MIKEY != nil
	switch {
	case a.GPMS == 0:
		b.Detail = "media only: it has no general purpose subchannel"
	case !found:
		b.Detail = "its <GPMS> refers to an SDP that is not in this file, and that the daemon must have"
	case len(line.Sources) > 0:
		b.Detail = describeGeneral(line)
	}
	item.Bearers = append(item.Bearers, b.Bearer)
	if len(t) < maxItems {
		t[key] = append(t[key], b)
	}
}

// reported notes a report about the general purpose subchannel.
func (t bearers) reported(user sipuri.URI, r usage.Report) {
	for _, b := range t[bearerKey{user.Key(), r.Bearer.Service()}] {
		if b.Matches(r.Bearer) {
			b.Reported = api.Reported(r.Status.String())
		}
	}
}

func (t bearers) list() []api.Bearer {
	list := []api.Bearer{}
	for _, alike := range t {
		for _, b := range alike {
			list = append(list, b.Bearer)
		}
	}
	slices.SortFunc(list, func(a, b api.Bearer) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.System, b.System), cmp.Compare(a.ID, b.ID))
	})
	return list
}
