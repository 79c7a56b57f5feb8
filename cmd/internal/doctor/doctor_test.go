package doctor

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/cmd/internal/config"
	"mcpttd/radio"
	"mcpttd/test/logindtest"
	"mcpttd/test/testenv"
)

const bench = `sip.mode = "app"
store.path = "lib/state.db"
api.socket = "api.sock"
radio = {backend = "sim", interface = "lo"}
[[user]]
mcptt_id = "sip:alice@mcx.example.org"
public_id = "sip:alice@ims.example.org"
`

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// target has a daemon that is down, if its status is nil.
func target(t *testing.T, configuration string, status *api.Status) Target {
	path := filepath.Join(t.TempDir(), "mcpttd.toml")
	write(t, path, configuration)
	return Target{Config: path, Ask: func(_ context.Context, socket string) (api.Status, *api.CheckReply, error) {
		if status == nil {
			return api.Status{}, nil, &Problem{Detail: "there is no socket at " + socket, Cure: "start the daemon", Cause: os.ErrNotExist}
		}
		return *status, nil, nil
	}}
}

// running is a target whose daemon makes its own check.
func running(t *testing.T, configuration string, status api.Status) Target {
	p := target(t, configuration, nil)
	cfg, err := config.Load(p.Config)
	if err != nil {
		t.Fatal(err)
	}
	status.Radio.Present = true
	p.Ask = func(ctx context.Context, _ string) (api.Status, *api.CheckReply, error) {
		return status, &api.CheckReply{Config: cfg.Path, Checks: SelfCheck(ctx, cfg, cfg, status)}, nil
	}
	return p
}

// expect takes findings as "result check" and, after a colon, a part of their text.
func expect(t *testing.T, r Report, wants ...string) {
	t.Helper()
	for _, want := range wants {
		head, part, _ := strings.Cut(want, ": ")
		if !slices.ContainsFunc(r.Checks, func(f api.Finding) bool {
			return string(f.Result)+" "+f.Check == head && strings.Contains(f.Detail+" | "+f.Cure, part)
		}) {
			t.Errorf("no %q in %q", want, r.Checks)
		}
	}
	for _, f := range r.Checks {
		if bad := f.Result == api.CheckWarn || f.Result == api.CheckFail; bad != (f.Cure != "") || f.Result == api.CheckFail && r.OK {
			t.Errorf("%q in a report whose OK is %v", f, r.OK)
		}
	}
}

func TestHealthy(t *testing.T) {
	p := running(t, bench, api.Status{
		Users: []api.User{{Registration: api.Registration{State: api.Registered}}},
	})
	r := Examine(t.Context(), p)
	expect(t, r, "ok configuration", "ok files", "ok store", "ok interface", "ok multicast", "ok rp_filter",
		"ok socket: "+filepath.Dir(p.Config), "ok radio", "ok registration: 1 of 1")
	if files, _ := os.ReadDir(filepath.Dir(p.Config)); !r.OK || len(files) != 1 {
		t.Errorf("OK is %v, and the folder holds %v", r.OK, files)
	}
}

func TestDaemonDown(t *testing.T) {
	p := target(t, strings.Replace(bench, "lib/", "", 1)+"kms_files = ['gone.xml']", nil)
	write(t, filepath.Join(filepath.Dir(p.Config), "state.db"), strings.Repeat("not a database", 400))
	expect(t, Examine(t.Context(), p), "ok configuration", "fail files: gone.xml", "fail store: corrupt",
		"ok interface", "fail socket: api.sock | start the daemon", "skip registration")
}

func TestBadConfiguration(t *testing.T) {
	p := target(t, bench+"a = 1\nb = 2", &api.Status{})
	p.Socket = "/given"
	expect(t, Examine(t.Context(), p), "fail configuration: :8: user[1].a", "fail configuration: :9: user[1].b", "skip store", "ok socket: /given")
	p.Config += ".gone"
	expect(t, Examine(t.Context(), p), "fail configuration: --config")
}

func TestWhatTheDaemonKnows(t *testing.T) {
	p := target(t, bench, &api.Status{
		Radio: api.Radio{State: radio.State{Problem: "there is no modem: plug it in"}},
		Users: []api.User{
			{User: "a", Registration: api.Registration{State: api.RegistrationFailed, Problem: "403 Forbidden"}},
			{User: "b", Registration: api.Registration{State: api.Registering}, KeyProblems: []string{"k.xml expired"}},
			{User: "c", Registration: api.Registration{State: api.RegistrationDetached}},
		},
		Warnings: []api.Warning{{Message: "restart the daemon"}},
	})
	expect(t, Examine(t.Context(), p), "fail radio: no modem: plug it in", "fail registration: 403 Forbidden", "fail registration: b is",
		"fail registration: sip.attach", "fail keys: b: k.xml", "warn daemon: restart")
}

func TestTheVerdictIsWhetherTheJobIsDone(t *testing.T) {
	bearer := func(reason api.Reason) api.Bearer { return api.Bearer{InArea: true, Reason: reason} }
	for want, status := range map[string]api.Status{
		"fail bearers: radio.rohc": {Bearers: []api.Bearer{bearer(api.ReasonNeedsROHC), bearer(api.ReasonHold)}},
		"warn bearers: kms_files":  {Bearers: []api.Bearer{bearer(api.ReasonNeedsKeys), bearer("")}},
		"ok radio":                 {Bearers: []api.Bearer{{Reason: api.ReasonNeedsKeys}, bearer(api.ReasonBadReception)}},
		"fail sessions: firewall":  {Sessions: []api.Session{{Reason: api.ReasonNoPackets}}},
		"fail daemon: full":        {Warnings: []api.Warning{{Code: "store-failed", Message: "the disk is full"}}},
		"warn calls: 403":          {Calls: []api.CallStatus{{Reason: api.ReasonRefused, Detail: "403"}}},
		"warn location: 400":       {Users: []api.User{{Registration: api.Registration{State: api.Registered}, Location: api.Location{Problem: "400"}}}},
	} {
		r := Examine(t.Context(), running(t, bench, status))
		expect(t, r, want)
		if r.OK == strings.HasPrefix(want, "fail") {
			t.Errorf("%s: OK is %v in %q", want, r.OK, r.Checks)
		}
	}
}

func TestAnEditThatIsNotInForceOnlyWarns(t *testing.T) {
	p := running(t, bench, api.Status{})
	for edit, want := range map[string]string{"oops": "warn configuration: could not start again", "password_file = 'gone'": "warn files: gone"} {
		write(t, p.Config, bench+edit)
		r := Examine(t.Context(), p)
		expect(t, r, want)
		if !r.OK {
			t.Errorf("%s fails: %q", edit, r.Checks)
		}
	}
	expect(t, Examine(t.Context(), running(t, bench+"password_file = 'gone'", api.Status{})), "fail files: gone")
}

func TestModemManagerMissing(t *testing.T) {
	bus := logindtest.NewBus(t)
	p := target(t, strings.Replace(bench, `"sim"`, `"modemmanager"`, 1), nil)
	expect(t, Examine(t.Context(), p), "fail bus: | check that D-Bus runs")
	bus.Start()
	expect(t, Examine(t.Context(), p), "ok bus", "fail modemmanager: | start its service")
}

func TestInterface(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	p := target(t, strings.Replace(bench, `"lo"`, `"wwan0.1"`, 1), nil)
	filter := func(name, mode string) {
		if err := os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte(mode), 0); err != nil {
			t.Skipf("the namespace's settings cannot be changed: %v", err)
		}
	}
	expect(t, Examine(t.Context(), p), "fail interface: one of lo")

	testenv.IP(t, "link add wwan0.1 type veth peer name air", "link set wwan0.1 multicast off")
	expect(t, Examine(t.Context(), p), "fail interface: is down", "warn multicast: ip link set wwan0.1 multicast on")
	testenv.IP(t, "link set wwan0.1 up multicast on")
	expect(t, Examine(t.Context(), p), "fail interface: no carrier", "ok multicast")

	filter("wwan0.1", "0")
	for mode, want := range map[string]string{"0": "ok rp_filter", "1": "fail rp_filter: conf.wwan0/1.rp_filter=0", "2": "warn rp_filter: loose"} {
		filter("all", mode)
		expect(t, Examine(t.Context(), p), want)
	}
	filter("all", "1")
	testenv.IP(t, "link set air up", "route add default dev wwan0.1")
	expect(t, Examine(t.Context(), p), "warn rp_filter: strict")
}

func TestRawIPNeedsNoMulticastFlag(t *testing.T) {
	if !testenv.InNamespace(t) {
		return
	}
	if err := unix.Access("/dev/net/tun", unix.R_OK|unix.W_OK); err != nil {
		t.Skipf("/dev/net/tun: %v", err)
	}
	testenv.IP(t, "tuntap add wwan0 mode tun", "link set wwan0 multicast off up")
	expect(t, Examine(t.Context(), target(t, strings.Replace(bench, `"lo"`, `"wwan0"`, 1), nil)), "ok multicast: raw IP")
}

func TestClock(t *testing.T) {
	var r examination
	r.clock(time.Unix(0, 0), true)
	r.clock(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), false)
	r.clock(time.Date(2028, 1, 1, 0, 0, 0, 0, time.UTC), true)
	expect(t, Report{Checks: r.findings}, "warn clock: 1970", "warn clock: 2027", "ok clock: 2028")
}
