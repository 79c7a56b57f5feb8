package decode

import (
	"cmp"
	"slices"

	"mcpttd/api"
	"mcpttd/client/message"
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
	message.Announced
	shown api.Bearer
}

// check returns the refusal of a message that does not fit an SDP that came before.
func (t bearers) check(user sipuri.URI, in message.Inbound) *message.Refusal {
	for _, a := range in.Announcements {
		// Without any SDP, the file may just have begun too late.
		if next, _, _, refusal := message.Merge(t[bearerKey{user.Key(), a.Service()}], in, a); refusal != nil && next.SDP != nil {
			return refusal
		}
	}
	return nil
}

// apply adds an announcement to the item that explains its message.
func (t bearers) apply(item *Item, user sipuri.URI, in message.Inbound, a usage.Announcement) {
	key := bearerKey{user.Key(), a.Service()}
	next, replaced, rest, _ := message.Merge(t[key], in, a)
	if a.Cancel {
		item.Cancelled = append(item.Cancelled, a.BearerID)
	} else {
		b := &bearer{next, show(user, next)}
		for _, old := range replaced {
			b.shown.Reported = old.shown.Reported
		}
		item.Bearers, rest = append(item.Bearers, b.shown), append(rest, b)
	}
	delete(t, key)
	if len(rest) > 0 && len(t) < maxItems {
		t[key] = rest
	}
}

// show returns a bearer as the daemon's status would.
func show(user sipuri.URI, a message.Announced) api.Bearer {
	b := api.Bearer{
		User: user.String(), Bearer: a.Bearer, Server: a.Server.String(), MaxCID: a.MaxCID,
		ReportWarnings: a.ReportWarnings, ReportJoin: a.ReportJoin, Reported: api.ReportedNone,
	}
	switch {
	case a.GPMS == 0:
		b.Detail = "media only: it has no general purpose subchannel"
	case a.General == nil:
		b.Detail = "its <GPMS> refers to an SDP that is not in this file, and that the daemon must have"
	default:
		b.GeneralPurpose, b.Protected = a.General.Addr, a.General.MIKEY != nil
		if len(a.General.Sources) > 0 {
			b.Detail = describeGeneral(*a.General)
		}
	}
	return b
}

// reported notes a report about the general purpose subchannel.
func (t bearers) reported(user sipuri.URI, r usage.Report) {
	for _, b := range t[bearerKey{user.Key(), r.Bearer.Service()}] {
		if b.Matches(r.Bearer) {
			b.shown.Reported = api.Reported(r.Status.String())
		}
	}
}

func (t bearers) list() []api.Bearer {
	list := []api.Bearer{}
	for _, alike := range t {
		for _, b := range alike {
			list = append(list, b.shown)
		}
	}
	slices.SortFunc(list, func(a, b api.Bearer) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.System, b.System), cmp.Compare(a.ID, b.ID))
	})
	return list
}
