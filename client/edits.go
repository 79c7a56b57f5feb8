package client

import (
	"errors"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/ledger"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
)

// The two requests by which an app or an operator changes a user's ledger.

var errBusy = api.Errorf(api.CodeLimit, "%d requests are waiting already", maxWaiting)

func (a *Agent) forget(c *conn, call *server.Call, r api.Forget) *api.Error {
	u, refusal := a.userNamed(r.User)
	if refusal != nil {
		return refusal
	}
	if !c.privileged() && !u.allows(c.UID()) {
		return forbidden(c)
	}
	id := radio.BearerID{System: r.System, ID: r.Bearer}
	accepted := a.inLane(u, &a.waitingEdits, func() (then func()) {
		a.mail.post(func() { u.rules.Forget(id) })
		err := u.ledger.Forget(id)
		return func() {
			switch {
			case errors.Is(err, ledger.ErrUnknownBearer):
				call.Fail(api.Errorf(api.CodeUnknownBearer, "bearer: %s is not announced to %s", id, u.MCPTTID))
			case err != nil:
				call.Fail(api.Errorf(api.CodeUnavailable, "forgotten, but not in the store, which cannot be written: %v", err))
			default:
				call.Reply(nil)
			}
		}
	})
	if !accepted {
		return errBusy
	}
	return nil
}

func (a *Agent) keysSet(c *conn, call *server.Call, r api.KeysSet) *api.Error {
	u, refusal := a.userFor(c, r.User)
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
	accepted := a.inLane(u, &a.waitingEdits, func() (then func()) {
		change, err := u.ledger.SetKey(r.Kind, key, groups)
		return func() {
			if err != nil {
				call.Fail(api.Errorf(api.CodeLimit, "%v", err))
				return
			}
			a.update(u, change)
			a.settle()
			call.Reply(nil)
		}
	})
	if !accepted {
		return errBusy
	}
	return nil
}
