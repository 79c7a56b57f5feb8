package ledger

import (
	"errors"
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
		key       uint32
		byDefault bool
		groups    []string
		want      []string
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
		r.accepts(downloading(sealed(mikey.MuSiK, step.key), step.byDefault, step.groups...))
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
	must(r.ConfigureKeys(must(mikey.LoadKeyring(must(other.WriteFiles(t.TempDir(), alice.String(), keyTime, 1)))), r.signer))
	r.refuses(488, announcing("000002", sealed(mikey.MSCCK, 2)))
	r.accepts(announcing("000002", sealed(mikey.MSCCK, 1)))
	r.accepts(downloading(sealed(mikey.MuSiK, 1), false, "a"))
	r.controlKeys("000002", "1/0")

	// After a restart they leave the user without keys, not without protection.
	keyring := r.Ledger.keyring
	r.keyring = nil
	r.restart()
	if _, err := r.ConfigureKeys(keyring, r.signer); !strings.Contains(fmt.Sprint(err), "key 50000001") {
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
		must(r.SetAppKey(AppKey{Kind: api.MSCCK, Key: opened(mikey.MSCCK, 1)}))
		must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 1)}))
		r.controlKeys("000002", "1/0")
		r.floorKeys("0/0 or clear", "1/0", "0/0 or clear") // as its download said
		r.restart()
	}
}

func TestMuSiKWithoutDownload(t *testing.T) {
	r := newRig(t)
	set := func(n uint32, names ...string) {
		must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, n), Groups: groups(names...)}))
	}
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
	must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 2)}))
	r.accepts(downloading(sealed(mikey.MuSiK, 3), false, "a"))
	r.restart()
	r.floorKeys("0/0 missing", "0/0 missing", "0/0 missing")
}

func TestSpareKeysAreBounded(t *testing.T) {
	r := newRig(t)
	r.accepts(announcing("000001", sealed(mikey.MSCCK, 1)))
	for n := range uint32(2 * maxSpare) {
		must(r.SetAppKey(AppKey{Kind: api.MSCCK, Key: opened(mikey.MSCCK, n+1)}))
	}
	equal(t, "the keys held", len(r.appKeys), 1+maxSpare)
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
	if _, err := r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 2), Groups: groups("a")}); err == nil {
		t.Error("an app has passed the limit")
	}
	r.floorKeys("0/0 or clear", "0/0 or clear", "0/0 or clear")
}

// eachOpener runs a test for a user with key files, and for one whose app opens the keys.
func eachOpener(t *testing.T, test func(*testing.T, *rig)) {
	t.Parallel()
	t.Run("key files", func(t *testing.T) { test(t, newRigWithKeyFiles(t)) })
	t.Run("app", func(t *testing.T) { test(t, newRig(t)) })
}

func TestKeyOfAnotherPurposeIsRefused(t *testing.T) {
	eachOpener(t, func(_ *testing.T, r *rig) {
		r.accepts(announcing("000001", sealed(mikey.MSCCK, 1)))
		r.accepts(downloading(sealed(mikey.MuSiK, 1), true))
		r.refuses(488, downloading(sealed(mikey.MSCCK, 1), true))
		for _, purpose := range []mikey.Purpose{mikey.GMK, mikey.CSK, mikey.MuSiK} {
			r.refuses(488, announcing("000001", sealed(purpose, 1)))
		}
	})
}

func TestOlderMSCCKIsRefused(t *testing.T) {
	eachOpener(t, func(_ *testing.T, r *rig) {
		retired, live := sealed(mikey.MSCCK, 1), sealedAfter(2, mikey.MSCCK, 2)
		r.accepts(announcing("00000199f907", retired))
		r.accepts(announcing("00000199f907", live))
		r.accepts(announcing("00000100f110", retired)) // it replaces no key
		for range 2 {
			r.refuses(488, announcing("00000199f907", retired))
			r.refuses(488, announcing("00000199f907", sealedAfter(1, mikey.MSCCK, 3)))
			r.refuses(488, announcing("000001", retired))
			r.accepts(announcing("00000199f907", live))
			r.restart()
		}
		// Nor does the retired key return by way of an announcement without one.
		r.accepts(announcing("00000199f907", nil))
		r.refuses(488, announcing("00000199f907", retired))
		r.accepts(announcing("00000199f907", live))
	})
}

func TestOlderMuSiKIsRefused(t *testing.T) {
	eachOpener(t, func(_ *testing.T, r *rig) {
		byDefault, ofA, ofB := sealedAfter(1, mikey.MuSiK, 2), sealedAfter(2, mikey.MuSiK, 3), sealedAfter(3, mikey.MuSiK, 3)
		for range 2 {
			r.accepts(downloading(byDefault, true))
			r.accepts(downloading(ofA, false, "a"))
			r.accepts(downloading(ofB, false, "b"))
			r.refuses(488, downloading(sealed(mikey.MuSiK, 1), true))
			r.refuses(488, downloading(sealed(mikey.MuSiK, 1), false, "c")) // the default key serves it
			r.refuses(488, downloading(byDefault, true, "a"))
			r.restart()
			r.refuses(488, downloading(ofA, false, "b"))
		}
		if r.keyring != nil {
			r.floorKeys("2/0", "3/2", "3/2")
		}
	})
}

func TestOnlyTheConfiguredServerSigns(t *testing.T) {
	t.Parallel()
	r, mallory := newRigWithKeyFiles(t), groups("mallory")[0]
	forged := announcing("000001", must(kms.Seal(kms.Key(mikey.MSCCK, 9), mallory.String(), alice.String(), keyTime)))
	forged.Server = mallory
	r.accepts(forged)

	// What another has signed stops counting once the server is configured.
	r.signer = server
	if _, err := r.ConfigureKeys(r.keyring, r.signer); !errors.Is(err, mikey.ErrSender) {
		t.Errorf("the error is %v", err)
	}
	r.controlKeys("000001", "0/0 missing")
	r.accepts(saying(cancelled("000001")))
	r.refuses(488, forged)

	// The server may send under another identity than it signs with.
	relayed := announcing("000001", sealed(mikey.MSCCK, 1))
	relayed.Server = groups("mbms2")[0]
	r.accepts(relayed)
	r.restart()
	r.controlKeys("000001", "1/0")

	r.keyring = nil
	r.restart()
	equal(t, "the signer that an app is told", r.Sealed()[0].Server, server.String())
}

func TestAppAllowsClearFloorMessages(t *testing.T) {
	r := newRig(t)
	r.accepts(downloading(sealed(mikey.MuSiK, 1), false, "a"))
	must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 1), AllowClear: true}))
	must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 2)}))
	r.floorKeys("2/0", "1/0 or clear", "2/0")
	must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 1)}))
	must(r.SetAppKey(AppKey{Kind: api.MuSiK, Key: opened(mikey.MuSiK, 2), AllowClear: true}))
	r.floorKeys("2/0 or clear", "1/0", "2/0 or clear")
}
