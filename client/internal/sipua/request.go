package sipua

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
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
	cseq     uint32 // of the present attempt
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

// leaving uses up the numbers with which the request was last rendered.
func (tx *Transaction) leaving(s *stream) {
	tx.call.lastCSeq++
	tx.cseq = tx.call.lastCSeq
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

// head writes the request line and Via. rport brings the answer back through a
// NAT (RFC 3581), and alias offers the connection for requests to us (RFC 5923).
func (ua *UA) head(tx *Transaction, s *stream, branch string) string {
	transport, alias := "UDP", ""
	if s != nil {
		transport, alias = "TCP", ";alias"
	}
	if ua.cfg.Transport == tls {
		transport = "TLS"
	}
	return fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/%s %s;branch=%s;rport%s\r\n", tx.method, tx.uri, transport, ua.reachedAt(), branch, alias)
}

// render writes all that follows the head.
func (ua *UA) render(tx *Transaction) []byte {
	var b bytes.Buffer
	b.Grow(512 + len(tx.body))
	header := func(name, value string) { b.WriteString(name + ": " + value + "\r\n") }
	header("Max-Forwards", "70")
	if route := tx.sender.route; len(route) > 0 {
		// The proxy, then the Service-Route (TS 24.229 5.1.2A.1.1).
		header("Route", "<sip:"+hostPort(ua.proxy.target)+ua.transportParameter()+";lr>, "+strings.Join(route, ", "))
	}
	header("From", "<"+tx.from.String()+">;tag="+tx.call.tag)
	header("To", "<"+tx.to.String()+">")
	header("Call-ID", tx.call.id)
	header("CSeq", fmt.Sprint(tx.call.lastCSeq+1, " ", tx.method))
	var contacts []message.Header
	if tx.binding != nil {
		contacts = tx.binding.contacts()
	}
	for _, headers := range [][]message.Header{contacts, tx.authorization(), tx.headers} {
		for _, h := range headers {
			header(h.Name, h.Value)
		}
	}
	header("Content-Length", strconv.Itoa(len(tx.body)))
	b.WriteString("\r\n")
	b.Write(tx.body)
	return b.Bytes()
}

func (ua *UA) transportParameter() string {
	if ua.cfg.Transport == udp {
		return ""
	}
	return ";transport=" + ua.cfg.Transport
}
