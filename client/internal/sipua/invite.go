package sipua

import (
	"errors"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// ringTime is how long an INVITE may have only provisional responses before
	// it is cancelled. It is a proxy's Timer C (RFC 3261 16.6).
	ringTime = 3 * time.Minute
	// maxFinals bounds the different final responses to one INVITE that are acknowledged.
	maxFinals = 8
)

var errCancelled = errors.New("cancelled before it was sent")

// sentInvite is what is needed to cancel and to acknowledge one attempt at an
// INVITE. It outlives the attempt, because a final response is repeated until
// its ACK arrives.
type sentInvite struct {
	dialog      DialogState // as the INVITE was sent
	inDialog    bool
	via         *sip.ViaHeader
	credentials []sip.Header
	stream      *stream
	target      netip.AddrPort

	proceeding bool // a provisional response has come
	cancelled  bool // a CANCEL has been sent
	acks       map[final]*sip.Request
	expiry     timer
}

// final tells the final responses to an INVITE apart.
type final struct {
	success bool
	tag     string
}

func newSentInvite(tx *Transaction, req *sip.Request) *sentInvite {
	inv := &sentInvite{
		dialog: *tx.dialog, inDialog: tx.inDialog, via: req.Via(), stream: tx.stream, target: tx.target,
		acks: make(map[final]*sip.Request),
	}
	for _, name := range answerHeader {
		inv.credentials = append(inv.credentials, req.GetHeaders(name)...)
	}
	return inv
}

// rememberInvite keeps an attempt that has ended for Timer D or M (RFC 6026 7.2).
func (ua *UA) rememberInvite(key string, inv *sentInvite) {
	if invites := ua.calls.invites; len(invites) < maxPending {
		invites[key] = inv
		inv.expiry.set(ua.loop, sip.Timer_M, func() { delete(invites, key) })
	}
}

// receiveLate takes a response whose attempt has ended. A 200 that is new comes
// from another branch of a fork, or after we gave up. Nobody wants that call, so
// it is ended at once (RFC 3261 13.2.2.4).
func (ua *UA) receiveLate(key string, res *sip.Response) {
	inv := ua.calls.invites[key]
	if inv == nil || res.IsProvisional() {
		return
	}
	isNew := ua.acknowledge(inv, res)
	if isNew && res.IsSuccess() && !inv.inDialog {
		ua.newInDialog(sip.BYE, inv.answeredBy(res), Content{}, func(*sip.Response, error) {})
	}
}

// answeredBy returns the state of the dialog after a 200.
func (inv *sentInvite) answeredBy(res *sip.Response) *DialogState {
	state := inv.dialog
	if inv.inDialog {
		state.refreshTarget(res)
	} else {
		state.establish(res)
	}
	return &state
}

// acknowledge sends the ACK of a final response, and reports whether that is new.
// The ACK of a refusal belongs to the INVITE's transaction (RFC 3261 17.1.1.3).
// That of a 200 is a request in the dialog, with the INVITE's credentials (13.2.2.4).
func (ua *UA) acknowledge(inv *sentInvite, res *sip.Response) (isNew bool) {
	key := final{res.IsSuccess(), tagOf(res, "To")}
	ack, known := inv.acks[key]
	s, to := inv.stream, inv.target
	if key.success {
		to = ua.proxy.target
		if s != nil {
			s = ua.proxy.stream
		}
	}
	switch {
	case known:
	case len(inv.acks) >= maxFinals:
		return false
	case key.success:
		ack = newRequest(sip.ACK, inv.dialog.CSeq, inv.answeredBy(res), ua.newVia())
		for _, h := range inv.credentials {
			ack.AppendHeader(h)
		}
		if s != nil || ua.cfg.Transport != udp {
			ua.byStream(ack)
		}
	default:
		state := inv.dialog
		state.RemoteTag = key.tag
		ack = newRequest(sip.ACK, state.CSeq, &state, inv.via)
	}
	if !known {
		ack.SetBody(nil)
		inv.acks[key] = ack
	}

	// An ACK that cannot leave now is sent when the response comes again.
	switch {
	case s != nil:
		s.write([]byte(ack.String()))
	case ua.cfg.Transport == udp:
		_ = ua.net.send([]byte(ack.String()), to)
	default:
		ua.connect()
	}
	return !known
}

// inviteProceeds takes a provisional response to an INVITE.
func (ua *UA) inviteProceeds(tx *Transaction) {
	if tx.invite.proceeding {
		return
	}
	tx.invite.proceeding = true
	ua.leaveWindow(tx)
	tx.late.set(ua.loop, ringTime, func() { ua.cancelInvite(tx) })
	if tx.lastAttempt {
		ua.cancelInvite(tx)
	}
}

// cancelInvite gives an INVITE up. The CANCEL has to wait for a provisional
// response, and takes the INVITE's way (RFC 3261 9.1).
func (ua *UA) cancelInvite(tx *Transaction) {
	tx.lastAttempt = true
	inv := tx.invite
	if inv == nil {
		ua.end(tx, nil, errCancelled)
		return
	}
	if !inv.proceeding || inv.cancelled {
		return
	}
	inv.cancelled = true
	tx.late.set(ua.loop, sip.Timer_B, func() { ua.end(tx, nil, errors.New("no answer to a CANCEL")) })

	req := newRequest(sip.CANCEL, inv.dialog.CSeq, &inv.dialog, inv.via)
	req.SetBody(nil)
	cancel := &Transaction{
		ua: ua, request: request{method: sip.CANCEL, dialog: &inv.dialog}, lastAttempt: true,
		done: func(*sip.Response, error) {}, // only the INVITE's response counts
	}
	ua.count(cancel, tx.sender)
	ua.transmit(cancel, req, inv.stream, inv.target)
}
