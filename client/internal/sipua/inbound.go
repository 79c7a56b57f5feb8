package sipua

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/time/rate"

	"mcpttd/client/message"
)

const busyRetryAfter = 5 * time.Second

// inbound is the state of the UA as a server.
type inbound struct {
	streams        map[*stream]struct{} // those that peers opened
	open           map[requestID]*serverTx
	answered       []*serverTx   // those of open that have their answer, the oldest first
	repeated       int           // how many of those a timer repeats
	waitingOctets  int           // the size of the requests that wait for a handler
	untrustedLimit *rate.Limiter // on answers to untrusted sources, whose address may be forged
	logLimit       *rate.Limiter
	unlogged       int
}

func newInbound() inbound {
	return inbound{
		streams:        make(map[*stream]struct{}),
		open:           make(map[requestID]*serverTx),
		untrustedLimit: rate.NewLimiter(50, 200),
		logLimit:       rate.NewLimiter(1, 10),
	}
}

// origin is where a message came from.
type origin struct {
	addr   netip.AddrPort
	stream *stream // nil for a datagram
}

// incoming is a request that is being served.
type incoming struct {
	*sip.Request
	id    requestID
	size  int
	reply *reply
}

// deliver passes what a reader has read to the loop.
func (ua *UA) deliver(p parsed, from origin) {
	ua.loop.postAndWait(func() {
		now := time.Now()
		if from.stream != nil {
			from.stream.lastUsed, from.stream.received = now, true
		}
		if from.addr.Addr() == ua.proxy.target.Addr() {
			ua.proxy.heard = now
		}
		req, isRequest := p.msg.(*sip.Request)
		res, isResponse := p.msg.(*sip.Response)
		switch {
		case isRequest && topVia(req) != "":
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

// serve answers a request (RFC 3261 8.2). One that is untrusted, malformed or
// not understood is refused without a transaction (8.2.7).
func (ua *UA) serve(req *sip.Request, p parsed, from origin) {
	id, trusted := identify(req), ua.trusts(from.addr.Addr())
	tx := ua.inbound.open[id]
	if req.IsAck() {
		switch {
		case !trusted:
		case tx != nil && tx.refused:
			ua.inbound.acknowledged(tx, req)
		case p.fault == nil:
			ua.serveAck(req)
		}
		return
	}
	if !trusted && !ua.inbound.untrustedLimit.Allow() {
		ua.refusals.Add(1)
		return
	}
	in := incoming{req, id, p.size, newReply(req, id, from, trusted)}
	refuse := func(r *message.Refusal, more ...message.Header) {
		ua.refused(from, req.Method, r)
		ua.reply(in.reply, answerOf(r, more...))
	}
	unsupported := unsupportedOptions(req)
	switch {
	case !trusted && ua.cfg.Trusted == nil && len(ua.proxy.addrs) == 0:
		refuse(busy("the proxy's name is not resolved yet"))
	case !trusted:
		refuse(message.Refuse(403, "source address %v is not trusted", from.addr.Addr()))
	case p.fault != nil:
		refuse(p.fault)
	case !strings.EqualFold(req.SipVersion, "SIP/2.0"):
		refuse(message.Refuse(505, "only SIP/2.0 is served"))
	case headerValue(req, "From") == "" || headerValue(req, "To") == "" || req.CallID() == nil || req.CSeq() == nil:
		refuse(message.Refuse(400, "one of From, To, Call-ID and CSeq is missing"))
	case !slices.Contains(methods, req.Method):
		refuse(message.Refuse(405, "only MESSAGE, OPTIONS and the methods of a call are served"), allow)
	case req.IsCancel() && tx == nil:
		refuse(message.Refuse(481, "there is no such INVITE"))
	case req.IsCancel(): // RFC 3261 9.2
		ua.reply(in.reply, plainOK)
		if tx.cancel != nil {
			tx.cancel()
		}
	case unsupported != "":
		refuse(message.Refuse(420, "a required extension is not supported"), message.Header{Name: "Unsupported", Value: unsupported})
	case tx != nil:
		tx.retransmitted(in.reply)
	case req.Method == sip.OPTIONS && (tagOf(req, "To") == "" || ua.findDialog(req) != nil):
		ua.reply(in.reply, newAnswer(200, allow))
	case req.Method == sip.MESSAGE:
		if r := ua.serveMessage(in); r != nil {
			refuse(r)
		}
	default:
		if r := ua.serveCall(in); r != nil {
			ua.refused(from, req.Method, r)
			ua.inbound.respond(ua.newServerTx(in), answerOf(r))
		}
	}
}

// unsupportedOptions lists what Require asks for in vain (RFC 3261 8.2.2.3). The
// only extension is the session timer, which is the call handler's to run.
func unsupportedOptions(req *sip.Request) string {
	options := slices.DeleteFunc(headerList(req, "Require"), func(option string) bool { return strings.EqualFold(option, "timer") })
	return printable(strings.Join(options, ", "))
}

// serveMessage passes a new MESSAGE to the handler.
func (ua *UA) serveMessage(in incoming) *message.Refusal {
	w, refusal := ua.hold(in)
	if refusal != nil {
		return refusal
	}
	request := message.FromSIP(in.Request)
	if user, byAssociated := ua.addressee(in.Request); byAssociated {
		request.URI = user.PublicID.String()
	}
	ua.handler.Message(request, func(r *message.Refusal) {
		answer := answerOf(r)
		ua.loop.post(func() { ua.answer(w, answer) })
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
	return slices.ContainsFunc(ua.proxy.addrs, func(a netip.AddrPort) bool { return a.Addr().WithZone("") == addr })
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
