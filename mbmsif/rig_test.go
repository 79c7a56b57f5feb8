package mbmsif

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	fire   = "sip:fire@mcx.example.org"
	police = "sip:police@mcx.example.org"

	mscck = 0x50000000
	musik = 0x60000000

	patience = 30 * time.Second
)

// rig is a Plane under test.
type rig struct {
	*Plane
	t testing.TB
}

func newRig(t testing.TB) *rig {
	t.Helper()
	p, err := New(nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return &rig{p, t}
}

func (r *rig) run() *rig {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- r.Run(ctx) }()
	r.t.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			r.t.Errorf("Run: %v", err)
		}
	})
	return r
}

func (r *rig) set(id TapID, tap Tap) {
	r.t.Helper()
	if err := r.Set(id, tap); err != nil {
		r.t.Fatal(err)
	}
}

// listen sets a tap with a new sink.
func (r *rig) listen(id TapID, tap Tap) *recorder {
	r.t.Helper()
	sink := new(recorder)
	tap.Sink = sink
	r.set(id, tap)
	return sink
}

// feed has the Plane handle datagrams as if they had just been read.
func (r *rig) feed(sub Subchannel, datagrams ...[]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.now = time.Now()
	for _, data := range datagrams {
		r.handle(r.channels[sub].socket, &datagram{buf: append(emptied(nil), data...), arrival: r.now.UnixNano()})
	}
}

// take returns the waiting events of one type, and resumes.
func take[E Event](r *rig) (events []E) {
	for _, event := range r.Take() {
		if e, ok := event.(E); ok {
			events = append(events, e)
		}
	}
	r.Resume()
	return events
}

// await takes events until one matches, and does not resume.
func await[E Event](r *rig, match func(E) bool) E {
	r.t.Helper()
	for deadline := time.After(patience); ; {
		for _, event := range r.Take() {
			if e, ok := event.(E); ok && (match == nil || match(e)) {
				return e
			}
		}
		select {
		case <-r.Ready():
		case <-deadline:
			r.t.Fatalf("no such %T came", *new(E))
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

type frame struct {
	kind   FrameKind
	packet string
}

func frames(kind FrameKind, packets ...[]byte) (list []frame) {
	for _, packet := range packets {
		list = append(list, frame{kind, string(packet)})
	}
	return list
}

// recorder is a sink that uses its headroom, as a real one does.
type recorder struct {
	mu     sync.Mutex
	frames []frame
}

func (r *recorder) Deliver(kind FrameKind, buf []byte) {
	copy(buf, bytes.Repeat([]byte{0xee}, Headroom))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frames = append(r.frames, frame{kind, string(buf[Headroom:])})
}

func (r *recorder) got() []frame {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.frames)
}

// expect waits for as many frames as are wanted, and compares them.
func (r *recorder) expect(t testing.TB, want ...[]frame) {
	t.Helper()
	all := slices.Concat(want...)
	eventually(t, "frames", func() bool { return len(r.got()) >= len(all) })
	if got := r.got(); !slices.Equal(got, all) {
		t.Fatalf("frames:\n got %.200x\nwant %.200x", got, all)
	}
}

// freeSubchannel returns one on loopback that no other test is likely to use.
func freeSubchannel(t testing.TB) Subchannel {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	group := netip.AddrFrom4([4]byte{239, 200, byte(rand.N(256)), byte(rand.N(128))})
	return Subchannel{Interface: "lo", Addr: netip.AddrPortFrom(group, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())}
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func newSocket(t testing.TB, family int) int {
	fd := must(unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	t.Cleanup(func() { unix.Close(fd) })
	return fd
}

// loopbackSender returns a socket whose multicast cannot leave this machine.
func loopbackSender(t testing.TB, source string) int {
	fd := newSocket(t, unix.AF_INET)
	check(t,
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 0),
		unix.SetsockoptInet4Addr(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, [4]byte{127, 0, 0, 1}),
		unix.Bind(fd, sockaddr(netip.AddrPortFrom(netip.MustParseAddr(source), 0))))
	return fd
}

func send(t testing.TB, fd int, to netip.AddrPort, datagrams ...[]byte) {
	t.Helper()
	for _, d := range datagrams {
		check(t, unix.Sendto(fd, d, 0, sockaddr(to)))
	}
}

func speech(ssrc uint32, sequence uint16) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0x80, 97}, sequence)
	packet = binary.BigEndian.AppendUint32(packet, 320*uint32(sequence))
	return append(binary.BigEndian.AppendUint32(packet, ssrc), bytes.Repeat([]byte{byte(sequence)}, 33)...)
}

func taken(t testing.TB, sequence uint16) []byte {
	t.Helper()
	packet, err := subchannel.FloorMessage{Kind: subchannel.FloorTaken, SSRC: 7, Talker: "sip:bob@x", Sequence: sequence}.Marshal()
	check(t, err)
	return packet
}

var bearer = radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01\x99\xf9\x07"}

func control(kind subchannel.Kind, group string, media netip.AddrPort) []byte {
	m := subchannel.Message{Kind: kind, System: radio.MBMS, SSRC: 7, Group: group, Bearer: bearer, AudioLine: 1, Media: media}
	return must(m.Marshal(subchannel.Published))
}

func mapTo(group string, sub Subchannel) []byte { return control(subchannel.Map, group, sub.Addr) }

func unmap(group string) []byte { return control(subchannel.Unmap, group, netip.AddrPort{}) }

func announcement() []byte { return control(subchannel.BearerAnnouncement, "", netip.AddrPort{}) }

func newKey(t testing.TB, id uint32, fill byte) srtcp.Key {
	key, err := srtcp.NewKey(id, bytes.Repeat([]byte{fill}, 16), []byte("rand"), 7)
	check(t, err)
	return key
}

func protector(t testing.TB, key srtcp.Key) func([]byte) []byte {
	p, err := srtcp.NewProtector(key)
	check(t, err)
	return func(datagram []byte) []byte { return must(p.Protect(datagram)) }
}

func forge(packet []byte) []byte {
	packet = slices.Clone(packet)
	packet[9] ^= 1
	return packet
}
