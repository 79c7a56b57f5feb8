package calls

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"testing"
	"time"

	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// The SSRCs that the server wants for the daemon's speech and floor messages.
const (
	speechSSRC = 0x0a0b0c0d
	floorSSRC  = 0x01020304
)

// port is one of the server's UDP ports, and the daemon's that goes with it.
type port struct {
	t    *testing.T
	conn *net.UDPConn
	peer netip.AddrPort
}

// media is the server's end of a leg.
type media struct{ speech, floor *port }

func newMedia(t *testing.T, addr netip.Addr) *media {
	open := func() *port {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		if err != nil {
			panic(err) // it may be on the server's goroutine
		}
		t.Cleanup(func() { conn.Close() })
		return &port{t: t, conn: conn}
	}
	return &media{open(), open()}
}

func (p *port) addr() netip.AddrPort { return p.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (m *media) sdp(implicit bool) string {
	addr, family, more := m.speech.addr().Addr(), "IP4", ""
	if addr.Is6() {
		family = "IP6"
	}
	if implicit {
		more = ";mc_implicit_request"
	}
	return fmt.Sprintf("v=0\r\no=- 1 1 IN %[1]s %[2]s\r\ns=-\r\nc=IN %[1]s %[2]s\r\nt=0 0\r\nm=audio %[3]d RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\n"+
		"m=application %[4]d udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=10;mc_ssrc=%[5]d;mc_floor_ssrc=%[6]d%[7]s\r\n",
		family, addr, m.speech.addr().Port(), m.floor.addr().Port(), speechSSRC, floorSSRC, more)
}

var daemonSDP = regexp.MustCompile(`(?s)\nc=IN IP[46] (\S+).*\nm=audio (\d+) .*\nm=application (\d+) udp MCPTT`)

// connect takes the daemon's addresses from a message with its SDP.
func (m *media) connect(text string) {
	match := daemonSDP.FindStringSubmatch(text)
	for i, p := range []*port{m.speech, m.floor} {
		number, _ := strconv.ParseUint(match[2+i], 10, 16)
		p.peer = netip.AddrPortFrom(netip.MustParseAddr(match[1]), uint16(number))
	}
}

func (p *port) send(datagram []byte) {
	p.t.Helper()
	_, err := p.conn.WriteToUDPAddrPort(datagram, p.peer)
	rig.Must(p.t, err)
}

// read returns the next datagram, which must come from the daemon's port.
func (p *port) read() []byte {
	p.t.Helper()
	buf := make([]byte, 2000)
	rig.Must(p.t, p.conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	n, from, err := p.conn.ReadFromUDPAddrPort(buf)
	if err != nil || from != p.peer {
		p.t.Fatalf("reading from %v: got a datagram from %v, %v", p.peer, from, err)
	}
	return buf[:n]
}

func (m *media) tell(message subchannel.FloorMessage) {
	m.floor.t.Helper()
	packet, err := message.Marshal()
	rig.Must(m.floor.t, err)
	m.floor.send(packet)
}

// awaitFloor returns the next floor message of a kind.
func (m *media) awaitFloor(kind subchannel.FloorKind) []byte {
	m.floor.t.Helper()
	for {
		packet := m.floor.read()
		if message, err := subchannel.ParseFloor(packet); err == nil && message.Kind == kind {
			return packet
		}
	}
}

// awaitSpeech wants the app's packet next, with the call's payload type and SSRC.
func (m *media) awaitSpeech(sequence uint16) {
	m.speech.t.Helper()
	want := rig.RTP(speechSSRC, sequence)
	want[1] = 96
	got := m.speech.read()
	for len(got) == 0 { // a keep-alive
		got = m.speech.read()
	}
	if !bytes.Equal(got, want) {
		m.speech.t.Fatalf("the server has got %x, want %x", got, want)
	}
}

// grant answers the next Floor Request, and has a packet spoken.
func (m *media) grant(a *app) {
	a.t.Helper()
	m.awaitFloor(subchannel.FloorRequest)
	m.tell(subchannel.FloorMessage{Kind: subchannel.FloorGranted, Duration: 30})
	a.await("floor", "granted", "duration", 30)
	a.speak(rig.RTP(1, 100))
	m.awaitSpeech(100)
}

func (m *media) release(a *app) {
	a.t.Helper()
	a.do("floor.release")
	m.awaitFloor(subchannel.FloorRelease)
	m.tell(subchannel.FloorMessage{Kind: subchannel.FloorIdle})
	a.await("floor", "idle")
}

// bobTalks has the app hear of another talker, and a packet of his.
func (m *media) bobTalks(a *app) {
	a.t.Helper()
	m.tell(subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: bob})
	a.await("floor", "taken", "talker", bob)
	packet := rig.RTP(serial.Add(1), 1)
	m.speech.send(packet)
	if f := a.AwaitPacket(packet); f.Kind != 1 || f.Flags != 2 || f.Handle != a.handle {
		a.t.Errorf("unicast speech came as %+v", f)
	}
}
