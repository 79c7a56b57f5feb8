package sipua

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

const (
	// maxWaiting and maxWaitingOctets bound the requests that a handler has still to answer.
	maxWaiting       = 2000
	maxWaitingOctets = 16 << 20
	// maxAnswered bounds the transactions that are kept for retransmissions.
	maxAnswered = 8192
	// maxRepeated bounds those that hold a whole response, in order to repeat it.
	maxRepeated = 16
)

// requestID is the same for a request, its retransmissions, its CANCEL and the
// ACK of its refusal. It has a fixed size however long the headers are.
type requestID [16]byte

// identify adds Call-ID, CSeq and the sender's tag to the key of RFC 3261 17.2.3,
// for peers whose branches are not unique.
func identify(req *sip.Request) requestID {
	method, via := req.Method, topVia(req)
	if req.IsAck() || req.IsCancel() {
		method = sip.INVITE
	}
	host, port := sentBy(via)
	key := fmt.Sprintln(param(via, "branch"), host, port, method, headerValue(req, "Call-ID"), tagOf(req, "From"), cseqOf(req))
	sum := sha256.Sum256([]byte(key))
	return requestID(sum[:])
}

// tag returns our tag in To, which is thus the same for a retransmission.
func (id requestID) tag() string { return hex.EncodeToString(id[:8]) }

func cseqOf(msg sip.Message) uint32 {
	if cseq := msg.CSeq(); cseq != nil {
		return cseq.SeqNo
	}
	return 0
}

// sipgo's server transaction keeps its request and its response to the end, but
// reads only the method, the transport and the status. So it gets one of these
// stand-ins and an answer, and its link completes the response. The stand-ins
// count as UDP: Timer J then runs, and a MESSAGE that is repeated on a new
// connection is not handled twice either.
var (
	anyNonInvite = &sip.Request{Method: sip.MESSAGE}
	anyInvite    = &sip.Request{Method: sip.INVITE}
)

// serverTx is a server transaction (RFC 3261 17.2).
type serverTx struct {
	*sip.ServerTx
	id requestID
	// reply is what the link completes. To save memory it is nil between the
	// transmissions of a final answer, unless a timer repeats that.
	reply    atomic.Pointer[reply]
	refused  bool
	repeated bool   // it counts towards maxRepeated
	cancel   func() // what a CANCEL does; nil once it is too late
}

func (ua *UA) newServerTx(in incoming) *serverTx {
	tx, standIn := &serverTx{id: in.id}, anyNonInvite
	if in.IsInvite() {
		standIn = anyInvite
	}
	tx.reply.Store(in.reply)
	tx.ServerTx = sip.NewServerTx("", standIn, link(func(answer sip.Message) error {
		if r := tx.reply.Load(); r != nil {
			ua.reply(r, answer.(*sip.Response))
		}
		return nil // an answer that is lost is repeated
	}), silent)
	tx.OnTerminate(func(string, error) { ua.loop.post(ua.inbound.prune) })
	_ = tx.Init() // never fails
	ua.inbound.open[in.id] = tx
	return tx
}

// respond gives the final answer. The refusal of an INVITE by UDP is repeated
// until its ACK, and any answer when the request comes again.
func (in *inbound) respond(tx *serverTx, answer *sip.Response) {
	tx.cancel, tx.refused = nil, !answer.IsSuccess()
	_ = tx.Respond(answer) // its link reports no error
	if tx.Origin().IsInvite() && tx.refused && tx.reply.Load().to.stream == nil && in.repeated < maxRepeated {
		tx.repeated = true
		in.repeated++
	} else {
		tx.reply.Store(nil)
	}
	in.answered = append(in.answered, tx)
	in.prune()
}

// retransmitted answers a request that has come again.
func (tx *serverTx) retransmitted(r *reply) {
	kept := tx.reply.Swap(r)
	_ = tx.Receive(tx.Origin()) // fails only for another method
	tx.reply.Store(kept)
}

// acknowledged takes the ACK of a refusal.
func (in *inbound) acknowledged(tx *serverTx, ack *sip.Request) {
	_ = tx.Receive(ack) // fails only for another method
	in.stopRepeating(tx)
}

func (in *inbound) stopRepeating(tx *serverTx) {
	tx.reply.Store(nil)
	if tx.repeated {
		tx.repeated = false
		in.repeated--
	}
}

// prune drops the oldest answered transactions that have ended or are too many.
func (in *inbound) prune() {
	for len(in.answered) > 0 {
		tx := in.answered[0]
		if tx.Err() == nil && len(in.answered) <= maxAnswered {
			return
		}
		tx.Terminate()
		in.stopRepeating(tx)
		delete(in.open, tx.id)
		in.answered[0], in.answered = nil, in.answered[1:]
	}
}

// waiting is a request that a handler has still to answer.
type waiting struct {
	tx     *serverTx
	reply  *reply
	octets int
	done   bool
}

// hold begins the transaction of a request for a handler, unless too many wait.
func (ua *UA) hold(req incoming) (*waiting, *message.Refusal) {
	in, octets := &ua.inbound, req.size+headerCost*len(req.Headers())
	if len(in.open)-len(in.answered) >= maxWaiting || in.waitingOctets+octets > maxWaitingOctets {
		return nil, busy("too many requests are waiting")
	}
	if s := req.reply.to.stream; s != nil {
		s.unanswered++
	}
	in.waitingOctets += octets
	return &waiting{tx: ua.newServerTx(req), reply: req.reply, octets: octets}, nil
}

// answer answers a waiting request. Only the first answer counts.
func (ua *UA) answer(w *waiting, answer *sip.Response) {
	if w.done {
		return
	}
	w.done = true
	ua.inbound.waitingOctets -= w.octets
	ua.inbound.respond(w.tx, answer)
	if s := w.reply.to.stream; s != nil {
		s.unanswered--
		ua.release(s)
	}
}
