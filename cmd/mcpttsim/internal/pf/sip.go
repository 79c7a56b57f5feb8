package pf

import (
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

	mu              sync.Mutex
	peer            netip.AddrPort
	follow          bool // peer is what the last REGISTER said
	answered, older map[string]*message.Refusal
}

func listen(address string, peer netip.AddrPort, receive func(message.Request) *message.Refusal) (*endpoint, error) {
	e := &endpoint{receive: receive, follow: peer.Port() == 0, answered: map[string]*message.Refusal{}}
	if err := e.bind(address); err != nil {
		return nil, err
	}
	e.peer = peer
	if !peer.Addr().IsValid() || peer.Addr().IsUnspecified() {
		e.peer = netip.AddrPortFrom(e.addr.Addr(), peer.Port())
	}
	server, err := e.open()
	if err != nil {
		return nil, errors.Join(err, e.udp.Close(), e.tcp.Close())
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
	// Both end with an error when close takes their sockets away.
	e.serving.Go(func() { _ = server.ServeUDP(e.udp) })
	e.serving.Go(func() { _ = server.ServeTCP(e.tcp) })
	return e, nil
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
	response := sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)
	if refusal := e.once(request); refusal != nil {
		response.StatusCode, response.Reason = refusal.Status, "Refused"
		for _, h := range refusal.Headers() {
			response.AppendHeader(sip.NewHeader(h.Name, h.Value))
		}
	}
	_ = tx.Respond(response) // a client that gets no answer asks again
}

// onRegister grants what is asked for (RFC 3261 10.3).
func (e *endpoint) onRegister(request *sip.Request, tx sip.ServerTransaction) {
	response := sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)
	asked := "3600"
	if h := request.GetHeader("Expires"); h != nil {
		asked = h.Value()
	}
	for _, h := range request.GetHeaders("Contact") {
		contact, ok := h.(*sip.ContactHeader)
		if !ok {
			continue
		}
		if expires := contact.Params.GetOr("expires", asked); expires != "0" {
			granted := contact.Clone()
			granted.Params.Add("expires", expires)
			response.AppendHeader(granted)
			e.found(request.Source(), contact.Address.Port)
		}
	}
	_ = tx.Respond(response) // as above
}

// found notes where a client listens. Of its contact only the port is used, so
// that nobody can point the server at a third host.
func (e *endpoint) found(source string, port int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if from, err := netip.ParseAddrPort(source); err == nil && e.follow {
		e.peer = netip.AddrPortFrom(from.Addr(), uint16(port))
	}
}

// send sends a MESSAGE and waits until it is accepted. It goes by TCP, as most
// are too long for UDP (RFC 3261 18.1.1).
func (e *endpoint) send(ctx context.Context, m message.Outbound) error {
	e.mu.Lock()
	peer := e.peer
	e.mu.Unlock()
	if peer.Port() == 0 {
		return errors.New("the daemon's SIP port is unknown: it has not registered here")
	}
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
	request.SetTransport("TCP")
	request.SetDestination(peer.String())
	if local := e.addr.Addr(); !local.IsUnspecified() {
		request.Laddr = sip.Addr{IP: local.AsSlice()} // the address that the daemon trusts
	}

	response, err := e.client.Do(ctx, request)
	if err != nil {
		return fmt.Errorf("sending to the daemon at %s: %w", peer, err)
	}
	if !response.IsSuccess() {
		answer := []string{fmt.Sprint(response.StatusCode), response.Reason}
		for _, h := range response.GetHeaders("Warning") {
			answer = append(answer, "("+h.Value()+")")
		}
		return fmt.Errorf("the daemon answered %s", strings.Join(answer, " "))
	}
	return nil
}
