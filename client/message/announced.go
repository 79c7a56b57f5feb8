package message

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
)

// Announced is a bearer as a client keeps it: the announced values, and what
// came with them.
type Announced struct {
	usage.Announcement
	// Server is the public service identity that reports go to.
	Server sipuri.URI
	// SDP is nil for a bearer that has never come with one.
	SDP *sdp.Description
	// General is the general purpose line of the SDP; nil for media only.
	General *sdp.Line
}

func (a Announced) announced() Announced { return a }

// Merge applies one of a message's announcements to a user's bearers, which are
// of any type that embeds [Announced] (TS 24.379 14.3.2). It does not change them.
//
// The announcement replaces or cancels every bearer that its ID matches, and
// rest holds the others. Unless it cancels, next is the bearer to add to those.
// If the message has no SDP, next keeps that of the last bearer that it replaces.
// With a refusal, next lacks its General.
func Merge[T interface{ announced() Announced }](bearers []T, in Inbound, a usage.Announcement) (
	next Announced, replaced, rest []T, _ *Refusal,
) {
	var old Announced
	for _, b := range bearers {
		if b.announced().Matches(a.BearerID) {
			old, replaced = b.announced(), append(replaced, b)
		} else {
			rest = append(rest, b)
		}
	}
	if a.Cancel {
		return Announced{}, replaced, rest, nil
	}
	next = Announced{Announcement: a, Server: in.Server, SDP: cmp.Or(in.SDP, old.SDP)}
	general, refusal := generalLine(a, next.SDP)
	next.General = general
	return next, replaced, rest, refusal
}

// generalLine returns the line that <GPMS> names, or nil for media only.
func generalLine(a usage.Announcement, description *sdp.Description) (*sdp.Line, *Refusal) {
	if a.GPMS == 0 {
		return nil, nil
	}
	line, found := description.GeneralPurpose(a.GPMS)
	if !found {
		return nil, Refuse(sip.StatusNotAcceptableHere, "<GPMS> %d of %s names no multicast m=application line in the SDP", a.GPMS, a.BearerID)
	}
	return &line, nil
}
