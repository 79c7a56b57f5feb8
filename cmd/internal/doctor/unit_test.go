package doctor

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"mcpttd/test/logindtest"
)

type properties = map[string]any

// offerUnit plays systemd. The function that it returns sets the unit: the
// packaged one for the account nobody, with these changes.
func offerUnit(t *testing.T) func(configPath string, changes properties) {
	bus := logindtest.NewBus(t)
	bus.Start()
	conn := bus.Connect()
	var unit atomic.Value
	getAll := func(string) (properties, *dbus.Error) { return unit.Load().(properties), nil }
	if err := conn.ExportMethodTable(map[string]any{"GetAll": getAll}, unitObject, "org.freedesktop.DBus.Properties"); err != nil {
		t.Fatal(err)
	}
	if _, err := conn.RequestName(systemd, 0); err != nil {
		t.Fatal(err)
	}
	type command struct {
		Path string
		Args []string
	}
	return func(configPath string, changes properties) {
		all := properties{
			"ExecStart": []command{{"mcpttd", []string{"mcpttd", "--config", configPath}}}, "User": "nobody", "ActiveState": "inactive",
			"ProtectSystem": "strict", "StateDirectory": []string{"mcpttd-test"}, "RuntimeDirectory": []string{"mcpttd-test"},
		}
		maps.Copy(all, changes)
		unit.Store(all)
	}
}

func TestADaemonThatIsDownIsJudgedByItsUnit(t *testing.T) {
	setUnit := offerUnit(t)
	folder, err := os.MkdirTemp("", "doctor")
	if err != nil || os.Chmod(folder, 0o777) != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(folder)
	write(t, filepath.Join(folder, "secret"), "hunter2") // for its owner alone
	type credential struct{ ID, Path string }
	handed := properties{"LoadCredential": []credential{{"password", filepath.Join(folder, "secret")}}}
	elsewhere := []string{"/var/lib/mcpttd-test", folder}
	packet := []string{`"lo"`, `"lo", rohc = "packet"`}
	group := []string{"[[user]]", "api.group = '54321'\n[[user]]"}
	password := func(name string) []string { return []string{"[[user]]", "[[user]]\npassword_file = '" + name + "'"} }

	for _, c := range []struct {
		edit []string
		unit properties
		want string
	}{
		{nil, nil, "warn socket: first start"},
		{nil, properties{"SubState": "auto-restart", "ExecMainStatus": int32(1), "StatusText": "the port is taken"}, "fail socket: the port is taken"},
		{nil, properties{"ActiveState": "failed", "ExecMainStatus": int32(243), "Result": "exit-code"}, "fail socket: status 243"},
		{nil, properties{"ActiveState": "active"}, "fail socket: the service runs, but"},
		{password("password"), handed, "ok files"},
		{password("$CREDENTIALS_DIRECTORY/password"), handed, "ok files"},
		{password("password"), properties{"LoadCredentialEncrypted": []credential{{"password", "/any"}}}, "skip files"},
		{password("password"), nil, "fail files: no such file"},
		{password("secret"), nil, "fail files: LoadCredential="},
		{password("/home/alice/password"), properties{"ProtectHome": "yes"}, "fail files: sandbox hides"},
		{elsewhere, nil, "fail store: ReadWritePaths=" + folder},
		{elsewhere, properties{"ReadWritePaths": []string{"-" + folder}}, "ok store"},
		{[]string{"/run/mcpttd-test", folder}, nil, "fail socket: ReadWritePaths=" + folder},
		{packet, nil, "fail rohc: rohc-packet.conf"},
		{packet, properties{"AmbientCapabilities": uint64(1 << unix.CAP_NET_RAW)}, "ok rohc"},
		{group, nil, "fail group: SupplementaryGroups=54321"},
		{group, properties{"SupplementaryGroups": []string{"54321"}}, "ok group"},
	} {
		if c.want == "fail files: LoadCredential=" && os.Geteuid() == 65534 {
			continue // the test runs as the unit's user
		}
		text := strings.NewReplacer("lib/", "/var/lib/mcpttd-test/", "api.sock\"", "/run/mcpttd-test/api.sock\"").Replace(bench)
		p := target(t, "", nil)
		p.Config = filepath.Join(folder, "mcpttd.toml")
		if err := os.WriteFile(p.Config, []byte(strings.NewReplacer(c.edit...).Replace(text)), 0o644); err != nil {
			t.Fatal(err)
		}
		setUnit(p.Config, c.unit)
		r := Examine(t.Context(), p)
		expect(t, r, c.want)
		if r.OK == strings.HasPrefix(c.want, "fail") {
			t.Errorf("%s: OK is %v in %q", c.want, r.OK, r.Checks)
		}
		if err := CheckFiles(t.Context(), p.Config); (err != nil) != strings.HasPrefix(c.want, "fail files") {
			t.Errorf("%s: --check gives %v", c.want, err)
		}
	}
}

func TestTheSparePortIsJudgedByTheUnit(t *testing.T) {
	e := examination{unit: &unit{properties: map[string]dbus.Variant{"PrivateDevices": dbus.MakeVariant(true)}}}
	e.sparePort("/dev/null")
	expect(t, Report{Checks: e.findings}, "fail commands: serial-port.conf")
	e.unit.properties = nil
	if e.sparePort("/dev/null") {
		t.Error("a port that both may open is not left to the probe")
	}
}
