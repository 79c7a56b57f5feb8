package mbmsif

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rohccaptures"
	"mcpttd/test/testenv"
)

// addLink makes a veth pair: what is sent on name+"-far" arrives on name.
func addLink(t *testing.T, name, options string) {
	t.Helper()
	testenv.IP(t, "link add "+name+" "+options+" type veth peer name "+name+"-far", "link set "+name+" up", "link set "+name+"-far up")
	check(t, os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte("0"), 0),
		os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("0"), 0))
	eventually(t, "the link", func() bool {
		near, far := must(net.InterfaceByName(name)), must(net.InterfaceByName(name+"-far"))
		return near.Flags&far.Flags&net.FlagRunning != 0 && len(must(near.Addrs())) > 0 // IPv6 is up
	})
}

// injector returns a function that makes Ethernet frames arrive on a link.
func injector(t *testing.T, name string) func(frame []byte) {
	fd := must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0))
	t.Cleanup(func() { unix.Close(fd) })
	return func(frame []byte) {
		t.Helper()
		check(t, unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: must(net.InterfaceByName(name + "-far")).Index}))
	}
}

func udpFrame(t *testing.T, from netip.Addr, to netip.AddrPort, payload []byte) []byte {
	ethernet := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeIPv6}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.Addr().AsSlice()}
	if from.Is4() {
		ethernet.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, TTL: 1, Protocol: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.Addr().AsSlice()}
	}
	udp, buf := &layers.UDP{SrcPort: 4000, DstPort: layers.UDPPort(to.Port())}, gopacket.NewSerializeBuffer()
	check(t, udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ethernet, ip, udp, gopacket.Payload(payload)))
	return buf.Bytes()
}

// asROHC puts the IP packet of an Ethernet frame in an IR packet of the
// uncompressed profile (RFC 3095 5.10.1).
func asROHC(frame []byte) []byte {
	return slices.Concat(frame[:12], []byte{0x22, 0xf1, 0xfc, 0x00, 0xb7}, frame[14:])
}

var families = []struct {
	group  netip.AddrPort
	source netip.Addr
}{
	{netip.MustParseAddrPort("239.10.0.2:40002"), netip.MustParseAddr("198.51.100.1")},
	{netip.MustParseAddrPort("[ff15::2]:40002"), netip.MustParseAddr("2001:db8::1")},
	{netip.MustParseAddrPort("[ff12::2]:40002"), netip.MustParseAddr("2001:db8::1")}, // link-local scope
}

func TestOnlyItsInterfaceGroupAndSources(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t, "wwan0", "")
	addLink(t, "wwan1", "")
	onFirst, onSecond := injector(t, "wwan0"), injector(t, "wwan1")
	for _, f := range families {
		r, next := newRig(t).run(), netip.AddrPortFrom(f.group.Addr().Next(), f.group.Port())
		first := r.listen(1, Tap{Subchannel: Subchannel{Interface: "wwan0", Addr: f.group}})
		second := r.listen(2, Tap{Subchannel: Subchannel{Interface: "wwan1", Addr: f.group}})
		neighbour := r.listen(3, Tap{Subchannel: Subchannel{Interface: "wwan0", Addr: next}})
		specific := r.listen(4, Tap{Subchannel: Subchannel{Interface: "wwan0", Addr: f.group, Sources: NewSources([]netip.Addr{f.source})}})

		var ofFirst, ofSecond, ofNeighbour, ofSpecific [][]byte
		for i := range uint16(2) { // the second turn would show a stray packet of the first
			onSecond(udpFrame(t, f.source, f.group, speech(1, i)))
			onFirst(udpFrame(t, f.source, next, speech(2, i)))
			onFirst(udpFrame(t, f.source.Next(), f.group, speech(3, i)))
			onFirst(udpFrame(t, f.source, f.group, speech(4, i)))
			ofFirst, ofSecond = append(ofFirst, speech(3, i), speech(4, i)), append(ofSecond, speech(1, i))
			ofNeighbour, ofSpecific = append(ofNeighbour, speech(2, i)), append(ofSpecific, speech(4, i))
		}
		first.expect(t, frames(RTP, ofFirst...))
		second.expect(t, frames(RTP, ofSecond...))
		neighbour.expect(t, frames(RTP, ofNeighbour...))
		specific.expect(t, frames(RTP, ofSpecific...))
		r.Close()
	}
}

func TestLinkComesAndGoes(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r, inject := newRig(t).run(), injector(t, "wwan0")
	subs := []Subchannel{
		{Interface: "wwan0", Addr: families[0].group},
		{Interface: "wwan0", Addr: families[1].group},
		{Interface: "wwan0", Addr: families[0].group, MaxCID: 15},
	}
	sinks := []*recorder{{}, {}, {}}
	for i, sub := range subs {
		if err := r.Set(TapID(i), Tap{Subchannel: sub, Sink: sinks[i]}); err == nil {
			t.Fatal("joined an interface that does not exist")
		}
	}
	told := map[Subchannel]string{}
	expect := func(want string) {
		t.Helper()
		eventually(t, want, func() bool {
			for _, e := range take[Joined](r) {
				if told[e.Subchannel] = "joined"; e.Err != nil {
					told[e.Subchannel] = e.Err.Error()
				}
			}
			return !slices.ContainsFunc(subs, func(s Subchannel) bool { return !strings.HasSuffix(told[s], want) })
		})
	}
	hears := func() {
		t.Helper()
		expect("joined")
		for i, f := range []int{0, 1, 0} {
			frame, before := udpFrame(t, families[f].source, subs[i].Addr, speech(1, 1)), len(sinks[i].got())
			if subs[i].MaxCID > 0 {
				frame = asROHC(frame)
			}
			eventually(t, "speech on "+subs[i].String(), func() bool {
				inject(frame)
				return len(sinks[i].got()) > before
			})
		}
	}

	addLink(t, "wwan0", "index 50")
	hears()
	for _, fault := range []struct{ do, want, undo string }{
		{"link set wwan0 down", "interface wwan0 is down", "link set wwan0 up"},
		{"link set wwan0-far down", "interface wwan0 has no carrier", "link set wwan0-far up"},
	} {
		testenv.IP(t, fault.do)
		expect(fault.want)
		testenv.IP(t, fault.undo)
		hears()
	}
	testenv.IP(t, "link del wwan0")
	expect("interface wwan0 does not exist")
	addLink(t, "wwan0", "index 60")
	hears()

	// It is replaced, under the same index, before the Plane can look.
	clear(told)
	r.mu.Lock()
	testenv.IP(t, "link del wwan0")
	addLink(t, "wwan0", "index 60")
	r.mu.Unlock()
	hears()
}

func TestEachIPVersionHasItsOwnState(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t, "wwan0", "")
	r, inject := newRig(t).run(), injector(t, "wwan0")
	v4, v6 := Subchannel{Interface: "wwan0", Addr: families[0].group}, Subchannel{Interface: "wwan0", Addr: families[1].group}
	r.listen(1, Tap{Subchannel: v4})
	sink := r.listen(2, Tap{Subchannel: v6})
	expect := func(want string) {
		t.Helper()
		await(r, func(e Joined) bool {
			if e.Subchannel != v6 {
				t.Errorf("IPv4 was disturbed: %v", e.Err)
			}
			return strings.HasSuffix(fmt.Sprint(e.Err), want)
		})
	}
	hears := func() {
		t.Helper()
		expect("<nil>")
		before := len(sink.got())
		eventually(t, "speech", func() bool {
			inject(udpFrame(t, families[1].source, v6.Addr, speech(1, 1)))
			return len(sink.got()) > before
		})
	}

	testenv.IP(t, "link set wwan0 mtu 1279")
	expect("interface wwan0 has an MTU of 1279, and IPv6 needs 1280")
	testenv.IP(t, "link set wwan0 mtu 1280")
	hears()

	r.mu.Lock() // the dip is over before the Plane can look
	testenv.IP(t, "link set wwan0 mtu 1000", "link set wwan0 mtu 1500")
	r.mu.Unlock()
	hears()

	for _, scope := range []string{"wwan0", "all"} {
		path := "/proc/sys/net/ipv6/conf/" + scope + "/disable_ipv6"
		check(t, os.WriteFile(path, []byte("1"), 0))
		expect("IPv6 is switched off on interface wwan0 (disable_ipv6)")
		check(t, os.WriteFile(path, []byte("0"), 0))
		hears()
	}
}

func TestMoreSourcesThanOneSocketTakes(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t, "wwan0", "")
	addLink(t, "wwan1", "")
	inject, elsewhere := injector(t, "wwan0"), injector(t, "wwan1")
	for _, f := range families[:2] {
		for _, count := range []int{10, 11, 64, 65} {
			sources := []netip.Addr{f.source}
			for len(sources) <= count {
				sources = append(sources, sources[len(sources)-1].Next())
			}
			r, stranger, sources := newRig(t).run(), sources[count], sources[:count]
			sink := r.listen(1, Tap{Subchannel: Subchannel{Interface: "wwan0", Addr: f.group, Sources: NewSources(sources)}})
			table := map[bool]string{true: "/proc/net/mcfilter", false: "/proc/net/mcfilter6"}[f.source.Is4()]
			if got := strings.Count(string(must(os.ReadFile(table))), "wwan0"); got != count {
				t.Errorf("the interface asks for %d sources of %v, want %d", got, f.group, count)
			}

			// Other sockets let in what this tap must not get.
			r.listen(2, Tap{Subchannel: Subchannel{Interface: "wwan0", Addr: f.group}})
			r.listen(3, Tap{Subchannel: Subchannel{Interface: "wwan1", Addr: f.group}})
			var want [][]byte
			for i, source := range sources {
				inject(udpFrame(t, stranger, f.group, speech(2, 0)))
				elsewhere(udpFrame(t, source, f.group, speech(3, 0)))
				inject(udpFrame(t, source, f.group, speech(1, uint16(i))))
				want = append(want, speech(1, uint16(i)))
			}
			sink.expect(t, frames(RTP, want...))
			r.Close()
		}
	}
}

func TestReversePathFilter(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t, "wwan0.1", "")
	for _, test := range []struct {
		all, own string
		want     int
	}{{"0", "0", 0}, {"1", "0", 1}, {"1", "2", 2}} {
		check(t, os.WriteFile("/proc/sys/net/ipv4/conf/all/rp_filter", []byte(test.all), 0),
			os.WriteFile("/proc/sys/net/ipv4/conf/wwan0.1/rp_filter", []byte(test.own), 0))
		if got, err := ReversePathFilter("wwan0.1"); got != test.want || err != nil {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
	for _, name := range []string{"", "absent", "../conf/lo"} {
		if _, err := ReversePathFilter(name); err == nil {
			t.Errorf("%q has a filter", name)
		}
	}
}

func TestCompressedCaptures(t *testing.T) {
	testenv.Shared(t, "data/rohc")
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t, "wwan0", "")
	inject := injector(t, "wwan0")
	for name, maxCID := range map[string]int{
		"ipv4-cid15": 15, "ipv4-cid15-profile0": 15, "ipv4-cid15-zero-id-no-checksum": 15, "ipv4-cid200-random-id": 200, "ipv6-cid200": 200,
	} {
		f, first := families[0], layers.LayerTypeIPv4
		if strings.HasPrefix(name, "ipv6") {
			f, first = families[1], layers.LayerTypeIPv6
		}
		media := Subchannel{Interface: "wwan0", Addr: f.group, MaxCID: maxCID, Sources: NewSources([]netip.Addr{f.source})}
		general, foreign := media, media
		general.Addr = netip.AddrPortFrom(f.group.Addr().Prev(), 40000)
		foreign.Sources = NewSources([]netip.Addr{f.source.Next()})
		r := newRig(t).run()
		r.set(1, Tap{Subchannel: general})
		sink, deaf := r.listen(2, Tap{Subchannel: media, Group: fire}), r.listen(3, Tap{Subchannel: foreign, Group: fire})

		var want []frame
		wantControls, controls := 0, 0
		for _, packet := range rohccaptures.Source(t, name) {
			switch payload := gopacket.NewPacket(packet, first, gopacket.Default).TransportLayer().LayerPayload(); {
			case subchannel.IsRTP(payload):
				want = append(want, frames(RTP, payload)...)
			case subchannel.Classify(payload) == subchannel.FloorControl:
				want = append(want, frames(Floor, payload)...)
			default:
				wantControls++
			}
		}
		frames, _ := rohccaptures.Frames(t, name)
		for i, frame := range frames {
			inject(frame)
			eventually(t, "the frames of "+name, func() bool {
				controls += len(take[Control](r))
				return int(r.Stats().Packets)+64 > i
			})
		}
		eventually(t, "the Maps and Unmaps of "+name, func() bool {
			controls += len(take[Control](r))
			return controls == wantControls
		})
		sink.expect(t, want)
		deaf.expect(t)
		r.expectCounts(0, 0, 0, 0)
		r.Close()
	}
}

// A listener that arrives in mid-call has the context of the Maps, which came in
// an IR packet, and not that of the speech.
func TestFramesWithoutContext(t *testing.T) {
	testenv.Shared(t, "data/rohc")
	if !testenv.InNamespace(t) {
		return
	}
	media := Subchannel{Interface: "lo", Addr: families[0].group, MaxCID: 15}
	general := Subchannel{Interface: "lo", Addr: netip.MustParseAddrPort("239.10.0.1:40000"), MaxCID: 15}
	r := newRig(t)
	r.set(1, Tap{Subchannel: general})
	sink := r.listen(2, Tap{Subchannel: media, Group: fire})

	compressed, _ := rohccaptures.Frames(t, "ipv4-cid15")
	source := rohccaptures.Source(t, "ipv4-cid15")
	isSpeech := func(i int) bool { return subchannel.IsRTP(source[i][28:]) }
	var events []Readable
	r.now = time.Now()
	for i, data := range compressed {
		r.now = r.now.Add(20 * time.Millisecond)
		if i < 20 && isSpeech(i) {
			continue
		}
		r.handle(r.frames["lo"], &datagram{buf: append(emptied(nil), data[14:]...), arrival: r.now.UnixNano()})
		for _, e := range take[Readable](r) {
			events = append(events, e)
			if hasSpeech := slices.ContainsFunc(sink.got(), func(f frame) bool { return f.kind == RTP }); hasSpeech != e.OK {
				t.Errorf("frame %d: %+v", i, e)
			}
		}
	}
	if want := []Readable{{2, false}, {2, true}}; !slices.Equal(events, want) {
		t.Errorf("got %v, want %v", events, want)
	}
}

func TestCompressedForwardingAllocatesNothing(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r, sink, f := newRig(t), new(counter), families[1]
	r.set(1, Tap{Subchannel: Subchannel{Interface: "lo", Addr: f.group, MaxCID: 15, Sources: NewSources([]netip.Addr{f.source})}, Sink: sink})
	d := &datagram{buf: append(emptied(nil), asROHC(udpFrame(t, f.source, f.group, speech(1, 1)))[14:]...)}
	r.now = time.Now()
	if allocs := testing.AllocsPerRun(99, func() { r.handle(r.frames["lo"], d) }); allocs != 0 || sink.frames != 100 {
		t.Errorf("%v allocations a packet, %d frames", allocs, sink.frames)
	}
}

func TestCompressedJoinErrors(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	r := newRig(t)
	small, large := Subchannel{Interface: "lo", Addr: families[0].group, MaxCID: 15}, Subchannel{Interface: "lo", Addr: families[0].group, MaxCID: 200}
	r.set(1, Tap{Subchannel: small})
	if err := r.Set(2, Tap{Subchannel: large}); err == nil || !strings.Contains(err.Error(), "max-cid 15, not 200") {
		t.Errorf("a second compressed bearer: %v", err)
	}
	r.Remove(1)
	if got := take[Joined](r); !slices.Equal(got, []Joined{{Subchannel: large}}) {
		t.Errorf("once the first has gone: %v", got)
	}
	r.Remove(2)

	runtime.LockOSThread() // capabilities are a thread's, and this one ends with the test
	var none [2]unix.CapUserData
	check(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
	if err := r.Set(1, Tap{Subchannel: small}); err == nil || !strings.Contains(err.Error(), "CAP_NET_RAW") {
		t.Errorf("without privilege: %v", err)
	}
	small.MaxCID = 0
	r.set(1, Tap{Subchannel: small})
}
