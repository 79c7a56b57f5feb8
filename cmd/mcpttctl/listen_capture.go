package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"mcpttd/api"
)

// snapLength has room for the longest frame with the headers that are added.
const snapLength = 1 << 17

// nowhere is RTP's default port (RFC 3551 8) at no address. It stands for the
// destination of unicast packets, and of a mapping that has already gone.
var nowhere = netip.AddrPortFrom(netip.IPv4Unspecified(), 5004)

// A capture writes frames to a pcap file. The daemon hands over UDP payloads, so
// the IP and UDP headers are made here: to the mapping's addresses, from none.
type capture struct {
	file         *os.File
	writer       *pcapgo.Writer
	media, floor netip.AddrPort
}

func newCapture(path string) (*capture, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600) // it holds speech
	if err != nil {
		return nil, err
	}
	c := &capture{file: file, writer: pcapgo.NewWriter(file)}
	if err := c.writer.WriteFileHeader(snapLength, layers.LinkTypeRaw); err != nil {
		file.Close()
		return nil, err
	}
	return c, nil
}

// locate asks the daemon for the addresses of a new mapping.
func (c *capture) locate(ctx context.Context, client *api.Client, join api.GroupJoin, mapped api.Mapped) {
	c.media, c.floor = nowhere, nowhere
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	status, _ := client.Status(ctx, join.User)
	i := slices.IndexFunc(status.Mappings, func(m api.Mapping) bool {
		return strings.EqualFold(m.Group, join.Group) && m.System == mapped.System && m.Bearer == mapped.Bearer
	})
	if i >= 0 {
		c.media, c.floor = status.Mappings[i].Media, status.Mappings[i].Floor
	}
}

func (c *capture) write(now time.Time, f api.Frame) error {
	to := c.media
	switch {
	case f.Unicast:
		to = nowhere
	case f.Kind == api.Floor && c.floor.IsValid():
		to = c.floor
	}
	packet, err := datagram(to, f.Packet)
	if err == nil {
		err = c.writer.WritePacket(gopacket.CaptureInfo{Timestamp: now, CaptureLength: len(packet), Length: len(packet)}, packet)
	}
	if err != nil {
		return fmt.Errorf("writing the capture: %w", err)
	}
	return nil
}

func datagram(to netip.AddrPort, payload []byte) ([]byte, error) {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	}
	if to.Addr().Is4() {
		ip = &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: net.IPv4zero, DstIP: to.Addr().AsSlice()}
	} else {
		ip = &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolUDP, SrcIP: net.IPv6unspecified, DstIP: to.Addr().AsSlice()}
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(to.Port()), DstPort: layers.UDPPort(to.Port())}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	out := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(payload))
	return out.Bytes(), err
}
