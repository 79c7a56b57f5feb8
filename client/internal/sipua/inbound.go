package sipua

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"slices"
	"strconv"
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

var (
	allow  = message.Header{Name: "Allow", Value: "MESSAGE, OPTIONS"}
	phrase = map[int]string{
		200: "OK", 400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
		413: "Request Entity Too Large", 415: "Unsupported Media Type", 480: "Temporarily Unavailable",
		488: "Not Acceptable Here", 500: "Server Internal Error", 503: "Service Unavailable", 513: "Message Too Large",
	}
)

// inbound is the state of the UA as a server.
type inbound struct {
	streams       map[*stream]struct{} // those that peers opened
	waiting       map[requestID]struct{}
	waitingOctets int
	answered      answered
	strangers     *rate.Limiter // of answers to them, which could be aimed at a forged source
	logLimit      *rate.Limiter
	unlogged      int
}

func newInbound() inbound {
	return inbound{
		streams:   make(map[*stream]struct{}),
		waiting:   make(map[requestID]struct{}),
		strangers: rate.NewLimiter(50, 200),
		logLimit:  rate.NewLimiter(1, 10),
	}
}

// origin is where a message came from.
type origin struct {
	addr   netip.AddrPort
	stream *stream // nil for a datagram
}

// verdict is the part of an answer that does not come from its request.
type verdict struct {
	status  int
	headers []message.Header
}

func verdictOf(r *message.Refusal) verdict {
	switch {
	case r == nil:
		return verdict{status: 200}
	case r.Status < 400 || r.Status > 599:
		// A 6xx would cancel the branch of another device with this identity (RFC 3261 16.7).
		return verdict{500, r.Headers()}
	}
	return verdict{r.Status, r.Headers()}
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

// serve answers a request. All but MESSAGE are served without state (RFC 3261 8.2.7).
func (ua *UA) serve(req *sip.Request, p parsed, from origin) {
	if req.IsAck() {
		return
	}
	id, trusted := identify(req), ua.trusts(from.addr.Addr())
	if !trusted && !ua.inbound.strangers.Allow() {
		ua.refusals.Add(1)
		return
	}
	reply := newReply(req, id, from, trusted)
	refuse := func(r *message.Refusal, more ...message.Header) {
		ua.refused(from, req.Method, r)
		ua.reply(reply, verdict{r.Status, append(r.Headers(), more...)})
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
		ua.reply(reply, verdict{200, []message.Header{allow}})
	case req.Method == sip.INVITE:
		refuse(message.Refuse(480, "this client takes no calls"))
	case req.Method != sip.MESSAGE:
		refuse(message.Refuse(405, "only MESSAGE and OPTIONS are served"), allow)
	default:
		if r := ua.serveMessage(req, id, p.size+headerCost*len(req.Headers()), reply); r != nil {
			refuse(r)
		}
	}
}

// serveMessage is the non-INVITE server transaction (RFC 3261 17.2.2).
func (ua *UA) serveMessage(req *sip.Request, id requestID, octets int, reply reply) *message.Refusal {
	in := &ua.inbound
	if _, repeated := in.waiting[id]; repeated {
		return nil
	}
	if v, repeated := in.answered.find(id); repeated {
		ua.reply(reply, v)
		return nil
	}
	if len(in.waiting) >= maxWaiting || in.waitingOctets+octets > maxWaitingOctets {
		return busy("too many requests are waiting")
	}

	s := reply.to.stream
	if s != nil {
		s.owed++
	}
	in.waiting[id] = struct{}{}
	in.waitingOctets += octets
	answer := func(v verdict) {
		delete(in.waiting, id)
		in.waitingOctets -= octets
		in.answered.add(ua.loop, id, v)
		ua.reply(reply, v)
		if s != nil {
			s.owed--
			ua.release(s)
		}
	}
	var once sync.Once
	ua.handler.Message(message.FromSIP(req), func(r *message.Refusal) {
		once.Do(func() {
			v := verdictOf(r)
			ua.loop.post(func() { answer(v) })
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

// reply is a response that lacks only its verdict. It does not hold the request.
type reply struct {
	res *sip.Response
	to  origin
}

func newReply(req *sip.Request, id requestID, from origin, trusted bool) reply {
	req.SetSource(from.addr.String())
	res := sip.NewResponseFromRequest(req, 0, "", nil)
	res.SipVersion = "SIP/2.0"
	if to := req.To(); to != nil && !to.Params.Has("tag") {
		res.To().Params.Add("tag", hex.EncodeToString(id[:8])) // the same for a retransmission
	}

	// RFC 3261 18.2.1 and 18.2.2, RFC 3581 4. A stranger cannot choose the port.
	via, source := res.Via(), from.addr.Addr().WithZone("").String()
	rport := via.Params.Has("rport")
	if rport {
		via.Params.Add("rport", strconv.Itoa(int(from.addr.Port())))
	} else if trusted && via.Port > 0 && via.Port <= 0xffff {
		from.addr = netip.AddrPortFrom(from.addr.Addr(), uint16(via.Port))
	}
	if rport || via.Host != source {
		via.Params.Add("received", source)
	}
	return reply{res, from}
}

func (ua *UA) reply(r reply, v verdict) {
	r.res.StatusCode, r.res.Reason = v.status, cmp.Or(phrase[v.status], "Refused")
	for _, h := range v.headers {
		r.res.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	data := []byte(r.res.String())
	if r.to.stream != nil {
		r.to.stream.write(data)
	} else if err := ua.net.send(data, r.to.addr); err != nil {
		ua.warn("cannot send a SIP response", "to", r.to.addr, "error", cause(err))
	}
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
