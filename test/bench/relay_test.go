package bench

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

const (
	turns    = 15
	turnTime = time.Second
)

// relay takes packets to a socket that the benchmark reads.
type relay struct {
	send    func(packet []byte)
	out     end
	pid     int    // 0 if there is no relay in between
	endTurn func() // may be nil
	sent    uint16
}

// BenchmarkRelay has the daemon and socat take turns at relaying RTP between UDP
// and a Unix SOCK_SEQPACKET socket, on each of the three paths. A relay's added
// delay is its median less that of reading the sender directly.
func BenchmarkRelay(b *testing.B) {
	for _, path := range []struct {
		name  string
		start func(*testing.B) (ours, socat, direct *relay)
	}{{"broadcast", broadcastRelays}, {"unicast", unicastRelays}, {"app", appRelays}} {
		for _, rate := range []int{50, 800} {
			b.Run(fmt.Sprintf("from=%s/rate=%d", path.name, rate), func(b *testing.B) {
				ours, socat, direct := path.start(b)
				compare(b, rate, [...]*relay{ours, socat, direct})
				report(b, peakMiB(b, ours.pid), "MiB", 20)
			})
		}
	}
}

func compare(b *testing.B, rate int, relays [3]*relay) {
	figures := make(map[string][]float64)
	for turn := range turns {
		var delay, cpu [3]float64
		for i := range relays {
			i = (i + turn) % len(relays)
			delay[i], cpu[i] = relays[i].measure(b, rate)
		}
		for unit, value := range map[string]float64{
			"µs-added": delay[0] - delay[2], "µs-added-socat": delay[1] - delay[2], "µs-direct": delay[2],
			"µs-CPU": cpu[0], "µs-CPU-socat": cpu[1],
			"×socat-delay": (delay[0] - delay[2]) / (delay[1] - delay[2]), "×socat-CPU": cpu[0] / cpu[1],
		} {
			figures[unit] = append(figures[unit], value)
		}
	}
	for unit, values := range figures {
		report(b, median(values), unit, map[string]float64{"×socat-delay": 1.25, "×socat-CPU": 1.25}[unit])
	}
}

// measure returns a packet's median delay and its CPU time, in microseconds.
func (r *relay) measure(b *testing.B, rate int) (delay, cpu float64) {
	count, size := rate*int(turnTime/time.Second), len(rig.RTP(1, 0))
	start, delays := time.Now(), make(chan []time.Duration)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		var list []time.Duration
		for buf := make([]byte, 2048); len(list) < count; {
			m, err := r.out.read(buf)
			now := time.Since(start)
			if err != nil {
				break
			}
			if len(m) >= size && m[0] != '{' { // not a keep-alive, floor control or an event
				list = append(list, now-time.Duration(binary.BigEndian.Uint64(m[len(m)-8:])))
			}
		}
		delays <- list
	}()

	var before time.Duration
	if r.pid != 0 {
		before = cpuTime(b, r.pid)
	}
	pace(count, rate, func(int) {
		r.sent++
		packet := rig.RTP(1, r.sent)
		binary.BigEndian.PutUint64(packet[size-8:], uint64(time.Since(start)))
		r.send(packet)
	})
	list := <-delays
	if len(list) < count {
		b.Fatalf("%d of %d packets came", len(list), count)
	}
	if r.pid != 0 {
		cpu = micros(cpuTime(b, r.pid)-before) / float64(count)
	}
	if r.endTurn != nil {
		r.endTurn()
	}
	return micros(median(list)), cpu
}

// broadcastRelays take a multicast group to an app. The daemon also hears a Map
// every 500 ms, which counts against its CPU time.
func broadcastRelays(b *testing.B) (ours, socat, direct *relay) {
	air, d, call := rig.NewAir(b), rig.Start(b, rig.Config{}), rig.NewCall(rig.LTE(1), 1)
	to := func(group netip.AddrPort) func([]byte) { return func(packet []byte) { air.Send(group, packet) } }
	d.Server.Announce(call.Bearer)
	a := newApp(b, d)
	a.write(fmt.Appendf(nil, `{"op":"join","group":%q,"session":%q}`, call.Group, call.Session))
	keepMapped(b, air, call)
	d.Server.AwaitBeliefs("000001", "000001 s1")
	ours = &relay{send: to(call.Media), out: a.end, pid: d.PID(), endTurn: func() {
		air.Send(call.Floor, rig.Idle(1))
		a.readUntil("Floor Idle", func(m []byte) bool { return api.FrameKind(m[0]) == api.Floor })
	}}

	group := rig.FreeGroup()
	pid, out := startSocat(b, "-u", fmt.Sprintf("UDP4-RECV:%d,bind=%s,reuseaddr,ip-add-membership=%[2]s:127.0.0.1", group.Port(), group.Addr()))
	socat = &relay{send: to(group), out: out, pid: pid}

	group, out = rig.FreeGroup(), newEnd(b, unix.AF_INET, unix.SOCK_DGRAM)
	rig.Must(b, unix.Bind(out.fd, sockaddr(group)))
	rig.Must(b, unix.SetsockoptIPMreq(out.fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP,
		&unix.IPMreq{Multiaddr: group.Addr().As4(), Interface: loopback.As4()}))
	return ours, socat, &relay{send: to(group), out: out}
}

// unicastRelays take a call leg's speech to an app.
func unicastRelays(b *testing.B) (ours, socat, direct *relay) {
	s := newCallServer(b, rig.Config{}, rig.Alice)
	a, l := s.join(), s.invite(rig.Alice)
	a.await("established")
	to := func(addr netip.AddrPort) func([]byte) { return func(packet []byte) { s.speech.sendTo(addr, packet) } }
	ours = &relay{send: l.sendSpeech, out: a.end, pid: s.PID()}

	addr := rig.FreeAddr(b)
	pid, out := startSocat(b, "-u", fmt.Sprintf("UDP4-RECV:%d,bind=%s", addr.Port(), addr.Addr()))
	socat = &relay{send: to(addr), out: out, pid: pid}

	out = newPort(b)
	return ours, socat, &relay{send: to(out.addr()), out: out}
}

// appRelays take an app's speech to the server.
func appRelays(b *testing.B) (ours, socat, direct *relay) {
	s := newCallServer(b, rig.Config{}, rig.Alice)
	a, l := s.join(), s.invite(rig.Alice)
	a.await("established")
	a.request("floor.request")
	l.awaitFloor(subchannel.FloorRequest)
	l.sendFloor(subchannel.FloorGranted)
	a.await("granted")
	framed := func(in end) func([]byte) {
		return func(packet []byte) { in.write(append([]byte{byte(api.RTP), 7: firstHandle}, packet...)) }
	}
	ours = &relay{send: framed(a.end), out: s.speech, pid: s.PID()}

	out := newPort(b)
	pid, in := startSocat(b, "-U", "UDP4-CONNECT:"+out.addr().String())
	socat = &relay{send: framed(in), out: out, pid: pid}

	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	rig.Must(b, err)
	return ours, socat, &relay{send: framed(own(b, pair[0])), out: own(b, pair[1])}
}

// startSocat has socat relay from a UDP address (-u) or to one (-U), and returns
// the app's end of its Unix socket.
func startSocat(b *testing.B, direction, udp string) (pid int, app end) {
	path := filepath.Join(testenv.SocketDir(b), "socat.sock")
	listener := newEnd(b, unix.AF_UNIX, unix.SOCK_SEQPACKET)
	rig.Must(b, unix.Bind(listener.fd, &unix.SockaddrUnix{Name: path}))
	rig.Must(b, unix.Listen(listener.fd, 1))
	socat := exec.Command(testenv.Peer(b, "socat"), direction, udp, fmt.Sprintf("UNIX-CONNECT:%s,type=%d", path, unix.SOCK_SEQPACKET))
	socat.Stderr = os.Stderr
	rig.Must(b, socat.Start())
	b.Cleanup(func() {
		_ = socat.Process.Kill()
		_ = socat.Wait() // it was killed
	})
	var fd int
	testenv.Eventually(b, func() (err error) {
		fd, _, err = unix.Accept4(listener.fd, unix.SOCK_CLOEXEC)
		return err
	})
	return socat.Process.Pid, own(b, fd)
}
