package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"mcpttd/cmd/mcpttsim/internal/pf"
)

// Event is a report or a request that the server gets, or an event that an app gets.
// It is written as its members, with spaces between: "listening city fire".
type Event struct {
	// Kind is a report's status, "location", a [pf.Act], or the name of an app's event,
	// path or state.
	Kind          string
	Bearer, Group string
}

// form says which names follow an event's kind, and where it is seen.
type form struct {
	bearer, group bool
	optional      bool // the group is left out for the general purpose subchannel
	atApp         bool
	groupJoin     bool // only where the daemon holds the call
}

var (
	ofSubchannel = form{bearer: true, group: true, optional: true}
	ofBearer     = form{bearer: true}
	ofHandle     = form{group: true, atApp: true}
	ofCall       = form{group: true, atApp: true, groupJoin: true}
	ofMember     = form{group: true}

	forms = map[string]form{
		"listening": ofSubchannel, "not-listening": ofSubchannel,
		"ue-session-join": ofSubchannel, "ue-session-leave": ofSubchannel,
		"suspending": ofBearer, "not-suspending": ofBearer, "deleting": ofBearer, "not-deleting": ofBearer,
		"location": {},
		"mapped":   {bearer: true, group: true, atApp: true},
		"unmapped": ofHandle, "broadcast": ofHandle, "unicast": ofHandle, "paging": ofHandle, "notify": ofHandle,

		string(pf.Registered): {},
		string(pf.Affiliated): ofMember, string(pf.Deaffiliated): ofMember, string(pf.InCall): ofMember, string(pf.Bye): ofMember,
		string(pf.Emergency): ofMember, string(pf.EmergencyCancel): ofMember,
		string(pf.FloorRequest): ofMember, string(pf.FloorRelease): ofMember, string(pf.Speech): ofMember,

		"established": ofCall, "emergency-call": ofCall, "normal-call": ofCall, "ended": ofCall,
		"idle": ofCall, "taken": ofCall, "pending": ofCall, "granted": ofCall, "queued": ofCall, "denied": ofCall, "revoked": ofCall,
	}
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (e *Event) UnmarshalText(text []byte) error {
	words := strings.Fields(string(text))
	next := func() (word string) {
		if len(words) > 0 {
			word, words = words[0], words[1:]
		}
		return word
	}
	*e = Event{Kind: strings.ToLower(next())}
	f, known := forms[e.Kind]
	if !known {
		return fmt.Errorf("%.40q is not one of %s", e.Kind, strings.Join(slices.Sorted(maps.Keys(forms)), ", "))
	}
	model := Event{Kind: e.Kind}
	if f.bearer {
		e.Bearer, model.Bearer = next(), "BEARER"
	}
	if f.group {
		e.Group, model.Group = next(), "GROUP"
	}
	if f.optional {
		model.Group = "[GROUP]"
	}
	if len(words) > 0 || f.bearer && e.Bearer == "" || f.group && !f.optional && e.Group == "" {
		return fmt.Errorf("%.80q is not of the form %q", text, model)
	}
	return nil
}

// String returns the event as it is written.
func (e Event) String() string {
	return strings.Join(strings.Fields(e.Kind+" "+e.Bearer+" "+e.Group), " ")
}

// AtApp reports whether it is an app's event rather than the server's.
func (e Event) AtApp() bool { return forms[e.Kind].atApp }
