package sipua

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

const (
	// receiveBuffer takes an announcement for every user of a gateway at once.
	// The kernel cuts it down to net.core.rmem_max.
	receiveBuffer = 2 << 20
	// datagramTime is how long a full send buffer may hold up the loop.
	datagramTime = 50 * time.Millisecond
	// acceptPause follows an error such as running out of descriptors.
	acceptPause = 100 * time.Millisecond
	bindTries   = 16
)

// network is all that a UA asks of the operating system, so that its timers can
// be tested against a twin in memory.
type network struct {
	addr    netip.AddrPort
	packets net.PacketConn
	// unreachable gives the addresses to which a datagram has met an ICMP error.
	unreachable <-chan netip.AddrPort
	streams     net.Listener
	lookup      func(ctx context.Context, network, host string) ([]netip.Addr, error)
	lookupSRV   func(ctx context.Context, service, proto, name string) (string, []*net.SRV, error)
	// dial and source take the zero address for "from anywhere".
	dial   func(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error)
	source func(from netip.Addr, to netip.AddrPort) (netip.Addr, error)
	// changes opens something that has data whenever addresses or routes change.
	changes func() (io.ReadCloser, error)
}

// listen binds one port for both UDP and TCP (RFC 3261 18.2.1).
func listen(address string) (*network, error) {
	want, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	config := net.ListenConfig{KeepAlive: -1}
	for try := 1; ; try++ {
		streams, err := config.Listen(context.Background(), "tcp", want.String())
		if err != nil {
			return nil, err
		}
		addr := addrOf(streams.Addr())
		packets, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if err == nil {
			_ = packets.SetReadBuffer(receiveBuffer) // a smaller one costs only retransmissions
			port := newUDPPort(packets)
			return &network{
				addr: addr, packets: port, unreachable: port.unreachable, streams: streams,
				lookup: net.DefaultResolver.LookupNetIP, lookupSRV: net.DefaultResolver.LookupSRV,
				dial: dialTCP, source: sourceAddress, changes: openNetlink,
			}, nil
		}
		streams.Close()
		if want.Port != 0 || try == bindTries || !errors.Is(err, syscall.EADDRINUSE) {
			return nil, err
		}
	}
}

func (n *network) close() {
	n.packets.Close()
	n.streams.Close()
}

// send writes a datagram. One that finds the buffer full counts as lost on the way.
func (n *network) send(data []byte, to netip.AddrPort) error {
	if err := n.packets.SetWriteDeadline(time.Now().Add(datagramTime)); err != nil {
		return err
	}
	if _, err := n.packets.WriteTo(data, net.UDPAddrFromAddrPort(to)); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return nil
}

func dialTCP(ctx context.Context, from netip.Addr, to netip.AddrPort) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1, Control: limitRetransmission}
	if from.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// sourceAddress asks the routing table which address we have towards another.
// Connecting a UDP socket sends nothing.
func sourceAddress(from netip.Addr, to netip.AddrPort) (netip.Addr, error) {
	var local *net.UDPAddr
	if from.IsValid() {
		local = net.UDPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	return addrOf(conn.LocalAddr()).Addr(), nil
}

func addrOf(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String()) // always an IP address and a port
	return netip.AddrPortFrom(parsed.Addr().Unmap(), parsed.Port())
}

// hostPort writes an address for a SIP header, which has no place for a zone.
func hostPort(addr netip.AddrPort) string {
	return netip.AddrPortFrom(addr.Addr().WithZone(""), addr.Port()).String()
}

// cause strips the operation and the addresses from a socket error. The local
// port differs each time, and would make one lasting problem look like many.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func (ua *UA) readDatagrams() {
	buf := make([]byte, maxMessage)
	for {
		n, from, err := ua.net.packets.ReadFrom(buf)
		if err == nil {
			ua.deliver(parse(buf[:n]), origin{addr: addrOf(from)})
		} else if errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

func (ua *UA) readICMP() {
	for {
		select {
		case addr := <-ua.net.unreachable:
			ua.loop.postAndWait(func() { ua.unreachable(addr) })
		case <-ua.loop.ctx.Done():
			return
		}
	}
}

func (ua *UA) accept() {
	for {
		conn, err := ua.net.streams.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			ua.loop.postAndWait(func() { ua.warn("cannot accept a SIP connection", "error", cause(err)) })
			time.Sleep(acceptPause)
		case !ua.loop.postAndWait(func() { ua.admit(conn) }):
			conn.Close()
		}
	}
}

func (ua *UA) watchNetwork() {
	changes, err := ua.net.changes()
	if err != nil {
		ua.cfg.Log.Warn("cannot watch the local addresses; a change is noticed only when a request fails", "error", err)
		return
	}
	context.AfterFunc(ua.loop.ctx, func() { changes.Close() })
	// That something changed is all we need, so a message cut short will do,
	// and so will the news that some were lost.
	buf := make([]byte, 64)
	for {
		if _, err := changes.Read(buf); err != nil && !errors.Is(err, syscall.ENOBUFS) {
			return
		}
		ua.loop.postAndWait(ua.networkChanged)
	}
}
