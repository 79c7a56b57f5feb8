package message

import (
	"cmp"
	"errors"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipbody"
	"mcpttd/client/location"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
)

// The MCPTT service identifier, and the Accept-Contact that demands it
// (TS 24.379 14B.3.5.2).
const (
	service       = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	acceptContact = `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
)

// acceptLocation is the Accept-Contact of a location report (13.3.4).
const acceptLocation = `*;+g.3gpp.mcptt;require;explicit`

// Identity is a user's two names: the MCPTT ID and the public user identity.
type Identity struct{ MCPTTID, PublicID sipuri.URI }

// public returns the name that SIP routes by.
func (i Identity) public() sipuri.URI { return cmp.Or(i.PublicID, i.MCPTTID) }

// Outbound is a MESSAGE to send. Its SIP stack adds From and To, and the headers
// of routing and framing.
type Outbound struct {
	From Identity
	To   sipuri.URI
	// Headers include Content-Type.
	Headers []Header
	Body    []byte
}

// Request returns the message as its receiver sees it.
func (o Outbound) Request() Request {
	headers := []Header{{"From", bracket(o.From.public())}, {"To", bracket(o.To)}}
	return Request{Method: string(sip.MESSAGE), URI: o.To.String(), Headers: append(headers, o.Headers...), Body: o.Body}
}

// NewReport returns a report about a bearer (TS 24.379 14.3.3.2, 14B.3.3.2,
// 14B.3.5.2). It fails for a status that the bearer's system does not have.
func NewReport(from Identity, to sipuri.URI, r usage.Report) (Outbound, error) {
	body, err := usage.Info{Reports: []usage.Report{r}}.Marshal(r.Bearer.System)
	if err != nil {
		return Outbound{}, err
	}
	return fromClient(from, to, acceptContact, newPart(usage.ContentType(r.Bearer.System), body), userInfo(from.MCPTTID)), nil
}

// NewLocationReport returns a message with a location-info body and no other
// (TS 24.379 13.3.4). The server knows the user by the public user identity.
func NewLocationReport(from Identity, to sipuri.URI, locationInfo []byte) Outbound {
	return fromClient(from, to, acceptLocation, newPart(location.ContentType, locationInfo))
}

func fromClient(from Identity, to sipuri.URI, accept string, parts ...sipbody.Part) Outbound {
	contentType, body := sipbody.Pack(parts...)
	return Outbound{From: from, To: to, Body: body, Headers: []Header{
		{"Accept-Contact", accept},
		{"P-Preferred-Service", service},
		{"P-Preferred-Identity", bracket(from.public())},
		{"Content-Type", contentType},
	}}
}

// Content is what a server sends in one message.
type Content struct {
	Announcements []usage.Announcement
	// Coexistence writes LTE bearers as the eMBMS halves of 5G announcements (see
	// [usage.Info.Marshal]). Otherwise each system has a body of its own.
	Coexistence bool
	SDP         *sdp.Description
	Downloads   []usage.Download
	// MIKEY is the binary message that goes with Downloads.
	MIKEY []byte
	// Location is a location-info body.
	Location []byte
}

// NewFromServer returns a message from a participating function to a user:
// announcements (TS 24.379 14.2.2.2), a MuSiK download (14.2.2.5), or a location
// configuration or request (13.2).
func NewFromServer(server sipuri.URI, to Identity, c Content) (Outbound, error) {
	parts, err := c.usageParts()
	if err != nil {
		return Outbound{}, err
	}
	if c.Location != nil {
		parts = append(parts, newPart(location.ContentType, c.Location))
	}
	if len(parts) == 0 {
		return Outbound{}, errors.New("the message has no announcement, download or location body")
	}
	if c.SDP != nil {
		parts = append(parts, sipbody.Part{Type: sdpType, Content: []byte(c.SDP.String()), Disposition: "render"}) // TS 24.379 14.2.2.2
	}
	if c.MIKEY != nil {
		parts = append(parts, newPart(mikeyType, c.MIKEY))
	}
	if !to.MCPTTID.IsZero() {
		parts = append(parts, userInfo(to.MCPTTID))
	}
	contentType, body := sipbody.Pack(parts...)
	return Outbound{From: Identity{server, server}, To: to.public(), Body: body, Headers: []Header{
		{"Accept-Contact", acceptContact},
		{"P-Asserted-Service", service},
		{"P-Asserted-Identity", bracket(server)},
		{"Content-Type", contentType},
	}}, nil
}

func (c Content) usageParts() ([]sipbody.Part, error) {
	var parts []sipbody.Part
	for _, system := range []radio.System{radio.MBMS, radio.MBS} {
		var info usage.Info
		for _, a := range c.Announcements {
			if inMBS := c.Coexistence || a.System == radio.MBS; inMBS == (system == radio.MBS) {
				info.Announcements = append(info.Announcements, a)
			}
		}
		for _, d := range c.Downloads {
			if (d.System == radio.MBS) == (system == radio.MBS) {
				info.Downloads = append(info.Downloads, d)
			}
		}
		if info.Announcements == nil && info.Downloads == nil {
			continue
		}
		body, err := info.Marshal(system)
		if err != nil {
			return nil, err
		}
		parts = append(parts, newPart(usage.ContentType(system), body))
	}
	return parts, nil
}

func bracket(uri sipuri.URI) string { return "<" + uri.String() + ">" }

func newPart(mediaType string, content []byte) sipbody.Part {
	return sipbody.Part{Type: mediaType, Content: content}
}
