package sipua

import (
	"crypto/sha256"
	"fmt"

	"github.com/emiago/sipgo/sip"
)

// maxAnswered bounds one generation of remembered answers.
const maxAnswered = 8192

// requestID is the same for a request and its retransmissions, and has a fixed
// size however long the headers are.
type requestID [16]byte

// identify matches as RFC 3261 17.2.3 does. Call-ID and CSeq count too, for
// peers whose branches are not unique.
func identify(req *sip.Request) requestID {
	hash, via := sha256.New(), req.Via()
	fmt.Fprintln(hash, req.Method, via.Host, via.Port, via.Params.GetOr("branch", ""))
	if callID, cseq := req.CallID(), req.CSeq(); callID != nil && cseq != nil {
		fmt.Fprintln(hash, callID.Value(), cseq.SeqNo)
	}
	return requestID(hash.Sum(nil))
}

// answered remembers verdicts for Timer J or up to twice as long. The rest of a
// repeated answer is taken from the retransmitted request. Under a flood the
// generations turn early.
type answered struct {
	young, old map[requestID]verdict
	turn       timer
}

func (a *answered) find(id requestID) (verdict, bool) {
	if v, ok := a.young[id]; ok {
		return v, true
	}
	v, ok := a.old[id]
	return v, ok
}

func (a *answered) add(l *loop, id requestID, v verdict) {
	if a.young == nil {
		a.young = make(map[requestID]verdict)
	}
	a.young[id] = v
	if len(a.young) >= maxAnswered || !a.turn.running() {
		a.age(l)
	}
}

func (a *answered) age(l *loop) {
	a.young, a.old = nil, a.young
	if a.old != nil {
		a.turn.set(l, sip.Timer_J, func() { a.age(l) })
	}
}
