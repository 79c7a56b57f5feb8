package server_test

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"mcpttd/api"
	"mcpttd/api/internal/apitest"
	"mcpttd/api/server"
)

func TestSocketAppearsWithItsModeAndGroup(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	gid := os.Getegid()
	if os.Geteuid() == 0 {
		gid = 54321
	}
	path := filepath.Join(filepath.Dir(apitest.SocketPath(t)), "new", "api.sock")
	s, err := server.Reserve(server.Config{Path: path, Group: strconv.Itoa(gid)})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	expectNoFile(t, path)
	if err := s.Listen(); err != nil {
		t.Fatal(err)
	}
	info, err := os.Stat(path)
	if err != nil {
		t.Fatal(err)
	}
	if got := int(info.Sys().(*syscall.Stat_t).Gid); info.Mode() != fs.ModeSocket|0o660 || got != gid {
		t.Errorf("mode %v, group %d", info.Mode(), got)
	}
	s.Close()
	expectNoFile(t, path)
}

func expectNoFile(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s is there: %v", path, err)
	}
}

func expectRefusal(t *testing.T, cfg server.Config, want string) {
	t.Helper()
	s, err := server.Reserve(cfg)
	if err == nil {
		err = s.Listen()
		s.Close()
	}
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%+v: got %v, want %q", cfg, err, want)
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	expectRefusal(t, server.Config{Path: d.Path}, "another daemon is using it")
	if err := os.Remove(d.Path + ".lock"); err != nil {
		t.Fatal(err)
	}
	expectRefusal(t, server.Config{Path: d.Path}, "another daemon is using it")
	dial(t, d.Path).expectService()
}

func TestSocketLeftByACrashIsReplaced(t *testing.T) {
	path := apitest.SocketPath(t)
	for _, name := range []string{path, path + "~"} {
		left, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: name})
		if err != nil {
			t.Fatal(err)
		}
		left.SetUnlinkOnClose(false)
		left.Close()
	}
	dial(t, apitest.Start(t, apitest.Options{Path: path}).Path).expectService()
}

func TestUnusablePaths(t *testing.T) {
	path := apitest.SocketPath(t)
	expectRefusal(t, server.Config{}, "must name a file")
	expectRefusal(t, server.Config{Path: "@mcpttd"}, "must name a file")
	expectRefusal(t, server.Config{Path: path + strings.Repeat("x", 108)}, "the limit is 106")
	expectRefusal(t, server.Config{Path: path, Group: "no such group"}, "no such group")

	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	expectRefusal(t, server.Config{Path: path}, "is not a socket")
	if data, _ := os.ReadFile(path); string(data) != "precious" {
		t.Error("the file in the way was harmed")
	}
}

func TestPeerCredentials(t *testing.T) {
	_, c := attach(t, apitest.Start(t, apitest.Options{}))
	if int(c.UID()) != os.Geteuid() || c.PID() != os.Getpid() {
		t.Errorf("uid %d, pid %d", c.UID(), c.PID())
	}
}

func TestConnectionLimit(t *testing.T) {
	d := apitest.Start(t, apitest.Options{})
	var last app
	for range 1024 {
		last = dial(t, d.Path)
		last.expectService()
	}
	extra := dial(t, d.Path)
	extra.send(`{"id":5,"op":"hello"}`)
	if reply := extra.read(); !strings.Contains(reply, `{"code":"too-many-connections","message":"the daemon already has 1024 connections"}`) {
		t.Error(reply)
	}
	extra.expectEnd()
	if s := d.Server.Stats(); s.Connections != 1024 || s.Refused != 1 {
		t.Errorf("%+v", s)
	}
	last.Close()
	apitest.Next(t, d.Closes)
	dial(t, d.Path).expectService()
}

func TestEveryRefusedAppLearnsWhy(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Prepare: func(s *server.Server) { s.SetMaxConnections(0) }})
	var silent []app
	for range 40 { // more than may wait for their first request
		silent = append(silent, dial(t, d.Path))
	}
	for range 200 {
		_, err := api.Dial(t.Context(), d.Path)
		if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != api.CodeTooManyConnections {
			t.Fatalf("got %v", err)
		}
	}
	for _, a := range silent {
		a.expect(`{"error":{"code":"too-many-connections","message":"the daemon already has 0 connections"}}`)
	}
}

func TestAppThatStopsWritingGetsItsReplies(t *testing.T) {
	d := apitest.Start(t, apitest.Options{Intercept: func(*server.Call) bool { return true }})
	a := dial(t, d.Path)
	a.send(`{"id":1,"op":"watch"}`)
	if err := a.CloseWrite(); err != nil {
		t.Fatal(err)
	}
	apitest.Next(t, d.Calls).Reply(nil)
	a.expect(`{"id":1}`)
	a.expectEnd()
}

func TestStopClosesEverything(t *testing.T) {
	d := startWithoutClock(t)
	idle, _ := attach(t, d)
	full, c := attach(t, d)
	for n := range 2000 {
		c.Frame(api.Floor, false, 1, numbered(n))
	}
	d.Stop()
	if len(d.Closes) != 2 {
		t.Errorf("the handler was told of %d connections", len(d.Closes))
	}
	expectNoFile(t, d.Path)
	idle.expectEnd()
	full.expectEnd()

	before := d.Server.Stats()
	c.Frame(api.RTP, false, 1, numbered(0))
	c.Send(api.Paging{Handle: 1})
	if after := d.Server.Stats(); after != before {
		t.Errorf("a closed connection still counts: %+v, then %+v", before, after)
	}
}
