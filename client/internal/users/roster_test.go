package users

import (
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/store"
)

// bench is a roster, and the registrar and the watchers around it.
type bench struct {
	*Roster
	accounts []sipua.Account
	log      strings.Builder
}

func (b *bench) SetAccounts(accounts []sipua.Account) { b.accounts = accounts }
func (*bench) Publish(sipuri.URI, api.Event)          {}
func (*bench) FirstRegistration(sipuri.URI) api.Registration {
	return api.Registration{State: api.Registering}
}

func newBench(t *testing.T, stored store.Contents, list ...Configured) *bench {
	t.Helper()
	b, l := new(bench), looptest.New(t)
	calls, _ := groupcall.New(groupcall.Config{}) // the default codec is valid
	b.Roster = New(Parts{
		Calls: calls,
		Loop:  l, Rules: rules.New(rules.Config{Rand: rand.New(rand.NewPCG(1, 2))}), Locator: locator.New(l, nil),
		Registrar: b, Watchers: b, Commit: func(store.Change) error { return nil }, OwnSIP: true,
		Log: slog.New(slog.NewTextHandler(&b.log, nil)),
	})
	if err := b.Set(list, stored); err != nil {
		t.Fatal(err)
	}
	looptest.Drain(l)
	return b
}

func named(name string) Configured {
	id, _ := sipuri.Parse("sip:" + name + "@mcx.example.org")
	public, _ := sipuri.Parse("sip:" + name + "@ims.example.org")
	return Load(Settings{MCPTTID: id, PublicID: public})
}

func announcementFor(t *testing.T, c Configured) message.Inbound {
	t.Helper()
	description, err := sdp.Template{General: []sdp.Line{{Addr: netip.MustParseAddrPort("239.192.7.1:40000")}}}.Build()
	if err != nil {
		t.Fatal(err)
	}
	bearer := radio.Bearer{BearerID: radio.BearerID{System: radio.MBMS, ID: "\x00\x00\x01"}, Areas: []radio.Area{radio.MBMSArea(1)}}
	return message.Inbound{
		Server: c.MCPTTID, User: c.MCPTTID, SDP: description,
		Announcements: []usage.Announcement{{Bearer: bearer, GPMS: sdp.FirstGeneralLine}},
	}
}

func TestRemovedUserStaysRegisteredForItsWithdrawalsAndCanReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		alice, bob := named("alice"), named("bob")
		b := newBench(t, store.Contents{}, alice, bob)
		bobsID := b.accounts[1].ClientID
		if err := b.Set([]Configured{alice, alice}, store.Contents{}); err == nil || len(b.Serving()) != 2 {
			t.Errorf("one user twice gives %v, and leaves %d users", err, len(b.Serving()))
		}

		_ = b.Set([]Configured{alice}, store.Contents{}) // checked by what follows
		if len(b.accounts) != 2 || b.Addressed(message.Inbound{Addressees: []sipuri.URI{bob.PublicID}}) != nil {
			t.Errorf("a removed user must be registered and not served; the accounts are %v", b.accounts)
		}
		b.Calls.Step()
		b.UnregisterRemoved()
		b.SetRegistration(bob.MCPTTID, api.Registration{State: api.Registered}, true) // late
		if state := b.WithID(bob.MCPTTID).Status().Registration.State; len(b.accounts) != 1 || state != api.Registering {
			t.Errorf("with nothing to withdraw, the accounts are %v, and the user is %s", b.accounts, state)
		}

		_ = b.Set([]Configured{alice, bob}, store.Contents{})
		if len(b.accounts) != 2 || bobsID == "" || b.accounts[1].ClientID != bobsID {
			t.Errorf("the user had the client ID %q, and returns as %v", bobsID, b.accounts)
		}
	})
}

func TestFloodOfEditsStaysInItsQueueAndRefusesNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, store.Contents{}, named("alice"))
		var posted, most atomic.Int32
		edit := func() (then func()) {
			most.Store(max(most.Load(), posted.Add(1)))
			return func() { posted.Add(-1) }
		}
		for b.serving[0].enqueue(&b.waitingEdits, edit) {
		}
		answer := message.Refuse(500, "never answered")
		b.Receive(announcementFor(t, named("alice")), nil, func(refusal *message.Refusal) { answer = refusal })
		looptest.Drain(b.Loop)
		if answer != nil || most.Load() != 1 {
			t.Errorf("answered %v, with up to %d edits waiting on the loop", answer, most.Load())
		}
	})
}

func TestMessageForNobodyIsRefusedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, store.Contents{}, named("alice"))
		var answer *message.Refusal
		b.Receive(announcementFor(t, named("bob")), nil, func(refusal *message.Refusal) { answer = refusal })
		var s api.Status
		b.AddStatus(&s)
		if answer == nil || answer.Status != 404 || s.Counters != (api.Counters{Refusals: 1}) {
			t.Errorf("answered %v, and counted %+v", answer, s.Counters)
		}
	})
}
