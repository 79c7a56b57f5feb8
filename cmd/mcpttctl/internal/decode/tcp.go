package decode

import (
	"bytes"
	"net/netip"
	"regexp"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/tcpassembly"

	"mcpttd/client/message"
)

// The limits on TCP streams, and on the pages of 1,900 octets that wait behind a
// missing segment.
const (
	maxTCPStreams  = 1024
	maxStreamPages = 128
	maxTotalPages  = 8192
)

// tlsRecord is the start of a record of TLS (RFC 8446 5.1).
var tlsRecord = regexp.MustCompile(`^[\x14-\x17]\x03[\x00-\x04]`)

// tcpStreams finds the SIP messages in TCP streams.
type tcpStreams struct {
	capture    *capture
	assembler  *tcpassembly.Assembler
	open       map[direction]bool
	exported   map[direction]*tcpStream // which come without sequence numbers
	present    direction                // of the segment in hand
	incomplete int                      // messages
}

type direction struct{ source, destination netip.AddrPort }

func newTCPStreams(c *capture) *tcpStreams {
	s := &tcpStreams{capture: c, open: make(map[direction]bool), exported: make(map[direction]*tcpStream)}
	s.assembler = tcpassembly.NewAssembler(tcpassembly.NewStreamPool(s))
	s.assembler.MaxBufferedPagesPerConnection, s.assembler.MaxBufferedPagesTotal = maxStreamPages, maxTotalPages
	return s
}

func (s *tcpStreams) segment(origin Origin, tcp *layers.TCP) {
	if tlsRecord.Match(tcp.Payload) {
		s.capture.skip("TLS")
	}
	s.present = direction{origin.Source, origin.Destination}
	flow := gopacket.NewFlow(layers.EndpointIPv6, origin.Source.Addr().AsSlice(), origin.Destination.Addr().AsSlice())
	if !s.open[s.present] {
		if !tcp.SYN && len(tcp.Payload) == 0 {
			return
		}
		if len(s.open) == maxTCPStreams {
			s.close()
		}
		if !tcp.SYN {
			// The connection is older than the capture. Unless it is shown a start,
			// the assembler keeps every segment until the end.
			start := *tcp
			start.SYN, start.FIN, start.RST, start.Seq, start.Payload = true, false, false, tcp.Seq-1, nil
			s.assembler.AssembleWithTimestamp(flow, &start, s.capture.now)
		}
	}
	s.assembler.AssembleWithTimestamp(flow, tcp, s.capture.now)
}

// inOrder takes the next octets of a stream that another program has put in order.
func (s *tcpStreams) inOrder(origin Origin, payload []byte) {
	way := direction{origin.Source, origin.Destination}
	if s.exported[way] == nil {
		if len(s.exported) == maxTCPStreams {
			s.close()
		}
		s.exported[way] = &tcpStream{all: s, direction: way}
	}
	s.exported[way].Reassembled([]tcpassembly.Reassembly{{Bytes: payload}})
}

func (s *tcpStreams) close() {
	s.assembler.FlushAll()
	for _, stream := range s.exported {
		stream.drop()
	}
	clear(s.exported)
}

// New implements [tcpassembly.StreamFactory].
func (s *tcpStreams) New(_, _ gopacket.Flow) tcpassembly.Stream {
	s.open[s.present] = true
	return &tcpStream{all: s, direction: s.present}
}

// tcpStream is one direction of a connection.
type tcpStream struct {
	all *tcpStreams
	direction
	pending []byte
}

// Reassembled implements [tcpassembly.Stream].
func (s *tcpStream) Reassembled(pieces []tcpassembly.Reassembly) {
	for _, piece := range pieces {
		if piece.Skip != 0 {
			s.drop()
		}
		s.pending = append(s.pending, piece.Bytes...)
		for s.next() {
		}
	}
}

// ReassemblyComplete implements [tcpassembly.Stream].
func (s *tcpStream) ReassemblyComplete() {
	s.drop()
	delete(s.all.open, s.direction)
}

func (s *tcpStream) drop() {
	if startLine.Match(s.pending) {
		s.all.incomplete++
	}
	s.pending = nil
}

// next takes a message, or a line that starts none, off the stream (RFC 3261
// 18.3). It returns false if it must wait for more.
func (s *tcpStream) next() bool {
	line, rest, whole := bytes.Cut(s.pending, []byte("\n"))
	if !whole && len(line) <= message.MaxSize {
		return false
	}
	if !startLine.Match(s.pending) {
		s.pending = rest
		return true
	}
	c := s.all.capture
	origin := Origin{Packet: c.origin.Packet, Time: c.origin.Time, Source: s.source, Destination: s.destination}
	head, body := frame(s.pending)
	switch size := head + body; {
	case size > message.MaxSize, head == 0 && len(s.pending) > message.MaxSize:
		c.fail(c.add(origin, "SIP message"), message.Refuse(513, "it is longer than %d octets", message.MaxSize))
		s.pending = rest
	case head == 0, size > len(s.pending):
		return false
	case body < 0:
		c.fail(c.add(origin, "SIP message"), message.Refuse(400, "a message on TCP needs a Content-Length"))
		s.pending = rest
	default:
		c.traffic.sip(origin, s.pending[:size])
		s.pending = s.pending[size:]
	}
	return true
}
