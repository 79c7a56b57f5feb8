package sipua

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttd/client/internal/sipua/sipheader"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
)

// Content is what the sender of a request or a response puts into it.
type Content struct {
	// Headers include Content-Type.
	Headers []message.Header
	Body    []byte
}

// request is a request without the headers that depend on the way it takes.
type request struct {
	method sip.RequestMethod
	// dialog has the addresses, the Call-ID and the CSeq. A request outside a
	// dialog has one of its own, and a binding one for all its REGISTERs.
	dialog   *DialogState
	inDialog bool
	Content
	binding *binding // of a REGISTER
}

// newDialogState returns what a request outside a dialog is made from (RFC 3261 8.1.1).
func newDialogState(from message.Identity, to sipuri.URI) *DialogState {
	return &DialogState{
		User: from.MCPTTID.String(), CallID: rand.Text(), LocalURI: from.PublicID.String(), LocalTag: rand.Text()[:12],
		RemoteURI: to.String(), Target: to.String(),
	}
}

func (r *request) check() error {
	d := r.dialog
	if d.LocalURI == "" || d.Target == "" {
		return errors.New("the request lacks a sender or an addressee")
	}
	if strings.ContainsAny(fmt.Sprint(*d), "\r\n") {
		return errors.New("the state of the dialog holds a line break")
	}
	for _, h := range r.Headers {
		if strings.ContainsAny(h.Name+h.Value, "\r\n") {
			return fmt.Errorf("the header %q holds a line break", h.Name)
		}
	}
	return nil
}

// markSent uses up the numbers with which the request was last built.
func (tx *Transaction) markSent(s *stream) {
	tx.dialog.CSeq++
	tx.auth.sent = tx.challenges()
	for _, c := range tx.auth.sent {
		if c != nil {
			c.count++
		}
	}
	if tx.binding != nil {
		tx.binding.offer(s)
	}
}

// build makes the request of the next attempt, as it would go by UDP.
func (ua *UA) build(tx *Transaction) *sip.Request {
	d, user := tx.dialog, tx.sender
	if !tx.inDialog {
		d.Route = nil
		if len(user.route) > 0 { // the proxy, then the Service-Route (TS 24.229 5.1.2A.1.1)
			d.Route = append([]string{"<sip:" + hostPort(ua.proxy.target) + transportParameter(ua.cfg.Transport) + ";lr>"}, user.route...)
		}
		if !user.sendAs.IsZero() {
			d.LocalURI = user.sendAs.String()
		}
	}
	req := newRequest(tx.method, d.CSeq+1, d, ua.newVia())
	switch tx.method {
	case sip.REGISTER:
		appendHeaders(req, tx.binding.contacts())
	case sip.INVITE, sip.UPDATE:
		appendHeaders(req, ua.dialogHeaders(user, d))
	}
	appendHeaders(req, tx.authorization())
	for _, h := range tx.Headers {
		if !user.sendAs.IsZero() && strings.EqualFold(h.Name, "P-Preferred-Identity") {
			h.Value = "<" + user.sendAs.String() + ">"
		}
		req.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	req.SetBody(tx.Body)
	return req
}

// newVia returns the Via of a new transaction. Its rport brings the answer back
// through a NAT (RFC 3581).
func (ua *UA) newVia() *sip.ViaHeader {
	return &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP", Host: hostPort(ua.localAddress()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + rand.Text()}, {K: "rport"}},
	}
}

// newRequest returns a request with the headers that all have (RFC 3261 8.1.1, 12.2.1.1).
func newRequest(method sip.RequestMethod, cseq uint32, d *DialogState, via *sip.ViaHeader) *sip.Request {
	uri, route := d.routing()
	// The URI stays in one piece, since the digest covers it as it is written.
	scheme, rest, _ := strings.Cut(uri, ":")
	req := sip.NewRequest(method, sip.Uri{Scheme: scheme, Host: rest})
	req.SetTransport(via.Transport)
	header := func(name, value string) { req.AppendHeader(sip.NewHeader(name, value)) }

	req.AppendHeader(via)
	header("Max-Forwards", "70")
	if len(route) > 0 {
		header("Route", strings.Join(route, ", "))
	}
	header("From", tagged(d.LocalURI, d.LocalTag))
	header("To", tagged(d.RemoteURI, d.RemoteTag))
	header("Call-ID", d.CallID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: cseq, MethodName: method})
	return req
}

// routing returns the Request-URI and the Route of a request. A strict router
// wants its own URI as the first (RFC 3261 12.2.1.1).
func (d *DialogState) routing() (uri string, route []string) {
	if len(d.Route) == 0 {
		return d.Target, nil
	}
	first := sipheader.URI(d.Route[0])
	if _, loose := sipheader.Param(first, "lr"); loose || first == "" || strings.ContainsAny(first, " \t") {
		return d.Target, d.Route
	}
	return first, append(slices.Clone(d.Route[1:]), "<"+d.Target+">")
}

func tagged(uri, tag string) string {
	if tag == "" {
		return "<" + uri + ">"
	}
	return "<" + uri + ">;tag=" + tag
}

// byStream makes a request one for the connection, and offers that for requests
// to us (RFC 5923).
func (ua *UA) byStream(req *sip.Request) {
	via := req.Via()
	via.Transport = strings.ToUpper(ua.streamTransport())
	via.Params.Add("alias", "")
	req.SetTransport(via.Transport)
}
