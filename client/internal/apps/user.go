package apps

import (
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/internal/status"
	"mcpttd/client/internal/tracker"
	"mcpttd/client/internal/users"
	"mcpttd/client/location"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
)

// The requests that look at the users, or change what one of them knows.

func (s *Service) status(q request, r api.StatusRequest) *api.Error {
	view := status.View{Users: s.visibleTo(q.conn), Removed: privileged(q.Conn), DaemonWarnings: s.seesAll(q.conn)}
	if r.User != "" {
		u, refusal := s.userFor(q.conn, r.User)
		if refusal != nil {
			return refusal
		}
		view.Users, view.Removed = []*users.User{u}, false
	}
	s.Status.Gather(view, func(status api.Status) { q.Reply(status) })
	return nil
}

// watch starts with the stored key messages that only an app can open.
func (s *Service) watch(q request) *api.Error {
	q.Reply(nil)
	if s.Watchers.Add(q.conn) {
		for _, u := range s.visibleTo(q.conn) {
			u.SendSealed(q.conn.Send)
		}
	}
	return nil
}

func (s *Service) forget(q request, r api.Forget) *api.Error {
	u, refusal := s.userNamed(r.User)
	switch {
	case refusal != nil:
		return refusal
	case !privileged(q.Conn) && !u.Allows(q.conn.UID()):
		return forbidden(q.conn)
	}
	u.Forget(radio.BearerID{System: r.System, ID: r.Bearer}, q.finish)
	return nil
}

func (s *Service) setKey(q request, r api.KeysSet) *api.Error {
	u, refusal := s.userFor(q.conn, r.User)
	if refusal != nil {
		return refusal
	}
	csID := -1
	if r.CSID != nil {
		csID = int(*r.CSID)
	}
	key, err := srtcp.NewKey(uint32(r.KeyID), r.Key, r.Rand, csID)
	if err != nil {
		return api.Errorf(api.CodeBadRequest, "%v", err)
	}
	if key.ID() == 0 {
		return api.Errorf(api.CodeBadRequest, "key_id: zero is no ID")
	}
	groups := make([]sipuri.URI, len(r.Groups))
	for i, text := range r.Groups {
		if groups[i], refusal = parseURI("groups", text); refusal != nil {
			return refusal
		}
	}
	u.SetKey(ledger.AppKey{Kind: r.Kind, Key: key, Groups: groups, AllowClear: r.AllowClear}, q.finish)
	return nil
}

func (s *Service) setLocation(q request, r api.LocationSet) *api.Error {
	u, refusal := s.userFor(q.conn, r.User)
	if refusal != nil {
		return refusal
	}
	if u.NoLocation {
		return api.Errorf(api.CodeUnsupported, "location reporting is switched off for this user")
	}
	event, err := location.ParseEvent(r.Event)
	if r.Event != "" && err != nil {
		return api.Errorf(api.CodeBadRequest, "event: %v", err)
	}
	u.Location.Track(func(t *tracker.Tracker, now time.Time) {
		if r.Emergency != nil {
			t.SetEmergency(now, *r.Emergency)
		}
		if r.Position != nil {
			t.SetPosition(now, radio.Position{Lat: r.Position.Lat, Lon: r.Position.Lon, Time: now})
		}
		if r.Event != "" {
			t.Signal(now, event)
		}
		q.Reply(nil)
	})
	return nil
}
