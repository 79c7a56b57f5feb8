package sipua

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

// unacknowledged is our 200 to an INVITE, while it waits for its ACK.
type unacknowledged struct {
	answer *sip.Response // nil if there is none
	reply  *reply
	cseq   uint32
	first  bool // it is the one that made the dialog
	sent   time.Time
}

// serveCall serves a request that begins a dialog or belongs to one, or returns
// why it does not.
func (ua *UA) serveCall(in incoming) *message.Refusal {
	initial, d := in.IsInvite() && tagOf(in, "To") == "", ua.findDialog(in.Request)
	encoding := headerValue(in, "Content-Encoding")
	switch {
	case initial && ua.calls.handler == nil:
		return message.Refuse(480, "this client takes no calls")
	case !initial && d == nil:
		return message.Refuse(481, "there is no such call")
	case in.Method == sip.BYE:
		ua.inbound.respond(ua.newServerTx(in), plainOK)
		d.byeReceived()
		return nil
	case len(in.Body()) > 0 && encoding != "" && !strings.EqualFold(encoding, "identity"):
		return message.Refuse(415, "the content encoding %.30q is not supported", encoding)
	case len(in.reply.head)+len(in.reply.recordRoute) > maxDialogText:
		return message.Refuse(513, "the addresses and routes are over %d KiB", maxDialogText>>10)
	case initial:
		return ua.serveInvite(in)
	}
	return d.serve(in)
}

// serveInvite makes the dialog of a new INVITE (RFC 3261 12.1.1).
func (ua *UA) serveInvite(in incoming) *message.Refusal {
	user, _ := ua.addressee(in.Request)
	d := &Dialog{ua: ua, phase: invited, remoteCSeq: cseqOf(in), addressee: user, state: DialogState{
		User: user.MCPTTID.String(), CallID: in.CallID().Value(), LocalURI: uriOf(in, "To"), LocalTag: in.id.tag(),
		RemoteURI: uriOf(in, "From"), RemoteTag: tagOf(in, "From"), Target: uriOf(in, "Contact"),
		Route: headerList(in, "Record-Route"),
	}}
	// A proxy that still has an old contact of ours may fork to both (RFC 3261 8.2.2.2).
	merged := slices.ContainsFunc(ua.calls.dialogs[d.state.CallID], func(other *Dialog) bool {
		return !other.outgoing && other.addressee == user && other.state.RemoteTag == d.state.RemoteTag && other.remoteCSeq == d.remoteCSeq
	})
	switch {
	case d.state.LocalURI == "" || d.state.RemoteURI == "" || d.state.Target == "":
		return message.Refuse(400, "one of From, To and Contact has no URI")
	case merged:
		return message.Refuse(482, "this INVITE has also come by another path")
	case ua.calls.count >= MaxDialogs:
		return message.Refuse(486, "there are %d calls already", MaxDialogs)
	}
	w, refusal := ua.hold(in)
	if refusal != nil {
		return refusal
	}
	giveUp := func(answer *sip.Response) {
		ua.answer(w, answer)
		d.end(nothingToSend)
		d.tellEnded(ErrCancelled)
	}
	w.tx.cancel = func() { giveUp(newAnswer(487)) }
	d.timer.set(ua.loop, sip.Timer_B, func() { giveUp(answerOf(message.Refuse(480, "the call was not answered in time"))) })
	d.theirs = w
	d.publishState()
	ua.addDialog(d)
	ua.calls.handler.Invite(d, user, message.FromSIP(in.Request))
	return nil
}

// Accept answers the first INVITE with 200, on behalf of a user.
func (d *Dialog) Accept(user message.Identity, c Content) {
	state := d.State()
	state.User = user.MCPTTID.String()
	d.snapshot.Store(&state)
	d.ua.loop.post(func() {
		if d.phase == invited {
			d.phase, d.state.User = confirmed, state.User
			d.acceptInvite(d.theirs, d.remoteCSeq, c)
			d.unacked.first = true
		}
	})
}

// Refuse answers the first INVITE with a refusal, which ends the dialog.
func (d *Dialog) Refuse(r *message.Refusal) {
	answer := answerOf(cmp.Or(r, message.Refuse(480, "the call is not taken")))
	d.ua.loop.post(func() {
		if d.phase == invited {
			d.ua.answer(d.theirs, answer)
			d.end(nothingToSend)
		}
	})
}

// serve passes a re-INVITE, an UPDATE or an INFO to the handler (RFC 3261 12.2.2,
// 14.2; RFC 3311 5.2).
func (d *Dialog) serve(in incoming) *message.Refusal {
	cseq, offer := cseqOf(in), in.IsInvite() || in.Method == sip.UPDATE && len(in.Body()) > 0
	switch {
	case d.hungUp:
		return message.Refuse(481, "the call is being ended")
	case cseq < d.remoteCSeq:
		return message.Refuse(500, "the request is out of order")
	case d.phase != confirmed:
		return &message.Refusal{Status: 500, Text: "the call is not established yet", RetryAfter: time.Second}
	case offer && d.ours != nil:
		return message.Refuse(491, "our own INVITE is under way")
	case offer && d.inviting():
		return &message.Refusal{Status: 500, Text: "an earlier INVITE is not answered yet", RetryAfter: time.Second + rand.N(9*time.Second)}
	}
	w, refusal := d.ua.hold(in)
	if refusal != nil {
		return refusal
	}
	d.remoteCSeq = cseq
	method, target := in.Method, uriOf(in, "Contact")
	if method == sip.INVITE {
		d.theirs = w
		d.stopRepeating() // the peer has had our last 200, though its ACK is lost
	}
	d.ua.calls.handler.Request(d, message.FromSIP(in.Request), func(c Content, refusal *message.Refusal) {
		d.ua.loop.post(func() {
			switch {
			case w.done:
				return
			case refusal != nil:
				d.ua.answer(w, answerOf(refusal, c.Headers...))
				return
			case method == sip.INFO:
				d.ua.answer(w, newOK(c))
				return
			case method == sip.UPDATE:
				d.ua.answer(w, d.newOKWithContact(c))
			default:
				d.acceptInvite(w, cseq, c)
			}
			d.state.Target = cmp.Or(target, d.state.Target)
			d.publishState()
		})
	})
	return nil
}

func newOK(c Content) *sip.Response {
	answer := newAnswer(200, c.Headers...)
	answer.SetBody(c.Body)
	return answer
}

func (d *Dialog) newOKWithContact(c Content) *sip.Response {
	user := d.ua.user(d.state.user())
	defer d.ua.forget(user)
	return newOK(Content{append(d.ua.dialogHeaders(user, &d.state), c.Headers...), c.Body})
}

// acceptInvite sends a 200, and repeats it until its ACK comes. It does so on
// every transport, since a later hop may be UDP (RFC 3261 13.3.1.4).
func (d *Dialog) acceptInvite(w *waiting, cseq uint32, c Content) {
	d.theirs = nil
	d.unacked = unacknowledged{answer: d.newOKWithContact(c), reply: w.reply, cseq: cseq, sent: time.Now()}
	d.ua.answer(w, d.unacked.answer)
	d.repeatAfter(sip.T1)
}

func (d *Dialog) repeatAfter(wait time.Duration) {
	if left := 64*sip.T1 - time.Since(d.unacked.sent); left <= wait {
		d.timer.set(d.ua.loop, left, func() {
			d.tellEnded(ErrNoACK)
			d.stopRepeating()
		})
		return
	}
	d.timer.set(d.ua.loop, wait, func() {
		r := *d.unacked.reply
		if s := r.to.stream; s != nil && s.ended { // RFC 3261 18.2.2
			r.to.stream = cmp.Or(d.ua.proxy.stream, s)
		}
		d.ua.reply(&r, d.unacked.answer)
		d.repeatAfter(min(2*wait, sip.T2))
	})
}

// stopRepeating ends the wait for an ACK, and sends a BYE that has waited for that.
func (d *Dialog) stopRepeating() {
	d.timer.stop()
	d.unacked = unacknowledged{}
	if d.hungUp {
		d.sendBye()
	}
}

// serveAck takes the ACK of a 200.
func (ua *UA) serveAck(req *sip.Request) {
	d := ua.findDialog(req)
	if d == nil || d.unacked.answer == nil || d.unacked.cseq != cseqOf(req) {
		return
	}
	d.stopRepeating()
	if len(req.Body()) > 0 && !d.hungUp {
		ua.calls.handler.Request(d, message.FromSIP(req), func(Content, *message.Refusal) {})
	}
}

// byeReceived ends the dialog (RFC 3261 15.1.2). A BYE that has overtaken the 200
// to our INVITE leaves a call to be hung up when that comes.
func (d *Dialog) byeReceived() {
	if d.phase == calling {
		d.hangUp()
		return
	}
	d.end(nothingToSend)
	d.tellEnded(ErrBye)
}
