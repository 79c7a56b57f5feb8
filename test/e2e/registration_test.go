package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/test/kamailio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

const password, accessToken = "correct-horse", "eyJ0b2tlbiI6InNlY3JldCJ9"

func awaitRegistration(t *testing.T, d *rig.Daemon, state api.RegistrationState) (r api.Registration) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if r = d.Status().Users[0].Registration; r.State != state {
			return fmt.Errorf("the registration is %+v, want %s", r, state)
		}
		return nil
	})
	return r
}

// withCredentials returns a [[user]] table, and writes the files that it names.
func withCredentials(t *testing.T, user message.Identity, password string) string {
	dir := t.TempDir()
	rig.Must(t, os.WriteFile(filepath.Join(dir, "password"), []byte(password+"\n"), 0o600))
	rig.Must(t, os.WriteFile(filepath.Join(dir, "token"), []byte(accessToken+"\n"), 0o600))
	return rig.UserTable(user, fmt.Sprintf("password_file = '%[1]s/password'\naccess_token_file = '%[1]s/token'", dir))
}

// behindKamailio returns a daemon that has not been started, whose server is
// beyond the proxy, and the configuration that it has.
func behindKamailio(t *testing.T, transport, users string) (*rig.Daemon, *kamailio.Server, rig.Config) {
	t.Helper()
	d := rig.New(t, rig.Config{})
	k := kamailio.Start(t, kamailio.Config{
		Passwords: map[string]string{"alice": password, "bob": password}, Upstream: d.Server.Addr.String(), MustRegister: true,
	})
	d.Server.SendTo(netip.MustParseAddrPort(k.Addr))
	config := rig.Config{Proxy: k.Addr, SIP: fmt.Sprintf("transport = %q", transport), Users: users, More: "[log]\nlevel = 'debug'"}
	if transport == "tls" {
		config.Proxy, config.SIP = k.TLSAddr, config.SIP+fmt.Sprintf("\nca_file = %q", k.CAFile)
	}
	d.Configure(config)
	return d, k, config
}

func awaitContacts(t *testing.T, k *kamailio.Server, user string, want int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := k.Contacts(user); got != want {
			return fmt.Errorf("%s has %d contacts, want %d", user, got, want)
		}
		return nil
	})
}

func TestCallThroughKamailio(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			d, k, _ := behindKamailio(t, transport, withCredentials(t, rig.Alice, password))
			d.Start()
			awaitRegistration(t, d, api.Registered)
			c := newCrew(t, d, rig.Alice)
			c.apps[0].Await(rig.Object{"event": "path", "path": "broadcast"})
			c.apps[0].AwaitPacket(speak(c.air, c.call))
			lacks(t, "the status", ctl(t, d, "status", "--json"), password, accessToken)

			d.Stop()
			d.Server.Expect("listening 000001", "listening 000001 s1", "not-listening 000001 s1", "not-listening 000001")
			awaitContacts(t, k, "alice", 0)
			lacks(t, "the log", d.Log(), password, accessToken)
		})
	}
}

// On UDP nothing tells the daemon of the restart but the 403 to its withdrawal.
func TestWithdrawalGetsThroughARestartedKamailio(t *testing.T) {
	t.Parallel()
	d, k, config := behindKamailio(t, "udp", withCredentials(t, rig.Alice, password))
	config.SIP += "\ntcp_when_long = false"
	d.Configure(config)
	d.Start()
	awaitRegistration(t, d, api.Registered)
	c := newCrew(t, d, rig.Alice)
	c.apps[0].Await(rig.Object{"event": "path", "path": "broadcast"})

	k.Restart()
	d.SetAreas()
	d.Server.AwaitBeliefs()
	d.AwaitLog("403")
	awaitContacts(t, k, "alice", 1)
}

func TestConfiguredClientIDAndRenewedToken(t *testing.T) {
	t.Parallel()
	const id = "urn:uuid:11111111-2222-4333-8444-555555555555"
	token := filepath.Join(t.TempDir(), "token")
	config := rig.Config{
		SIP:   "tcp_when_long = false",
		Users: rig.UserTable(rig.Alice, fmt.Sprintf("client_id = %q\naccess_token_file = %q", id, token)),
	}
	d := rig.New(t, config)
	for i, text := range []string{"first", "second"} {
		text = strings.Repeat(text, 300) // too long for UDP
		rig.Must(t, os.WriteFile(token, []byte(text), 0o600))
		if i == 0 {
			d.Start()
		} else {
			reload(t, d, config)
		}
		var last message.Request
		testenv.Eventually(t, func() error {
			for _, r := range d.Server.Registers() {
				last = r.Request
			}
			if !strings.Contains(string(last.Body), text) {
				return fmt.Errorf("the last REGISTER lacks token %d", i+1)
			}
			return nil
		})
		contains(t, "the REGISTER", last.Value("Via")+last.Value("Contact")+string(last.Body), "SIP/2.0/UDP", `"<`+id+`>"`, ">"+id+"<")
		awaitRegistration(t, d, api.Registered)
	}
	contains(t, "the status", d.Status().Users[0].ClientID, id)
}

func TestWrongPassword(t *testing.T) {
	t.Parallel()
	const wrong = "battery-staple"
	d, k, config := behindKamailio(t, "udp", withCredentials(t, rig.Alice, wrong)+withCredentials(t, bob, password))
	d.Start()
	contains(t, "the problem", awaitRegistration(t, d, api.RegistrationFailed).Problem, "password")
	awaitContacts(t, k, "bob", 1)
	status := ctl(t, d, "status", "--verbose")
	contains(t, "the status", status, "is not accepted")
	d.AwaitLog("is not accepted")
	lacks(t, "the status or the log", status+d.Log(), wrong, password, accessToken)

	config.Users = withCredentials(t, rig.Alice, password)
	reload(t, d, config)
	awaitRegistration(t, d, api.Registered)
}

func TestRemovedUserDeregistersAndReturns(t *testing.T) {
	t.Parallel()
	alice, bobs := withCredentials(t, rig.Alice, password), withCredentials(t, bob, password)
	d, k, config := behindKamailio(t, "tcp", bobs+alice)
	d.Start()
	awaitRegistration(t, d, api.Registered)
	d.Server.Tell(bob, rig.Announcing(rig.LTE(1)))
	d.Server.Expect("bob listening 000001")

	both, one := config, config
	one.Users = alice
	for range 3 { // it returns before its de-registration is through
		reload(t, d, one)
		reload(t, d, both)
		awaitRegistration(t, d, api.Registered)
		d.Server.AwaitBeliefs("bob 000001")
		awaitContacts(t, k, "bob", 1)
	}
	reload(t, d, one)
	d.Server.AwaitBeliefs()
	awaitContacts(t, k, "bob", 0)
	awaitContacts(t, k, "alice", 1)
}

func TestClientIDAndOrderOfAStop(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{SIP: "transport = 'tcp'", Users: withCredentials(t, rig.Alice, password)})
	awaitRegistration(t, d, api.Registered)
	d.Server.Announce(rig.LTE(1))
	d.Server.Expect("listening 000001")
	d.Server.SetPolicy(func(rig.Report) rig.Answer { return rig.Answer{Status: 200, Delay: tick} })
	d.Stop()
	withdrawal := awaitReport(d.Server, "not-listening 000001")
	d.Start()
	awaitRegistration(t, d, api.Registered)

	registers := d.Server.Registers()
	leaving := slices.IndexFunc(registers, func(r rig.Report) bool { return r.Request.Value("Expires") == "0" })
	if leaving < 0 || registers[leaving].At.Sub(withdrawal.At) < tick {
		t.Errorf("REGISTER %d of %d de-registers, and must do so after the withdrawal's answer", leaving+1, len(registers))
	}
	first, last := registers[0].Request, registers[len(registers)-1].Request
	id := regexp.MustCompile(`urn:uuid:[0-9a-f-]{36}`).FindString(first.Value("Contact"))
	contains(t, "the Contact after the restart", last.Value("Contact"), `"<`+id+`>"`, "+g.3gpp.mcptt")
	contains(t, "the body after the restart", string(last.Body), ">"+id+"<", accessToken)
}
