package rules_test

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
)

func (w *world) expectWatched(u *user, want ...api.Event) {
	w.t.Helper()
	if !reflect.DeepEqual(u.watched, want) {
		w.t.Fatalf("the watchers:\n got %+v\nwant %+v", u.watched, want)
	}
	u.watched = nil
}

func (w *world) page(g int) {
	w.control(generalAddr(lte), subchannel.Message{Kind: subchannel.Paging, Group: groupURI(g).String()})
}

func (w *world) notify(on netip.AddrPort, n subchannel.Notify) {
	w.rules.Notify(mbmsif.Notification{Subchannel: subchannelAt(on), Message: n, Taps: w.tapsAt(on)})
	w.settle()
}

func TestPagingForAGroupThatNoAppHasJoined(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	for range 3 {
		w.page(7)
	}
	w.expectWatched(u, api.Paging{User: "sip:u0@example.org", Group: "sip:g7@example.org"})
	w.expectEvents(a)

	for g := range 1000 {
		w.page(999 - g)
	}
	if w.expectEvents(a, "paging"); len(u.watched) != 64 || u.keepAlives != 1 {
		t.Errorf("a flood of paging made %d events and %d keep-alives", len(u.watched), u.keepAlives)
	}
	w.pass(time.Second)
	if w.page(7); u.keepAlives != 2 {
		t.Errorf("%d keep-alives", u.keepAlives)
	}
}

func TestNotifyReachesTheGroupsAppsAndTheWatchersOnce(t *testing.T) {
	w, u, a := inCall(t, announcement(lte))
	second, unmapped := w.join(u, 0, session), w.join(u, 1, uri("sip:other@example.org"))
	second.events = nil
	const name = "sip:u0@example.org"

	w.notify(generalAddr(lte), subchannel.Notify{
		Group: "sip:g1@example.org", Status: subchannel.Emergency, ChangedBy: "sip:b@x", Call: subchannel.NoCall,
		BroadcastAlias: "sip:c@x", RegroupAlias: "sip:d@x",
	})
	w.expectWatched(u, api.Notify{
		User: name, Group: "sip:g1@example.org", Status: api.Emergency, ChangedBy: "sip:b@x", CallOngoing: new(false),
		BroadcastAlias: "sip:c@x", RegroupAlias: "sip:d@x",
	})
	w.expectEvents(unmapped, "notify")
	w.expectEvents(a)

	w.notify(mediaAddr(0), subchannel.Notify{Status: subchannel.ImminentPeril})
	w.expectWatched(u, api.Notify{User: name, Group: "sip:g0@example.org", Status: api.ImminentPeril})
	w.expectEvents(a, "notify")
	w.expectEvents(second, "notify")

	w.notify(generalAddr(lte), subchannel.Notify{Call: subchannel.CallOngoing})
	w.expectWatched(u, api.Notify{User: name, CallOngoing: new(true)})
	w.expectEvents(a)
	w.expect()
}

func TestEveryTapReadsNotificationsWithTheDefaultMuSiK(t *testing.T) {
	key, err := srtcp.NewKey(0x60000001, make([]byte, 16), make([]byte, 16), -1)
	if err != nil {
		t.Fatal(err)
	}
	w, u, _ := inCall(t, announcement(lte))
	musik := mbmsif.Protection{Current: key, Required: true}
	u.SetFloorKeys(rules.FloorKeys{Default: rules.Keys{Protection: musik}, Groups: map[string]rules.Keys{groupURI(0).Key(): {}}})
	w.settle()
	for _, tap := range w.taps {
		if tap.Notify != musik {
			t.Errorf("the tap on %v lacks the key", tap.Subchannel)
		}
	}
	w.expect()
}
