package sipua

import (
	"cmp"
	"encoding/hex"
	"net/netip"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

var (
	allow  = message.Header{Name: "Allow", Value: "MESSAGE, OPTIONS"}
	phrase = map[int]string{
		200: "OK", 400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
		413: "Request Entity Too Large", 415: "Unsupported Media Type", 480: "Temporarily Unavailable",
		488: "Not Acceptable Here", 500: "Server Internal Error", 503: "Service Unavailable", 513: "Message Too Large",
	}
	accepted = newVerdict(200)
)

// newVerdict returns the part of a response that does not come from its request.
func newVerdict(status int, headers ...message.Header) *sip.Response {
	verdict := &sip.Response{StatusCode: status, Reason: cmp.Or(phrase[status], "Refused")}
	appendHeaders(verdict, headers)
	return verdict
}

func verdictOf(r *message.Refusal) *sip.Response {
	switch {
	case r == nil:
		return accepted
	case r.Status < 400 || r.Status > 599:
		// A 6xx would cancel the branch of another device with this identity (RFC 3261 16.7).
		return newVerdict(500, r.Headers()...)
	}
	return newVerdict(r.Status, r.Headers()...)
}

// reply is a response that lacks only its verdict. It does not hold the request.
type reply struct {
	res *sip.Response
	to  origin
}

func newReply(req *sip.Request, id requestID, from origin, trusted bool) *reply {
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
	return &reply{res, from}
}

// reply may be called from any goroutine.
func (ua *UA) reply(r *reply, verdict *sip.Response) {
	res := r.res.Clone()
	res.StatusCode, res.Reason = verdict.StatusCode, verdict.Reason
	for _, h := range verdict.Headers() {
		res.AppendHeader(h)
	}
	data := []byte(res.String())
	if r.to.stream != nil {
		r.to.stream.write(data)
	} else if err := ua.net.send(data, r.to.addr); err != nil {
		ua.loop.post(func() { ua.warn("cannot send a SIP response", "to", r.to.addr, "error", cause(err)) })
	}
}
