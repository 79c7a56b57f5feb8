package packaging

import (
	"cmp"
	"debug/buildinfo"
	"debug/elf"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"mcpttd/test/testenv"
)

// native is Debian's name for this machine.
var native = cmp.Or(map[string]string{"arm": "armhf"}[runtime.GOARCH], runtime.GOARCH)

// deb builds a package, unless an earlier test has.
func deb(t *testing.T, arch, version string) string {
	t.Helper()
	testenv.Peer(t, "dpkg-deb")
	path := filepath.Join(scratch, "mcpttd_"+version+"_"+arch+".deb")
	if _, err := os.Stat(path); err != nil {
		runMake(t, "deb", "ARCHES="+arch, "VERSION="+version)
	}
	return path
}

// unpack also checks that the package's programs need no library.
func unpack(t *testing.T, arch string) (root string) {
	t.Helper()
	root = t.TempDir()
	run(t, "dpkg-deb", "--extract", deb(t, arch, "1.0"), root)
	if got := run(t, "dpkg-deb", "--field", deb(t, arch, "1.0"), "Architecture"); got != arch+"\n" {
		t.Errorf("the architecture is %q", got)
	}
	for _, path := range glob(t, root+"/usr/bin/*") {
		program, err := elf.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("%s is not static", path)
		}
		program.Close()
	}
	return root
}

func TestPackageContents(t *testing.T) {
	modes := map[string]string{}
	for line := range strings.Lines(run(t, "dpkg-deb", "--contents", deb(t, native, "1.0"))) {
		fields := strings.Fields(line)
		modes[fields[5]] = fields[0]
		if fields[1] != "root/root" || !slices.Contains([]string{"drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--"}, fields[0]) {
			t.Errorf("owner or mode: %s", line)
		}
	}
	for _, main := range glob(t, "../cmd/*/main.go") {
		if path := "./usr/bin/" + filepath.Base(filepath.Dir(main)); modes[path] != "-rwxr-xr-x" {
			t.Errorf("%s is not a program in the package", path)
		}
	}
	for _, path := range []string{
		"etc/mcpttd/mcpttd.toml", "usr/lib/systemd/system/mcpttd.service", "usr/lib/sysusers.d/mcpttd.conf",
		"usr/lib/sysctl.d/60-mcpttd.conf", "usr/share/polkit-1/rules.d/60-mcpttd.rules",
		"usr/share/mcpttd/serial-port.conf", "usr/share/mcpttd/rohc-packet.conf", "usr/share/doc/mcpttd/docs/deployment.md",
		"usr/share/man/man1/mcpttctl.1.gz", "usr/share/man/man5/mcpttd.toml.5.gz", "usr/share/man/man8/mcpttd.8.gz",
		"usr/share/bash-completion/completions/mcpttctl", "usr/share/zsh/vendor-completions/_mcpttctl",
		"usr/share/fish/vendor_completions.d/mcpttctl.fish", "usr/share/mcpttd/firewall.nft", "usr/share/mcpttd/relay.conf",
		"usr/share/doc/mcpttd/copyright", "usr/share/doc/mcpttd/changelog.gz", "usr/share/doc/mcpttd/examples/dialects/huawei.toml",
	} {
		if modes["./"+path] != "-rw-r--r--" {
			t.Errorf("%s is not a file in the package", path)
		}
	}
}

func TestLintianFindsNoError(t *testing.T) {
	testenv.Peer(t, "lintian")
	t.Log(run(t, "lintian", "--no-cfg", "--allow-root", "--fail-on", "error", deb(t, native, "1.0")))
}

func TestCopyrightHasEveryLinkedModule(t *testing.T) {
	copyright := read(t, installed(t)+"/share/doc/mcpttd/copyright")
	if !strings.Contains(copyright, "has not yet chosen a licence") || !strings.Contains(copyright, "==== Go go1.") {
		t.Errorf("the copyright file begins:\n%.600s", copyright)
	}
	for _, program := range glob(t, installed(t)+"/bin/*") {
		info, err := buildinfo.ReadFile(program)
		if err != nil {
			t.Fatal(err)
		}
		for _, module := range info.Deps {
			if !strings.Contains(copyright, "==== "+module.Path+" "+module.Version+": ") {
				t.Errorf("%s is linked into %s, and has no notice", module.Path, filepath.Base(program))
			}
		}
	}
}

func TestPackagedDaemonCarriesACall(t *testing.T) {
	root := unpack(t, native)
	if got := run(t, root+"/usr/bin/mcpttd", "--version"); got != "mcpttd 1.0\n" {
		t.Errorf("the version is %q", got)
	}
	t.Setenv("MCPTTD_TEST_PROGRAM", root+"/usr/bin/mcpttd")
	if output := run(t, "go", "test", "-count=1", "-v", "-run=^TestCall$", "../cmd/mcpttd"); !strings.Contains(output, "--- PASS: TestCall") {
		t.Error(output)
	}
}

func TestUpgradeKeepsConfigurationAndStore(t *testing.T) {
	testenv.Peer(t, "systemd-sysusers")
	root := t.TempDir()
	write(t, root+"/var/lib/dpkg/status", "")
	dpkg := func(args ...string) {
		t.Helper()
		run(t, "fakeroot", append([]string{testenv.Peer(t, "dpkg"), "--root=" + root, "--log=" + root + "/log",
			"--force-script-chrootless", "--force-depends"}, args...)...)
	}
	configuration, store := root+"/etc/mcpttd/mcpttd.toml", root+"/var/lib/mcpttd/state.db"

	dpkg("--install", deb(t, native, "1.0"))
	if !strings.HasPrefix(read(t, root+"/etc/passwd"), "mcpttd:") {
		t.Error("the user was not made")
	}
	write(t, configuration, "edited")
	write(t, store, "beliefs")

	dpkg("--install", deb(t, native, "1.1"))
	if got := run(t, root+"/usr/bin/mcpttctl", "--version"); got != "mcpttctl 1.1\n" {
		t.Errorf("the version is %q", got)
	}
	dpkg("--remove", "mcpttd")
	if read(t, configuration) != "edited" || read(t, store) != "beliefs" {
		t.Error("the configuration or the store has changed")
	}

	dpkg("--purge", "mcpttd")
	for _, path := range []string{configuration, store} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("a purge leaves %s", path)
		}
	}
}

func TestARMPackagesRun(t *testing.T) {
	if testing.Short() {
		t.Skip("cross-compiling takes minutes")
	}
	const announcement = `<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0"><announcement>
		<TMGI>00000199f907</TMGI><QCI>65</QCI><mbms-service-areas>000001</mbms-service-areas>
		</announcement><version>1</version></mcptt-mbms-usage-info>`
	body := filepath.Join(t.TempDir(), "body.xml")
	write(t, body, announcement)
	want := run(t, installed(t)+"/bin/mcpttctl", "decode", "--json", body)
	if !strings.Contains(want, `"00000199f907"`) {
		t.Fatalf("decode gives %s", want)
	}

	for arch, qemu := range map[string]string{"arm64": "qemu-aarch64-static", "armhf": "qemu-arm-static"} {
		t.Run(arch, func(t *testing.T) {
			testenv.Peer(t, qemu)
			root := unpack(t, arch)
			run(t, qemu, root+"/usr/bin/mcpttd", "--check", "--config", root+"/etc/mcpttd/mcpttd.toml")
			if output, ok := try(t, qemu, root+"/usr/bin/mcpttd", "--check", "--config", body); ok || !strings.Contains(output, "body.xml:1: ") {
				t.Errorf("a bad configuration gives %q", output)
			}
			if got := run(t, qemu, root+"/usr/bin/mcpttctl", "decode", "--json", body); got != want {
				t.Errorf("decode gives %s, want %s", got, want)
			}
		})
	}
}
