package boot

import (
	"fmt"
	"strings"
	"testing"

	"mcpttd/test/modem"
)

const (
	configFile = "/etc/mcpttd/mcpttd.toml"
	dropIns    = "/etc/systemd/system/mcpttd.service.d/"
)

// cells is a cell table that puts the modem in area 1.
var cells = fmt.Sprintf("[[radio.cells]]\nplmn = %q\ntac = %d\nareas = [1]\n", modem.PLMN, modem.TAC)

// working is a configuration with which the daemon can do its job.
var working = `[sip]
listen = "127.0.0.1:5060"
proxy = "127.0.0.1:5070"
register = false
[[user]]
mcptt_id = "sip:alice@mcx.example.org"
public_id = "sip:alice@ims.example.org"
[radio]
backend = "modemmanager"
interface = "lo"
` + cells

// with returns the working configuration with a line after one of its own.
func with(after, line string) string {
	return strings.Replace(working, after+"\n", after+"\n"+line+"\n", 1)
}

// newDevice installs the package, and gives ModemManager a scripted modem.
func newDevice(t *testing.T) *modem.Modem {
	t.Helper()
	write(t, "/etc/systemd/system/ModemManager.service.d/test.conf", `[Service]
ExecStart=
ExecStart=/usr/sbin/ModemManager --test-enable --test-no-udev --no-auto-scan --test-no-qrtr --test-no-suspend-resume
`)
	run(t, "systemctl daemon-reload; systemctl restart ModemManager; dpkg --install "+ownPackage)
	m, manager := modem.New(), modem.OnSystemBus(t)
	manager.Plug(m)
	manager.Enable(m)
	return m
}

// configure sets the service up, and leaves it as after a fresh install when the
// test ends. A test that fails shows the journal.
func configure(t *testing.T, configuration string, serviceLines ...string) {
	t.Helper()
	write(t, configFile, configuration)
	write(t, dropIns+"test.conf", "[Service]\n"+strings.Join(serviceLines, "\n")+"\n")
	run(t, "systemctl daemon-reload")
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(run(t, "journalctl --unit mcpttd --lines 25"))
		}
		run(t, "systemctl stop mcpttd; systemctl reset-failed; rm -rf /var/lib/mcpttd "+dropIns)
	})
}

func addDropIn(t *testing.T, name string) {
	t.Helper()
	run(t, "install -D -m 0644 -t "+dropIns+" /usr/share/mcpttd/"+name+"; systemctl daemon-reload")
}
