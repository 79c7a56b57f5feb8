package boot

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestService(t *testing.T) {
	if !inContainer(t) {
		return
	}
	newDevice(t)
	if got, _ := try(t, "systemctl is-enabled mcpttd || systemctl is-active mcpttd"); got != "disabled\ninactive" {
		t.Errorf("after the install, the service is %q", got)
	}

	t.Run("polkit lets it delay sleep", func(t *testing.T) {
		configure(t, working)
		run(t, "systemctl start mcpttd")
		await(t, "systemd-inhibit --list | grep 'mcpttd.*sleep.*delay'")
	})
	t.Run("reload", func(t *testing.T) {
		configure(t, working)
		run(t, "systemctl start mcpttd; systemctl reload mcpttd")
		write(t, configFile, with("[sip]", "no_such_key = 1"))
		if _, status := try(t, "systemctl reload mcpttd"); status == 0 {
			t.Error("a bad file is reloaded")
		}
		await(t, "journalctl --unit mcpttd --priority err | grep no_such_key")
		write(t, configFile, working)
		run(t, "systemctl is-active mcpttd; systemctl reload mcpttd")
	})
	t.Run("a bad configuration ends it for good", func(t *testing.T) {
		configure(t, with("[sip]", "fatal_key = 1"))
		start(t)
		run(t, "systemctl is-failed mcpttd")
		await(t, "journalctl --unit mcpttd --priority err | grep fatal_key")
	})
	t.Run("it stops before a relaying app", testRelayOrder)
	t.Run("a call", testCallOutlivesFaults)

	t.Run("purge", func(t *testing.T) {
		write(t, configFile, working)
		run(t, "systemctl daemon-reload; systemctl enable --now mcpttd; test -e /var/lib/mcpttd/state.db; dpkg --purge mcpttd")
		if left, _ := try(t, "systemctl is-active mcpttd || find /etc/systemd /var/lib /run -maxdepth 3 -name mcpttd -o -name mcpttd.service"); left != "inactive" {
			t.Errorf("a purge leaves %q", left)
		}
	})
}

func testRelayOrder(t *testing.T) {
	// In place of carrying withdrawals, this app notes whether they are over.
	write(t, "/etc/systemd/system/ptt.service", `[Unit]
Wants=mcpttd.service
[Service]
ExecStart=sleep infinity
ExecStop=sh -c 'systemctl show --value --property ActiveState mcpttd >>/run/at-stop'
`)
	_, rest, _ := strings.Cut(working, "[[user]]")
	configure(t, "[sip]\nmode = 'app'\n[[user]]"+rest)
	addDropIn(t, "relay.conf")
	for _, verb := range []string{"start", "restart"} {
		run(t, "systemctl "+verb+" ptt")
		await(t, "systemctl is-active mcpttd")
	}
	if got := run(t, "systemctl stop ptt; cat /run/at-stop"); got != "inactive\ninactive" {
		t.Errorf("when the app was restarted and stopped, the daemon was %q", got)
	}
}

func testCallOutlivesFaults(t *testing.T) {
	configure(t, strings.Replace(working, "register = false\n", "", 1))
	write(t, "/run/call.toml", `bearer = [{ name = "city", id = "00000199f907", areas = [1] }]
group = [{ name = "fire" }]
step = [
  { announce = ["city"] },
  { talk.group = "fire" },
  { map = { group = "fire", bearer = "city" }, wait = "5m" },
  { release = "fire" },
]
`)
	run(t, "systemctl start mcpttd; useradd --groups mcpttd app")
	background(t, "exec mcpttsim run --config "+configFile+" /run/call.toml >/run/server.log 2>&1")
	background(t, "exec setpriv --reuid app --regid app --init-groups mcpttctl listen sip:fire@mcx.example.org --session sip:fire-call@mcx.example.org")
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(run(t, "cat /run/server.log"))
		}
	})
	const countReports = `grep -c '"listening city fire"' /run/server.log || true`
	awaitReportAfter := func(count string) {
		t.Helper()
		await(t, "test $("+countReports+") -gt "+count)
	}
	awaitReportAfter("0")

	for _, fault := range []string{
		"systemctl kill --signal KILL mcpttd",
		"systemctl kill --signal STOP mcpttd", // until the watchdog ends it
		"dpkg --install " + ownPackage,
	} {
		const pid = "systemctl show --value --property MainPID mcpttd"
		count, old := run(t, countReports), run(t, pid)
		run(t, fault)
		awaitReportAfter(count)
		if run(t, pid) == old {
			t.Errorf("%s: the daemon was not restarted", fault)
		}
	}
	run(t, "systemctl stop mcpttd")
	await(t, `grep 'listening city"' /run/server.log | tail -n 1 | grep not-listening`)
}

// background runs a shell command until the test ends.
func background(t *testing.T, command string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-c", command)
	cmd.Stderr = os.Stderr
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it was killed
}
