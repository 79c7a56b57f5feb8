package ledger

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/radio"
	"mcpttd/store"
)

var (
	alice   = must(sipuri.Parse("sip:alice@mcx.example.org"))
	server  = must(sipuri.Parse("sip:mbms@mcx.example.org"))
	kms     = must(testkms.New(testkms.Config{Seed: "ledger"}))
	keyTime = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// rig is a ledger on a real store, whose commits fail while broken is set.
type rig struct {
	*Ledger
	t       *testing.T
	path    string
	store   *store.Store
	keyring *mikey.Keyring
	signer  sipuri.URI
	broken  error
	commits int
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, path: filepath.Join(t.TempDir(), "state.db")}
	t.Cleanup(func() { r.store.Close() })
	r.restart()
	return r
}

func newRigWithKeyFiles(t *testing.T) *rig {
	r := newRig(t)
	r.keyring = must(mikey.LoadKeyring(must(kms.WriteFiles(t.TempDir(), alice.String(), keyTime, 1))))
	must(r.ConfigureKeys(r.keyring, r.signer))
	return r
}

func (r *rig) open() store.Contents {
	if r.store != nil {
		r.store.Close()
	}
	var stored store.Contents
	var err error
	if r.store, stored, err = store.Open(r.path, slog.New(slog.DiscardHandler)); err != nil {
		r.t.Fatal(err)
	}
	return stored
}

// restart replaces the ledger by one that is restored from the store.
func (r *rig) restart() Update {
	r.Ledger = New(alice, func(change store.Change) error {
		if r.commits++; r.broken != nil {
			return r.broken
		}
		return r.store.Commit(change)
	})
	update := must(r.Restore(r.open()))
	must(r.ConfigureKeys(r.keyring, r.signer))
	return update
}

func (r *rig) accepts(in message.Inbound) Update {
	r.t.Helper()
	update, refusal := r.Apply(in)
	if refusal != nil {
		r.t.Fatal(refusal)
	}
	return update
}

func (r *rig) refuses(status int, in message.Inbound) {
	r.t.Helper()
	update, refusal := r.Apply(in)
	if refusal == nil || refusal.Status != status || update.Announced != nil || update.Floor != nil || update.Location != nil {
		r.t.Fatalf("got %v and %+v, want %d and no change", refusal, update, status)
	}
}

// holds wants these bearers in force.
func (r *rig) holds(want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range r.bearers.sorted() {
		got = append(got, e.ID.String())
	}
	equal(r.t, "the bearers", got, want)
	equal(r.t, "their count", r.count, len(want))
}

func id(text string) radio.BearerID { return must(radio.ParseBearerID(radio.MBMS, text)) }

func mediaOnly(tmgi string) usage.Announcement {
	return usage.Announcement{Bearer: radio.Bearer{BearerID: id(tmgi), Areas: []radio.Area{radio.MBMSArea(1)}}}
}

func cancelled(tmgi string) usage.Announcement {
	return usage.Announcement{Bearer: radio.Bearer{BearerID: id(tmgi)}, Cancel: true}
}

func saying(announcements ...usage.Announcement) message.Inbound {
	return message.Inbound{Server: server, Announcements: announcements}
}

// announcing returns a message about one bearer, whose SDP has a MIKEY message
// unless that is nil.
func announcing(tmgi string, sealed []byte) message.Inbound {
	in := saying(mediaOnly(tmgi))
	in.Announcements[0].GPMS = sdp.FirstGeneralLine
	in.SDP = must(sdp.Template{General: []sdp.Line{{Addr: netip.MustParseAddrPort("239.1.0.1:5000"), MIKEY: sealed}}}.Build())
	return in
}

var sealings sync.Map

// sealed returns the server's message with the nth key of a purpose.
func sealed(purpose mikey.Purpose, n uint32) []byte {
	key := kms.Key(purpose, n)
	seal, _ := sealings.LoadOrStore(key.ID, sync.OnceValue(func() []byte {
		return must(kms.Seal(key, server.String(), alice.String(), keyTime))
	}))
	return seal.(func() []byte)()
}

// sealedAfter returns such a message from so many hours later.
func sealedAfter(hours int, purpose mikey.Purpose, n uint32) []byte {
	return must(kms.Seal(kms.Key(purpose, n), server.String(), alice.String(), keyTime.Add(time.Duration(hours)*time.Hour)))
}

// opened returns that key as an app would set it.
func opened(purpose mikey.Purpose, n uint32) srtcp.Key {
	key := kms.Key(purpose, n)
	return must(srtcp.NewKey(key.ID, key.Secret, key.Rand, key.CSID))
}

func groups(names ...string) (list []sipuri.URI) {
	for _, name := range names {
		list = append(list, must(sipuri.Parse("sip:"+name+"@mcx.example.org")))
	}
	return list
}

func downloading(sealed []byte, byDefault bool, names ...string) message.Inbound {
	return message.Inbound{Server: server, MIKEY: sealed, Downloads: []usage.Download{{Default: byDefault, Groups: groups(names...)}}}
}

// describe returns the numbers of the current and the previous key, as in "2/1",
// with 0 for none.
func describe(k rules.Keys) string {
	text := fmt.Sprintf("%d/%d", uint16(k.Current.ID()), uint16(k.Previous.ID()))
	if k.Missing {
		text += " missing"
	}
	if !k.Required {
		text += " or clear"
	}
	return text
}

// controlKeys wants this protection of a bearer.
func (r *rig) controlKeys(tmgi, want string) {
	r.t.Helper()
	equal(r.t, "the MSCCKs", describe(r.rekeyed().MSCCKs[id(tmgi)]), want)
}

// floorKeys wants these protections: the default one, then those of the groups
// "a" and "b".
func (r *rig) floorKeys(want ...string) {
	r.t.Helper()
	floor := r.floorInForce()
	got := []string{describe(floor.Default)}
	for _, group := range groups("a", "b") {
		keys, own := floor.Groups[group.Key()]
		if !own {
			keys = floor.Default
		}
		got = append(got, describe(keys))
	}
	equal(r.t, "the MuSiKs", got, want)
}
