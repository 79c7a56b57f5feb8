package pf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"mcpttd/client/message"
)

const (
	// maxAnswered bounds each of the two generations of remembered answers.
	maxAnswered = 8192
	// portTries is how often a free UDP port may prove taken for TCP.
	portTries = 20
	// readBuffer holds a report from each user of a gateway. The kernel may
	// grant less (net.core.rmem_max).
	readBuffer = 4 << 20
)

// The errors that matter are returned. sipgo would also log them, with
// unescaped text from the network.
func init() { sip.SetDefaultLogger(slog.New(slog.DiscardHandler)) }

// endpoint is the server's SIP stack, and a registrar that takes anyone.
type endpoint struct {
	addr    netip.AddrPort
	udp     net.PacketConn
	tcp     net.Listener
	ua      *sipgo.UserAgent
	client  *sipgo.Client
	serving sync.WaitGroup

	receive func(message.Request) *message.Refusal
	// registered is told the To header of each REGISTER that makes a binding.
	registered func(to string)

	mu              sync.Mutex
	peer            netip.AddrPort
	follow          bool // peer is what the last REGISTER said
	answered, older map[string]*message.Refusal
}

func newEndpoint(peer netip.AddrPort, receive func(message.Request) *message.Refusal, registered func(to string)) *endpoint {
	return &endpoint{
		receive: receive, registered: registered,
		peer: peer, follow: peer.Port() == 0, answered: map[string]*message.Refusal{},
	}
}

// listen answers MESSAGE and REGISTER itself, and hands other requests to handlers.
func (e *endpoint) listen(address string, handlers map[sip.RequestMethod]sipgo.RequestHandler) error {
	if err := e.bind(address); err != nil {
		return err
	}
	if host := e.peer.Addr(); !host.IsValid() || host.IsUnspecified() {
		e.peer = netip.AddrPortFrom(e.addr.Addr(), e.peer.Port())
	}
	server, err := e.open()
	if err != nil {
		return errors.Join(err, e.udp.Close(), e.tcp.Close())
	}
	// sipgo gives each request a goroutine, which could swap two reports. So
	// a request takes effect here, before the next is read.
	e.ua.TransportLayer().OnMessage(func(m sip.Message) {
		if request, ok := m.(*sip.Request); ok && request.Method == sip.MESSAGE {
			_ = e.once(request)
		}
	})
	server.OnMessage(e.onMessage)
	server.OnRegister(e.onRegister)
	for method, handler := range handlers {
		server.OnRequest(method, handler)
	}
	// Both end with an error when close takes their sockets away.
	e.serving.Go(func() { _ = server.ServeUDP(e.udp) })
	e.serving.Go(func() { _ = server.ServeTCP(e.tcp) })
	return nil
}

// bind takes one port for both UDP and TCP.
func (e *endpoint) bind(address string) (err error) {
	for range portTries {
		if e.udp, err = net.ListenPacket("udp", address); err != nil {
			return err
		}
		if e.tcp, err = net.Listen("tcp", e.udp.LocalAddr().String()); err == nil {
			e.addr, err = netip.ParseAddrPort(e.udp.LocalAddr().String())
			return errors.Join(err, e.udp.(*net.UDPConn).SetReadBuffer(readBuffer))
		}
		_ = e.udp.Close()
	}
	return err
}

func (e *endpoint) open() (_ *sipgo.Server, err error) {
	if e.ua, err = sipgo.NewUA(sipgo.WithUserAgent("mcpttsim")); err != nil {
		return nil, err
	}
	if e.client, err = sipgo.NewClient(e.ua); err != nil {
		return nil, err
	}
	return sipgo.NewServer(e.ua)
}

func (e *endpoint) close() error {
	err := errors.Join(e.udp.Close(), e.tcp.Close())
	e.serving.Wait()
	_ = e.ua.Close() // it complains of connections that the peer has closed
	return err
}

// once acts on a request, unless it has been acted on, and returns the result.
func (e *endpoint) once(request *sip.Request) *message.Refusal {
	id, err := sip.ServerTxKeyMake(request)
	if err != nil {
		return message.Refuse(sip.StatusBadRequest, "%v", err)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if refusal, ok := e.answered[id]; ok {
		return refusal
	}
	if refusal, ok := e.older[id]; ok {
		return refusal
	}
	if len(e.answered) == maxAnswered {
		e.older, e.answered = e.answered, map[string]*message.Refusal{}
	}
	e.answered[id] = e.receive(message.FromSIP(request))
	return e.answered[id]
}

func (e *endpoint) onMessage(request *sip.Request, tx sip.ServerTransaction) {
	response := accepted(request)
	if refusal := e.once(request); refusal != nil {
		response = refused(request, refusal)
	}
	_ = tx.Respond(response) // a client that gets no answer asks again
}

func accepted(request *sip.Request) *sip.Response {
	return sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)
}

// restoration is the body with which a proxy asks for a new registration
// (TS 24.229 5.1.2A.1.6).
const restoration = `<ims-3gpp version="1"><alternative-service><type>restoration</type><reason/>` +
	`<action>initial-registration</action></alternative-service></ims-3gpp>`

func refused(request *sip.Request, refusal *message.Refusal) *sip.Response {
	response := sip.NewResponseFromRequest(request, refusal.Status, "Refused", nil)
	for _, h := range refusal.Headers() {
		response.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	if refusal.Status == sip.StatusGatewayTimeout {
		setBody(response, "application/3gpp-ims+xml", []byte(restoration))
	}
	return response
}

func setBody(m sip.Message, contentType string, body []byte) {
	m.AppendHeader(sip.NewHeader("Content-Type", contentType))
	m.SetBody(body)
}

// header returns the values of a header field, with commas between.
func header(m sip.Message, name string) string {
	var values []string
	for _, h := range m.GetHeaders(name) {
		values = append(values, h.Value())
	}
	return strings.Join(values, ",")
}

// onRegister grants what is asked for (RFC 3261 10.3).
func (e *endpoint) onRegister(request *sip.Request, tx sip.ServerTransaction) {
	response, asked := accepted(request), cmp.Or(header(request, "Expires"), "3600")
	for _, h := range request.GetHeaders("Contact") {
		contact, ok := h.(*sip.ContactHeader)
		if !ok {
			continue
		}
		if expires := contact.Params.GetOr("expires", asked); expires != "0" {
			granted := contact.Clone()
			granted.Params.Add("expires", expires)
			response.AppendHeader(granted)
			e.learnPeer(request.Source(), contact.Address.Port)
			e.registered(header(request, "To"))
		}
	}
	_ = tx.Respond(response) // as above
}

// learnPeer notes where a client listens. Of its contact only the port is used, so
// that nobody can point the server at a third host.
func (e *endpoint) learnPeer(source string, port int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if from, err := netip.ParseAddrPort(source); err == nil && e.follow {
		e.peer = netip.AddrPortFrom(from.Addr(), uint16(port))
	}
}

func (e *endpoint) peerHost() netip.Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.peer.Addr()
}

// addrTowards returns the server's address as a host sees it.
func (e *endpoint) addrTowards(host netip.Addr) (netip.Addr, error) {
	if !e.addr.Addr().IsUnspecified() {
		return e.addr.Addr(), nil
	}
	// Connecting a UDP socket sends nothing.
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, e.addr.Port())))
	if err != nil {
		return netip.Addr{}, err
	}
	return addrOf(conn).Addr(), conn.Close()
}

// send sends a MESSAGE and waits until it is accepted.
func (e *endpoint) send(ctx context.Context, m message.Outbound) error {
	var from, to sip.Uri
	if err := errors.Join(sip.ParseUri(m.From.PublicID.String(), &from), sip.ParseUri(m.To.String(), &to)); err != nil {
		return err
	}
	request := sip.NewRequest(sip.MESSAGE, to)
	sender := &sip.FromHeader{Address: from}
	sender.Params.Add("tag", sip.GenerateTagN(16))
	request.AppendHeader(sender)
	for _, h := range m.Headers {
		request.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	request.SetBody(m.Body)
	_, err := e.ask(ctx, request)
	return err
}

// direct addresses a request to the daemon. It goes by TCP, as most are too long
// for UDP (RFC 3261 18.1.1).
func (e *endpoint) direct(request *sip.Request) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.peer.Port() == 0 {
		return errors.New("the daemon's SIP port is unknown: it has not registered here")
	}
	request.SetTransport("TCP")
	request.SetDestination(e.peer.String())
	if local := e.addr.Addr(); !local.IsUnspecified() {
		request.Laddr = sip.Addr{IP: local.AsSlice()} // the address that the daemon trusts
	}
	return nil
}

// refusedError is a final response that is no success.
type refusedError string

func (e refusedError) Error() string { return "the daemon answered " + string(e) }

// ask sends a request to the daemon. Any final response but a success is an error.
func (e *endpoint) ask(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	if err := e.direct(request); err != nil {
		return nil, err
	}
	response, err := e.client.Do(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("sending to the daemon at %s: %w", request.Destination(), err)
	}
	if !response.IsSuccess() {
		answer := fmt.Sprint(response.StatusCode, " ", response.Reason)
		if warning := header(response, "Warning"); warning != "" {
			answer += " (" + warning + ")"
		}
		return nil, refusedError(answer)
	}
	return response, nil
}

// acknowledge sends the ACK of a success, which is no transaction (RFC 3261 13.2.2.4).
func (e *endpoint) acknowledge(ack *sip.Request) error {
	if err := e.direct(ack); err != nil {
		return err
	}
	return e.client.WriteRequest(ack)
}
