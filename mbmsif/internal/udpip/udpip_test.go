package udpip

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

var (
	from4, to4 = netip.MustParseAddrPort("192.0.2.1:4000"), netip.MustParseAddrPort("239.10.0.2:40002")
	from6, to6 = netip.MustParseAddrPort("[2001:db8::1]:4000"), netip.MustParseAddrPort("[ff15::2]:40002")
)

const payload = "odd"

type network interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func build(t testing.TB, ip network, extension string) []byte {
	udp, buf := &layers.UDP{SrcPort: 4000, DstPort: 40002}, gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := errors.Join(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(buf, options, ip, gopacket.Payload(extension), udp, gopacket.Payload(payload))); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func v4(t testing.TB, ip layers.IPv4) []byte {
	ip.Version, ip.SrcIP, ip.DstIP = 4, from4.Addr().AsSlice(), to4.Addr().AsSlice()
	return build(t, &ip, "")
}

func v6(t testing.TB, next layers.IPProtocol, extension string) []byte {
	return build(t, &layers.IPv6{Version: 6, NextHeader: next, SrcIP: from6.Addr().AsSlice(), DstIP: to6.Addr().AsSlice()}, extension)
}

func with(packet []byte, at int, octets ...byte) []byte {
	packet = slices.Clone(packet)
	copy(packet[at:], octets)
	return packet
}

func TestParse(t *testing.T) {
	plain4, plain6 := v4(t, layers.IPv4{Protocol: protoUDP}), v6(t, protoUDP, "")
	alert := []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	for name, test := range map[string]struct {
		packet []byte
		err    error
	}{
		"IPv4":           {plain4, nil},
		"IPv4 options":   {v4(t, layers.IPv4{Protocol: protoUDP, Options: alert}), nil},
		"link padding":   {append(slices.Clone(plain4), 1, 2), nil},
		"no checksum":    {with(plain4, 26, 0, 0), nil},
		"IPv6":           {plain6, nil},
		"IPv6 options":   {v6(t, protoDestination, "\x11\x00\x01\x04\x00\x00\x00\x00"), nil},
		"IGMP":           {v4(t, layers.IPv4{Protocol: layers.IPProtocolIGMP}), ErrNotUDP},
		"ICMPv6":         {v6(t, layers.IPProtocolICMPv6, ""), ErrNotUDP},
		"IPv4 fragment":  {v4(t, layers.IPv4{Protocol: protoUDP, Flags: layers.IPv4MoreFragments}), errFragment},
		"IPv6 fragment":  {v6(t, protoFragment, ""), errFragment},
		"version 5":      {with(plain4, 0, 0x55), errVersion},
		"IPv4 header":    {with(plain4, 8, 99), errChecksum},
		"IPv4 payload":   {with(plain4, 30, 0), errChecksum},
		"IPv6 address":   {with(plain6, 39, 3), errChecksum},
		"IPv4 cut":       {plain4[:30], errLength},
		"IPv6 cut":       {plain6[:30], errLength},
		"UDP too long":   {with(plain4, 25, 12), errLength},
		"UDP too short":  {with(plain4, 25, 7), errLength},
		"option too big": {v6(t, protoDestination, "\x11\xff"), errLength},
	} {
		d, err := Parse(test.packet)
		from, to := from4, to4
		if test.packet[0]>>4 == 6 {
			from, to = from6, to6
		}
		if !errors.Is(err, test.err) || err == nil && (d.From != from || d.To != to || string(test.packet[d.Start:d.End]) != payload) {
			t.Errorf("%s: got %+v, %v", name, d, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(v4(f, layers.IPv4{Protocol: protoUDP}))
	f.Add(with(v6(f, protoUDP, ""), 46, 0, 0))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if d, err := Parse(packet); err == nil && (d.Start < ipv4Header+udpHeader || d.End < d.Start || d.End > len(packet)) {
			t.Errorf("got %+v in %d octets", d, len(packet))
		}
	})
}
