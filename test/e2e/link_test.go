package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/rohccaptures"
	"mcpttd/test/testenv"
)

func radioOn(link, rohc string) rig.Config {
	return rig.Config{Radio: fmt.Sprintf("backend = 'sim'\ninterface = %q\nrohc = %q\n[radio.sim]\nareas = [1]", link, rohc)}
}

// addLink makes a veth pair: what is sent on "air" arrives on "wwan0".
func addLink(t *testing.T) {
	testenv.IP(t, "link add wwan0 type veth peer name air", "link set wwan0 up", "link set air up", "address add 2001:db8::1/64 dev air nodad")
}

func TestIPv6(t *testing.T) {
	t.Parallel()
	rig.Program(t, "mcpttd")
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t)
	source, bearer := netip.MustParseAddr("2001:db8::1"), rig.LTE(1)
	bearer.General.Addr, bearer.General.Sources = netip.MustParseAddrPort("[ff35::1]:40000"), []netip.Addr{source}
	s := newScene(t, radioOn("wwan0", "off"), bearer)
	s.air = rig.NewAirOn(t, "air", source)
	s.call.Media, s.call.Floor = netip.MustParseAddrPort("[ff15::2]:40002"), netip.MustParseAddrPort("[ff15::2]:40003")
	s.Server.Announce(bearer)
	s.air.KeepMapped(s.call)
	s.Server.Expect("listening 000001", "listening 000001 s1")

	s.air.Send(s.call.Floor, taken(1))
	s.app.AwaitPacket(taken(1))
	s.hears()
	s.SetAreas()
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
}

func TestIPv6GoesAndComesBack(t *testing.T) {
	t.Parallel()
	rig.Program(t, "mcpttd")
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t)
	bearer := rig.LTE(1)
	bearer.General.Addr = netip.MustParseAddrPort("[ff15::1]:40000")
	s := newScene(t, radioOn("wwan0", "off"), bearer)
	s.air = rig.NewAirOn(t, "air", netip.MustParseAddr("2001:db8::1"))
	s.call.Media = netip.MustParseAddrPort("[ff15::2]:40002")
	s.call.Floor = s.call.Media
	s.Server.Announce(bearer)
	s.air.KeepMapped(s.call)

	setMTU := func(mtu string) func() { return func() { testenv.IP(t, "link set wwan0 mtu "+mtu) } }
	disable := func(value string) func() {
		return func() { rig.Must(t, os.WriteFile("/proc/sys/net/ipv6/conf/wwan0/disable_ipv6", []byte(value), 0)) }
	}
	for cause, fault := range map[string]struct{ do, undo func() }{
		"MTU of 1200":  {setMTU("1200"), setMTU("1500")},
		"disable_ipv6": {disable("1"), disable("0")},
	} {
		s.Server.AwaitBeliefs("000001", "000001 s1")
		s.hears()
		fault.do()
		s.Server.AwaitBeliefs()
		testenv.Eventually(t, func() error {
			if b := s.Status().Bearers[0]; b.Reason != api.ReasonNotJoined || !strings.Contains(b.Detail, cause) {
				return fmt.Errorf("the bearer is %s: %s", b.Reason, b.Detail)
			}
			return nil
		})
		fault.undo()
	}
	s.Server.AwaitBeliefs("000001", "000001 s1")
	s.hears()
}

func compressed(maxCID int) rig.Bearer {
	b := rig.LTE(1)
	b.MaxCID = maxCID
	return b
}

func TestCompressedBearerNeedsROHC(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Announce(compressed(15))
	d.AwaitReason(api.ReasonNeedsROHC)
	d.Server.Announce(rig.LTE(2))
	d.Server.Expect("listening 000002")
}

func TestModemDecompresses(t *testing.T) {
	t.Parallel()
	s := newScene(t, radioOn("lo", "modem"), compressed(15))
	s.begin()
	s.hears()
}

func TestDaemonDecompresses(t *testing.T) {
	t.Parallel()
	testenv.Shared(t, "data/rohc")
	rig.Program(t, "mcpttd")
	if !testenv.InNamespace(t) {
		return
	}
	addLink(t)
	fd := must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0))
	defer unix.Close(fd)
	air := &unix.SockaddrLinklayer{Ifindex: must(net.InterfaceByName("air")).Index}

	// The capture without UDP checksums is left out: if this test stalls, the
	// daemon rightly withholds what follows the gap.
	for name, maxCID := range map[string]int{"ipv4-cid15": 15, "ipv4-cid15-profile0": 15, "ipv4-cid200-random-id": 200, "ipv6-cid200": 200} {
		bearer, general, first := compressed(maxCID), "239.10.0.1:40000", layers.LayerTypeIPv4
		if strings.HasPrefix(name, "ipv6") {
			general, first = "[ff15::1]:40000", layers.LayerTypeIPv6
		}
		bearer.General.Addr = netip.MustParseAddrPort(general)
		d := rig.Start(t, radioOn("wwan0", "packet"))
		d.Server.Announce(bearer)
		d.Server.Expect("listening 000001")
		app := d.Connect()
		handle := app.Join(rig.Call{Group: "sip:fire@mcx.example.org", Session: "sip:s1@mcx.example.org"})

		// Each capture begins with a Map and ends with an Unmap.
		var said [][]byte
		frames, _ := rohccaptures.Frames(t, name)
		source := rohccaptures.Source(t, name)
		for i, frame := range frames {
			rig.Must(t, unix.Sendto(fd, frame, 0, air))
			payload := gopacket.NewPacket(source[i], first, gopacket.Default).TransportLayer().LayerPayload()
			if subchannel.IsRTP(payload) || subchannel.Classify(payload) == subchannel.FloorControl {
				if said = append(said, slices.Clone(payload)); len(said)%32 == 0 {
					app.AwaitPacket(payload) // so that no queue overflows
				}
			}
			if i == 0 {
				d.Server.Expect("listening 000001 s1")
			}
		}
		app.Await(rig.Object{"event": "unmapped", "reason": "unmap"})
		equal(t, "the packets of "+name, heard(app, handle), said)
		d.Stop()
	}
}
