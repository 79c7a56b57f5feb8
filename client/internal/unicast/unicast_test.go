package unicast

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"mcpttd/mbmsif"
	"mcpttd/mbmsif/subchannel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	patience = 30 * time.Second
	ownSSRC  = 0x0a0b0c0d
)

var loopback = netip.MustParseAddr("127.0.0.1")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func speech(ssrc uint32, sequence uint16) []byte {
	header := rtp.Header{Version: 2, PayloadType: 97, SSRC: ssrc, SequenceNumber: sequence, Timestamp: 320 * uint32(sequence)}
	return must((&rtp.Packet{Header: header, Payload: []byte("speech")}).Marshal())
}

func taken(sequence uint16) []byte {
	return must(subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:bob@x", Sequence: sequence}.Marshal())
}

func withHeadroom(packet []byte) []byte { return append(make([]byte, mbmsif.Headroom), packet...) }

func newPlane(t testing.TB) *Plane {
	p := New(Config{FirstPort: 20000, LastPort: 29999})
	t.Cleanup(p.Close)
	return p
}

// port is one of a server's, or a stranger's.
type port struct {
	t testing.TB
	*net.UDPConn
}

func newPort(t testing.TB, addr netip.Addr) port {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err != nil {
		t.Skipf("this host cannot use %v: %v", addr, err)
	}
	t.Cleanup(func() { conn.Close() })
	return port{t, conn}
}

func (p port) addr() netip.AddrPort { return p.LocalAddr().(*net.UDPAddr).AddrPort() }

func (p port) send(to netip.AddrPort, datagrams ...[]byte) {
	for _, d := range datagrams {
		must(p.WriteToUDPAddrPort(d, to))
	}
}

func (p port) expect(from netip.AddrPort, want []byte) {
	p.t.Helper()
	buf := make([]byte, 2048)
	_ = p.SetReadDeadline(time.Now().Add(patience))
	n, sender, err := p.ReadFromUDPAddrPort(buf)
	if err != nil || sender != from || !bytes.Equal(buf[:n], want) {
		p.t.Fatalf("the server read %x from %v (%v), want %x from %v", buf[:n], sender, err, want, from)
	}
}

type frame struct {
	packet  string
	unicast bool
}

// app is a listener that keeps its frames.
type app struct {
	*Listener
	t      testing.TB
	frames chan frame
}

func newApp(t testing.TB, s *Stream) app {
	frames := make(chan frame, 1024)
	return app{s.Listen(func(buf []byte, unicast bool) { frames <- frame{string(buf[mbmsif.Headroom:]), unicast} }), t, frames}
}

func (a app) expect(packet []byte, unicast bool) {
	a.t.Helper()
	select {
	case got := <-a.frames:
		if want := (frame{string(packet), unicast}); got != want {
			a.t.Fatalf("the app got %x, unicast %v; want %x, unicast %v", got.packet, got.unicast, packet, unicast)
		}
	case <-time.After(patience):
		a.t.Fatalf("the app did not get %x", packet)
	}
}

// call is a leg and the server's end of it.
type call struct {
	*Leg
	speechPort, floorPort port
}

func openCall(t testing.TB, s *Stream, addr netip.Addr) call {
	c := call{speechPort: newPort(t, addr), floorPort: newPort(t, addr)}
	c.Leg = must(s.Open(addr))
	return c
}

var emptyReport = []byte("\x80\xc9\x00\x01\x00\x00\x00\x07")

func (c call) connect() call {
	t := c.speechPort.t
	t.Helper()
	server := Server{Addresses{c.speechPort.addr(), c.floorPort.addr()}, 99, ownSSRC, 7}
	if err := c.Connect(server); err != nil {
		t.Fatal(err)
	}
	c.speechPort.expect(c.Local().Speech, nil)
	c.floorPort.expect(c.Local().Floor, emptyReport)
	return c
}

func awaitFloor(t *testing.T, p *Plane, count int) (messages []FloorMessage) {
	t.Helper()
	for len(messages) < count {
		select {
		case <-p.Ready():
			messages = append(messages, p.Take()...)
		case <-time.After(patience):
			t.Fatalf("%d floor messages came, want %d", len(messages), count)
		}
	}
	return messages
}

func TestOnlyTheServerIsHeard(t *testing.T) {
	for _, addr := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		t.Run(addr.String(), func(t *testing.T) {
			p := newPlane(t)
			s := p.NewStream()
			a, c, stranger := newApp(t, s), openCall(t, s, addr), newPort(t, addr)
			local := c.Local()
			sendAll := func(n uint16) {
				stranger.send(local.Speech, speech(1, 100+n))
				stranger.send(local.Floor, taken(100+n))
				c.floorPort.send(local.Speech, speech(1, 200+n))
				c.speechPort.send(local.Speech, nil, []byte("noise"), speech(ownSSRC, n), speech(1, n))
				c.floorPort.send(local.Floor, speech(1, 300+n), slices.Concat(emptyReport, taken(n)))
			}
			sendAll(1) // these overtake the answer
			c.connect()
			sendAll(2)
			a.expect(speech(1, 1), true)
			a.expect(speech(1, 2), true)
			for i, m := range awaitFloor(t, p, 2) {
				if m.Stream != s || m.Leg != c.Leg || !bytes.Equal(m.Packet, taken(uint16(i+1))) {
					t.Errorf("floor message %d is %+v", i, m)
				}
			}

			c.speechPort, c.floorPort = stranger, c.speechPort // a re-INVITE moves the server
			c.connect()
			c.floorPort.send(local.Speech, speech(1, 3))
			c.speechPort.send(local.Speech, speech(1, 4))
			a.expect(speech(1, 4), true)
		})
	}
}

func TestEarlyPackets(t *testing.T) {
	for _, addr := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		t.Run(addr.String(), func(t *testing.T) {
			p := newPlane(t)
			s := p.NewStream()
			a, c, stranger := newApp(t, s), openCall(t, s, addr).connect(), newPort(t, addr)
			local, moved := c.Local(), call{c.Leg, newPort(t, addr), newPort(t, addr)}

			c.KeepEarly(true) // an offer that is refused
			moved.speechPort.send(local.Speech, speech(2, 1000))
			c.speechPort.send(local.Speech, speech(1, 1))
			a.expect(speech(1, 1), true)
			c.KeepEarly(false)

			c.KeepEarly(true)
			for n := range uint16(maxEarly) {
				moved.speechPort.send(local.Speech, speech(2, n))
			}
			stranger.send(local.Speech, speech(3, 1), make([]byte, maxEarlySize+1))
			moved.floorPort.send(local.Floor, taken(1))
			c.connect() // the call goes on both ways, also after a request that moves nothing
			c.speechPort.send(local.Speech, speech(1, 2))
			a.expect(speech(1, 2), true)

			moved.connect()
			moved.speechPort.send(local.Speech, speech(2, maxEarly))
			for n := range uint16(maxEarly) { // the oldest has made room for the stranger's
				a.expect(speech(2, n+1), true)
			}
			if m := awaitFloor(t, p, 1)[0]; !bytes.Equal(m.Packet, taken(1)) {
				t.Errorf("the floor message is %+v", m)
			}
			if got := p.Stats().Bad; got != 4 {
				t.Errorf("%d datagrams were bad, want 4", got)
			}
		})
	}
}

func TestBothPathsMakeOneStream(t *testing.T) {
	p := newPlane(t)
	s := p.NewStream()
	apps, c := []app{newApp(t, s), newApp(t, s)}, openCall(t, s, loopback).connect()
	broadcast := func(kind mbmsif.FrameKind, packets ...[]byte) {
		for _, packet := range packets {
			for _, a := range apps {
				a.Deliver(kind, withHeadroom(packet))
			}
		}
	}
	expect := func(packet []byte, unicast bool) {
		t.Helper()
		for _, a := range apps {
			a.expect(packet, unicast)
		}
	}
	c.speechPort.send(c.Local().Speech, speech(1, 1))
	expect(speech(1, 1), true)
	broadcast(mbmsif.RTP, speech(1, 1), speech(ownSSRC, 9), speech(1, 2))
	expect(speech(1, 2), false)
	c.speechPort.send(c.Local().Speech, speech(1, 2), speech(1, 3))
	expect(speech(1, 3), true)

	broadcast(mbmsif.Floor, taken(1), taken(1), taken(2))
	broadcast(mbmsif.ProtectedFloor, taken(3))
	var got [][]byte
	for _, m := range p.Take() {
		if m.Leg == nil {
			got = append(got, m.Packet)
		}
	}
	if want := [][]byte{taken(1), taken(1), taken(2)}; !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("floor messages of the bearer: got %x, want %x", got, want)
	}
	if got := p.Stats().Duplicates; got != 4 || len(apps[0].frames) > 0 {
		t.Errorf("%d duplicates, want 4; %d frames too many", got, len(apps[0].frames))
	}
}

// TestEachPacketOnce sends talk bursts by two paths that lose packets and lag.
func TestEachPacketOnce(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 0))
		type arrival struct {
			at      time.Duration
			id      int
			header  rtp.Header
			unicast bool
		}
		var arrivals []arrival
		sent, lag := map[int]int{}, time.Duration(random.IntN(2000))*time.Millisecond
		next, id := [3]uint16{65500, 0, 30000}, 0
		for range 12 {
			talker := random.IntN(len(next))
			next[talker] += []uint16{0, 0, 40, 20000, 63000}[random.IntN(5)] // no number is used twice
			for range 25 + random.IntN(700) {
				id++
				next[talker]++
				header := rtp.Header{SSRC: uint32(talker), SequenceNumber: next[talker], Timestamp: 320 * uint32(id)}
				for path, delay := range []time.Duration{time.Duration(random.IntN(60)) * time.Millisecond, lag} {
					if random.IntN(10) > 0 {
						sent[id] = 1
						arrivals = append(arrivals, arrival{time.Duration(id)*20*time.Millisecond + delay, id, header, path == 0})
					}
				}
			}
		}
		slices.SortStableFunc(arrivals, func(a, b arrival) int { return int((a.at - b.at).Milliseconds()) })
		var h history
		start := time.Now()
		for _, a := range arrivals {
			if h.add(start.Add(a.at), &a.header, a.unicast) {
				sent[a.id]--
			}
		}
		for id, left := range sent {
			if left != 0 {
				t.Fatalf("seed %d: packet %d came %d times", seed, id, 1-left)
			}
		}
	}
}

func TestNumbersUsedAgainAreNewSpeech(t *testing.T) {
	for name, again := range map[string]struct {
		after     time.Duration
		timestamp uint32
	}{"with a later timestamp": {time.Second, 50000}, "after a pause": {maxLag + time.Second, 0}} {
		var h history
		start := time.Now()
		for n := range uint16(50) {
			h.add(start, &rtp.Header{SequenceNumber: n, Timestamp: 320 * uint32(n)}, true)
		}
		for n := range uint16(60) {
			if !h.add(start.Add(again.after), &rtp.Header{SequenceNumber: n, Timestamp: again.timestamp + 320*uint32(n)}, true) {
				t.Fatalf("%s: packet %d was dropped", name, n)
			}
		}
	}
}

func TestSpeechLeavesOnlyWithTheFloor(t *testing.T) {
	p := newPlane(t)
	s := p.NewStream()
	talker, other, c := newApp(t, s), newApp(t, s), openCall(t, s, loopback).connect()
	leaves := func(n uint16) {
		t.Helper()
		packet, want := speech(1, n), speech(55, n)
		packet[1], want[1] = 0x80|97, 0x80|99 // with the marker
		talker.Speak(packet)
		c.speechPort.expect(c.Local().Speech, want)
	}
	talker.Speak(speech(1, 1))
	c.Talk(talker.Listener, 55)
	other.Speak(speech(1, 2))
	talker.Speak([]byte("not RTP at all"))
	talker.Speak(taken(1))
	leaves(3)
	s.Mute()
	talker.Speak(speech(1, 4))
	c.Talk(talker.Listener, 55)
	leaves(5)
	other.Deliver(mbmsif.RTP, withHeadroom(speech(55, 5))) // the bearer returns it
	talker.Close()
	talker.Speak(speech(1, 6))
	c.Talk(other.Listener, 55)
	c.Close()
	other.Speak(speech(1, 7))
	if got := p.Stats(); got.Sent != 2 || got.Refused != 7 || got.Legs != 0 || len(other.frames) > 0 {
		t.Errorf("got %+v and %d frames, want 2 sent, 7 refused, no leg and no frame", got, len(other.frames))
	}
	if c.SendFloor(taken(1)) == nil || c.Connect(Server{}) == nil {
		t.Error("a closed leg can be used")
	}
}

func TestAGrantsSSRCMayGoToAnotherTalker(t *testing.T) {
	s := newPlane(t).NewStream()
	a, c := newApp(t, s), openCall(t, s, loopback).connect()
	synctest.Test(t, func(*testing.T) {
		c.Talk(a.Listener, 55)
		time.Sleep(time.Minute)
		a.Deliver(mbmsif.RTP, withHeadroom(speech(55, 1)))
		s.Mute()
		for n := range uint16(2) {
			time.Sleep(echoTime - time.Second)
			a.Deliver(mbmsif.RTP, withHeadroom(speech(55, 2+n)))
		}
	})
	a.expect(speech(55, 3), false)
}

func TestAnICMPErrorCostsNoMessage(t *testing.T) {
	s := newPlane(t).NewStream()
	c := openCall(t, s, loopback).connect()
	addr := c.floorPort.addr()
	c.floorPort.Close()
	_ = c.SendFloor(taken(1)) // the port is unreachable
	c.floorPort.UDPConn = must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)))
	defer c.floorPort.Close()
	if err := c.SendFloor(taken(2)); err != nil {
		t.Fatal(err)
	}
	c.floorPort.expect(c.Local().Floor, taken(2))
}

func TestKeepAlives(t *testing.T) {
	s := newPlane(t).NewStream()
	c := openCall(t, s, loopback)
	waiting := func(p port) (count int) {
		_ = must(p.SyscallConn()).Control(func(fd uintptr) {
			for ; ; count++ {
				if _, _, err := unix.Recvfrom(int(fd), nil, unix.MSG_DONTWAIT); err != nil {
					return
				}
			}
		})
		return count
	}
	synctest.Test(t, func(t *testing.T) {
		if err := c.Connect(Server{Addresses: Addresses{c.speechPort.addr(), c.floorPort.addr()}}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(46 * time.Second)
		c.Close()
		time.Sleep(time.Minute)
	})
	if speech, floor := waiting(c.speechPort), waiting(c.floorPort); speech != 4 || floor != 4 {
		t.Errorf("%d and %d keep-alives in 46 s, want 4 on each port", speech, floor)
	}
}

func TestPortsRunOut(t *testing.T) {
	// An address of its own keeps other programs from these ports.
	addr := netip.AddrFrom4([4]byte{127, 77, byte(rand.N(256)), 1})
	p := New(Config{FirstPort: 20001, LastPort: 20012})
	defer p.Close()
	defer must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 20007)))).Close()
	s := p.NewStream()
	first, second := must(s.Open(addr)), must(s.Open(addr))
	ports := []uint16{first.Local().Speech.Port(), first.Local().Floor.Port(), second.Local().Speech.Port(), second.Local().Floor.Port()}
	if slices.Sort(ports); !slices.Equal(ports, []uint16{20002, 20004, 20010, 20012}) {
		t.Errorf("the ports are %v", ports)
	}
	if _, err := s.Open(addr); err == nil || !strings.Contains(err.Error(), "calls.ports (20001-20012)") {
		t.Errorf("a third leg: %v", err)
	}
	first.Close()
	if again := must(s.Open(addr)); again.Local() != first.Local() {
		t.Errorf("got %v, want the freed %v", again.Local(), first.Local())
	}
}

func TestBadAddresses(t *testing.T) {
	s := newPlane(t).NewStream()
	if _, err := s.Open(netip.IPv4Unspecified()); err == nil {
		t.Error("a leg was opened on no address")
	}
	leg := must(s.Open(loopback))
	for _, text := range []string{"0.0.0.0:4000", "127.0.0.1:0", "[::1]:4000"} {
		if err := leg.Connect(Server{Addresses: Addresses{Speech: netip.MustParseAddrPort(text)}}); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestAFloodOfFloorMessagesCostsOnlyItsStream(t *testing.T) {
	p := newPlane(t)
	flooded, quiet := newApp(t, p.NewStream()), newApp(t, p.NewStream())
	for range 2 {
		for n := range uint16(maxWaiting + 5) {
			flooded.Deliver(mbmsif.Floor, withHeadroom(taken(n)))
		}
		quiet.Deliver(mbmsif.Floor, withHeadroom(taken(1)))
		if got := p.Take(); len(got) != maxWaiting+1 || got[maxWaiting].Stream != quiet.stream {
			t.Fatalf("%d messages waited", len(got))
		}
	}
	if got := p.Stats().Overflow; got != 10 {
		t.Errorf("%d messages overflowed, want 10", got)
	}
}

// pump returns a function that passes one packet along each of the three paths.
func pump(t testing.TB) (func(), *Plane) {
	s, heard := newPlane(t).NewStream(), make(chan struct{}, 2)
	l := s.Listen(func([]byte, bool) { heard <- struct{}{} })
	c := openCall(t, s, loopback).connect()
	c.Talk(l, ownSSRC)
	down, broadcast, up, sequence := speech(1, 0), withHeadroom(speech(2, 0)), speech(3, 0), uint16(0)
	return func() {
		sequence++
		binary.BigEndian.PutUint16(down[2:], sequence)
		binary.BigEndian.PutUint16(broadcast[mbmsif.Headroom+2:], sequence)
		must(c.speechPort.WriteToUDPAddrPort(down, c.Local().Speech))
		l.Deliver(mbmsif.RTP, broadcast)
		l.Speak(up)
		<-heard
		<-heard
	}, s.plane
}

func TestSpeechAllocatesNothing(t *testing.T) {
	pass, p := pump(t)
	if allocs := testing.AllocsPerRun(200, pass); allocs != 0 || p.Stats().Sent != 201 {
		t.Errorf("%v allocations for a packet on each path; %+v", allocs, p.Stats())
	}
}

// BenchmarkSpeech includes the server's system call, and no write to an app.
func BenchmarkSpeech(b *testing.B) {
	pass, _ := pump(b)
	b.ReportAllocs()
	for b.Loop() {
		pass()
	}
}

func FuzzDatagram(f *testing.F) {
	f.Add(speech(1, 1))
	f.Add(slices.Concat(emptyReport, taken(1)))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		p, frames := New(Config{}), 0
		leg := &Leg{stream: p.NewStream()}
		leg.stream.Listen(func([]byte, bool) { frames++ })
		for range 2 {
			leg.receive(&leg.speech, withHeadroom(datagram))
		}
		if want := subchannel.IsRTP(datagram); frames > 1 || (frames == 1) != want {
			t.Errorf("%d frames; RTP: %v", frames, want)
		}
		for _, m := range p.Take() {
			if subchannel.Classify(m.Packet) != subchannel.FloorControl {
				t.Errorf("%x is not floor control", m.Packet)
			}
		}
	})
}
