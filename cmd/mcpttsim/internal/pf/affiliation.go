package pf

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// The event packages of PUBLISH.
const (
	eventSettings    = "poc-settings"
	eventAffiliation = "presence"
)

// onPublish takes service settings (TS 24.379 7.3.3) and affiliations (9.2.2.2.3).
// Publications never expire.
func (s *Server) onPublish(request *sip.Request) (*sip.Response, *message.Refusal) {
	u, refusal := s.admitToService(request)
	if refusal != nil {
		return nil, refusal
	}
	event, expires := header(request, "Event"), cmp.Or(header(request, "Expires"), "3600")
	if tag := header(request, "SIP-If-Match"); tag != "" && tag != u.entityTags[event] {
		return nil, message.Refuse(412, "there is no such publication") // RFC 3903 6
	}
	parts, err := readParts(request)
	if err != nil {
		return nil, badRequest(err)
	}
	removes := expires == "0"
	switch {
	case event != eventSettings && event != eventAffiliation:
		return nil, message.Refuse(489, "the event is neither %s nor %s", eventSettings, eventAffiliation)
	case event == eventAffiliation && !u.hasSettings && !removes:
		return nil, unknownUser()
	case removes && event == eventSettings:
		u.hasSettings = false
		s.affiliate(u, nil)
	case removes:
		s.affiliate(u, nil)
	case len(parts) == 0 && header(request, "SIP-If-Match") != "": // a refresh
	case event == eventSettings:
		err = checkSettings(u, parts)
		u.hasSettings = u.hasSettings || err == nil
	default:
		var groups []sipuri.URI
		if groups, err = readAffiliations(u, parts); err == nil {
			s.affiliate(u, groups)
		}
	}
	if err != nil {
		return nil, badRequest(err)
	}
	u.entityTags[event] = sip.GenerateTagN(16)
	response := accepted(request)
	response.AppendHeader(sip.NewHeader("SIP-ETag", u.entityTags[event]))
	response.AppendHeader(sip.NewHeader("Expires", expires))
	return response, nil
}

// checkPublisher checks that the mcptt-info part names the user.
func checkPublisher(u *user, p parts) (callInfo, error) {
	info, err := p.callInfo()
	if err == nil && !info.RequestURI.uri().Equal(u.MCPTTID) {
		err = fmt.Errorf("mcptt-request-uri is not %v", u.MCPTTID)
	}
	return info, err
}

func checkSettings(u *user, p parts) error {
	var settings struct {
		XMLName    xml.Name `xml:"urn:oma:params:xml:ns:poc:poc-settings poc-settings"`
		AnswerMode string   `xml:"entity>am-settings>answer-mode"`
	}
	info, err := checkPublisher(u, p)
	if err := errors.Join(err, p.decode("application/poc-settings+xml", &settings)); err != nil {
		return err
	}
	if info.ClientID == nil || settings.AnswerMode == "" {
		return errors.New("mcptt-client-id or answer-mode is missing")
	}
	return nil
}

func readAffiliations(u *user, p parts) (groups []sipuri.URI, _ error) {
	var presence struct {
		XMLName      xml.Name `xml:"urn:ietf:params:xml:ns:pidf presence"`
		Affiliations []struct {
			Group string `xml:"group,attr"`
		} `xml:"tuple>status>affiliation"`
	}
	_, err := checkPublisher(u, p)
	if err := errors.Join(err, p.decode("application/pidf+xml", &presence)); err != nil {
		return nil, err
	}
	for _, a := range presence.Affiliations {
		id, err := sipuri.Parse(a.Group)
		if err != nil {
			return nil, fmt.Errorf("an affiliation's group: %w", err)
		}
		groups = append(groups, id)
	}
	return groups, nil
}

// affiliate makes a user's affiliations those listed. A user who comes late to a
// call is invited to it (TS 24.379 10.1.1.4.6).
func (s *Server) affiliate(u *user, wanted []sipuri.URI) {
	for _, config := range s.config.Groups {
		g := s.groups[config.Name]
		m, now := g.members[u], slices.ContainsFunc(wanted, g.ID.Equal)
		switch before := m.affiliated; {
		case now && !before:
			m.affiliated, m.seen, m.left = true, true, false
			s.saw(u, Affiliated, g)
			s.inBackground(s.invitations(g))
		case before && !now:
			m.affiliated = false
			s.saw(u, Deaffiliated, g)
		}
	}
	for _, id := range wanted {
		if s.groupBy(func(g Group) bool { return g.ID.Equal(id) }) == nil {
			s.did("has no group %v for %s", id, u)
		}
	}
}

// Holds reports whether the state that an act brings about is there now. Only
// [Affiliated], [Deaffiliated] and [InCall] have one.
func (s *Server) Holds(user int, act Act, group string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.groups[group]
	if g == nil {
		return false
	}
	m := g.members[s.users[user]]
	return act == Affiliated && m.affiliated || act == Deaffiliated && !m.affiliated || act == InCall && m.inCall()
}
