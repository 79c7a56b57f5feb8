package sipua

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

// restartCSeqGap is added to a stored CSeq. It is more than the requests that a
// dialog sends in its life, so the state need not be stored again after each.
const restartCSeqGap = 1 << 20

// Invite starts a call (RFC 3261 13.2). done gets the final response, or status
// 487 when the dialog is hung up before that. Unless it is a 2xx, the dialog has
// then ended.
func (ua *UA) Invite(out message.Outbound, done func(Response)) *Dialog {
	d := &Dialog{ua: ua, state: *newDialogState(out.From, out.To), outgoing: true}
	d.publishState()
	finish := func(r Response) {
		if once := done; once != nil {
			done = nil
			once(r)
		}
	}
	d.abandon = func() { finish(Response{Result: Result{Status: 487, Text: phrase[487]}}) }
	ua.loop.post(func() {
		if ua.calls.count >= MaxDialogs {
			d.phase = ended
			finish(responseOf(nil, fmt.Errorf("there are %d calls already", MaxDialogs)))
			return
		}
		ua.addDialog(d)
		d.ours = &Transaction{ua: ua, request: request{method: sip.INVITE, dialog: &d.state, Content: Content{out.Headers, out.Body}}}
		d.ours.done = func(res *sip.Response, err error) { finish(d.inviteAnswered(res, err)) }
		ua.begin(d.ours, ua.user(out.From.MCPTTID))
	})
	return d
}

// inviteAnswered takes the outcome of our first INVITE, whose ACK has been sent.
func (d *Dialog) inviteAnswered(res *sip.Response, err error) Response {
	d.ours, d.abandon = nil, nil
	response := responseOf(res, err)
	if res == nil || !res.IsSuccess() {
		d.end(response.Result)
		return response
	}
	d.phase = confirmed
	d.state.establish(res)
	d.publishState()
	if d.state.tooLong() {
		d.hungUp, response = true, responseOf(nil, errors.New("the route of the call is too long"))
	}
	if d.hungUp { // the 200 has crossed our CANCEL (RFC 3261 15)
		d.sendBye()
	}
	return response
}

// Reinvite sends an INVITE in the dialog (RFC 3261 14.1). If it meets another,
// done gets status 491, and in RetryAfter the time to wait before the next try.
func (d *Dialog) Reinvite(c Content, done func(Response)) { d.refresh(sip.INVITE, c, done) }

// Update is [Dialog.Reinvite] for an UPDATE (RFC 3311).
func (d *Dialog) Update(c Content, done func(Response)) { d.refresh(sip.UPDATE, c, done) }

// refresh sends a target refresh request.
func (d *Dialog) refresh(method sip.RequestMethod, c Content, done func(Response)) {
	d.ua.loop.post(func() {
		if d.phase != confirmed || d.hungUp {
			done(Response{Result: Result{Status: 481, Text: "the call is not established"}})
			return
		}
		if d.inviting() && (method == sip.INVITE || len(c.Body) > 0) {
			done(Response{Result: Result{Status: 491, Text: phrase[491], RetryAfter: d.glareWait()}})
			return
		}
		tx := d.ua.newInDialog(method, &d.state, c, func(res *sip.Response, err error) {
			if method == sip.INVITE {
				d.ours = nil
			}
			response := responseOf(res, err)
			if response.Status == sip.StatusRequestPending {
				response.RetryAfter = d.glareWait()
			} else if res != nil && res.IsSuccess() {
				d.state.refreshTarget(res)
			}
			d.publishState()
			done(response)
		})
		if method == sip.INVITE {
			d.ours = tx
		}
	})
}

// inviting reports whether an INVITE of either side has no final response yet.
func (d *Dialog) inviting() bool { return d.ours != nil || d.theirs != nil && !d.theirs.done }

// glareWait returns the wait after a 491. It is longer for the side that made
// the Call-ID (RFC 3261 14.1).
func (d *Dialog) glareWait() time.Duration {
	const step = 10 * time.Millisecond
	if d.outgoing {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond).Truncate(step)
	}
	return step + rand.N(2*time.Second).Truncate(step)
}

func (d *Dialog) sendBye() {
	if !d.byeSent {
		d.byeSent = true
		d.ua.newInDialog(sip.BYE, &d.state, Content{}, func(res *sip.Response, err error) { d.end(resultOf(res, err)) })
	}
}

// Bye ends a dialog that an earlier process has left behind. It waits for the
// user's registration, without which a core would refuse it. done may be nil.
func (ua *UA) Bye(state DialogState, done func(Result)) {
	state.CSeq += restartCSeqGap
	ua.loop.post(func() {
		ua.afterRegistering(state.user(), func() {
			ua.newInDialog(sip.BYE, &state, Content{}, func(res *sip.Response, err error) {
				if done != nil {
					done(resultOf(res, err))
				}
			})
		})
	})
}

// newInDialog begins a transaction in a dialog.
func (ua *UA) newInDialog(method sip.RequestMethod, state *DialogState, c Content, done func(*sip.Response, error)) *Transaction {
	tx := &Transaction{ua: ua, request: request{method: method, dialog: state, inDialog: true, Content: c}, done: done}
	ua.begin(tx, ua.user(state.user()))
	return tx
}
