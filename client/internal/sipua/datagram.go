package sipua

import (
	"errors"
	"math"
	"net"

	"github.com/emiago/sipgo/sip"
)

func init() { sip.TransportBufferReadSize = math.MaxUint16 } // by default it cuts datagrams at 32 KiB

// serveDatagrams runs sipgo's UDP transport until the port is closed.
func (ua *UA) serveDatagrams() {
	port := &udpPort{PacketConn: ua.net.packets, ua: ua}
	layer := sip.NewTransportLayer(nil, parser, nil, sip.WithTransportLayerLogger(silent))
	layer.OnMessage(port.take)
	_ = layer.ServeUDP(port) // fails only for a socket without a port
}

// udpPort is the socket as sipgo's transport sees it. The transport calls
// ReadFrom and take by turns, in one goroutine.
type udpPort struct {
	net.PacketConn
	ua   *UA
	last []byte // the datagram last read, until it is delivered
	from origin
}

func (p *udpPort) ReadFrom(buf []byte) (int, net.Addr, error) {
	// The transport drops keep-alives and malformed messages without a word.
	if p.last != nil {
		p.ua.deliver(parse(p.last), p.from)
	}
	for {
		n, from, err := p.PacketConn.ReadFrom(buf)
		if err == nil {
			p.last, p.from = buf[:n], origin{addr: addrOf(from)}
			// It would remember for ever each source that it is told of.
			return n, p.LocalAddr(), nil
		}
		if errors.Is(err, net.ErrClosed) { // it would stop at any error
			return 0, nil, err
		}
	}
}

func (p *udpPort) take(msg sip.Message) {
	if !hasBareLineFeed(p.last) {
		p.ua.deliver(parsed{msg: msg, size: len(p.last)}, p.from)
		p.last = nil
	}
}
