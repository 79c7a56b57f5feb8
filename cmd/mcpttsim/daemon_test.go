package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/cmd/internal/daemon"
	"mcpttd/test/testenv"
)

// running is a daemon that the simulator knows only by its configuration.
type running struct{ config, socket string }

// freePort returns an address that nothing else in these tests uses.
func freePort(t *testing.T) string {
	// An address of its own keeps the port from those who ask 127.0.0.1 for any.
	l, err := net.Listen("tcp", fmt.Sprintf("127.0.7.%d:0", hosts.Add(1)%250+1))
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

var hosts atomic.Uint32

func startDaemon(t *testing.T, sip, user string) running {
	dir := testenv.SocketDir(t)
	path := filepath.Join(dir, "mcpttd.toml")
	text := fmt.Sprintf(`
		[sip]
		listen = %q
		proxy = %q
		%s
		[[user]]
		mcptt_id = "sip:dana@mcx.example.org"
		public_id = "sip:+15550100@ims.example.org"
		%s
		[radio]
		backend = "sim"
		interface = "lo"
		[store]
		path = "state.db"
		[api]
		socket = "api.sock"`, freePort(t), freePort(t), sip, user)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	ready, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		ended <- daemon.Run(t.Context(), cfg, daemon.Options{Log: slog.New(slog.DiscardHandler), Ready: func() { close(ready) }})
	}()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return running{path, cfg.Socket}
}

func (r running) wantTidy(t *testing.T) {
	t.Helper()
	c, err := api.Dial(t.Context(), r.socket)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	s, err := c.Status(t.Context(), "")
	if err != nil || len(s.Bearers)+len(s.Sessions)+len(s.Calls)+s.Users[0].Location.Triggers > 0 {
		t.Errorf("left behind: %+v, %+v, %+v, %v", s.Bearers, s.Sessions, s.Users, err)
	}
}

func TestRunningDaemon(t *testing.T) {
	together(t, map[string]func(*testing.T){
		"one scenario after another": func(t *testing.T) {
			keys := sim(t, "keys", "sip:dana@mcx.example.org", "--write", t.TempDir())
			keys.want(t, 0, `^kms_files = `)
			d := startDaemon(t, "register = false", keys.stdout)
			for _, name := range []string{"protected", "drive"} {
				sim(t, "run", "--config", d.config, name).want(t, 0, `dana reports`, `Passed`)
				d.wantTidy(t)
			}
			sim(t, "run", "--config", d.config, "--seed", "other", "protected").want(t, 1, `the daemon answered 488 .*136`)
		},
		"it began to register before the server was there": func(t *testing.T) {
			d := startDaemon(t, `transport = "tcp"`, "")
			sim(t, "run", "--config", d.config, "5g-multicast").want(t, 0, `Passed`)
		},
		"an interrupted run is tidied": func(t *testing.T) {
			d := startDaemon(t, "register = false", server)
			ctx, interrupt := context.WithCancel(t.Context())
			defer interrupt()
			onLine := func(line string) {
				if strings.Contains(line, "by broadcast") {
					interrupt()
				}
			}
			simWatched(ctx, onLine, "run", "--config", d.config, "demo").want(t, 1, `canceled`)
			d.wantTidy(t)
		},
		"speech that is lost in coverage fails the run": testLostSpeech,
	})
}

// testLostSpeech puts a relay between the daemon and the app, which drops one
// packet of speech while the coverage is good.
func testLostSpeech(t *testing.T) {
	d := startDaemon(t, "register = false", "")
	l, err := net.Listen("unixpacket", d.socket+"2")
	if err != nil {
		t.Fatal(err)
	}
	var (
		relays sync.WaitGroup
		frames atomic.Int32
	)
	defer relays.Wait()
	defer l.Close()
	relay := func(to, from net.Conn) {
		defer to.Close()
		for buffer := make([]byte, 1<<17); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			if buffer[0] == byte(api.RTP) && frames.Add(1) == 1 {
				continue
			}
			if _, err := to.Write(buffer[:n]); err != nil {
				return
			}
		}
	}
	relays.Go(func() {
		for {
			app, err := l.Accept()
			if err != nil {
				return
			}
			socket, err := net.Dial("unixpacket", d.socket)
			if err != nil {
				t.Error(err, app.Close())
				return
			}
			relays.Go(func() { relay(app, socket) })
			relays.Go(func() { relay(socket, app) })
		}
	})
	call := writeFile(t, "s.toml", preamble+`
		[[step]]
		talk.group = "fire"
		wait = "300ms"
		[[step]]
		radio = { areas = [], notice = "100ms" }
		expect = ["not-listening city"]
		[[step]]
		release = "fire"`)
	r := sim(t, "run", "--config", d.config, "--socket", l.Addr().String(), "--timeout", "4s", call)
	r.want(t, 1, `gap at the loss`, `dana in fire: missing packets: 1, `)
	if strings.Contains(r.stdout, "Passed") {
		t.Error(r.stdout)
	}
}

func TestNamedInterface(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	testenv.IP(t, "link add air type veth peer name far", "link set far up", "link set air up",
		"address add 192.0.2.1/24 dev air", "address add 2001:db8::1/64 dev air nodad")
	call := preamble + "[[step]]\ntalk = { group = 'fire', for = '200ms' }"
	specific := writeFile(t, "s.toml", "source_specific = true"+call)
	sim(t, "run", "--bench", "--interface", "air", specific).want(t, 0, `at 232\.`, ` 0 by unicast`)
	sim(t, "run", "--bench", "--interface", "air", "--ipv6", specific).want(t, 0, `at \[ff35:`, ` 0 by unicast`)
	sim(t, "run", "--bench", "--interface", "air", "--ipv6", writeFile(t, "s.toml", call)).want(t, 0, `at \[ff15:`, ` 0 by unicast`)
}
