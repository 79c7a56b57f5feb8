package sipua

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"

	"mcpttd/client/message"
)

const (
	maxWaiting       = 2000
	maxWaitingOctets = 16 << 20
	busyRetryAfter   = 5 * time.Second
)

// inbound is the state of the UA as a server.
type inbound struct {
	streams       map[*stream]struct{} // those that peers opened
	open          map[requestID]*serverTx
	answered      []*serverTx   // those of open that have their verdict, the oldest first
	invites       int           // among them
	waitingOctets int           // of the others, which wait for the handler
	strangers     *rate.Limiter // of answers to them, which could be aimed at a forged source
	logLimit      *rate.Limiter
	unlogged      int
}

func newInbound() inbound {
	return inbound{
		streams:   make(map[*stream]struct{}),
		open:      make(map[requestID]*serverTx),
		strangers: rate.NewLimiter(50, 200),
		logLimit:  rate.NewLimiter(1, 10),
	}
}

// origin is where a message came from.
type origin struct {
	addr   netip.AddrPort
	stream *stream // nil for a datagram
}

// deliver passes what a reader has read to the loop.
func (ua *UA) deliver(p parsed, from origin) {
	ua.loop.hand(func() {
		now := time.Now()
		if from.stream != nil {
			from.stream.lastUsed, from.stream.spoke = now, true
		}
		if from.addr.Addr() == ua.proxy.target.Addr() {
			ua.proxy.heard = now
		}
		req, isRequest := p.msg.(*sip.Request)
		res, isResponse := p.msg.(*sip.Response)
		switch {
		case isRequest && req.Via() != nil:
			ua.serve(req, p, from)
		case isRequest:
			ua.refused(from, "", cmp.Or(p.fault, message.Refuse(400, "the request has no Via")))
		case p.fault != nil:
			ua.refused(from, "", p.fault)
		case isResponse:
			ua.receive(res)
		}
	})
}

// serve answers a request. Only a sound MESSAGE or INVITE from a trusted source
// gets a transaction; the rest are served without state (RFC 3261 8.2.7).
func (ua *UA) serve(req *sip.Request, p parsed, from origin) {
	id, trusted := identify(req), ua.trusts(from.addr.Addr())
	tx := ua.inbound.open[id]
	if req.IsAck() {
		if trusted && tx != nil {
			tx.receive(req, nil)
		}
		return
	}
	if !trusted && !ua.inbound.strangers.Allow() {
		ua.refusals.Add(1)
		return
	}
	reply := newReply(req, id, from, trusted)
	refuse := func(r *message.Refusal, more ...message.Header) {
		ua.refused(from, req.Method, r)
		ua.reply(reply, newVerdict(r.Status, append(r.Headers(), more...)...))
	}
	switch {
	case !trusted && ua.cfg.Trusted == nil && len(ua.proxy.addrs) == 0:
		refuse(busy("the proxy's name is not resolved yet"))
	case !trusted:
		refuse(message.Refuse(403, "source address %v is not trusted", from.addr.Addr()))
	case p.fault != nil:
		refuse(p.fault)
	case req.From() == nil || req.To() == nil || req.CallID() == nil || req.CSeq() == nil:
		refuse(message.Refuse(400, "one of From, To, Call-ID and CSeq is missing"))
	case req.Method == sip.OPTIONS:
		ua.reply(reply, newVerdict(200, allow))
	case req.Method != sip.MESSAGE && !req.IsInvite():
		refuse(message.Refuse(405, "only MESSAGE and OPTIONS are served"), allow)
	case tx != nil:
		tx.receive(req, reply)
	case req.IsInvite():
		ua.serveInvite(id, reply)
	default:
		if r := ua.serveMessage(req, id, p.size+headerCost*len(req.Headers()), reply); r != nil {
			refuse(r)
		}
	}
}

// serveInvite refuses a call. By UDP its transaction repeats that until the ACK.
func (ua *UA) serveInvite(id requestID, reply *reply) {
	in, refusal := &ua.inbound, message.Refuse(480, "this client takes no calls")
	ua.refused(reply.to, sip.INVITE, refusal)
	if reply.to.stream != nil || in.invites >= maxInvites {
		ua.reply(reply, verdictOf(refusal))
		return
	}
	in.invites++
	in.respond(ua.newServerTx(id, anyInvite), reply, verdictOf(refusal))
}

// serveMessage passes a new MESSAGE to the handler, unless too many wait there.
func (ua *UA) serveMessage(req *sip.Request, id requestID, octets int, reply *reply) *message.Refusal {
	in := &ua.inbound
	if len(in.open)-len(in.answered) >= maxWaiting || in.waitingOctets+octets > maxWaitingOctets {
		return busy("too many requests are waiting")
	}

	tx, s := ua.newServerTx(id, anyMessage), reply.to.stream
	if s != nil {
		s.owed++
	}
	in.waitingOctets += octets
	answer := func(verdict *sip.Response) {
		in.waitingOctets -= octets
		in.respond(tx, reply, verdict)
		if s != nil {
			s.owed--
			ua.release(s)
		}
	}
	var once sync.Once
	ua.handler.Message(message.FromSIP(req), func(r *message.Refusal) {
		once.Do(func() {
			verdict := verdictOf(r)
			ua.loop.post(func() { answer(verdict) })
		})
	})
	return nil
}

func busy(why string) *message.Refusal {
	return &message.Refusal{Status: 503, Text: why, RetryAfter: busyRetryAfter}
}

func (ua *UA) trusts(addr netip.Addr) bool {
	addr = addr.WithZone("")
	if ua.cfg.Trusted != nil {
		return slices.ContainsFunc(ua.cfg.Trusted, func(p netip.Prefix) bool { return p.Contains(addr) })
	}
	return slices.ContainsFunc(ua.proxy.addrs, func(a netip.Addr) bool { return a.WithZone("") == addr })
}

func (ua *UA) refused(from origin, method sip.RequestMethod, r *message.Refusal) {
	ua.refusals.Add(1)
	ua.warn("SIP request refused", "source", from.addr, "method", printable(string(method)), "status", r.Status, "reason", printable(r.Text))
}

// warn logs what a peer can cause at will, at a limited rate.
func (ua *UA) warn(text string, args ...any) {
	in := &ua.inbound
	if !in.logLimit.Allow() {
		in.unlogged++
		return
	}
	if in.unlogged > 0 {
		args = append(args, "suppressed", in.unlogged)
		in.unlogged = 0
	}
	ua.cfg.Log.Warn(text, args...)
}
