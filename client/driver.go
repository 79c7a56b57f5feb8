package client

import (
	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/radio"
	"mcpttd/radio/external"
	"mcpttd/radio/sim"
)

// The sim and the external radio are driven over the socket. Each reply leaves
// once the rules have seen the change.

// backendFor returns the radio if it is a B, and the caller may drive it.
func backendFor[B radio.Backend](a *Agent, c *conn, name string) (B, *api.Error) {
	backend, ok := a.config.Radio.(B)
	switch {
	case !c.privileged():
		return backend, api.Errorf(api.CodeForbidden, "only root and the daemon's own user may drive the radio")
	case !ok:
		return backend, api.Errorf(api.CodeUnsupported, "the radio backend is %q, not %q", a.config.Backend, name)
	}
	return backend, nil
}

func (a *Agent) simSet(c *conn, call *server.Call, r api.SimSet) *api.Error {
	backend, refusal := backendFor[*sim.Backend](a, c, "sim")
	if refusal != nil {
		return refusal
	}
	if err := backend.Set(r.Update); err != nil {
		return api.Errorf(api.CodeBadRequest, "%v", err)
	}
	a.readRadio()
	call.Reply(nil)
	return nil
}

func (a *Agent) radioAttach(c *conn, call *server.Call) *api.Error {
	backend, refusal := backendFor[*external.Backend](a, c, "external")
	switch {
	case refusal != nil:
		return refusal
	case a.driver != nil && a.driver != c:
		return api.Errorf(api.CodeBusy, "%v", external.ErrAttached)
	}
	call.Reply(nil)
	if backend.Attach(driver{c}) == nil { // or else c is attached already
		a.driver = c
		a.readRadio()
	}
	return nil
}

func (a *Agent) radioSet(c *conn, call *server.Call, r api.RadioSet) *api.Error {
	backend, refusal := backendFor[*external.Backend](a, c, "external")
	switch {
	case refusal != nil:
		return refusal
	case a.driver != c:
		return api.Errorf(api.CodeNotAttached, "call radio.attach first")
	}
	if err := backend.Set(r.Update, r.Active); err != nil {
		return api.Errorf(api.CodeBadRequest, "%v", err)
	}
	a.readRadio()
	call.Reply(nil)
	return nil
}

// endDriving follows the end of a connection: without its driver the radio is lost.
func (a *Agent) endDriving(c *conn) {
	if backend, ok := a.config.Radio.(*external.Backend); ok && a.driver == c {
		a.driver = nil
		backend.Detach()
		a.readRadio()
	}
}

// driver passes the external radio's requests to the attached connection.
type driver struct{ conn *conn }

func (d driver) Start(b radio.Bearer) { d.conn.Send(api.RadioStart{Bearer: b}) }
func (d driver) Stop(b radio.Bearer)  { d.conn.Send(api.RadioStop{Bearer: b}) }
