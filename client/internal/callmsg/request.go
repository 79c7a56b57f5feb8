// Package callmsg reads and writes what SIP carries for affiliation and group
// calls (TS 24.379 7.2, 9.2 and 10.1): headers, XML bodies, offers and answers.
package callmsg

import (
	"cmp"
	"strconv"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

const (
	service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

	sdpType      = "application/sdp"
	infoType     = "application/vnd.3gpp.mcptt-info+xml"
	settingsType = "application/poc-settings+xml"
	pidfType     = "application/pidf+xml"

	presenceNamespace = "urn:3gpp:ns:mcpttPresInfo:1.0"

	// forever is the Expires of a publication (TS 24.379 7.2.3, 9.2.1.2).
	forever = "4294967295"
)

// Account is a user as its server knows it.
type Account struct {
	message.Identity
	// Server is the public service identity of the participating function.
	Server   sipuri.URI
	ClientID string
}

// Settings returns the PUBLISH of the service settings (TS 24.379 7.2.3).
func (a Account) Settings(etag string) message.Outbound {
	settings := xmltree.E("poc-settings", xmltree.E("entity",
		xmltree.E("am-settings", xmltree.T("answer-mode", "automatic")),
	).With("id", a.ClientID))
	return a.publish("poc-settings", forever, etag,
		info(uriParam("mcptt-request-uri", a.MCPTTID), a.clientID()),
		sipbody.Part{Type: settingsType, Content: xmltree.Marshal(settings, "urn:oma:params:xml:ns:poc:poc-settings")})
}

// Affiliation returns the PUBLISH that makes groups the whole of the user's
// affiliation (TS 24.379 9.2.1.2). id must be unique. It has no XML prefixes,
// with which some servers accept the request and ignore it.
func (a Account) Affiliation(etag, id string, groups []sipuri.URI) message.Outbound {
	user := info(uriParam("mcptt-request-uri", a.MCPTTID))
	if len(groups) == 0 {
		return a.publish("presence", "0", etag, user)
	}
	status := xmltree.E("status")
	for _, group := range groups {
		status.Add((&xmltree.Node{Name: "affiliation", Space: presenceNamespace}).With("group", group.String()))
	}
	presence := xmltree.E("presence",
		xmltree.E("tuple", status).With("id", a.ClientID),
		&xmltree.Node{Name: "p-id", Space: presenceNamespace, Text: id},
	).With("entity", a.MCPTTID.String())
	return a.publish("presence", forever, etag, user,
		sipbody.Part{Type: pidfType, Content: xmltree.Marshal(presence, "urn:ietf:params:xml:ns:pidf")})
}

func (a Account) publish(event, expires, etag string, parts ...sipbody.Part) message.Outbound {
	headers := []message.Header{header("Event", event), header("Expires", expires)}
	if etag != "" {
		headers = append(headers, header("SIP-If-Match", etag))
	}
	return a.outbound(a.Server, content(headers, parts...))
}

// Emergency is what an INVITE says of the call's emergency state.
type Emergency uint8

// The values of [Invitation.Emergency].
const (
	EmergencyUnchanged Emergency = iota
	EmergencyStart
	EmergencyCancel
)

// Invitation is an INVITE or re-INVITE of ours.
type Invitation struct {
	Group     sipuri.URI
	Type      api.CallType
	Emergency Emergency
	Timer     SessionTimer
	Offer     []byte
}

// Invite returns an INVITE to the server or to a session identity (TS 24.379
// 10.1.1.2.1.1, 10.1.2.2.1.1).
func (a Account) Invite(to sipuri.URI, i Invitation) message.Outbound {
	c := a.Reinvite(i)
	c.Headers = append([]message.Header{
		header("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"),
		header("Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`),
	}, c.Headers...)
	return a.outbound(to, c)
}

// Reinvite returns a re-INVITE (TS 24.379 10.1.1.2.1.3, 10.1.1.2.1.4).
func (a Account) Reinvite(i Invitation) sipua.Content {
	params := []*xmltree.Node{xmltree.T("session-type", string(i.Type)), uriParam("mcptt-request-uri", i.Group)}
	if i.Emergency != EmergencyUnchanged {
		params = append(params, param("emergency-ind", "mcpttBoolean", strconv.FormatBool(i.Emergency == EmergencyStart)))
	}
	if i.Emergency == EmergencyStart {
		params = append(params, param("alert-ind", "mcpttBoolean", "false"))
	}
	return content(i.Timer.requestHeaders(), sipbody.Part{Type: sdpType, Content: i.Offer}, info(append(params, a.clientID())...))
}

// Update returns the UPDATE that refreshes a session.
func Update(t SessionTimer) sipua.Content { return content(t.requestHeaders()) }

// Accept returns our 200 to an INVITE or UPDATE of the server's, with sdp unless
// that is nil, and takes the request's session interval into t.
func Accept(r message.Request, t *SessionTimer, sdp []byte) sipua.Content {
	headers := t.accept(r)
	if sdp == nil {
		return content(headers)
	}
	return content(headers, sipbody.Part{Type: sdpType, Content: sdp})
}

// Granted returns for how long a 200 accepts a publication.
func Granted(r sipua.Response) time.Duration {
	granted, ok := seconds(cmp.Or(r.Value("Expires"), forever))
	if !ok {
		return time.Hour // the default of RFC 3856 6.4
	}
	return granted
}

func (a Account) outbound(to sipuri.URI, c sipua.Content) message.Outbound {
	return message.Outbound{From: a.Identity, To: to, Body: c.Body, Headers: append([]message.Header{
		header("P-Preferred-Service", service),
		header("P-Preferred-Identity", "<"+cmp.Or(a.PublicID, a.MCPTTID).String()+">"),
	}, c.Headers...)}
}

func content(headers []message.Header, parts ...sipbody.Part) sipua.Content {
	if len(parts) == 0 {
		return sipua.Content{Headers: headers}
	}
	contentType, body := sipbody.Pack(parts...)
	return sipua.Content{Headers: append(headers, header("Content-Type", contentType)), Body: body}
}

func header(name, value string) message.Header { return message.Header{Name: name, Value: value} }

// info returns an mcptt-info part. Its parameters must be in the schema's order.
func info(params ...*xmltree.Node) sipbody.Part {
	root := xmltree.E("mcpttinfo", xmltree.E("mcptt-Params", params...))
	return sipbody.Part{Type: infoType, Content: xmltree.Marshal(root, "urn:3gpp:ns:mcpttInfo:1.0")}
}

func (a Account) clientID() *xmltree.Node { return param("mcptt-client-id", "mcpttString", a.ClientID) }

func uriParam(name string, uri sipuri.URI) *xmltree.Node {
	return param(name, "mcpttURI", uri.String())
}

func param(name, valueType, value string) *xmltree.Node {
	return xmltree.E(name, xmltree.T(valueType, value)).With("type", "Normal")
}
