package decode

import (
	"encoding/binary"
	"net/netip"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// The UDP ports of tunnels. GTP-U is known by its header, on any port.
const (
	portVXLAN      = 4789
	portVXLANLinux = 8472
	portGeneve     = 6081
)

// maxDepth bounds the tunnels and fragments within each other.
const maxDepth = 8

// tunnelled returns what a UDP datagram carries and that packet's first layer, or
// nil if the datagram is no tunnel's.
func tunnelled(udp *layers.UDP) ([]byte, gopacket.Decoder) {
	const gtpVersion1, gtpUserData, gtpHeader = 0x30, 0xff, 8 // TS 29.281 5.1
	payload := udp.Payload
	switch {
	case len(payload) > gtpHeader && payload[0]&0xf0 == gtpVersion1 && payload[1] == gtpUserData:
		var gtp layers.GTPv1U
		if gtp.DecodeFromBytes(payload, gopacket.NilDecodeFeedback) == nil {
			inner := withoutSYNC(gtp.Payload)
			return inner, firstLayer(inner)
		}
	case isDatagram(payload):
	case udp.DstPort == portVXLAN, udp.DstPort == portVXLANLinux, strings.HasPrefix(string(payload[:min(len(payload), 4)]), "\x08\x00\x00\x00"):
		return payload, layers.LayerTypeVXLAN
	case udp.DstPort == portGeneve:
		return payload, layers.LayerTypeGeneve
	}
	return nil, nil
}

// withoutSYNC drops the header that an MBMS gateway puts before each packet on
// its way to the base stations (TS 25.446 5.5.2.2, PDU type 1).
func withoutSYNC(packet []byte) []byte {
	const userData, header = 1, 11
	if len(packet) > header && packet[0]>>4 == userData && isIP(packet[header:]) {
		return packet[header:]
	}
	return packet
}

// firstLayer tells an IP packet, or an Ethernet frame with one, by its content.
// It returns nil for anything else.
func firstLayer(packet []byte) gopacket.Decoder {
	if isIP(packet) {
		return layers.LinkTypeRaw
	}
	for _, link := range []struct {
		layers.LinkType
		typeAt, size int
	}{
		{layers.LinkTypeEthernet, 12, 14},
		{layers.LinkTypeEthernet, 16, 18}, // with a VLAN tag
		{layers.LinkTypeLinuxSLL, 14, 16},
		{layers.LinkTypeLinuxSLL2, 0, 20},
	} {
		if len(packet) > link.size && isIP(packet[link.size:]) {
			if t := layers.EthernetType(binary.BigEndian.Uint16(packet[link.typeAt:])); t == layers.EthernetTypeIPv4 || t == layers.EthernetTypeIPv6 {
				return link.LinkType
			}
		}
	}
	return nil
}

// isIP goes by the version and the length. A few octets of padding may follow.
func isIP(packet []byte) bool {
	const header4, header6, padding = 20, 40, 32
	size := -1
	if len(packet) >= header4 && packet[0]>>4 == 4 && packet[0]&0x0f >= header4/4 {
		size = int(binary.BigEndian.Uint16(packet[2:]))
	} else if len(packet) >= header6 && packet[0]>>4 == 6 {
		size = header6 + int(binary.BigEndian.Uint16(packet[4:]))
	}
	return size >= header4 && size <= len(packet) && len(packet) < size+padding
}

// linkExportedPDU is the link type of Wireshark's "Export PDUs to File", which is
// how SIP comes out of TLS or IPsec. Each packet has tagged values, then the PDU.
const linkExportedPDU layers.LinkType = 252

const (
	tagEnd             = 0
	tagSource4         = 20
	tagDestination4    = 21
	tagSource6         = 22
	tagDestination6    = 23
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26

	portTypeTCP = 2
)

func (c *capture) exportedPDU(data []byte) {
	var (
		ip      endpoints
		numbers = make(map[uint16]uint32)
	)
	for tag := uint16(1); tag != tagEnd; {
		if len(data) < 4 || len(data) < 4+int(binary.BigEndian.Uint16(data[2:])) {
			c.skip("damaged exported PDUs")
			return
		}
		end := 4 + int(binary.BigEndian.Uint16(data[2:]))
		value := data[4:end]
		tag, data = binary.BigEndian.Uint16(data), data[end:]
		switch {
		case tag == tagSource4, tag == tagSource6:
			ip.source, _ = netip.AddrFromSlice(value)
		case tag == tagDestination4, tag == tagDestination6:
			ip.destination, _ = netip.AddrFromSlice(value)
		case len(value) == 4:
			numbers[tag] = binary.BigEndian.Uint32(value)
		}
	}
	origin := c.between(ip, uint16(numbers[tagSourcePort]), uint16(numbers[tagDestinationPort]))
	switch first := firstLayer(data); {
	case first != nil:
		c.packet(data, first, endpoints{}, 0)
	case numbers[tagPortType] == portTypeTCP:
		c.tcp.inOrder(origin, data)
	default:
		c.traffic.datagram(origin, data)
	}
}
