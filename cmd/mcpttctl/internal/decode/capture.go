package decode

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// packetSource returns the next packet of a capture, or io.EOF.
type packetSource func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

// openCapture returns nil, having read nothing, for a file that is no capture.
func openCapture(file *bufio.Reader) (packetSource, error) {
	magic, _ := file.Peek(4)
	compressed := bytes.HasPrefix(magic, []byte("\x1f\x8b"))
	if compressed {
		unzipped, err := gzip.NewReader(file)
		if err != nil {
			return nil, err
		}
		file = bufio.NewReader(unzipped)
		magic, _ = file.Peek(4)
	}
	switch string(magic) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		reader, err := pcapgo.NewReader(file)
		if err != nil {
			return nil, fmt.Errorf("the pcap header is damaged: %w", err)
		}
		return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
			data, info, err := reader.ReadPacketData()
			return data, info, reader.LinkType(), err
		}, nil
	case "\x0a\x0d\x0d\x0a":
		reader, err := pcapgo.NewNgReader(file, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
		if err != nil {
			return nil, fmt.Errorf("the pcapng header is damaged: %w", err)
		}
		return func() (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
			if data, info, err = reader.ReadPacketData(); err == nil {
				link, _ = info.AncillaryData[0].(layers.LinkType)
			}
			return data, info, link, err
		}, nil
	}
	if compressed {
		return nil, errors.New("it is compressed, and not a pcap or pcapng capture")
	}
	return nil, nil
}

// capture takes packets apart down to UDP datagrams and TCP streams.
type capture struct {
	*decoder
	fragments *fragments
	tcp       *tcpStreams
	traffic   *traffic

	start, now time.Time
	origin     Origin // of the present packet
	cut        int    // packets that were not captured whole
	foreign    int    // packets with neither UDP nor TCP
}

func newCapture(d *decoder) *capture {
	c := &capture{decoder: d, fragments: newFragments(), traffic: newTraffic(d)}
	c.tcp = newTCPStreams(c)
	return c
}

func (c *capture) read(next packetSource) {
	for {
		data, info, link, err := next()
		if errors.Is(err, io.EOF) && info.CaptureLength == 0 {
			break
		}
		if err != nil {
			c.fail(c.add(Origin{}, "Capture"), fmt.Errorf("the capture is cut off or damaged after packet %d: %w", c.origin.Packet, err))
			break
		}
		if c.now = info.Timestamp; c.origin.Packet == 0 {
			c.start = c.now
		}
		c.origin = Origin{Packet: c.origin.Packet + 1, Time: c.now.Sub(c.start).Seconds()}
		if info.CaptureLength < info.Length {
			c.cut++
			continue
		}
		c.packet(data, link, endpoints{})
	}
	c.tcp.close()
	c.Streams = c.traffic.streams.list()

	c.notef("%d packets", c.origin.Packet)
	for _, note := range []struct {
		count int
		text  string
	}{
		{c.foreign + c.traffic.foreign, "of other protocols"},
		{c.cut, "not read, since the capture's snap length cut them short"},
		{c.fragments.close(), "IP datagrams not read, for want of a fragment"},
		{c.tcp.incomplete, "SIP messages on TCP not read, for want of a segment"},
	} {
		if note.count > 0 {
			c.notef("%d %s", note.count, note.text)
		}
	}
}

// endpoints are the addresses of an IP packet.
type endpoints struct{ source, destination netip.Addr }

func newEndpoints(source, destination net.IP) (e endpoints) {
	e.source, _ = netip.AddrFromSlice(source)
	e.destination, _ = netip.AddrFromSlice(destination)
	return e
}

// packet reads a frame or, with its addresses, the payload that fragments made.
func (c *capture) packet(data []byte, first gopacket.Decoder, ip endpoints) {
	var ip6 *layers.IPv6
	for _, layer := range gopacket.NewPacket(data, first, gopacket.NoCopy).Layers() {
		switch layer := layer.(type) {
		case *layers.IPv4:
			ip = newEndpoints(layer.SrcIP, layer.DstIP)
			if layer.Flags&layers.IPv4MoreFragments != 0 || layer.FragOffset != 0 {
				if whole := c.fragments.add4(layer, c.now); whole != nil {
					c.packet(whole.Payload, whole.Protocol, ip)
				}
				return
			}
		case *layers.IPv6:
			ip, ip6 = newEndpoints(layer.SrcIP, layer.DstIP), layer
		case *layers.IPv6Fragment:
			if whole := c.fragments.add6(ip6, layer); whole != nil {
				c.packet(whole.Payload, whole.NextHeader, ip)
			}
			return
		case *layers.UDP:
			c.traffic.datagram(c.between(ip, uint16(layer.SrcPort), uint16(layer.DstPort)), layer.Payload)
			return
		case *layers.TCP:
			c.tcp.segment(c.between(ip, uint16(layer.SrcPort), uint16(layer.DstPort)), layer)
			return
		case *layers.ICMPv4, *layers.ICMPv6: // what an error quotes was never delivered
			c.foreign++
			return
		}
	}
	c.foreign++
}

func (c *capture) between(ip endpoints, source, destination uint16) Origin {
	origin := c.origin
	origin.Source, origin.Destination = netip.AddrPortFrom(ip.source, source), netip.AddrPortFrom(ip.destination, destination)
	return origin
}
