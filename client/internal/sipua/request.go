package sipua

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// call is what a request keeps through its challenges, and a binding through
// all its REGISTERs (RFC 3261 10.2).
type call struct {
	id, tag  string
	lastCSeq uint32
}

func newCall() *call { return &call{id: rand.Text(), tag: rand.Text()[:12]} }

// request is a request without the headers that depend on the way it takes.
type request struct {
	method   sip.RequestMethod
	uri      string
	from, to sipuri.URI
	call     *call
	headers  []message.Header
	body     []byte
	binding  *binding // of a REGISTER
}

func (r *request) check() error {
	if r.from.IsZero() || r.to.IsZero() {
		return errors.New("the request lacks a sender or an addressee")
	}
	for _, h := range r.headers {
		if strings.ContainsAny(h.Name+h.Value, "\r\n") {
			return fmt.Errorf("the header %q holds a line break", h.Name)
		}
	}
	return nil
}

// leaving uses up the numbers with which the request was last built.
func (tx *Transaction) leaving(s *stream) {
	tx.call.lastCSeq++
	for _, c := range tx.challenges() {
		if c != nil {
			c.count++
		}
	}
	if tx.binding != nil {
		tx.binding.offer(s)
	}
}

// reachedAt returns the address at which the proxy can reach us. With TLS that
// is our end of the connection, as we accept none.
func (ua *UA) reachedAt() string {
	if ua.cfg.Transport == tls {
		return hostPort(ua.proxy.stream.local)
	}
	return hostPort(netip.AddrPortFrom(ua.proxy.local, ua.net.addr.Port()))
}

// build makes the request of the next attempt, as it would go by UDP.
func (ua *UA) build(tx *Transaction) *sip.Request {
	// The URI stays in one piece, since the digest covers it as it is written.
	scheme, rest, _ := strings.Cut(tx.uri, ":")
	req := sip.NewRequest(tx.method, sip.Uri{Scheme: scheme, Host: rest})
	req.SetTransport("UDP")
	header := func(name, value string) { req.AppendHeader(sip.NewHeader(name, value)) }

	// rport brings the answer back through a NAT (RFC 3581).
	req.AppendHeader(&sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP", Host: ua.reachedAt(),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + rand.Text()}, {K: "rport"}},
	})
	header("Max-Forwards", "70")
	if route := tx.sender.route; len(route) > 0 {
		// The proxy, then the Service-Route (TS 24.229 5.1.2A.1.1).
		header("Route", "<sip:"+hostPort(ua.proxy.target)+ua.transportParameter()+";lr>, "+strings.Join(route, ", "))
	}
	header("From", "<"+tx.from.String()+">;tag="+tx.call.tag)
	header("To", "<"+tx.to.String()+">")
	header("Call-ID", tx.call.id)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: tx.call.lastCSeq + 1, MethodName: tx.method})
	if tx.binding != nil {
		appendHeaders(req, tx.binding.contacts())
	}
	appendHeaders(req, tx.authorization())
	appendHeaders(req, tx.headers)
	req.SetBody(tx.body)
	return req
}

// byStream makes a request one for the connection, and offers that for requests
// to us (RFC 5923).
func (ua *UA) byStream(req *sip.Request) {
	via := req.Via()
	if via.Transport = "TCP"; ua.cfg.Transport == tls {
		via.Transport = "TLS"
	}
	via.Params.Add("alias", "")
	req.SetTransport(via.Transport)
}

func appendHeaders(msg sip.Message, headers []message.Header) {
	for _, h := range headers {
		msg.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
}

func (ua *UA) transportParameter() string {
	if ua.cfg.Transport == udp {
		return ""
	}
	return ";transport=" + ua.cfg.Transport
}
