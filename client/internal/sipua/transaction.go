package sipua

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

// maxPending bounds the transactions that have not ended.
const maxPending = 8192

var errStopped = errors.New("no longer to be sent")

// Transaction is a request on its way, through any digest challenges. Each
// attempt is a client transaction (RFC 3261 17.1.2).
type Transaction struct {
	ua      *UA
	stopped atomic.Bool

	// The rest belongs to the loop.
	request
	sender   *sender
	sequence uint64
	begun    time.Time
	// done gets the final response, if there is one, and what went wrong on our side.
	done  func(*sip.Response, error)
	ended bool
	auth  authentication
	// lastAttempt says that no challenge is answered and no other address tried.
	lastAttempt bool

	// The present attempt.
	attempt *sip.ClientTx // nil until it is sent
	invite  *sentInvite   // if it is one
	stream  *stream       // nil by UDP
	target  netip.AddrPort
	sent    time.Time
	// late is the time-out that sipgo does not run: Timer F for an attempt that has
	// had to wait, and the wait for an INVITE that has a provisional response.
	late timer
}

// Send sends a MESSAGE and returns at once. One user's messages leave in the
// order of the calls. done is called once, from the goroutine of [UA.Run], and
// must not block.
func (ua *UA) Send(out message.Outbound, done func(Result)) *Transaction {
	return ua.send(sip.MESSAGE, out, func(res *sip.Response, err error) { done(resultOf(res, err)) })
}

// Publish is [UA.Send] for a PUBLISH (RFC 3903). Event, Expires and SIP-If-Match
// are the caller's.
func (ua *UA) Publish(out message.Outbound, done func(Response)) *Transaction {
	return ua.send(sip.PUBLISH, out, func(res *sip.Response, err error) { done(responseOf(res, err)) })
}

func (ua *UA) send(method sip.RequestMethod, out message.Outbound, done func(*sip.Response, error)) *Transaction {
	tx := &Transaction{ua: ua, done: done}
	ua.loop.post(func() {
		tx.request = request{method: method, dialog: newDialogState(out.From, out.To), Content: Content{out.Headers, out.Body}}
		ua.begin(tx, ua.user(out.From.MCPTTID))
	})
	return tx
}

// StopRetransmitting stops all further transmission, also the first if the request
// is still waiting to leave. An answer is still passed on.
func (tx *Transaction) StopRetransmitting() {
	tx.stopped.Store(true)
	tx.ua.loop.post(func() {
		if tx.attempt == nil {
			tx.ua.end(tx, nil, errStopped)
		}
	})
}

// abort ends the transaction and holds back its result.
func (tx *Transaction) abort() {
	tx.done = func(*sip.Response, error) {}
	tx.ua.end(tx, nil, errStopped)
}

func (ua *UA) begin(tx *Transaction, s *sender) {
	ua.count(tx, s)
	err := tx.check()
	if ua.pending > maxPending {
		err = fmt.Errorf("over %d requests are unanswered", maxPending)
	}
	if err != nil {
		ua.end(tx, nil, err)
		return
	}
	ua.enqueue(tx)
}

// count enters a new transaction in the counts that [UA.end] takes it out of.
func (ua *UA) count(tx *Transaction, s *sender) {
	ua.sequence++
	tx.sender, tx.sequence, tx.begun = s, ua.sequence, time.Now()
	s.pending++
	ua.pending++
}

// enqueue begins an attempt. One that follows a challenge goes ahead of its
// sender's later requests.
func (ua *UA) enqueue(tx *Transaction) {
	s := tx.sender
	at := len(s.queue)
	for at > 0 && s.queue[at-1].sequence > tx.sequence {
		at--
	}
	s.queue = slices.Insert(s.queue, at, tx)
	ua.flush(s)
	if tx.attempt == nil && !tx.ended {
		tx.late.set(ua.loop, sip.Timer_F, func() { ua.timedOut(tx) })
	}
}

// transmit starts an attempt on a stream or, without one, on UDP.
func (ua *UA) transmit(tx *Transaction, req *sip.Request, s *stream, to netip.AddrPort) {
	if s != nil {
		tx.sender.streamed++
	} else {
		ua.window.enter(tx)
	}
	key := transactionKey(req)
	attempt := sip.NewClientTx(key, req, ua.writerOf(tx, s, to), silent)
	tx.attempt, tx.stream, tx.target, tx.sent = attempt, s, to, time.Now()
	ua.open[key] = tx
	if req.IsInvite() {
		tx.invite = newSentInvite(tx, req)
	}
	attempt.OnTerminate(func(_ string, err error) {
		ua.loop.post(func() {
			if tx.attempt == attempt {
				ua.failed(tx, err)
			}
		})
	})
	if err := attempt.Init(); err != nil {
		ua.failed(tx, err)
	}
}

// writerOf returns what writes an attempt, until its transaction is stopped.
func (ua *UA) writerOf(tx *Transaction, s *stream, to netip.AddrPort) link {
	return func(req sip.Message) error {
		ua.wire.Lock()
		defer ua.wire.Unlock()
		if s != nil {
			s.out.put(frame{[]byte(req.String()), tx})
		} else if !tx.stopped.Load() {
			return ua.net.send([]byte(req.String()), to)
		}
		return nil
	}
}

// transactionKey is the same for our request and its responses (RFC 3261 17.1.3).
// Nobody off the path can guess the branch.
func transactionKey(msg sip.Message) string {
	return strings.Join(append(strings.Fields(headerValue(msg, "CSeq")), param(topVia(msg), "branch")), " ")
}

// receive acts on a response.
func (ua *UA) receive(res *sip.Response) {
	if res.StatusCode < 100 || res.StatusCode > 699 {
		return
	}
	key := transactionKey(res)
	tx := ua.open[key]
	if tx == nil {
		ua.receiveLate(key, res)
		return
	}
	ua.proxy.heard = time.Now()
	if res.IsProvisional() {
		ua.proceed(tx, res)
		return
	}
	ua.noteOuterAddress(tx, res)
	if tx.invite != nil {
		ua.acknowledge(tx.invite, res)
	}
	ua.endAttempt(tx)
	if res.IsSuccess() {
		ua.end(tx, res, nil)
	} else {
		ua.refusedBy(tx, res)
	}
}

// refusedBy takes a final response other than 2xx. It repairs what it can, and
// then tries again or ends the transaction.
func (ua *UA) refusedBy(tx *Transaction, res *sip.Response) {
	status := res.StatusCode
	if status == sip.StatusUnauthorized || status == sip.StatusProxyAuthRequired {
		ua.challenged(tx, res)
		return
	}
	code, _ := warning(res)
	if b := ua.bindingOf(tx.sender); b != nil && tx.binding == nil && registrationIsLost(res, code) {
		b.renew()
	}
	// A warning code comes from the MCPTT server, so the nonce has been accepted.
	reused := code == 0 && tx.forgetNonces()
	moved := status == sip.StatusServiceUnavailable && !tx.inDialog && !tx.lastAttempt && ua.avoid(tx.target, afterBusy)
	switch {
	case moved && tx.mayRetry():
		ua.retryElsewhere(tx)
	case reused && status == sip.StatusForbidden && tx.mayRetry():
		// Some proxies refuse a nonce that they no longer know instead of challenging.
		tx.auth.noReuse = true
		ua.enqueue(tx)
	default:
		ua.end(tx, res, nil)
	}
}

// registrationIsLost reports whether the core (TS 24.229 5.1.2A.1.6) or the MCPTT
// server (TS 24.379 4.4.2) says that it no longer knows the user.
func registrationIsLost(res *sip.Response, warningCode int) bool {
	const userUnknown = 141
	return warningCode == userUnknown ||
		res.StatusCode == sip.StatusGatewayTimeout && bytes.Contains(res.Body(), []byte("initial-registration"))
}

// mayRetry reports whether a transaction may have another attempt after a failure.
func (tx *Transaction) mayRetry() bool {
	return !tx.stopped.Load() && !tx.lastAttempt && time.Since(tx.begun) < sip.Timer_F
}

// retryElsewhere begins an attempt at the proxy's next address, which makes its own challenges.
func (ua *UA) retryElsewhere(tx *Transaction) {
	ua.endAttempt(tx)
	tx.auth = authentication{}
	ua.enqueue(tx)
}

// proceed takes a provisional response, which slows or ends the retransmissions.
func (ua *UA) proceed(tx *Transaction, res *sip.Response) {
	// Receive blocks until the response is taken back.
	go func(attempt *sip.ClientTx) {
		select {
		case <-attempt.Responses():
		case <-attempt.Done():
		}
	}(tx.attempt)
	tx.attempt.Receive(res)
	if tx.invite != nil {
		ua.inviteProceeds(tx)
	}
}

// failed ends a transaction whose attempt has ended without a final response.
func (ua *UA) failed(tx *Transaction, err error) {
	if errors.Is(err, sip.ErrTransactionTimeout) {
		ua.timedOut(tx)
		return
	}
	ua.end(tx, nil, fmt.Errorf("cannot send to the proxy %s: %w", ua.cfg.Proxy, cause(err)))
	ua.networkChanged()
}

// timedOut also gives up the way that the request took, if nothing at all has
// come from the proxy since.
func (ua *UA) timedOut(tx *Transaction) {
	p, s := &ua.proxy, tx.stream
	dead := tx.attempt != nil && !tx.stopped.Load() && tx.target == p.target && !p.heard.After(tx.sent)
	err := fmt.Errorf("no answer through the proxy %s", ua.cfg.Proxy)
	ua.end(tx, nil, err)
	if !dead {
		return
	}
	if s != nil {
		ua.disconnect(err)
		if ua.cfg.Transport == udp {
			ua.fallBack(errors.New("no answer by TCP"))
		}
	}
	ua.failOver(1)
	ua.stayConnected()
}

// endAttempt does not wait for Timer K: a repeated response matches nothing,
// and so is dropped all the same.
func (ua *UA) endAttempt(tx *Transaction) {
	tx.late.stop()
	if tx.attempt == nil {
		return
	}
	if tx.stream != nil {
		tx.sender.streamed--
	}
	ua.leaveWindow(tx)
	delete(ua.open, tx.attempt.Key())
	if tx.invite != nil {
		ua.rememberInvite(tx.attempt.Key(), tx.invite)
	}
	tx.attempt.Terminate()
	tx.attempt, tx.invite = nil, nil
}

// end ends a transaction, once. The result is posted, so that whoever gets it
// never runs in the middle of a change.
func (ua *UA) end(tx *Transaction, res *sip.Response, err error) {
	if tx.ended {
		return
	}
	tx.ended = true
	tx.stopped.Store(true)
	ua.endAttempt(tx)
	tx.Content = Content{}
	s := tx.sender
	s.queue = slices.DeleteFunc(s.queue, func(other *Transaction) bool { return other == tx })
	s.pending--
	ua.pending--
	ua.forget(s)
	ua.loop.post(func() { tx.done(res, err) })
}
