package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

const (
	turns    = 25
	turnTime = time.Second
)

// relay takes a multicast group to a socket that the benchmark reads.
type relay struct {
	group netip.AddrPort
	fd    int
	pid   int // 0 if there is no relay in between
	sent  uint16
}

// BenchmarkRelay has the daemon and socat take turns at relaying RTP from a
// multicast group to a Unix SOCK_SEQPACKET socket. A relay's added delay is its
// median less that of reading the group directly. The daemon also hears a Map
// every 500 ms, which counts against its CPU time.
func BenchmarkRelay(b *testing.B) {
	for _, rate := range []int{50, 800} {
		b.Run(fmt.Sprintf("rate=%d", rate), func(b *testing.B) {
			air := rig.NewAir(b)
			d, ours := startDaemon(b, air)
			relays := []*relay{ours, startSocat(b, d.Dir), readDirectly(b)}
			figures := make(map[string][]float64)
			for turn := range turns {
				var delay, cpu [3]float64
				for i := range relays {
					i = (i + turn) % len(relays)
					delay[i], cpu[i] = relays[i].measure(b, air, rate)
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
			report(b, peakMiB(b, d), "MiB", 20)
		})
	}
}

// measure returns a packet's median delay and its CPU time, in microseconds.
func (r *relay) measure(b *testing.B, air *rig.Air, rate int) (delay, cpu float64) {
	count := rate * int(turnTime/time.Second)
	start, delays := time.Now(), make(chan []time.Duration)
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		var list []time.Duration
		for buf := make([]byte, 2048); len(list) < count; {
			n, err := unix.Read(r.fd, buf)
			if now := time.Since(start); err == nil && buf[0] != '{' {
				list = append(list, now-time.Duration(binary.BigEndian.Uint64(buf[n-8:])))
			} else if err != nil && !errors.Is(err, unix.EINTR) {
				break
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
		binary.BigEndian.PutUint64(packet[len(packet)-8:], uint64(time.Since(start)))
		air.Send(r.group, packet)
	})
	list := <-delays
	if len(list) < count {
		b.Fatalf("%d of %d packets came", len(list), count)
	}
	if r.pid != 0 {
		cpu = micros(cpuTime(b, r.pid)-before) / float64(count)
	}
	return micros(median(list)), cpu
}

// socket returns a blocking socket, so that the Go runtime is not in the way of
// the reading end.
func socket(b *testing.B, domain, kind int) int {
	fd, err := unix.Socket(domain, kind|unix.SOCK_CLOEXEC, 0)
	rig.Must(b, err)
	return own(b, fd)
}

func own(b *testing.B, fd int) int {
	b.Cleanup(func() { unix.Close(fd) })
	rig.Must(b, unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 5}))
	return fd
}

func startDaemon(b *testing.B, air *rig.Air) (*rig.Daemon, *relay) {
	d, call := rig.Start(b, rig.Config{}), rig.NewCall(rig.LTE(1), 1)
	d.Server.Announce(call.Bearer)
	fd := socket(b, unix.AF_UNIX, unix.SOCK_SEQPACKET)
	rig.Must(b, unix.Connect(fd, &unix.SockaddrUnix{Name: d.Socket}))
	_, err := unix.Write(fd, fmt.Appendf(nil, `{"id":1,"op":"join","group":%q,"session":%q}`, call.Group, call.Session))
	rig.Must(b, err)
	keepMapped(b, air, call)
	d.Server.AwaitBeliefs("000001", "000001 s1")
	return d, &relay{group: call.Media, fd: fd, pid: d.PID()}
}

func startSocat(b *testing.B, dir string) *relay {
	path, group := filepath.Join(dir, "socat.sock"), rig.FreeGroup()
	listener := socket(b, unix.AF_UNIX, unix.SOCK_SEQPACKET)
	rig.Must(b, unix.Bind(listener, &unix.SockaddrUnix{Name: path}))
	rig.Must(b, unix.Listen(listener, 1))
	socat := exec.Command(testenv.Peer(b, "socat"), "-u",
		fmt.Sprintf("UDP4-RECV:%d,bind=%s,reuseaddr,ip-add-membership=%[2]s:127.0.0.1", group.Port(), group.Addr()),
		fmt.Sprintf("UNIX-CONNECT:%s,type=%d", path, unix.SOCK_SEQPACKET))
	rig.Must(b, socat.Start())
	b.Cleanup(func() {
		_ = socat.Process.Kill()
		_ = socat.Wait() // it was killed
	})
	var fd int
	testenv.Eventually(b, func() (err error) {
		fd, _, err = unix.Accept4(listener, unix.SOCK_CLOEXEC)
		return err
	})
	return &relay{group: group, fd: own(b, fd), pid: socat.Process.Pid}
}

func readDirectly(b *testing.B) *relay {
	fd, group := socket(b, unix.AF_INET, unix.SOCK_DGRAM), rig.FreeGroup()
	rig.Must(b, unix.Bind(fd, &unix.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}))
	rig.Must(b, unix.SetsockoptIPMreq(fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP,
		&unix.IPMreq{Multiaddr: group.Addr().As4(), Interface: [4]byte{127, 0, 0, 1}}))
	return &relay{group: group, fd: fd}
}
