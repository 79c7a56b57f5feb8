package ledger

import (
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mcpttd/client/location"
	"mcpttd/client/message"
	"mcpttd/client/mikey"
	"mcpttd/client/usage"
	"mcpttd/store"
)

var errDisk = errors.New("the disk is full")

func TestMessageAppliesInOrder(t *testing.T) {
	r := newRig(t)
	r.accepts(saying(mediaOnly("000001"), mediaOnly("000002")))
	update := r.accepts(saying(
		cancelled("000001"), mediaOnly("000001"), mediaOnly("000002"), cancelled("000002"),
		mediaOnly("000003"), mediaOnly("000003"), cancelled("000009"),
	))
	equal(t, "the number announced", len(update.Announced), 2)
	r.holds("000001", "000003")
	r.restart()
	r.holds("000001", "000003")
}

func TestShortTMGIMatchesEveryLongOne(t *testing.T) {
	r := newRig(t)
	r.accepts(saying(mediaOnly("00000199f907"), mediaOnly("00000100f110"), mediaOnly("00000299f907"), mediaOnly("00000200f110")))
	r.accepts(saying(mediaOnly("000001"), cancelled("00000200f110")))
	r.restart()
	r.holds("000001", "00000299f907")
	r.accepts(saying(mediaOnly("00000199f907"), cancelled("000002")))
	r.restart()
	r.holds("00000199f907")
}

func TestUpdateWithoutSDPKeepsTheOld(t *testing.T) {
	r, first := newRig(t), announcing("000001", nil)
	bare := saying(first.Announcements...)
	r.refuses(488, bare)
	r.accepts(first)
	r.restart()
	equal(t, "the SDP", r.accepts(bare).Announced[0].SDP.String(), first.SDP.String())

	// A cancellation takes the SDP along.
	r.refuses(488, saying(cancelled("000001"), first.Announcements[0]))
	r.holds()
}

func TestAnnouncedValuesAreStoredWhole(t *testing.T) {
	r, in := newRig(t), announcing("000001", nil)
	a := &in.Announcements[0]
	a.MaxCID, a.ReportJoin, a.QCI = 200, new(false), new(65)
	r.accepts(in)
	r.restart()
	if got := r.bearers.sorted()[0].Announcement; !reflect.DeepEqual(got, *a) {
		t.Errorf("got %+v, want %+v", got, *a)
	}
}

func TestNothingNewIsNotCommitted(t *testing.T) {
	r := newRig(t)
	r.accepts(saying(cancelled("000001")))
	r.accepts(message.Inbound{Server: server, Location: &location.Info{Request: &location.Request{ID: "1"}}})
	equal(t, "the error of forgetting", errors.Is(r.Forget(id("000001")), ErrUnknownBearer), true)
	equal(t, "the commits", r.commits, 0)
}

func TestBearerLimit(t *testing.T) {
	r := newRig(t)
	var all []usage.Announcement
	for i := range maxBearers {
		all = append(all, mediaOnly(fmt.Sprintf("%06x", i)))
	}
	r.accepts(saying(all...))
	r.refuses(413, saying(mediaOnly("ffffff")))
	r.accepts(saying(all[0]))
	r.accepts(saying(mediaOnly("ffffff"), cancelled("000000")))
	r.refuses(413, saying(mediaOnly("fffffe"), mediaOnly("fffffd"), cancelled("000001")))
	equal(t, "the number stored", len(r.restart().Announced), maxBearers-1)
}

func TestFailingCommitTakesOnlyCancellations(t *testing.T) {
	r := newRig(t)
	r.accepts(saying(mediaOnly("000001"), mediaOnly("000002"), mediaOnly("000003"), mediaOnly("000004")))
	r.broken = errDisk
	_, refusal := r.Apply(saying(mediaOnly("000005"), cancelled("000001")))
	equal(t, "the refusal", *refusal, message.Refusal{Status: 503, Text: "the store cannot be written", RetryAfter: storeRetry})
	r.refuses(503, downloading(sealed(mikey.MuSiK, 1), true))
	r.refuses(503, configuring(false, "a"))
	r.Cancel(saying(cancelled("000002")))
	equal(t, "the error of forgetting", errors.Is(r.Forget(id("000003")), errDisk), true)
	r.holds("000004")
	r.floorKeys("0/0 or clear", "0/0 or clear", "0/0 or clear")

	// The next commit carries them, and does not undo what it announces.
	r.broken = nil
	r.accepts(saying(mediaOnly("000002")))
	equal(t, "a location configuration", r.restart().Location != nil, false)
	r.holds("000002", "000004")
}

func TestRepeatedCancellationIsRefusedUntilStored(t *testing.T) {
	r := newRig(t)
	r.accepts(saying(mediaOnly("000001")))
	r.broken = errDisk
	r.refuses(503, saying(cancelled("000001")))
	r.refuses(503, saying(cancelled("000001")))
	r.broken = nil
	r.accepts(saying(cancelled("000001")))
	r.restart()
	r.holds()
}

func TestResaveFillsAnEmptyStore(t *testing.T) {
	r := newRigWithKeyFiles(t)
	for _, in := range []message.Inbound{
		announcing("000001", sealed(mikey.MSCCK, 1)), announcing("000001", sealed(mikey.MSCCK, 2)),
		downloading(sealed(mikey.MuSiK, 1), false, "a"), configuring(false, "a"),
	} {
		r.accepts(in)
	}
	r.broken = errDisk
	equal(t, "the error of storing the client ID", errors.Is(r.SetClientID("urn:uuid:1"), errDisk), true)
	equal(t, "the error of saving again", errors.Is(r.Resave(), errDisk), true)

	r.broken, r.path = nil, filepath.Join(t.TempDir(), "new.db")
	r.open()
	equal(t, "the error of saving again", r.Resave(), nil)
	equal(t, "the triggers", triggers(r.restart()), "a")
	equal(t, "the client ID", r.clientID, "urn:uuid:1")
	r.controlKeys("000001", "2/1")
	r.floorKeys("0/0 or clear", "1/0", "0/0 or clear")
}

func TestUnreadableRecordCostsOnlyItself(t *testing.T) {
	r := newRig(t)
	r.accepts(announcing("000001", nil))
	stored := r.open()
	for i, spoil := range []func(*store.Announcement){
		func(a *store.Announcement) { a.Server = "nobody" },
		func(a *store.Announcement) { a.SDP = "noise" },
		func(a *store.Announcement) { a.Whole, a.GPMS = nil, 9 },
		func(a *store.Announcement) { a.PreviousMIKEY = []byte("noise") },
		func(a *store.Announcement) { a.Whole = []byte("noise") },
	} {
		a := stored.Announcements[0]
		a.Bearer.BearerID = id(fmt.Sprint("0000f", i))
		spoil(&a)
		stored.Announcements = append(stored.Announcements, a)
	}
	stored.FloorKeys = []store.FloorKeys{{Messages: []store.KeyMessage{{Server: server.String(), MIKEY: []byte("noise")}}}}
	stored.Locations = []store.Location{{Server: server.String(), Configuration: []byte("noise")}}

	r.Ledger = New(alice, nil)
	_, err := r.Restore(stored)
	for _, name := range []string{"0000f0", "0000f1", "0000f2", "0000f3", "0000f4", "MuSiK", "location"} {
		if !strings.Contains(fmt.Sprint(err), name) {
			t.Errorf("%q does not name %s", err, name)
		}
	}
	r.holds("000001")
}

func configuring(update bool, ids ...string) message.Inbound {
	c := &location.Configuration{Update: update}
	for _, id := range ids {
		c.Triggers = append(c.Triggers, location.Trigger{ID: id, Subject: location.Cell})
	}
	return message.Inbound{Server: server, Location: &location.Info{Configuration: c}}
}

func triggers(update Update) (ids string) {
	for _, trigger := range update.Location.Configuration.Triggers {
		ids += trigger.ID
	}
	return ids
}

func TestLocationConfiguration(t *testing.T) {
	r := newRig(t)
	equal(t, "an update of nothing", triggers(r.accepts(configuring(true, "a"))), "a")
	equal(t, "an update", triggers(r.accepts(configuring(true, "b"))), "ab")

	var many []string
	for i := range location.MaxTriggers - 1 {
		many = append(many, fmt.Sprint(i))
	}
	tooMany := configuring(true, many...)
	tooMany.Announcements = []usage.Announcement{mediaOnly("000001")}
	r.refuses(400, tooMany)
	r.holds()
	equal(t, "what is stored", triggers(r.restart()), "ab")
	equal(t, "an update after a restart", triggers(r.accepts(configuring(true, "c"))), "abc")
	equal(t, "a full one", triggers(r.accepts(configuring(false, "d"))), "d")
}
