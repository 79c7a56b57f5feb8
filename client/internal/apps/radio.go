package apps

import (
	"mcpttd/api"
	"mcpttd/radio"
	"mcpttd/radio/external"
	"mcpttd/radio/sim"
)

// The sim and the external radio are driven over the socket. Each reply leaves
// once the rules have seen the change.

// backendFor returns the radio if it is a B, and the caller may drive it.
func backendFor[B radio.Backend](s *Service, c *conn, name string) (B, *api.Error) {
	backend, ok := s.Radio.(B)
	switch {
	case !privileged(c.Conn):
		return backend, api.Errorf(api.CodeForbidden, "only root and the daemon's own user may drive the radio")
	case !ok:
		return backend, api.Errorf(api.CodeUnsupported, "the radio backend is %q, not %q", s.Status.Radio.Backend, name)
	}
	return backend, nil
}

func (s *Service) setSim(q request, r api.SimSet) *api.Error {
	backend, refusal := backendFor[*sim.Backend](s, q.conn, "sim")
	if refusal != nil {
		return refusal
	}
	if err := backend.Set(r.Update); err != nil {
		return api.Errorf(api.CodeBadRequest, "%v", err)
	}
	s.ReadRadio()
	q.Reply(nil)
	return nil
}

func (s *Service) attachRadio(q request) *api.Error {
	backend, refusal := backendFor[*external.Backend](s, q.conn, "external")
	switch {
	case refusal != nil:
		return refusal
	case s.driver != nil && s.driver != q.conn:
		return api.Errorf(api.CodeBusy, "%v", external.ErrAttached)
	}
	q.Reply(nil)
	if backend.Attach(driver{q.conn}) == nil { // it fails if this app is attached already
		s.driver = q.conn
		s.Log.Info("app drives the radio", "uid", q.conn.UID())
		s.ReadRadio()
	}
	return nil
}

func (s *Service) setRadio(q request, r api.RadioSet) *api.Error {
	backend, refusal := backendFor[*external.Backend](s, q.conn, "external")
	switch {
	case refusal != nil:
		return refusal
	case s.driver != q.conn:
		return api.Errorf(api.CodeNotAttached, "call radio.attach first")
	}
	if err := backend.Set(r.Update, r.Active); err != nil {
		return api.Errorf(api.CodeBadRequest, "%v", err)
	}
	s.ReadRadio()
	q.Reply(nil)
	return nil
}

// endDriving follows the end of a connection: without its driver the radio is lost.
func (s *Service) endDriving(c *conn) {
	if backend, ok := s.Radio.(*external.Backend); ok && s.driver == c {
		s.driver = nil
		s.Log.Info("app no longer drives the radio", "uid", c.UID())
		backend.Detach()
		s.ReadRadio()
	}
}

// driver passes the external radio's requests to the attached connection.
type driver struct{ conn *conn }

func (d driver) Start(b radio.Bearer) { d.conn.Send(api.RadioStart{Bearer: b}) }
func (d driver) Stop(b radio.Bearer)  { d.conn.Send(api.RadioStop{Bearer: b}) }
