package sipua

import (
	"crypto/sha256"
	"fmt"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxAnswered bounds the transactions that are kept for retransmissions.
	maxAnswered = 8192
	// maxInvites bounds those that hold a whole response, in order to repeat it.
	maxInvites = 16
)

// requestID is the same for a request, its retransmissions and its ACK, and has
// a fixed size however long the headers are.
type requestID [16]byte

// identify adds Call-ID and CSeq to the key of RFC 3261 17.2.3, for peers whose
// branches are not unique.
func identify(req *sip.Request) requestID {
	key, err := sip.ServerTxKeyMake(req)
	if err != nil {
		key = req.Via().Value()
	}
	if callID, cseq := req.CallID(), req.CSeq(); callID != nil && cseq != nil {
		key = fmt.Sprintln(key, callID.Value(), cseq.SeqNo)
	}
	sum := sha256.Sum256([]byte(key))
	return requestID(sum[:])
}

// A server transaction keeps its request and its response to the end, but asks
// only for the method, the transport and the status. So it gets one of these
// stand-ins and a verdict, and its link makes the response. They count as UDP:
// Timer J then runs, and a MESSAGE that is repeated on a new connection is not
// handled twice either.
var (
	anyMessage = &sip.Request{Method: sip.MESSAGE}
	anyInvite  = &sip.Request{Method: sip.INVITE}
)

// serverTx is a server transaction (RFC 3261 17.2).
type serverTx struct {
	*sip.ServerTx
	id requestID
	// reply is what the link completes. That of a MESSAGE is set only while its
	// request, or a retransmission, is being answered.
	reply *reply
}

func (ua *UA) newServerTx(id requestID, req *sip.Request) *serverTx {
	tx := &serverTx{id: id}
	tx.ServerTx = sip.NewServerTx("", req, link(func(verdict sip.Message) error {
		ua.reply(tx.reply, verdict.(*sip.Response))
		return nil // an answer that is lost is repeated
	}), silent)
	tx.OnTerminate(func(string, error) { ua.loop.post(ua.inbound.prune) })
	_ = tx.Init() // never fails
	ua.inbound.open[id] = tx
	return tx
}

// respond gives the verdict, after which the transaction only repeats it.
func (in *inbound) respond(tx *serverTx, r *reply, verdict *sip.Response) {
	tx.reply = r
	_ = tx.Respond(verdict) // its link reports no error
	if !tx.Origin().IsInvite() {
		tx.reply = nil
	}
	in.answered = append(in.answered, tx)
	in.prune()
}

// receive takes a retransmission or an ACK.
func (tx *serverTx) receive(req *sip.Request, r *reply) {
	if !tx.Origin().IsInvite() {
		tx.reply = r
		defer func() { tx.reply = nil }()
	}
	_ = tx.Receive(req) // fails for another method under the same key, which is dropped
}

// prune drops the oldest answered transactions that have ended or are too many.
func (in *inbound) prune() {
	for len(in.answered) > 0 {
		tx := in.answered[0]
		if tx.Err() == nil && len(in.answered) <= maxAnswered {
			return
		}
		tx.Terminate()
		if tx.Origin().IsInvite() {
			in.invites--
		}
		delete(in.open, tx.id)
		in.answered[0], in.answered = nil, in.answered[1:]
	}
}
