package decode

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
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
}

func newCapture(d *decoder) *capture {
	c := &capture{decoder: d, fragments: newFragments(), traffic: newTraffic(d)}
	c.tcp = newTCPStreams(c)
	return c
}

func (c *capture) read(next packetSource) error {
	for {
		data, info, link, err := next()
		if errors.Is(err, io.EOF) && info.CaptureLength == 0 {
			break
		}
		if err != nil {
			c.fail(c.add(Origin{}, "Capture"), fmt.Errorf("the capture is cut off or damaged after packet %d: %w", c.origin.Packet, err))
			break
		}
		c.now = info.Timestamp
		if c.origin.Packet == 0 {
			c.start = c.now
		}
		c.origin = Origin{Packet: c.origin.Packet + 1, Time: c.now.Sub(c.start).Seconds()}
		switch {
		case info.CaptureLength < info.Length:
			c.cut++
		case link == linkExportedPDU:
			c.exportedPDU(data)
		case link == layers.LinkTypeIPv4, link == layers.LinkTypeIPv6:
			c.packet(data, layers.LinkTypeRaw, endpoints{}, 0)
		case link >= layers.LinkTypeMax || strings.HasPrefix(link.String(), "Unknown"):
			c.skip(fmt.Sprintf("link type %d", link))
		default:
			c.packet(data, link, endpoints{}, 0)
		}
	}
	c.notef("%d packets", c.origin.Packet)
	return c.finish()
}

// packets explains datagrams, IP packets or frames that come without a capture.
func (d *decoder) packets(all [][]byte) error {
	d.Format = "packets"
	c := newCapture(d)
	for n, packet := range all {
		if first := firstLayer(packet); first != nil {
			c.origin.Packet = n + 1
			c.packet(packet, first, endpoints{}, 0)
		} else if isDatagram(packet) {
			c.traffic.datagram(Origin{}, packet)
		} else {
			c.skip("unknown")
		}
	}
	return c.finish()
}

// finish says what was not read. It is an error if nothing else was there.
func (c *capture) finish() error {
	c.tcp.close()
	c.Streams = c.traffic.streams.list()

	var total int
	var kinds []string
	for _, name := range slices.Sorted(maps.Keys(c.skipped)) {
		total += c.skipped[name]
		kinds = append(kinds, fmt.Sprintf("%s: %d", name, c.skipped[name]))
	}
	for _, note := range []struct {
		count int
		text  string
	}{
		{total, "of other protocols (" + strings.Join(kinds, ", ") + ")"},
		{c.cut, "not read, since the capture's snap length cut them short"},
		{c.fragments.close(), "IP datagrams not read, for want of a fragment"},
		{c.tcp.incomplete, "SIP messages on TCP not read, for want of a segment"},
	} {
		if note.count > 0 {
			c.notef("%d %s", note.count, note.text)
		}
	}
	if c.skipped["TLS"]+c.skipped["IPSecESP"] > 0 {
		c.notef("for what is encrypted, give Wireshark the keys and use its Export PDUs to File")
	}
	if len(c.Items)+len(c.Streams) == 0 {
		return errors.New(strings.Join(append([]string{"no SIP, floor control, subchannel control or RTP was found in it"}, c.Notes...), "; "))
	}
	return nil
}

const etherTypeROHC = 0x22f1

// endpoints are the addresses of an IP packet.
type endpoints struct{ source, destination netip.Addr }

func newEndpoints(source, destination net.IP) (e endpoints) {
	e.source, _ = netip.AddrFromSlice(source)
	e.destination, _ = netip.AddrFromSlice(destination)
	return e
}

// packet reads a frame or, with its addresses, the payload that fragments made.
// Depth is the number of packets that it was found in.
func (c *capture) packet(data []byte, first gopacket.Decoder, ip endpoints, depth int) {
	if depth > maxDepth {
		c.skip("tunnels nested too deeply")
		return
	}
	protocol := "unknown"
	var ip6 *layers.IPv6
	for _, layer := range gopacket.NewPacket(data, first, gopacket.NoCopy).Layers() {
		switch layer := layer.(type) {
		case *layers.IPv4:
			ip, protocol = newEndpoints(layer.SrcIP, layer.DstIP), fmt.Sprintf("IP protocol %d", layer.Protocol)
			if layer.Flags&layers.IPv4MoreFragments != 0 || layer.FragOffset != 0 {
				if whole := c.fragments.add4(layer, c.now); whole != nil {
					c.packet(whole.Payload, whole.Protocol, ip, depth+1)
				}
				return
			}
		case *layers.IPv6:
			ip, ip6, protocol = newEndpoints(layer.SrcIP, layer.DstIP), layer, fmt.Sprintf("IP protocol %d", layer.NextHeader)
		case *layers.IPv6Fragment:
			if whole := c.fragments.add6(ip6, layer); whole != nil {
				c.packet(whole.Payload, whole.NextHeader, ip, depth+1)
			}
			return
		case *layers.UDP:
			if inner, itsFirst := tunnelled(layer); itsFirst != nil {
				c.packet(inner, itsFirst, endpoints{}, depth+1)
			} else {
				c.traffic.datagram(c.between(ip, uint16(layer.SrcPort), uint16(layer.DstPort)), layer.Payload)
			}
			return
		case *layers.TCP:
			c.tcp.segment(c.between(ip, uint16(layer.SrcPort), uint16(layer.DstPort)), layer)
			return
		case *layers.ICMPv4, *layers.ICMPv6: // what an error quotes was never delivered
			c.skip("ICMP")
			return
		case *layers.Ethernet:
			protocol = fmt.Sprintf("EtherType %#04x", uint16(layer.EthernetType))
			if layer.EthernetType == etherTypeROHC {
				protocol = "ROHC"
			}
		case *gopacket.DecodeFailure, *gopacket.Payload:
		default:
			protocol = layer.LayerType().String()
		}
	}
	c.skip(protocol)
}

func (c *capture) between(ip endpoints, source, destination uint16) Origin {
	origin := c.origin
	origin.Source, origin.Destination = netip.AddrPortFrom(ip.source, source), netip.AddrPortFrom(ip.destination, destination)
	return origin
}
