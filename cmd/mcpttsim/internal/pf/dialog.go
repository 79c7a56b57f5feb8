package pf

import (
	"fmt"
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

// dialog is the server's end of a SIP dialog (RFC 3261 12). The server is the
// client's proxy too, so there is no route to follow.
type dialog struct {
	callID         string
	local, peer    string // the values of From and To in the server's requests
	target         sip.Uri
	sequence       uint32        // of the server's last request
	descriptions   int           // how many SDPs the server has written
	unacknowledged *sip.Response // the 200 to the client's last INVITE, until its ACK
}

// request returns the server's next request in the dialog.
func (d *dialog) request(method sip.RequestMethod) *sip.Request {
	if method != sip.ACK {
		d.sequence++
	}
	request := sip.NewRequest(method, d.target)
	request.AppendHeader(sip.NewHeader("From", d.local))
	request.AppendHeader(sip.NewHeader("To", d.peer))
	request.AppendHeader(sip.NewHeader("Call-ID", d.callID))
	request.AppendHeader(&sip.CSeqHeader{SeqNo: d.sequence, MethodName: method})
	return request
}

// addFocus adds the headers with which an INVITE or its 200 names the session: the
// session identity as the Contact, and the server's own address as the route to it.
func (s *Server) addFocus(m sip.Message, l *leg) {
	const features = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus`
	host := addrOf(l.speech).Addr().WithZone("")
	m.AppendHeader(sip.NewHeader("Record-Route", fmt.Sprintf("<sip:%v;lr>", netip.AddrPortFrom(host, s.Addr().Port()))))
	m.AppendHeader(sip.NewHeader("Contact", "<"+l.group.Session.String()+">"+features))
	m.AppendHeader(sip.NewHeader("P-Asserted-Identity", "<"+s.config.Identity.String()+">"))
}
