package message

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/xmltree"
	"mcpttd/client/location"
	"mcpttd/client/mikey"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
)

// The media types that are not those of another package.
const (
	infoType  = "application/vnd.3gpp.mcptt-info+xml"
	sdpType   = "application/sdp"
	mikeyType = "application/mikey"
)

// maxAnnouncements is as many bearers as one user may have.
const maxAnnouncements = 1024

// Inbound is what a MESSAGE says.
type Inbound struct {
	// Server is the public service identity of the participating function.
	Server sipuri.URI
	// User is the MCPTT ID in the mcptt-info body, or zero.
	User sipuri.URI
	// Addressees are the Request-URI, then To.
	Addressees []sipuri.URI

	Announcements []usage.Announcement
	// SDP is nil if the message has none.
	SDP       *sdp.Description
	Downloads []usage.Download
	// MIKEY is the application/mikey part, decoded.
	MIKEY    []byte
	Location *location.Info
	Reports  []usage.Report
}

// Parse reads a MESSAGE from the server, and makes every check that needs no state.
//
// With a refusal other than 403, the Inbound still has Server, User, Addressees
// and the valid cancellations, which the client must obey.
func Parse(r Request) (Inbound, *Refusal) {
	if refusal := r.check("P-Asserted-Service"); refusal != nil {
		return Inbound{Addressees: r.addressees()}, refusal
	}
	in, refusal := r.parseBody()
	in.Addressees = r.addressees()
	var err error
	if in.Server, err = r.server(); err != nil && refusal == nil {
		return in.refused(), malformed(err)
	}
	return in, refusal
}

// ParseFromClient reads a MESSAGE in the other direction, as the server gets it.
// Server is then its Request-URI.
func ParseFromClient(r Request) (Inbound, *Refusal) {
	// A proxy on the way asserts the service that the client prefers (RFC 6050 5).
	if refusal := r.check("P-Preferred-Service", "P-Asserted-Service"); refusal != nil {
		return Inbound{}, refusal
	}
	in, refusal := r.parseBody()
	in.Addressees = r.addressees()
	in.Server, _ = sipuri.Parse(r.URI)
	return in, refusal
}

// check refuses what is not a MESSAGE with the MCPTT service in one of the headers.
func (r Request) check(headers ...string) *Refusal {
	if r.Method != string(sip.MESSAGE) {
		return Refuse(sip.StatusMethodNotAllowed, "the method is %.20q, not MESSAGE", r.Method)
	}
	if !slices.ContainsFunc(headers, r.namesService) {
		return Refuse(sip.StatusForbidden, "there is no %s with %s", headers[0], service)
	}
	return nil
}

func (r Request) parseBody() (Inbound, *Refusal) {
	for _, coding := range r.Values("Content-Encoding") {
		if !strings.EqualFold(coding, "identity") {
			return Inbound{}, Refuse(sip.StatusUnsupportedMediaType, "the Content-Encoding %.20q is not supported", coding)
		}
	}
	return ParseBody(r.Value("Content-Type"), r.Body)
}

// ParseBody is [Parse] for a body alone.
func ParseBody(contentType string, body []byte) (Inbound, *Refusal) {
	if len(body) > MaxSize {
		return Inbound{}, Refuse(sip.StatusRequestEntityTooLarge, "the body is longer than %d octets", MaxSize)
	}
	var in Inbound
	var refusal *Refusal
	parts, err := sipbody.Unpack(contentType, body)
	switch {
	case errors.Is(err, sipbody.ErrTooManyParts):
		refusal = Refuse(sip.StatusRequestEntityTooLarge, "%v", err)
	case err != nil:
		refusal = malformed(err)
	case !slices.ContainsFunc(parts, isSubject):
		refusal = Refuse(sip.StatusUnsupportedMediaType, "there is no usage-info or location-info body in %.60q", sipbody.MediaType(contentType))
	}
	// Every part is read whatever became of the others: it may cancel a bearer.
	for _, p := range parts {
		if err := in.read(p); errors.Is(err, sdp.ErrKey) || err != nil && p.Type == mikeyType {
			refusal = cmp.Or(refusal, RefuseKey(err))
		} else if err != nil {
			refusal = cmp.Or(refusal, malformed(err))
		}
	}
	if refusal = cmp.Or(refusal, in.check()); refusal != nil {
		return in.refused(), refusal
	}
	return in, nil
}

// isSubject tells the parts that a message is about from those that go with them.
func isSubject(p sipbody.Part) bool {
	return usage.IsContentType(p.Type) || p.Type == location.ContentType
}

func (in *Inbound) read(p sipbody.Part) (err error) {
	blank := len(bytes.TrimSpace(p.Content)) == 0
	switch {
	case usage.IsContentType(p.Type):
		info, err := usage.Parse(xmlOf(p))
		in.Announcements = append(in.Announcements, info.Announcements...)
		in.Downloads = append(in.Downloads, info.Downloads...)
		in.Reports = append(in.Reports, info.Reports...)
		return inPart("usage-info", err)
	case p.Type == location.ContentType && in.Location != nil,
		p.Type == sdpType && in.SDP != nil && in.SDP.String() != string(p.Content),
		p.Type == mikeyType && in.MIKEY != nil:
		return fmt.Errorf("there is a second %s part", p.Type)
	case p.Type == location.ContentType:
		info, err := location.Parse(xmlOf(p))
		in.Location = &info
		return inPart("location-info", err)
	case blank:
	case p.Type == infoType:
		user, err := parseInfo(xmlOf(p))
		in.User = cmp.Or(in.User, user)
		return inPart("mcptt-info", err)
	case p.Type == sdpType:
		in.SDP, err = sdp.Parse(p.Content)
	case p.Type == mikeyType && p.Content[0] == mikeyVersion:
		in.MIKEY = p.Content
	case p.Type == mikeyType:
		in.MIKEY, err = mikey.Decode(p.Content)
	}
	return err
}

// mikeyVersion starts a binary MIKEY message (RFC 3830 6.1), and never its base64.
const mikeyVersion = 1

func xmlOf(p sipbody.Part) []byte { return xmltree.WithCharset(p.Content, p.Charset) }

func inPart(name string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// check looks at how the parts fit together.
func (in Inbound) check() *Refusal {
	if len(in.Announcements) > maxAnnouncements {
		return Refuse(sip.StatusRequestEntityTooLarge, "there are more than %d announcements", maxAnnouncements)
	}
	if len(in.Downloads) > 0 && in.MIKEY == nil {
		return Refuse(sip.StatusBadRequest, "the MuSiK download has no %s part", mikeyType)
	}
	// Without an SDP an update keeps the stored one, which only the caller knows.
	for _, a := range in.Announcements {
		if _, refusal := generalLine(a, in.SDP); refusal != nil && in.SDP != nil {
			return refusal
		}
	}
	return nil
}

// refused returns what holds of a message that is refused.
func (in Inbound) refused() Inbound {
	return Inbound{Server: in.Server, User: in.User, Addressees: in.Addressees, Announcements: usage.Cancellations(in.Announcements)}
}
