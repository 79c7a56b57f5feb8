// Package upgrade tests that what a release has stored opens whole in this one.
// The files in testdata are never changed; a new format adds one:
//
//	go test ./test/upgrade -run TestWrite -write testdata/format-3.db
package upgrade

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
	"mcpttd/store"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var write = flag.String("write", "", "write a store of this version to a new `file`")

func TestMain(m *testing.M) { rig.Main(m) }

// sealed is when the stored keys were sent.
var sealed = time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)

// leg is a call that a crash has left. It is in the stores from format 2 on.
var leg = store.Leg{
	User: rig.Alice.MCPTTID.Canonical(), Group: "sip:g2@mcx.example.org", Session: "sip:s2@mcx.example.org",
	Dialog: fmt.Appendf(nil, `{"user":%q,"call_id":"left","local_uri":%q,"local_tag":"ours",`+
		`"remote_uri":%q,"remote_tag":"theirs","target":"sip:s2@mcx.example.org","cseq":7}`, rig.Alice.MCPTTID, rig.Alice.PublicID, rig.PSI),
}

// bench is a daemon with keys, and what its store is to hold.
type bench struct {
	*rig.Daemon
	t        *testing.T
	kms      *testkms.KMS
	lte, mbs rig.Bearer
	call     rig.Call
}

func newBench(t *testing.T) *bench {
	kms, err := testkms.New(testkms.Config{Seed: "stored"})
	rig.Must(t, err)
	files, err := kms.WriteFiles(t.TempDir(), rig.Alice.MCPTTID.String(), sealed, 1)
	rig.Must(t, err)
	b := &bench{t: t, kms: kms, lte: rig.LTE(1), mbs: rig.MBS(2, radio.Multicast), Daemon: rig.New(t, rig.Config{
		SIP:   "register = true",
		Users: rig.UserTable(rig.Alice, fmt.Sprintf("kms_files = [%q, %q]", files[0], files[1])),
		Radio: "backend = \"sim\"\ninterface = \"lo\"",
	})}
	b.lte.General.Addr = netip.MustParseAddrPort("239.255.77.1:37701")
	b.lte.Frequency = new(uint64(6300))
	b.mbs.General.Addr = netip.MustParseAddrPort("239.255.77.2:37701")
	b.mbs.DNN, b.mbs.FSAIDs, b.mbs.ReportWarnings = "mcx", []radio.Octets{"\x00\x00\x07"}, new(false)
	b.call = rig.NewCall(b.lte, 1)
	return b
}

func (b *bench) seal(purpose mikey.Purpose, number uint32) []byte {
	raw, err := b.kms.Seal(b.kms.Key(purpose, number), rig.PSI.String(), rig.Alice.MCPTTID.String(), sealed)
	rig.Must(b.t, err)
	return raw
}

func (b *bench) protect(purpose mikey.Purpose, number uint32, packet []byte) []byte {
	opened := b.kms.Key(purpose, number)
	key, err := srtcp.NewKey(opened.ID, opened.Secret, opened.Rand, opened.CSID)
	rig.Must(b.t, err)
	protector, err := srtcp.NewProtector(key)
	rig.Must(b.t, err)
	packet, err = protector.Protect(packet)
	rig.Must(b.t, err)
	return packet
}

// hear enters coverage and hears a call under the MSCCK before the present one.
func (b *bench) hear() {
	b.SetRadio(radio.Update{Areas: radio.To([]uint16{1}), MBSAreas: radio.To([]radio.Octets{rig.MBSArea})})
	b.Server.AwaitBeliefs("000001", "000002")
	app, air := b.Connect(), rig.NewAir(b.t)
	app.Join(b.call)
	air.Send(b.lte.General.Addr, b.protect(mikey.MSCCK, 1, rig.Control(b.call.Map())))
	b.Server.AwaitBeliefs("000001", "000002", "000001 s1")
	taken := rig.Taken("sip:bob@mcx.example.org", 1)
	air.Send(b.call.Floor, b.protect(mikey.MuSiK, 1, taken))
	app.AwaitPacket(taken)
}

func TestWrite(t *testing.T) {
	if *write == "" {
		t.Skip("only with -write")
	}
	b := newBench(t)
	b.Start()
	for number := range uint32(2) {
		b.lte.General.MIKEY = b.seal(mikey.MSCCK, number+1)
		b.Server.Announce(b.lte)
	}
	b.Server.Announce(b.mbs)
	b.Server.Tell(rig.Alice, message.Content{MIKEY: b.seal(mikey.MuSiK, 1), Downloads: []usage.Download{
		{System: radio.MBMS, Groups: []sipuri.URI{rig.URI("%s", b.call.Group)}},
	}})
	body, err := location.Parse([]byte(`<location-info><Configuration><TriggeringCriteria>
		<PeriodicReport TriggerId="hourly">3600</PeriodicReport></TriggeringCriteria></Configuration></location-info>`))
	rig.Must(t, err)
	configuration, err := body.Marshal()
	rig.Must(t, err)
	b.Server.Tell(rig.Alice, message.Content{Location: configuration})
	b.hear()
	b.Server.SetPolicy(func(rig.Report) rig.Answer { return rig.Answer{} }) // so that the beliefs stay
	b.Stop()
	s, _, err := store.Open(b.Store, slog.New(slog.DiscardHandler))
	rig.Must(t, err)
	rig.Must(t, s.Commit(store.Change{Put: store.Contents{Legs: []store.Leg{leg}}}))
	rig.Must(t, s.Close())

	data, err := os.ReadFile(b.Store)
	rig.Must(t, err)
	file, err := os.OpenFile(*write, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	rig.Must(t, err)
	_, err = file.Write(data)
	rig.Must(t, err)
	rig.Must(t, file.Close())
}

func TestReleasedStoresOpen(t *testing.T) {
	files, err := filepath.Glob("testdata/format-*.db")
	if err != nil || len(files) == 0 {
		t.Fatalf("no stores in testdata: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			b := newBench(t)
			data, err := os.ReadFile(file)
			rig.Must(t, err)
			rig.Must(t, os.WriteFile(b.Store, data, 0o600))
			clients := b.storedClients()
			b.Start()

			b.expectWithdrawals("not-listening 000001 s1", "not-listening 000001", "not-listening 000002", "ue-session-leave 000002")
			status := b.Status()
			var bearers []radio.Bearer
			for _, bearer := range status.Bearers {
				bearers = append(bearers, bearer.Bearer)
			}
			if diff := cmp.Diff([]radio.Bearer{b.lte.Bearer, b.mbs.Bearer}, bearers, cmp.AllowUnexported(radio.Area{})); diff != "" {
				t.Fatal(diff)
			}
			if !status.Bearers[0].Protected || *status.Bearers[1].ReportWarnings || status.Users[0].Location.Triggers != 1 {
				t.Errorf("status: %+v", status)
			}
			if filepath.Base(file) != "format-1.db" {
				b.awaitBye()
			}
			b.hear()
			b.Stop()
			if after := b.storedClients(); len(clients) != 1 || !cmp.Equal(clients, after) {
				t.Errorf("the client ID was %v, and is %v", clients, after)
			}
		})
	}
}

func (b *bench) awaitBye() {
	testenv.Eventually(b.t, func() error {
		for _, r := range b.Server.Registers() { // all that are no MESSAGE
			if r := r.Request; r.Method == "BYE" && r.URI == leg.Session && r.Value("Call-ID") == "left" && strings.HasSuffix(r.Value("To"), "theirs") {
				return nil
			}
		}
		return errors.New("the stored leg has had no BYE")
	})
}

// expectWithdrawals waits for these reports and allows no other. Their order and
// repeats depend on when the registration is answered.
func (b *bench) expectWithdrawals(want ...string) {
	for seen := make(map[string]bool); len(seen) < len(want); {
		got := b.Server.Next().String()
		if !slices.Contains(want, got) {
			b.t.Fatalf("got %q, want only %q", got, want)
		}
		seen[got] = true
	}
}

// storedClients reads a copy, so that it is the daemon that migrates the store.
func (b *bench) storedClients() []store.Client {
	data, err := os.ReadFile(b.Store)
	rig.Must(b.t, err)
	path := filepath.Join(b.t.TempDir(), "copy.db")
	rig.Must(b.t, os.WriteFile(path, data, 0o600))
	s, contents, err := store.Open(path, slog.New(slog.DiscardHandler))
	rig.Must(b.t, err)
	rig.Must(b.t, s.Close())
	return contents.Clients
}
