package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"mcpttd/api"
	"mcpttd/cmd/internal/cli/clitest"
	"mcpttd/radio"
)

func TestExitStatus(t *testing.T) {
	for _, c := range []struct {
		configuration, args string
		code                int
		want                string
	}{
		{"", "--version", 0, "mcpttd "},
		{"", "--help", 0, "Usage: mcpttd"},
		{"", "--verbose", 2, "Usage: mcpttd"},
		{"", "start", 2, `does not expect "start"`},
		{"", "--config /nonexistent/mcpttd.toml", 2, "/nonexistent/mcpttd.toml: no such file or directory: write the configuration"},
		{base + alice, "--check", 0, "mcpttd.toml: ok"},
		{base + alice + "colour = 1", "--check", 2, "mcpttd.toml:9: user[1].colour: unknown key"},
		{base + alice + "colour = 1", "", 2, "mcpttd.toml:9: user[1].colour: unknown key"},
		{base + alice + "kms_files = ['gone.xml']", "--check", 2, "gone.xml"},
		{strings.Replace(base, "state.db", "mcpttd.toml/state.db", 1) + alice, "", 1, "not a directory"},
	} {
		h := newHost(t, c.configuration)
		if code, output := h.run(strings.Fields(c.args)...); code != c.code || !strings.Contains(output, c.want) {
			t.Errorf("%q: exit status %d and %q, want %d and %q", c.args, code, output, c.code, c.want)
		}
		if _, err := os.Stat(h.path("state.db")); err == nil {
			t.Errorf("%q made a store", c.args)
		}
	}
}

func TestGenerated(t *testing.T) { clitest.CheckGenerated(t, program.Describe(nil), "8") }

func TestFatalErrorsHaveErrorPriority(t *testing.T) {
	for _, configuration := range []string{base + alice + "a = 1\nb = 2", base + "api.group = 'no-such-group'\n" + alice} {
		h := newHost(t, configuration)
		journal := must(os.Create(h.path("log")))
		defer journal.Close()
		stat := must(journal.Stat()).Sys().(*syscall.Stat_t)
		t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
		cmd := h.command()
		cmd.Stderr = journal
		if err, log := cmd.Run(), h.log(); err == nil || log == "" || strings.Count("\n"+log, "\n<3>") != strings.Count(log, "\n") {
			t.Errorf("got %v and %q", err, log)
		}
	}
}

func TestServiceLife(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		h := newHost(t, base+"log.format = 'json'\n"+alice)
		t.Setenv("WATCHDOG_USEC", "300000")
		h.start()
		for range 3 {
			h.notice("WATCHDOG=1")
		}
		if code, output := h.run(); code != 1 || !strings.Contains(output, "another") {
			t.Errorf("a second daemon: exit status %d and %q", code, output)
		}

		h.check(h.daemon.Process.Signal(signal))
		h.notice("STOPPING=1")
		h.check(h.daemon.Wait())
		if _, err := os.Stat(h.path("api.sock")); err == nil {
			t.Error("the socket is left behind")
		}
		for line := range strings.Lines(h.log()) {
			var entry struct{ Level string }
			if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level != "INFO" {
				t.Errorf("a host with no system bus logs %s", line)
			}
		}
	}
}

func TestFailedStartNamesItsCure(t *testing.T) {
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for setting, want := range map[string]string{
		fmt.Sprintf("metrics.listen = %q", taken.Addr()): "give listen another port",
		"api.group = 'no-such-group'":                    "set api.group",
	} {
		h := newHost(t, base+setting+"\n"+alice)
		if code, output := h.run(); code != 1 || !strings.Contains(output, want) {
			t.Errorf("%s: exit status %d and %q, want 1 and %q", setting, code, output, want)
		}
		h.notice(want) // as the service's status line
	}
	h := newHost(t, base+alice)
	h.start()
	if code, output := h.run(); code != 1 || !strings.Contains(output, "stop the other daemon") {
		t.Errorf("a second daemon: exit status %d and %q", code, output)
	}
}

func TestMissingInterfaceIsNamed(t *testing.T) {
	h := newHost(t, strings.Replace(base, `"lo"`, `"absent0"`, 1)+alice)
	warnings := must(h.start().Status(h.ctx, "")).Warnings
	const want = "there is no interface absent0"
	if len(warnings) != 1 || warnings[0].Code != "no-interface" || !strings.Contains(warnings[0].Message, want) {
		t.Errorf("got %q, want %q", warnings, want)
	}
	h.awaitLog(want)
}

func TestBadKeyFileIsNotFatal(t *testing.T) {
	h := newHost(t, base+alice+"kms_files = ['gone.xml']")
	problems := must(h.start().Status(h.ctx, "")).Users[0].KeyProblems
	if len(problems) != 1 || !strings.Contains(problems[0], h.path("gone.xml")) {
		t.Errorf("got %q", problems)
	}
}

func TestReload(t *testing.T) {
	h := newHost(t, base+"log.level = 'error'\n"+alice)
	app := h.start()
	reload := func(configuration string, users int, code, message string) {
		t.Helper()
		h.write("mcpttd.toml", configuration)
		h.check(h.daemon.Process.Signal(syscall.SIGHUP))
		h.notice("RELOADING=1\nMONOTONIC_USEC=")
		h.notice("READY=1")
		status := must(app.Status(h.ctx, ""))
		var want []api.Warning
		if code != "" {
			want = []api.Warning{{Code: code, Message: message}}
		}
		matches := func(got, want api.Warning) bool {
			return got.Code == want.Code && strings.Contains(got.Message, want.Message)
		}
		if len(status.Users) != users || !slices.EqualFunc(status.Warnings, want, matches) {
			t.Fatalf("got %d users and %q, want %d and %q", len(status.Users), status.Warnings, users, want)
		}
		h.awaitLog(message)
	}
	bob := strings.ReplaceAll(alice, "alice", "bob")

	reload(base+alice+bob+"oops", 1, "reload-failed", "mcpttd.toml:12: user[2].oops")
	if strings.Contains(h.log(), "level=INFO") {
		t.Error("a bad file has changed the log level")
	}
	reload(base+alice+bob, 2, "", "msg=reloaded")
	moved := strings.Replace(base, `"api.sock"`, `"other.sock"`, 1)
	reload(moved+bob, 1, "restart-needed", "api.socket")
	reload(moved+bob, 1, "restart-needed", "api.socket")
	reload(base+bob, 1, "", "")
}

func TestReloadRequestTellsTheResult(t *testing.T) {
	h := newHost(t, base+alice)
	app := h.start()
	h.write("mcpttd.toml", base+alice+"oops = 1")
	_, err := app.Reload(h.ctx)
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != api.CodeBadConfiguration || !strings.Contains(err.Error(), ":9: user[1].oops") {
		t.Errorf("a bad file gives %v", err)
	}
	h.write("mcpttd.toml", base+"listening.max_loss = 5\n"+alice+strings.ReplaceAll(alice, "alice", "bob"))
	if reply, err := app.Reload(h.ctx); err != nil || reply.Users != 2 || !slices.Equal(reply.RestartNeeded, []string{"listening.max_loss"}) {
		t.Errorf("got %+v, %v", reply, err)
	}
}

func TestCheckGoesByTheDaemonsCredentials(t *testing.T) {
	h := newHost(t, base+alice+"password_file = 'handed'")
	folder := t.TempDir()
	h.check(os.WriteFile(folder+"/handed", []byte("hunter2"), 0o600))
	if code, output := h.run("--check"); code != 2 {
		t.Errorf("with no daemon: exit status %d and %q", code, output)
	}
	t.Setenv("CREDENTIALS_DIRECTORY", folder)
	h.start()
	t.Setenv("CREDENTIALS_DIRECTORY", "")
	if code, output := h.run("--check"); code != 0 {
		t.Errorf("beside the daemon: exit status %d and %q", code, output)
	}
	h.check(os.Truncate(folder+"/handed", 0))
	if code, output := h.run("--check"); code != 2 || !strings.Contains(output, "handed is empty") {
		t.Errorf("with a bad credential: exit status %d and %q", code, output)
	}
}

func TestUnreadLogStopsNothing(t *testing.T) {
	h := newHost(t, base+alice)
	unread, log, err := os.Pipe()
	h.check(err)
	defer unread.Close()
	defer log.Close()
	h.daemon = h.command()
	h.daemon.Stderr = log
	h.check(h.daemon.Start())
	h.notice("READY=1")
	app := must(api.Dial(h.ctx, h.path("api.sock")))
	defer app.Close()
	var faults string
	for i := range 20 {
		faults += fmt.Sprintf("key%d = 1\n", i)
	}
	h.write("mcpttd.toml", base+alice+faults)
	for range 100 { // each logs some 3 KiB, and a pipe holds 64
		if _, err := app.Reload(h.ctx); !errors.As(err, new(*api.Error)) {
			t.Fatal(err)
		}
	}
	h.check(h.daemon.Process.Signal(syscall.SIGTERM))
	h.check(h.daemon.Wait())
}

// offerModem plays a ModemManager with one modem on LTE, in tracking area 0xA1.
func offerModem(h *host) {
	const name, root = "org.freedesktop.ModemManager1", "/org/freedesktop/ModemManager1"
	type interfaces = map[string]map[string]dbus.Variant
	v := dbus.MakeVariant
	objects := map[dbus.ObjectPath]interfaces{root + "/Modem/0": {
		name + ".Modem":           {"State": v(int32(8)), "AccessTechnologies": v(uint32(1 << 14))},
		name + ".Modem.Modem3gpp": {"RegistrationState": v(uint32(1))},
		name + ".Modem.Location": {
			"Capabilities": v(uint32(1)), "Enabled": v(uint32(1)), "SignalsLocation": v(true),
			"Location": v(map[uint32]dbus.Variant{1: v("001,01,0,1A2B3C4,A1")}),
		},
	}}
	conn := h.bus.Connect()
	list := func() (map[dbus.ObjectPath]interfaces, *dbus.Error) { return objects, nil }
	h.check(conn.ExportMethodTable(map[string]any{"GetManagedObjects": list}, root, "org.freedesktop.DBus.ObjectManager"))
	must(conn.RequestName(name, 0))
}

func TestReloadOfTheCellTable(t *testing.T) {
	table := func(area uint16) string {
		return strings.Replace(base, `"sim"`, fmt.Sprintf(`"modemmanager", cells = [{plmn = "00101", tac = 0xA1, areas = [%d]}]`, area), 1) + alice
	}
	h := newHost(t, table(7))
	h.bus.Start()
	offerModem(h)
	app := h.start()
	await := func(area uint16) {
		t.Helper()
		for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
			status := must(app.Status(h.ctx, ""))
			if slices.Equal(status.Radio.Areas, []radio.Area{radio.MBMSArea(area)}) && len(status.Warnings) == 0 {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("got %+v and %q, want area %d", status.Radio, status.Warnings, area)
			}
		}
	}
	await(7)
	h.write("mcpttd.toml", table(8))
	h.check(h.daemon.Process.Signal(syscall.SIGHUP))
	await(8)
}
