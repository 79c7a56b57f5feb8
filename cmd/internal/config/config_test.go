package config

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"mcpttd/client"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
)

const minimal = `[sip]
proxy = "127.0.0.1:5070"
[[user]]
mcptt_id = "sip:alice@mcx.example.org"
public_id = "sip:alice@ims.example.org"
[radio]
backend = "sim"
interface = "lo"
`

// full gives every key another value than its default.
const full = `[sip]
mode = "own"
listen = "[::1]:5062"
proxy = "pcscf.example.org"
transport = "tls"
tcp_when_long = false
trusted = ["192.0.2.7/24", "2001:db8::5", "::ffff:198.51.100.1"]
register = false
expires = "10m"
keep_alive = "20s"
ca_file = "ca.pem"
cert_file = "/tls/cert.pem"
key_file = "../key.pem"
[[user]]
mcptt_id = "sip:alice@mcx.example.org"
public_id = "sip:alice@ims.example.org"
server = "sip:mcptt@mcx.example.org"
client_id = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
username = "alice"
password_file = "password"
access_token_file = "token"
kms_files = ["init.xml"]
allow_uids = [1000, "root", 0x10]
location = false
[radio]
backend = "modemmanager"
interface = "wwan0"
rohc = "packet"
[radio.sim]
areas = [1, 2]
[radio.modemmanager]
modem = "490154203237518"
dialect = "mediatek"
at_port = "/dev/ttyUSB3"
min_rsrp = -120
min_snr = 0.5
gps = true
[[radio.cells]]
plmn = "00101"
tac = 0xA1
cell = 7
areas = [1]
mbs_areas = ["99F907"]
[listening]
hold = "0s"
max_loss = 100
speech_timeout = "3s"
[calls]
ports = "4000-4010"
codecs = ["AMR-WB/16000 octet-align=1; mode-set=2", "PCMA/8000/1"]
[store]
path = "state.db"
[api]
socket = "api.sock"
group = "ptt"
[log]
level = "debug"
format = "json"
[metrics]
listen = ":9779"
[power]
sleep = "block"
`

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse(DefaultPath, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// with adds lines to the minimal file, after the header of their table.
func with(header, lines string) string {
	if strings.Contains(minimal, header) {
		return strings.Replace(minimal, header, header+"\n"+lines, 1)
	}
	return minimal + header + "\n" + lines + "\n"
}

func replace(old, text string) string { return strings.Replace(minimal, old, text, 1) }

func diff(want, got *Config) string {
	return cmp.Diff(want, got, cmpopts.IgnoreUnexported(Config{}), cmpopts.EquateComparable(netip.Prefix{}))
}

func alice() client.User {
	id, _ := sipuri.Parse("sip:alice@mcx.example.org")
	public, _ := sipuri.Parse("sip:alice@ims.example.org")
	return client.User{MCPTTID: id, PublicID: public}
}

func TestDefaults(t *testing.T) {
	want := &Config{
		Path:  DefaultPath,
		SIP:   client.SIP{Listen: ":5060", Proxy: "127.0.0.1:5070", Transport: "udp", Register: true, Expires: time.Hour, KeepAlive: 25 * time.Second},
		Users: []client.User{alice()},
		Radio: Radio{Backend: Sim, Interface: "lo", ROHC: client.ROHCOff, Modem: modemmanager.Config{Dialect: "none"}},
		Calls: client.Calls{FirstPort: 30000, LastPort: 39999, Codecs: []string{"AMR-WB/16000"}}, MaxLoss: 20, SpeechTimeout: time.Second,
		Hold: 2 * time.Second, StorePath: "/var/lib/mcpttd/state.db", Socket: "/run/mcpttd/api.sock",
		LogLevel: slog.LevelInfo, LogFormat: LogText, Sleep: SleepWithdraw,
	}
	if d := diff(want, parse(t, minimal)); d != "" {
		t.Error(d)
	}
	want.SIP = client.SIP{App: true}
	if d := diff(want, parse(t, replace(`proxy = "127.0.0.1:5070"`, `mode = "app"`))); d != "" {
		t.Error(d)
	}
}

func TestEveryKeyIsRead(t *testing.T) {
	t.Setenv(credentialsVariable, "")
	user := alice()
	user.Username, user.PasswordFile, user.AccessTokenFile = "alice", "/etc/mcpttd/password", "/etc/mcpttd/token"
	user.KMSFiles, user.AllowUIDs, user.NoLocation = []string{"/etc/mcpttd/init.xml"}, []uint32{1000, 0, 16}, true
	user.Server, user.ClientID = must(sipuri.Parse("sip:mcptt@mcx.example.org")), "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6"
	prefix := netip.MustParsePrefix
	loose := strings.NewReplacer(`"tls"`, `"TLS"`, "0xA1", `"0xA1"`, `["init.xml"]`, `"init.xml"`, `"490154203237518"`, "490154203237518",
		`"mediatek"`, `"MediaTek"`, `"modemmanager"`, `"ModemManager"`, "gps = true", `gps = "true"`, "4000-4010", "4000 - 4010", "1000,", `"1000",`)
	want := &Config{
		Path: DefaultPath,
		SIP: client.SIP{
			Listen: "[::1]:5062", Proxy: "pcscf.example.org", Transport: "tls", UDPWhenLong: true,
			Trusted: []netip.Prefix{prefix("192.0.2.0/24"), prefix("2001:db8::5/128"), prefix("198.51.100.1/32")},
			Expires: 10 * time.Minute, KeepAlive: 20 * time.Second,
			CAFile: "/etc/mcpttd/ca.pem", CertFile: "/tls/cert.pem", KeyFile: "/etc/key.pem",
		},
		Users: []client.User{user},
		Radio: Radio{Backend: ModemManager, Interface: "wwan0", ROHC: client.ROHCPacket, SimAreas: []uint16{1, 2}, Modem: modemmanager.Config{
			Modem: "490154203237518", Dialect: "mediatek", ATPort: "/dev/ttyUSB3", MinRSRP: new(-120.0), MinSNR: new(0.5), GPS: true,
			Cells: []modemmanager.CellRule{
				{PLMN: "00101", TAC: new(uint32(0xa1)), Cell: new(uint64(7)), Areas: []uint16{1}, MBSAreas: []radio.Octets{"\x99\xf9\x07"}},
			},
		}},
		Calls:   client.Calls{FirstPort: 4000, LastPort: 4010, Codecs: []string{"AMR-WB/16000 octet-align=1; mode-set=2", "PCMA/8000/1"}},
		MaxLoss: 100, SpeechTimeout: 3 * time.Second,
		StorePath: "/etc/mcpttd/state.db", Socket: "/etc/mcpttd/api.sock", SocketGroup: "ptt",
		LogLevel: slog.LevelDebug, LogFormat: LogJSON, MetricsListen: ":9779", Sleep: SleepBlock,
	}
	for _, text := range []string{full, parse(t, full).Effective(), loose.Replace(full), "\ufeff" + strings.ReplaceAll(full, "\n", "\r\n")} {
		if d := diff(want, parse(t, text)); d != "" {
			t.Error(d)
		}
	}
}

func TestEmptyAllowListIsNotAnyone(t *testing.T) {
	if uids := parse(t, with("[[user]]", "allow_uids = []")).Users[0].AllowUIDs; uids == nil || len(uids) > 0 {
		t.Errorf("got %#v", uids)
	}
}

func TestProxyForms(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:5060", "2001:db8::1": "[2001:db8::1]:5060", "[2001:db8::1]": "[2001:db8::1]:5060",
		"[::1]:7": "[::1]:7", "localhost": "localhost", "p.3gppnetwork.org.:1": "p.3gppnetwork.org.:1",
	} {
		if got := parse(t, replace("127.0.0.1:5070", text)).SIP.Proxy; got != want {
			t.Errorf("%s: got %s", text, got)
		}
	}
}

func TestFaultsNameLineAndKey(t *testing.T) {
	const bob = "[[user]]\nmcptt_id = 'sip:bob@mcx.example.org'\n"
	for _, c := range []struct{ text, want string }{
		{with("[sip]", "prxy = 1"), "2: sip.prxy: unknown key"},
		{replace(`proxy = "127.0.0.1:5070"`, ""), "1: sip.proxy: missing"},
		{replace(`"127.0.0.1:5070"`, "127.0.0.1:5070"), "2: sip.proxy: "},
		{replace("127.0.0.1:5070", "sip:p.example.org"), "2: sip.proxy: "},
		{replace("127.0.0.1:5070", "127.0.0.256"), "2: sip.proxy: "},
		{replace("127.0.0.1:5070", "0.0.0.0:5060"), "2: sip.proxy: "},
		{replace("5070", "0"), "2: sip.proxy: "},
		{with("[sip]", "mode = 'relay'"), `2: sip.mode: "relay" is not one of "own", "app"`},
		{with("[sip]", "listen = '127.0.0.1'"), "2: sip.listen: "},
		{with("[sip]", "listen = ':65536'"), "2: sip.listen: "},
		{with("[sip]", "transport = 'sctp'"), "2: sip.transport: "},
		{with("[sip]", "trusted = []"), "2: sip.trusted: "},
		{with("[sip]", "trusted = ['::1',\n'10.0.0.0/33']"), "3: sip.trusted[2]: "},
		{with("[sip]", "expires = 600"), "2: sip.expires: expected a time"},
		{with("[sip]", "expires = '0s'"), "2: sip.expires: "},
		{with("[sip]", "keep_alive = '1ms'"), "2: sip.keep_alive: "},
		{with("[sip]", "cert_file = 'c'"), "1: sip.key_file: missing"},
		{"[sip]\nmode = 'app'\n[radio]\nbackend = 'sim'\ninterface = 'lo'", "1: user: missing"},
		{replace("[[user]]", "[user]"), "3: user: "},
		{minimal + bob, "9: user[2].public_id: missing"},
		{minimal + bob + "public_id = 'sip:alice@IMS.example.org'", "11: user[2].public_id: sip:alice@IMS.example.org is already user[1].public_id"},
		{minimal + "[[user]]\nmcptt_id = 'SIP:alice@MCX.example.org'\npublic_id = 'sip:b@c'", "10: user[2].mcptt_id: "},
		{replace("sip:alice@mcx", "alice@mcx"), "4: user[1].mcptt_id: "},
		{replace("sip:alice@ims.example.org", "tel:+15550100"), "5: user[1].public_id: "},
		{with("[[user]]", `username = "a\r\nVia: x"`), "4: user[1].username: "},
		{with("[[user]]", "kms_files = ['']"), "4: user[1].kms_files[1]: missing"},
		{with("[[user]]", "allow_uids = [-1]"), "4: user[1].allow_uids[1]: "},
		{replace(`backend = "sim"`, ""), "6: radio.backend: missing"},
		{replace(`interface = "lo"`, ""), "6: radio.interface: missing"},
		{replace(`"lo"`, `"../all"`), "8: radio.interface: "},
		{with("[radio]", "rohc = 'on'"), "7: radio.rohc: "},
		{with("[radio.sim]", "areas = [70000]"), "10: radio.sim.areas[1]: "},
		{with("[radio.modemmanager]", "min_rsrp = 120"), "10: radio.modemmanager.min_rsrp: "},
		{with("[radio.modemmanager]", "at_port = '/dev/ttyUSB3'"), "10: radio.modemmanager.at_port: "},
		{with("[radio.modemmanager]", "dialect = 'gone.toml'"), `10: radio.modemmanager.dialect: "/none/gone.toml" is neither`},
		{with("[[radio.cells]]", "areas = [1]"), "9: radio.cells[1].plmn: missing"},
		{with("[[radio.cells]]", "plmn = '001'\nareas = [1]"), "10: radio.cells[1].plmn: "},
		{with("[[radio.cells]]", "plmn = '00101'"), "9: radio.cells[1].areas: "},
		{with("[[radio.cells]]", "plmn = '00101'\nareas = [1]\ntac = 0x1000000"), "12: radio.cells[1].tac: "},
		{with("[[radio.cells]]", "plmn = '00101'\nmbs_areas = ['xy']"), "11: radio.cells[1].mbs_areas[1]: "},
		{with("[listening]", "hold = '-1s'"), "10: listening.hold: "},
		{with("[listening]", "max_loss = 0"), "10: listening.max_loss: "},
		{with("[listening]", "max_loss = 101"), "10: listening.max_loss: "},
		{with("[listening]", "speech_timeout = '100ms'"), "10: listening.speech_timeout: "},
		{with("[calls]", "ports = 30000"), "10: calls.ports: "},
		{with("[calls]", "ports = '4-3'"), "10: calls.ports: "},
		{with("[calls]", "ports = '4-65536'"), "10: calls.ports: "},
		{with("[calls]", "codecs = []"), "10: calls.codecs: "},
		{with("[calls]", "codecs = ['AMR-WB']"), "10: calls.codecs[1]: "},
		{with("[calls]", `codecs = ["AMR/8000 a\r\nc=IN"]`), "10: calls.codecs[1]: "},
		{with("[[user]]", "server = 'mcx.example.org'"), "4: user[1].server: "},
		{with("[[user]]", "client_id = 'urn:uuid:1234'"), "4: user[1].client_id: "},
		{with("[[user]]", `client_id = 'urn:a:b>";x'`), "4: user[1].client_id: "},
		{with("[[user]]", "allow_uids = ['no-such-account']"), "4: user[1].allow_uids[1]: there is no account"},
		{with("[[radio.cells]]", "tac = 00A1"), "10: radio.cells[1].tac: 00A1 is not a value: write 0x00A1"},
		{with("[store]", "path = ''"), "10: store.path: missing"},
		{with("[api]", "socket = '"+strings.Repeat("x", 101)+"'"), "10: api.socket: "},
		{with("[log]", "level = 'loud'"), "10: log.level: "},
		{with("[log]", "format = 'xml'"), "10: log.format: "},
		{with("[metrics]", "listen = '9779'"), "10: metrics.listen: "},
		{with("[power]", "sleep = 'never'"), "10: power.sleep: "},
	} {
		_, err := Parse("/none/f", []byte(c.text))
		if err == nil || !strings.HasPrefix(err.Error(), "/none/f:"+c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only %s", err, c.want)
		}
	}
}

func TestCredentialsFolder(t *testing.T) {
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "handed"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ folder, written, want string }{
		{folder, "handed", folder + "/handed"},
		{folder, "other", "/etc/mcpttd/other"},
		{folder, "/handed", "/handed"},
		{folder, "$CREDENTIALS_DIRECTORY/other", folder + "/other"},
		{"", "handed", "/etc/mcpttd/handed"},
		{"", "${CREDENTIALS_DIRECTORY}/other", "/run/credentials/mcpttd.service/other"},
	} {
		t.Setenv(credentialsVariable, c.folder)
		if got := parse(t, with("[[user]]", "password_file = '"+c.written+"'")).Users[0].PasswordFile; got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestNeedsRestart(t *testing.T) {
	reloaded := func(key string) bool {
		return key == "log.level" || strings.HasPrefix(key, "user.") || strings.HasPrefix(key, "radio.cells.")
	}
	before := parse(t, minimal)
	got := before.NeedsRestart(parse(t, full))
	want := slices.DeleteFunc(allKeys(), func(key string) bool { return reloaded(key) || key == "sip.mode" })
	if d := cmp.Diff(want, got); d != "" {
		t.Error(d)
	}
	if got := before.NeedsRestart(parse(t, with("[sip]", "transport = 'UDP'\nexpires = '60m'")+"sim.areas = []")); got != nil {
		t.Errorf("another spelling gives %v", got)
	}
	if got := before.NeedsRestart(parse(t, with("[sip]", "mode = 'app'"))); !slices.Contains(got, "sip.mode") {
		t.Errorf("a change of mode gives %v", got)
	}
	if got := before.NeedsRestart(parse(t, with("[[user]]", "location = false")+"[log]\nlevel = 'warn'")); got != nil {
		t.Errorf("what a reload applies gives %v", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(minimal)
	f.Add(strings.Replace(full, "dialect", "#", 1))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "dialect") {
			t.Skip("it would open a file of the fuzzer's choice")
		}
		c, err := Parse("f", []byte(text))
		if err == nil {
			if len(c.Users) == 0 || c.Radio.Interface == "" || !filepath.IsAbs(c.Socket) || c.NeedsRestart(c) != nil {
				t.Errorf("accepted %+v", c)
			}
			return
		}
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if !strings.HasPrefix(line, "f:") {
				t.Errorf("a fault without its place: %q", line)
			}
		}
	})
}
