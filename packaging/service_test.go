package packaging

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestUnit(t *testing.T) {
	for _, dropIns := range [][]string{nil, {"serial-port.conf"}, {"rohc-packet.conf"}, {"serial-port.conf", "rohc-packet.conf", "relay.conf"}} {
		// A drop-in means the same at the end of its unit.
		text := strings.ReplaceAll(read(t, "systemd/mcpttd.service"), "=/usr/bin/", "="+installed(t)+"/bin/")
		for _, name := range dropIns {
			text += read(t, "systemd/"+name)
		}
		unit := filepath.Join(t.TempDir(), "mcpttd.service")
		write(t, unit, text)
		// It exits with 0 for a setting that it does not know, but names the unit.
		if output := run(t, "systemd-analyze", "verify", "--man=no", unit); strings.Contains(output, "mcpttd") {
			t.Errorf("with %v:\n%s", dropIns, output)
		}
		output := run(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", unit)
		t.Log(dropIns, regexp.MustCompile(`exposure level.*`).FindString(output))
	}
}

// The unit does not restart the daemon after exit status 2, which is also what
// the Go runtime exits with unless it is told otherwise.
func TestWatchdogKillIsNotTakenForBadConfiguration(t *testing.T) {
	folder := t.TempDir()
	write(t, folder+"/mcpttd.toml", `sip.mode = "app"
		user = [{mcptt_id = "sip:a@example.org", public_id = "sip:a@example.org"}]
		radio = {backend = "sim", interface = "lo"}
		store.path = "state.db"
		api.socket = "sock"`)
	environment := regexp.MustCompile(`(?m)^Environment=(.*)`).FindStringSubmatch(read(t, "systemd/mcpttd.service"))[1]
	got := run(t, "sh", "-c", `ulimit -c 0; cd "$1"; env $2 "$3" --config mcpttd.toml 2>log &
		until [ -S sock ]; do kill -0 $! || exit; sleep 0.05; done
		kill -s ABRT $!; wait $! 2>/dev/null; kill -l $?`, "sh", folder, environment, filepath.Join(installed(t), "bin/mcpttd"))
	if got != "ABRT\n" {
		t.Errorf("the daemon ended by %q", got)
	}
}

func TestScripts(t *testing.T) {
	scripts := append(glob(t, "debian/p*"), "openwrt/mcpttd.init", "notices", "../test/boot/container", "../.ci/run", "../.ci/test-as-newcomer")
	run(t, "shellcheck", append(scripts, glob(t, "completions/bash/*")...)...)
}

func TestMakeInstallAndUninstall(t *testing.T) {
	root := filepath.Join(t.TempDir(), "with space")
	write(t, root+"/etc/mcpttd/mcpttd.toml", "# edited")
	runMake(t, "install", "DESTDIR="+root, "PREFIX=/opt/ptt")

	if got := read(t, root+"/etc/mcpttd/mcpttd.toml"); got != "# edited" {
		t.Error("the configuration was replaced")
	}
	if unit := read(t, root+"/opt/ptt/lib/systemd/system/mcpttd.service"); !strings.Contains(unit, "\nExecStart=/opt/ptt/bin/mcpttd ") || strings.Contains(unit, "/usr/bin/") {
		t.Errorf("the unit does not follow PREFIX:\n%s", unit)
	}
	if _, err := os.Stat(root + "/etc/polkit-1/rules.d/60-mcpttd.rules"); err != nil {
		t.Error(err)
	}
	run(t, root+"/opt/ptt/bin/mcpttd", "--check", "--config", root+"/opt/ptt/share/mcpttd/mcpttd.toml")

	write(t, root+"/opt/ptt/bin/other", "")
	runMake(t, "uninstall", "DESTDIR="+root, "PREFIX=/opt/ptt")
	left := strings.Fields(run(t, "find", root, "(", "-type", "f", "-o", "-name", "mcpttd*", ")", "-printf", "%P\n"))
	slices.Sort(left)
	if want := []string{"etc/mcpttd", "etc/mcpttd/mcpttd.toml", "opt/ptt/bin/other"}; !slices.Equal(left, want) {
		t.Errorf("make uninstall leaves %q, want %q", left, want)
	}
}

func TestInstalledManualHasNoDeadLink(t *testing.T) {
	manual := installed(t) + "/share/doc/mcpttd/"
	for _, page := range append(glob(t, manual+"docs/*.md"), manual+"README.md") {
		for _, link := range regexp.MustCompile(`\]\(([^):# ]+)[)#]`).FindAllStringSubmatch(read(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s: the link to %s is dead", filepath.Base(page), link[1])
			}
		}
	}
}

func TestMakeFuzzFindsEveryTarget(t *testing.T) {
	tool := filepath.Join(t.TempDir(), "go")
	write(t, tool, `case $2 in
		-list) printf 'FuzzA\nFuzzB\nok  \tm/one\t0.1s\n?   \tm/two\t[no test files]\nok  \tm/three\t0.1s\nFuzzC\nok  \tm/four\t0.1s\n' ;;
		*) echo "ran $5 $7 ${10}" ;;
		esac`)
	got := regexp.MustCompile(`(?m)^ran .*`).FindAllString(runMake(t, "fuzz", "GO=sh "+tool, "FUZZTIME=3s"), -1)
	if want := "ran ^FuzzA$ 3s m/one, ran ^FuzzB$ 3s m/one, ran ^FuzzC$ 3s m/four"; strings.Join(got, ", ") != want {
		t.Errorf("got %q", got)
	}
}
