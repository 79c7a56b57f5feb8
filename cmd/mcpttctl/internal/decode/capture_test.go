package decode_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/pion/rtp"

	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/usage"
	"mcpttd/cmd/mcpttctl/internal/decode"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/testenv"
)

var (
	server4, client4 = netip.MustParseAddrPort("192.0.2.1:5070"), netip.MustParseAddrPort("192.0.2.2:5060")
	server6, client6 = netip.MustParseAddrPort("[2001:db8::1]:5070"), netip.MustParseAddrPort("[2001:db8::2]:5060")
	media            = netip.MustParseAddrPort("239.1.0.2:5002")

	mapGroup = subchannel.Message{Kind: subchannel.Map, System: bearer.System, Group: "sip:fire@x", Bearer: bearer.BearerID, AudioLine: 1, Media: media, Floor: media}
)

func serialize(all ...gopacket.SerializableLayer) []byte {
	out := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true}, all...); err != nil {
		panic(err)
	}
	return out.Bytes()
}

// ip returns an IP packet, or its fragments if the payload is over 512 octets.
func ip(from, to netip.AddrPort, protocol layers.IPProtocol, payload []byte) (packets [][]byte) {
	const size = 512
	source, destination := from.Addr().AsSlice(), to.Addr().AsSlice()
	for at := 0; at < len(payload); at += size {
		piece, more := gopacket.Payload(payload[at:min(at+size, len(payload))]), at+size < len(payload)
		v4 := &layers.IPv4{Version: 4, Protocol: protocol, SrcIP: source, DstIP: destination, FragOffset: uint16(at / 8)}
		v6 := &layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: source, DstIP: destination}
		if more {
			v4.Flags = layers.IPv4MoreFragments
		}
		switch {
		case to.Addr().Is4():
			packets = append(packets, serialize(v4, piece))
		case len(payload) <= size:
			packets = append(packets, serialize(v6, piece))
		default:
			v6.NextHeader = layers.IPProtocolIPv6Fragment
			packets = append(packets, serialize(v6, &layers.IPv6Fragment{NextHeader: protocol, FragmentOffset: v4.FragOffset, MoreFragments: more}, piece))
		}
	}
	return packets
}

func udp(from, to netip.AddrPort, payload []byte) [][]byte {
	header := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	return ip(from, to, layers.IPProtocolUDP, serialize(header, gopacket.Payload(payload)))
}

// tcp returns the segments of a connection that is older than the capture.
func tcp(from, to netip.AddrPort, stream string, size int) (packets [][]byte) {
	sequence := uint32(1<<32 - 100)
	for piece := range slices.Chunk([]byte(stream), size) {
		header := &layers.TCP{SrcPort: layers.TCPPort(from.Port()), DstPort: layers.TCPPort(to.Port()), Seq: sequence, ACK: true}
		packets = append(packets, ip(from, to, layers.IPProtocolTCP, serialize(header, gopacket.Payload(piece)))...)
		sequence += uint32(len(piece))
	}
	return packets
}

func conversation(network, device netip.AddrPort) [][]byte {
	fragments := udp(network, device, []byte(announcement(nil)))
	slices.Reverse(fragments)
	report := wire(must(message.NewReport(alice, server, usage.Report{Status: usage.Listening, Bearer: bearer.BearerID})))
	unmap := mapGroup
	unmap.Kind = subchannel.Unmap
	mapped := udp(server4, general, must(mapGroup.Marshal(subchannel.Published)))

	packets := slices.Concat(fragments, fragments,
		udp(device, network, []byte("SIP/2.0 200 OK\r\nCSeq: 1 MESSAGE\r\n\r\n")),
		tcp(device, network, report, 400), mapped, mapped,
		udp(server4, media, must(subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:bob@x"}.Marshal())),
		udp(device, network, []byte("\x80\x01 a name query that starts like RTP")),
	)
	for _, n := range []uint16{65534, 0, 65535, 3, 3} {
		packets = append(packets, udp(server4, media, must(rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 97, SequenceNumber: n, SSRC: 7}}.Marshal()))...)
	}
	return slices.Concat(packets, udp(server4, media, must(unmap.Marshal(subchannel.Published))), mapped)
}

// link puts a link layer's header before an IP packet.
type link struct {
	layers.LinkType
	header func(etherType uint16) []byte
}

var rawIP = link{layers.LinkTypeRaw, func(uint16) []byte { return nil }}

func (l link) frame(packet []byte) []byte {
	if packet[0]>>4 == 6 {
		return append(l.header(0x86dd), packet...)
	}
	return append(l.header(0x0800), packet...)
}

func info(n int, frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: sent.Add(time.Duration(n) * time.Second / 4), CaptureLength: len(frame), Length: len(frame)}
}

func pcap(l link, packets [][]byte) string {
	var file strings.Builder
	w := pcapgo.NewWriter(&file)
	must(0, w.WriteFileHeader(65535, l.LinkType))
	for n, packet := range packets {
		must(0, w.WritePacket(info(n, l.frame(packet)), l.frame(packet)))
	}
	return file.String()
}

func pcapng(packets [][]byte) string {
	var file strings.Builder
	w := must(pcapgo.NewNgWriter(&file, layers.LinkTypeRaw))
	for n, packet := range packets {
		must(0, w.WritePacket(info(n, packet), packet))
	}
	must(0, w.Flush())
	return file.String()
}

func timeline(r *decode.Result) (lines []string) {
	for _, item := range r.Items {
		lines = append(lines, fmt.Sprintf("%d× %s", item.Repeats+1, item.Summary))
	}
	for _, s := range r.Streams {
		lines = append(lines, fmt.Sprintf("%d× %s, %d lost", s.Packets, s.Content, s.Lost))
	}
	return lines
}

const mapLine = "Map: sip:fire@x on mbms:00000199f907, media 239.1.0.2:5002 (line 1)"

func TestConversationInEveryContainer(t *testing.T) {
	be := binary.BigEndian
	family := map[uint16]byte{0x0800: 2, 0x86dd: 24}
	links := map[string]link{
		"raw IP":   rawIP,
		"Ethernet": ethernet,
		"IPv4":     {layers.LinkTypeIPv4, rawIP.header},
		"VLAN":     {layers.LinkTypeEthernet, func(t uint16) []byte { return be.AppendUint16(append(make([]byte, 12), 0x81, 0, 0, 5), t) }},
		"cooked":   {layers.LinkTypeLinuxSLL, func(t uint16) []byte { return be.AppendUint16(make([]byte, 14), t) }},
		"cooked 2": {layers.LinkTypeLinuxSLL2, func(t uint16) []byte { return append(be.AppendUint16(nil, t), make([]byte, 18)...) }},
		"null":     {layers.LinkTypeNull, func(t uint16) []byte { return []byte{family[t], 0, 0, 0} }},
		"loop":     {layers.LinkTypeLoop, func(t uint16) []byte { return []byte{0, 0, 0, family[t]} }},
	}
	want := []string{
		"2× MESSAGE sip:alice@mcx.example", "1× 200 OK, to 1 MESSAGE", "1× MESSAGE sip:mbms@mcx.example",
		"2× " + mapLine, "1× Floor Taken: sip:bob@x", "1× Unmap: sip:fire@x", "1× " + mapLine, "5× RTP, payload type 97, 2 lost",
	}
	for _, packets := range [][][]byte{conversation(server4, client4), conversation(server6, client6)} {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		must(w.Write([]byte(pcapng(packets))))
		must(0, w.Close())
		files := map[string]string{"pcapng": pcapng(packets), "gzip": zipped.String()}
		for name, l := range links {
			files[name] = pcap(l, packets)
		}
		for name, file := range files {
			got := read(t, file, decode.Options{})
			if diff := cmp.Diff(want, timeline(got)); diff != "" || got.Error != "" {
				t.Errorf("%s: %s\n%s", name, got.Error, diff)
			}
			if asJSON(got.Bearers) != strings.Replace(announced, `"none"`, `"listening"`, 1) {
				t.Errorf("%s: got %s", name, asJSON(got.Bearers))
			}
		}
	}
}

func TestTCP(t *testing.T) {
	first := announcement(nil)
	second := strings.Replace(first, "Call-ID: 1", "i:\r\n 2", 1)
	stream := "the end of an earlier body\r\n" + first + "\r\n\r\n" + second
	for name, c := range map[string]struct {
		size, messages int
		change         func([][]byte) [][]byte
	}{
		"split":     {7, 2, slices.Clone[[][]byte]},
		"joined":    {9000, 2, slices.Clone[[][]byte]},
		"reordered": {300, 2, func(p [][]byte) [][]byte { p[1], p[3] = p[3], p[1]; return p }},
		"repeated":  {300, 2, func(p [][]byte) [][]byte { return slices.Insert(p, 3, p[1]) }},
		"lost":      {300, 1, func(p [][]byte) [][]byte { return slices.Delete(p, 2, 3) }},
	} {
		got := read(t, pcap(rawIP, c.change(tcp(server4, client4, stream, c.size))), decode.Options{})
		if len(got.Items) != c.messages || got.Error != "" || asJSON(got.Bearers) != announced ||
			strings.Contains(asJSON(got.Notes), "want of a segment") != (c.messages == 1) {
			t.Errorf("%s: got %s", name, asJSON(got))
		}
	}
}

func TestFaultsInACapture(t *testing.T) {
	good := udp(server4, client4, []byte(announcement(nil)))
	whole := pcap(rawIP, good)
	mapped := must(mapGroup.Marshal(subchannel.Published))
	for want, file := range map[string]string{
		"packet 1: refused with 403":           pcap(rawIP, udp(server4, client4, []byte("MESSAGE sip:a@x SIP/2.0\r\n\r\n"))),
		"packet 1: RTCP packet is longer":      pcap(rawIP, udp(server4, general, mapped[:len(mapped)-4])),
		"400: a message on TCP needs":          pcap(rawIP, tcp(server4, client4, "MESSAGE sip:a@x SIP/2.0\r\n\r\n", 99)),
		"513: it is longer":                    pcap(rawIP, tcp(server4, client4, "MESSAGE sip:a@x SIP/2.0\r\nl: 70000\r\n\r\n", 99)),
		"cut off or damaged after packet":      whole[:len(whole)-5],
		"IP datagrams not read, for want of a": pcap(rawIP, append(good[1:], udp(server4, general, mapped)...)),
	} {
		if got := read(t, file, decode.Options{}); !strings.Contains(got.Error+asJSON(got.Notes), want) {
			t.Errorf("got %s, want %q", asJSON(got), want)
		}
	}
	if got := read(t, pcap(rawIP, udp(server4, client4, []byte("INVITE sip:a@x SIP/2.0\r\n\r\n"))), decode.Options{}); got.Error != "" {
		t.Errorf("another program's call: got %s", got.Error)
	}
}

func TestProtectedControlOpensWithTheAnnouncedKey(t *testing.T) {
	b := newBench(t)
	key := b.Key(mikey.MSCCK, 1)
	protector := must(srtcp.NewProtector(must(srtcp.NewKey(key.ID, key.Secret, key.Rand, key.CSID))))
	file := pcap(rawIP, slices.Concat(
		udp(server4, client4, []byte(announcement(b.seal(mikey.MSCCK)))),
		udp(server4, general, must(protector.Protect(must(mapGroup.Marshal(subchannel.Published))))),
	))
	for want, keyring := range map[string]*mikey.Keyring{
		"1× SRTCP under key 50000001, 0 lost":     nil,
		"1× " + mapLine + " (under key 50000001)": b.keyring,
	} {
		if got := timeline(read(t, file, decode.Options{Keyring: keyring})); len(got) != 2 || got[1] != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// wrapped returns the packets of a conversation, each behind a tunnel's header.
func wrapped(port uint16, header func(packet []byte) []byte) (outer [][]byte) {
	gateway, station := netip.MustParseAddrPort("198.51.100.1:40000"), netip.AddrPortFrom(netip.MustParseAddr("198.51.100.2"), port)
	for _, packet := range conversation(server6, client6) {
		outer = append(outer, udp(gateway, station, append(header(packet), packet...))...) // some in fragments
	}
	return outer
}

func gtp(flags byte, more ...byte) func([]byte) []byte {
	return func(packet []byte) []byte {
		header := binary.BigEndian.AppendUint16([]byte{flags, 0xff}, uint16(len(more)+len(packet)))
		return slices.Concat(header, []byte{0, 0, 0, 1}, more)
	}
}

var ethernet = link{layers.LinkTypeEthernet, func(t uint16) []byte { return binary.BigEndian.AppendUint16(make([]byte, 12), t) }}

func overlay(header ...byte) func([]byte) []byte {
	return func(packet []byte) []byte { return slices.Concat(header, ethernet.frame(packet)[:14]) }
}

func TestTunnelsAreOpened(t *testing.T) {
	want := timeline(read(t, pcap(rawIP, conversation(server6, client6)), decode.Options{}))
	for name, packets := range map[string][][]byte{
		"GTP-U":                   wrapped(2152, gtp(0x30)),
		"GTP-U on another port":   wrapped(2153, gtp(0x30)),
		"GTP-U, sequence number":  wrapped(2152, gtp(0x32, 0, 1, 0, 0)),
		"GTP-U, two extensions":   wrapped(2152, gtp(0x34, 0, 0, 0, 0x85, 1, 0, 9, 0xc0, 1, 0, 7, 0)),
		"GTP-U with SYNC":         wrapped(2152, gtp(0x30, 0x10, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0)),
		"VXLAN":                   wrapped(4789, overlay(8, 0, 0, 0, 0, 0, 1, 0)),
		"VXLAN on the Linux port": wrapped(8472, overlay(8, 0, 0, 0, 0, 0, 1, 0)),
		"Geneve":                  wrapped(6081, overlay(0, 0, 0x65, 0x58, 0, 0, 1, 0)),
	} {
		got := read(t, pcap(ethernet, packets), decode.Options{})
		if diff := cmp.Diff(want, timeline(got)); diff != "" || got.Error != "" || got.Items[0].Source != server6 {
			t.Errorf("%s: %s\n%s", name, got.Error, diff)
		}
	}
}

// exported returns a PDU as Wireshark exports it. Port type 2 is TCP, and 3 is UDP.
func exported(from, to netip.AddrPort, portType uint32, pdu string) (packet []byte) {
	be := binary.BigEndian
	for _, tag := range []struct {
		id    uint16
		value []byte
	}{
		{12, []byte("sip\x00")}, {20, from.Addr().AsSlice()}, {21, to.Addr().AsSlice()}, {24, be.AppendUint32(nil, portType)},
		{25, be.AppendUint32(nil, uint32(from.Port()))}, {26, be.AppendUint32(nil, uint32(to.Port()))}, {0, nil},
	} {
		packet = append(be.AppendUint16(be.AppendUint16(packet, tag.id), uint16(len(tag.value))), tag.value...)
	}
	return append(packet, pdu...)
}

func TestExportedPDUs(t *testing.T) {
	sip := announcement(nil)
	for name, packets := range map[string][][]byte{
		"a message": {exported(server4, client4, 3, sip)},
		"a stream":  {exported(server4, client4, 2, sip[:500]), exported(server4, client4, 2, sip[500:])},
		"IP":        {exported(client4, server4, 0, string(serializeWhole(server4, client4, sip)))},
	} {
		got := read(t, pcap(link{252, rawIP.header}, packets), decode.Options{})
		if asJSON(got.Bearers) != announced || got.Error != "" || got.Items[0].Source != server4 {
			t.Errorf("%s: got %s", name, asJSON(got))
		}
	}
}

// serializeWhole returns a datagram in one IPv4 packet.
func serializeWhole(from, to netip.AddrPort, payload string) []byte {
	return serialize(&layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()},
		&layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}, gopacket.Payload(payload))
}

func TestCaptureWithNothingToExplainIsAnError(t *testing.T) {
	for want, file := range map[string]string{
		"0 packets":          pcap(rawIP, nil),
		"(TLS: 1)":           pcap(rawIP, tcp(server4, client4, "\x17\x03\x03\x00\x01x", 99)),
		"(IPSecESP: 1)":      pcap(rawIP, ip(server4, client4, layers.IPProtocolESP, make([]byte, 40))),
		"(link type 147: 1)": pcap(link{147, rawIP.header}, udp(server4, general, mapPacket)),
		"want of a fragment": pcap(rawIP, udp(server4, client4, []byte(announcement(nil)))[1:]),
	} {
		if _, err := decode.Read(strings.NewReader(file), decode.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The losses are those that tshark counts in this capture.
func TestOutsideCapture(t *testing.T) {
	got := timeline(read(t, string(must(os.ReadFile(testenv.Shared(t, "data/rohc/ipv4-cid15.source.pcap")))), decode.Options{}))
	want := []string{"1× Unmap: sip:fire@mcx.example.org", "120× RTP, payload type 99, 0 lost", "120× RTP, payload type 99, 6 lost", "120× RTP, payload type 99, 6 lost"}
	if len(got) != 11 || !slices.Equal(got[7:], want) {
		t.Errorf("got %q", got)
	}
}
