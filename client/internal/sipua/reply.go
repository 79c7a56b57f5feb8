package sipua

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
)

var (
	methods = []sip.RequestMethod{sip.MESSAGE, sip.OPTIONS, sip.INVITE, sip.ACK, sip.CANCEL, sip.BYE, sip.UPDATE, sip.INFO}
	allow   = message.Header{Name: "Allow", Value: "MESSAGE, OPTIONS, INVITE, ACK, CANCEL, BYE, UPDATE, INFO"}
	phrase  = map[int]string{
		100: "Trying", 200: "OK", 400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
		413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension",
		422: "Session Interval Too Small", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
		482: "Loop Detected", 486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here",
		491: "Request Pending", 500: "Server Internal Error", 503: "Service Unavailable", 505: "Version Not Supported",
		513: "Message Too Large",
	}
	plainOK = newAnswer(200)
	oneLine = strings.NewReplacer("\r", " ", "\n", " ")
)

// newAnswer returns the part of a response that does not come from its request.
func newAnswer(status int, headers ...message.Header) *sip.Response {
	answer := &sip.Response{StatusCode: status, Reason: cmp.Or(phrase[status], "Refused")}
	appendHeaders(answer, headers)
	return answer
}

// answerOf returns the answer that a refusal stands for, and 200 for nil. The
// further headers replace the refusal's own of the same name.
func answerOf(r *message.Refusal, more ...message.Header) *sip.Response {
	if r == nil {
		return plainOK
	}
	status := r.Status
	if status < 400 || status > 599 {
		// A 6xx would cancel the branch of another device with this identity (RFC 3261 16.7).
		status = 500
	}
	headers := slices.DeleteFunc(r.Headers(), func(h message.Header) bool {
		return slices.ContainsFunc(more, func(other message.Header) bool { return other.Name == h.Name })
	})
	return newAnswer(status, append(headers, more...)...)
}

// reply is the part of a response that comes from its request (RFC 3261 8.2.6.2),
// and where it goes. It does not hold the request.
type reply struct {
	head        string
	recordRoute string // for the 200 that makes a dialog (RFC 3261 12.1.1)
	to          origin
}

func newReply(req *sip.Request, id requestID, from origin, trusted bool) *reply {
	var head strings.Builder
	field := func(name, value string) {
		if value != "" {
			head.WriteString(name + ": " + value + "\r\n")
		}
	}
	r := &reply{to: from}
	for i, via := range headerList(req, "Via") {
		if i == 0 {
			via, r.to.addr = answeredVia(via, from.addr, trusted)
		}
		field("Via", via)
	}
	field("From", headerValue(req, "From"))
	to := headerValue(req, "To")
	if _, tagged := sipheader.Param(to, "tag"); !tagged && to != "" {
		to += ";tag=" + id.tag()
	}
	field("To", to)
	field("Call-ID", headerValue(req, "Call-ID"))
	field("CSeq", headerValue(req, "CSeq"))
	r.head = head.String()
	if req.IsInvite() {
		for _, h := range req.GetHeaders("Record-Route") {
			r.recordRoute += "Record-Route: " + h.Value() + "\r\n"
		}
	}
	return r
}

// answeredVia notes the source in the top Via, and returns where a response by
// UDP goes (RFC 3261 18.2.1, 18.2.2; RFC 3581 4). An untrusted source cannot
// choose the port.
func answeredVia(via string, source netip.AddrPort, trusted bool) (string, netip.AddrPort) {
	host, port := sentBy(via)
	_, rport := sipheader.Param(via, "rport")
	items := slices.DeleteFunc(sipheader.Split(via, ';'), func(item string) bool {
		name, _ := sipheader.Pair(item)
		return name == "rport" || name == "received"
	})
	to := source
	if rport {
		items = append(items, "rport="+strconv.Itoa(int(source.Port())))
	} else if trusted {
		to = netip.AddrPortFrom(source.Addr(), cmp.Or(port, defaultPort))
	}
	if received := source.Addr().WithZone("").String(); rport || host != received {
		items = append(items, "received="+received)
	}
	return strings.Join(items, ";"), to
}

// complete returns the whole response.
func (r *reply) complete(answer *sip.Response) []byte {
	var text bytes.Buffer
	fmt.Fprintf(&text, "SIP/2.0 %d %s\r\n%s", answer.StatusCode, answer.Reason, r.head)
	if answer.IsSuccess() {
		text.WriteString(r.recordRoute)
	}
	for _, h := range answer.Headers() {
		if h.Name() != "Content-Length" {
			text.WriteString(oneLine.Replace(h.Name()+": "+h.Value()) + "\r\n")
		}
	}
	fmt.Fprintf(&text, "Content-Length: %d\r\n\r\n%s", len(answer.Body()), answer.Body())
	return text.Bytes()
}

// reply may be called from any goroutine.
func (ua *UA) reply(r *reply, answer *sip.Response) {
	data := r.complete(answer)
	if r.to.stream != nil {
		r.to.stream.write(data)
	} else if err := ua.net.send(data, r.to.addr); err != nil {
		ua.loop.post(func() { ua.warn("cannot send a SIP response", "to", r.to.addr, "error", cause(err)) })
	}
}
