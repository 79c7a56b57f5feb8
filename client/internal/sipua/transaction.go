package sipua

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

// maxPending bounds the transactions that have not ended.
const maxPending = 8192

var errHushed = errors.New("no longer to be sent")

// Result is how a transaction ended.
type Result struct {
	// Status is that of the final response. It is 0 after a time-out or a
	// transport error, and when a challenge could not be answered for want of a
	// readable password or because the transaction was hushed.
	Status int
	// Text is the reason phrase with the text of any Warning, or else the error.
	Text       string
	RetryAfter time.Duration
}

// Transaction is a request on its way, through any digest challenges. Each
// attempt is a client transaction (RFC 3261 17.1.2).
type Transaction struct {
	ua     *UA
	hushed atomic.Bool

	// The rest belongs to the loop.
	request
	sender   *sender
	sequence uint64
	// done gets the final response, if there is one, and what went wrong on our side.
	done  func(*sip.Response, error)
	ended bool
	auth  authentication

	// The present attempt.
	attempt *sip.ClientTx // nil until it is sent
	stream  *stream       // nil by UDP
	target  netip.AddrPort
	sent    time.Time
	// late is Timer F for one that has had to wait, counted from when it was queued.
	late timer
}

// Send sends a MESSAGE and returns at once. One user's messages leave in the
// order of the calls. done is called once, from the goroutine of [UA.Run], and
// must not block.
func (ua *UA) Send(out message.Outbound, done func(Result)) *Transaction {
	tx := &Transaction{ua: ua, done: func(res *sip.Response, err error) { done(resultOf(res, err)) }}
	ua.loop.post(func() {
		s := ua.user(out.From.MCPTTID)
		tx.request = request{method: sip.MESSAGE, uri: out.To.String(), from: out.From.PublicID, to: out.To,
			headers: out.Headers, body: out.Body, call: newCall()}
		ua.begin(tx, s)
	})
	return tx
}

// Hush stops all further transmission, also the first if the request is still
// waiting to leave. An answer is still passed on.
func (tx *Transaction) Hush() {
	tx.hushed.Store(true)
	tx.ua.loop.post(func() {
		if tx.attempt == nil {
			tx.ua.end(tx, nil, errHushed)
		}
	})
}

// abort ends the transaction and holds back its result.
func (tx *Transaction) abort() {
	tx.done = func(*sip.Response, error) {}
	tx.ua.end(tx, nil, errHushed)
}

func (ua *UA) begin(tx *Transaction, s *sender) {
	ua.sequence++
	tx.sender, tx.sequence = s, ua.sequence
	s.pending++
	if ua.pending++; ua.pending > maxPending {
		ua.end(tx, nil, fmt.Errorf("over %d requests are unanswered", maxPending))
	} else if err := tx.check(); err != nil {
		ua.end(tx, nil, err)
	} else {
		ua.enqueue(tx)
	}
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
	if ua.flush(s); tx.attempt == nil && !tx.ended {
		tx.late.set(ua.loop, sip.Timer_F, func() { ua.timedOut(tx) })
	}
}

// transmit starts an attempt on a stream or, without one, on UDP.
func (ua *UA) transmit(tx *Transaction, req *sip.Request, s *stream) {
	if s != nil {
		ua.byStream(req)
		tx.sender.streamed++
	} else {
		ua.window.enter(tx)
	}
	key, _ := sip.ClientTxKeyMake(req) // it has a branch and a CSeq
	attempt := sip.NewClientTx(key, req, ua.linkOf(tx, s, ua.proxy.target), silent)
	tx.attempt, tx.stream, tx.target, tx.sent = attempt, s, ua.proxy.target, time.Now()
	ua.open[key] = tx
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

// linkOf returns the way out for an attempt, which goes dead when it is hushed.
func (ua *UA) linkOf(tx *Transaction, s *stream, to netip.AddrPort) link {
	return func(req sip.Message) error {
		ua.wire.Lock()
		defer ua.wire.Unlock()
		if s != nil {
			s.out.put(frame{[]byte(req.String()), tx})
		} else if !tx.hushed.Load() {
			return ua.net.send([]byte(req.String()), to)
		}
		return nil
	}
}

// receive matches a response by its branch, which nobody off the path can guess.
func (ua *UA) receive(res *sip.Response) {
	key, _ := sip.ClientTxKeyMake(res) // without a key it matches nothing
	tx := ua.open[key]
	if tx == nil || res.CSeq().SeqNo != tx.attempt.Origin().CSeq().SeqNo || res.StatusCode < 100 || res.StatusCode > 699 {
		return
	}
	ua.proxy.heard = time.Now()

	// Receive blocks until the response is taken back.
	go func(attempt *sip.ClientTx) {
		select {
		case <-attempt.Responses():
		case <-attempt.Done():
		}
	}(tx.attempt)
	tx.attempt.Receive(res)

	switch {
	case res.StatusCode == sip.StatusUnauthorized, res.StatusCode == sip.StatusProxyAuthRequired:
		ua.endAttempt(tx)
		ua.challenged(tx, res)
	case !res.IsProvisional():
		ua.end(tx, res, nil)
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
	dead := tx.attempt != nil && !tx.hushed.Load() && tx.target == p.target && !p.heard.After(tx.sent)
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
	ua.failOver()
	ua.standBy()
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
	tx.attempt.Terminate()
	tx.attempt = nil
}

// end ends a transaction, once. The result is posted, so that whoever gets it
// never runs in the middle of a change.
func (ua *UA) end(tx *Transaction, res *sip.Response, err error) {
	if tx.ended {
		return
	}
	tx.ended = true
	tx.hushed.Store(true)
	ua.endAttempt(tx)
	tx.body, tx.headers = nil, nil
	s := tx.sender
	s.queue = slices.DeleteFunc(s.queue, func(other *Transaction) bool { return other == tx })
	s.pending--
	ua.pending--
	ua.forget(s)
	ua.loop.post(func() { tx.done(res, err) })
}
