package ledger

import (
	"fmt"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/client/mikey"
	"mcpttd/client/mikey/testkms"
)

func TestMSCCKBeforeStaysUntilTheNextChange(t *testing.T) {
	t.Parallel()
	r := newRigWithKeyFiles(t)
	for _, step := range []struct {
		sealed []byte
		want   string
	}{
		{sealed(mikey.MSCCK, 1), "1/0"},
		{sealed(mikey.MSCCK, 2), "2/1"},
		{sealed(mikey.MSCCK, 2), "2/1"},
		{sealed(mikey.MSCCK, 3), "3/2"},
		{nil, "0/3 or clear"},
		{sealed(mikey.MSCCK, 1), "1/3"},
	} {
		update := r.accepts(announcing("000001", step.sealed))
		equal(t, "the announced keys", describe(update.Announced[0].MSCCK), step.want)
		equal(t, "the events for apps", update.Sealed, nil)
		r.restart()
		r.controlKeys("000001", step.want)
	}
	r.accepts(saying(announcing("000001", nil).Announcements...))
	r.controlKeys("000001", "1/3")

	r.accepts(saying(cancelled("000001")))
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 2)))
	r.controlKeys("000001", "2/0")
}

func TestDefaultAndExplicitMuSiKs(t *testing.T) {
	t.Parallel()
	r := newRigWithKeyFiles(t)
	for _, step := range []struct {
		key      uint32
		standard bool
		groups   []string
		want     []string
	}{
		{1, true, nil, []string{"1/0", "1/0", "1/0"}},
		{2, false, []string{"a"}, []string{"1/0", "2/1", "1/0"}},
		{2, false, []string{"a"}, []string{"1/0", "2/1", "1/0"}},
		{3, true, nil, []string{"3/1", "2/1", "3/1"}},
		{4, false, []string{"a", "b"}, []string{"3/1", "4/2", "4/3"}},
		{3, true, []string{"a"}, []string{"3/1", "3/4", "4/3"}},
		{3, true, []string{"a"}, []string{"3/1", "3/4", "4/3"}},
		{1, true, []string{"b"}, []string{"1/3", "1/3", "1/4"}},
	} {
		r.accepts(downloading(sealed(mikey.MuSiK, step.key), step.standard, step.groups...))
		r.floorKeys(step.want...)
		r.restart()
		r.floorKeys(step.want...)
	}
}

func TestMuSiKOfStatus0AdmitsClearMessages(t *testing.T) {
	t.Parallel()
	r, key := newRigWithKeyFiles(t), kms.Key(mikey.MuSiK, 1)
	key.Status0 = true
	r.accepts(downloading(must(kms.Seal(key, server.String(), alice.String(), keyTime)), false, "a"))
	r.accepts(downloading(sealed(mikey.MuSiK, 2), true))
	r.restart()
	r.floorKeys("2/0", "1/0 or clear", "2/0")
}

func TestRefusedMessageLeavesTheKeys(t *testing.T) {
	t.Parallel()
	r := newRigWithKeyFiles(t)
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 1)))

	both := announcing("000001", sealed(mikey.MSCCK, 2))
	both.Downloads, both.MIKEY = downloading(nil, true).Downloads, []byte("noise")
	r.refuses(488, both)

	// That a message has opened for one server proves nothing for another.
	stolen := announcing("000001", sealed(mikey.MSCCK, 1))
	stolen.Server = groups("mallory")[0]
	r.refuses(488, stolen)
	r.controlKeys("000001", "1/0")
}

func TestRepeatedMessageIsNotOpenedAgain(t *testing.T) {
	t.Parallel()
	r := newRigWithKeyFiles(t)
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 1)))
	r.accepts(downloading(sealed(mikey.MuSiK, 1), true))

	// These files open nothing of the server's.
	other := must(testkms.New(testkms.Config{Seed: "other"}))
	must(r.SetKeyring(must(mikey.LoadKeyring(must(other.WriteFiles(t.TempDir(), alice.String(), keyTime, 1))))))
	r.refuses(488, announcing("000002", sealed(mikey.MSCCK, 2)))
	r.accepts(announcing("000002", sealed(mikey.MSCCK, 1)))
	r.accepts(downloading(sealed(mikey.MuSiK, 1), false, "a"))
	r.controlKeys("000002", "1/0")

	// After a restart they leave the user without keys, not without protection.
	keyring := r.Ledger.keyring
	r.keyring = nil
	r.restart()
	if _, err := r.SetKeyring(keyring); !strings.Contains(fmt.Sprint(err), "key 50000001") {
		t.Errorf("the error is %v", err)
	}
	r.controlKeys("000001", "0/0 missing")
	r.floorKeys("0/0 missing", "0/0 missing", "0/0 missing")
}

func TestKeysFromAnApp(t *testing.T) {
	r := newRig(t)
	control := api.MIKEY{Kind: api.MSCCK, KeyID: 0x50000001, Server: server.String(), Message: sealed(mikey.MSCCK, 1)}
	floor := api.MIKEY{
		Kind: api.MuSiK, KeyID: 0x60000001, Server: server.String(), Message: sealed(mikey.MuSiK, 1), Groups: []string{"sip:a@mcx.example.org"},
	}
	equal(t, "the event", r.accepts(announcing("000001", control.Message)).Sealed, []api.MIKEY{control})
	equal(t, "the event", r.accepts(downloading(floor.Message, false, "a")).Sealed, []api.MIKEY{floor})
	r.accepts(announcing("000002", control.Message))

	for range 2 {
		equal(t, "the events for a new watcher", r.Sealed(), []api.MIKEY{control, floor})
		r.controlKeys("000001", "0/0 missing")
		r.floorKeys("0/0 or clear", "0/0 missing", "0/0 or clear")
		must(r.SetKey(api.MSCCK, opened(mikey.MSCCK, 1), nil))
		must(r.SetKey(api.MuSiK, opened(mikey.MuSiK, 1), nil))
		r.controlKeys("000002", "1/0")
		r.floorKeys("0/0 or clear", "1/0", "0/0 or clear") // as its download said
		r.restart()
	}
}

func TestMuSiKWithoutDownload(t *testing.T) {
	r := newRig(t)
	set := func(n uint32, names ...string) { must(r.SetKey(api.MuSiK, opened(mikey.MuSiK, n), groups(names...))) }
	set(1)
	set(2, "a")
	r.floorKeys("1/0", "2/1", "1/0")
	set(2)
	r.floorKeys("2/1", "2/1", "2/1")
	set(1)
	r.floorKeys("1/2", "2/1", "1/2")
	equal(t, "the events", r.Sealed(), nil)
	equal(t, "the commits", r.commits, 0)
}

func TestDownloadOutlivesAnAppsKey(t *testing.T) {
	r := newRig(t)
	r.accepts(downloading(sealed(mikey.MuSiK, 1), true))
	must(r.SetKey(api.MuSiK, opened(mikey.MuSiK, 2), nil))
	r.accepts(downloading(sealed(mikey.MuSiK, 3), false, "a"))
	r.restart()
	r.floorKeys("0/0 missing", "0/0 missing", "0/0 missing")
}

func TestSpareKeysAreBounded(t *testing.T) {
	r := newRig(t)
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 1)))
	for n := range uint32(2 * maxSpare) {
		must(r.SetKey(api.MSCCK, opened(mikey.MSCCK, n+1), nil))
	}
	equal(t, "the keys held", len(r.given), 1+maxSpare)
	r.controlKeys("000001", "1/0")

	// A key may come before its announcement.
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 2*maxSpare)))
	r.controlKeys("000001", "128/1")
}

func TestKeyedGroupLimit(t *testing.T) {
	r, names := newRig(t), make([]string, maxKeyedGroups)
	for i := range names {
		names[i] = fmt.Sprint("g", i)
	}
	r.accepts(downloading(sealed(mikey.MuSiK, 1), false, names...))
	r.refuses(413, downloading(sealed(mikey.MuSiK, 2), false, "a"))
	if _, err := r.SetKey(api.MuSiK, opened(mikey.MuSiK, 2), groups("a")); err == nil {
		t.Error("an app has passed the limit")
	}
	r.floorKeys("0/0 or clear", "0/0 or clear", "0/0 or clear")
}
