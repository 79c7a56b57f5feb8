package watchers

import (
	"testing"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/internal/wake"
)

type fakeWatcher struct {
	uid  uint32
	seen string
}

func (w *fakeWatcher) Send(events ...api.Event) { w.seen += events[0].EventName() + " " }
func (w *fakeWatcher) UID() uint32              { return w.uid }

func TestEventsReachThoseWhoMaySeeTheUser(t *testing.T) {
	alice, _ := sipuri.Parse("sip:alice@example.org")
	s := New(func(uid uint32, _ sipuri.URI) bool { return uid == 1000 })
	friend, stranger := &fakeWatcher{uid: 1000}, &fakeWatcher{uid: 1001}
	if !s.Add(friend) || !s.Add(stranger) || s.Add(friend) {
		t.Error("Add does not tell a new watcher from a known one")
	}
	s.Publish(alice, api.Report{})
	s.Publish(sipuri.URI{}, api.RadioChanged{})
	s.PublishExcept(friend, alice, api.Mapped{})
	s.Remove(friend)
	s.Publish(alice, api.Paging{})
	if friend.seen != "report radio " || stranger.seen != "radio " || !wake.Take(s.Changed) {
		t.Errorf("the friend saw %q, and the stranger %q", friend.seen, stranger.seen)
	}
}
