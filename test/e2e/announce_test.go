package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/client/usage"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func TestAnnounceUpdateCancel(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})

	// Without an SDP the old one stays, and so does the call.
	s.bearer.QCI = new(66)
	update := rig.Announcing(s.bearer)
	update.SDP = nil
	s.Server.Tell(rig.Alice, update)
	b := s.Status().Bearers[0]
	equal(t, "the QCI", *b.QCI, 66)
	equal(t, "the subchannel", b.GeneralPurpose.String(), s.bearer.General.Addr.String())
	s.hears()

	// A new SDP moves the general purpose subchannel.
	old := s.bearer
	s.bearer.General.Addr = rig.FreeGroup()
	s.Server.Announce(s.bearer)
	stale, fresh := rig.NewCall(old, 2), rig.NewCall(s.bearer, 3)
	s.app.Join(stale)
	s.app.Join(fresh)
	s.air.KeepMapped(stale, fresh)
	s.Server.AwaitBeliefs("000001", "000001 s1", "000001 s3")
	s.hears()

	s.Server.Tell(rig.Alice, rig.Cancelling(s.bearer))
	s.Server.AwaitBeliefs()
	var withdrawals []string
	testenv.Eventually(t, func() error {
		withdrawals = nil
		for _, report := range s.Server.Reports() { // each announcement has also caused what holds to be reported again
			if report.Reports[0].Status == usage.NotListening {
				withdrawals = append(withdrawals, report.String())
			}
		}
		if len(withdrawals) < 3 {
			return fmt.Errorf("the withdrawals are %q", withdrawals)
		}
		return nil
	})
	slices.Sort(withdrawals[:2])
	equal(t, "the withdrawals", withdrawals, []string{"not-listening 000001 s1", "not-listening 000001 s3", "not-listening 000001"})
	s.await("unmapped", "reason", "cancelled")
	announced(t, s.Daemon)
}

func TestUpdateChangesAreas(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.bearer.Areas = []radio.Area{radio.MBMSArea(2), radio.MBMSArea(3)}
	s.Server.Announce(s.bearer)
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	s.AwaitReason(api.ReasonOutOfArea)
	s.SetAreas(3)
	s.Server.Expect("listening 000001")
}

func TestReportsFollowNewServerIdentity(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	const standby = "sip:standby-server@mcx.example.org"
	request := s.Server.Message("UDP", rig.Alice, rig.Announcing(s.bearer))
	request = bytes.ReplaceAll(request, []byte("<"+rig.PSI.String()+">"), []byte("<"+standby+">"))
	equal(t, "the answer", s.Server.Exchange(request, testenv.Patience).Status(), 200)
	equal(t, "the server in the status", s.Status().Bearers[0].Server, standby)

	for told := map[string]bool{}; !told["listening 000001"] || !told["listening 000001 s1"]; {
		if report := s.Server.Next(); report.Request.URI == standby {
			told[report.String()] = true
		}
	}
	s.hears()
	s.Stop()
	s.Server.AwaitBeliefs()
}

func TestShortAndLongTMGI(t *testing.T) {
	t.Parallel()
	long := rig.LTE(1)
	short := long
	short.BearerID = long.Service()
	s := newScene(t, rig.Config{}, long)

	s.Server.Announce(short)
	equal(t, "the reported TMGI", s.Server.Next().Reports[0].Bearer, short.BearerID)
	s.air.Send(long.General.Addr, rig.Control(s.call.Map()))
	equal(t, "the TMGI reported for a Map with the long one", s.Server.Next().Reports[0].Bearer, short.BearerID)

	s.Server.Announce(long)
	announced(t, s.Daemon, "mbms:00000199f907")
	s.hears()
	s.Server.AwaitBeliefs("000001", "000001 s1")

	s.Server.Tell(rig.Alice, rig.Cancelling(short))
	s.Server.AwaitBeliefs()
	restart(s.Daemon)
	announced(t, s.Daemon)
}

func TestSeveralInOneMessage(t *testing.T) {
	t.Parallel()
	d, first, second, far := rig.Start(t, rig.Config{}), rig.LTE(1), rig.LTE(2), rig.LTE(3)
	far.Areas = []radio.Area{radio.MBMSArea(9)}
	d.Server.Announce(first, second, far)
	d.Server.AwaitBeliefs("000001", "000002")

	// Bearers that a message leaves out stay.
	change := rig.Announcing(rig.LTE(4))
	change.Announcements = append(change.Announcements, rig.Cancelling(first).Announcements...)
	d.Server.Tell(rig.Alice, change)
	d.Server.AwaitBeliefs("000002", "000004")
	announced(t, d, "mbms:00000299f907", "mbms:00000399f907", "mbms:00000499f907")
}

func TestMediaOnlyBearer(t *testing.T) {
	t.Parallel()
	control, media := rig.LTE(1), rig.LTE(2)
	media.GPMS = 0
	s := newScene(t, rig.Config{}, media)
	s.Server.Announce(media, control)
	s.Server.Expect("listening 000001")
	s.AwaitReason(api.ReasonMediaOnly)

	s.air.Send(control.General.Addr, rig.Control(s.call.Map()))
	s.Server.Expect("listening 000002 s1")
	s.hears()
	s.app.Call("leave", rig.Object{"handle": s.handle})
	s.Server.Expect("not-listening 000002 s1")
	s.AwaitReason(api.ReasonMediaOnly)
}

func TestWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]struct {
		gpms, status int
		sdp          bool
	}{"refused by the parser": {9, 488, true}, "refused by the ledger": {3, 488, false}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, stays, goes, good := rig.Start(t, rig.Config{}), rig.LTE(1), rig.LTE(2), rig.LTE(3)
			d.Server.Announce(stays, goes)
			d.Server.AwaitBeliefs("000001", "000002")

			good.GPMS, stays.Areas = 0, []radio.Area{radio.MBMSArea(9)}
			mixed := rig.Announcing(good, stays, rig.LTE(4))
			mixed.Announcements[2].GPMS = spoil.gpms
			mixed.Announcements = append(mixed.Announcements, rig.Cancelling(goes).Announcements...)
			if !spoil.sdp {
				mixed.SDP = nil
			}
			refused(t, d.Server.Send(rig.Alice, mixed), spoil.status, "GPMS")
			d.Server.AwaitBeliefs("000001")
			announced(t, d, "mbms:00000199f907")

			restart(d)
			announced(t, d, "mbms:00000199f907")
			equal(t, "in area", d.Status().Bearers[0].InArea, true)
		})
	}
}

func TestInForceAfterKill(t *testing.T) {
	t.Parallel()
	s := newScene(t, rig.Config{}, rig.LTE(1))
	s.SetAreas()
	s.Server.Announce(s.bearer)
	restart(s.Daemon) // in area 1 again
	s.Server.Expect("listening 000001")
	s.rejoin()
	s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
	s.Server.Expect("listening 000001 s1")
	s.hears()
}

// What a clean stop has withdrawn is not withdrawn again by the next start.
func TestCleanStopLeavesNothingToWithdraw(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Stop()
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	s.Configure(rig.Config{Radio: "backend = 'sim'\ninterface = 'lo'\n[radio.sim]\nareas = [2]"})
	s.Start()
	next := rig.LTE(2)
	next.Areas = []radio.Area{radio.MBMSArea(2)}
	s.Server.Announce(next)
	s.Server.Expect("listening 000002")
}

func TestForget(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.app.Refused("unknown-bearer", "forget", rig.Object{"system": "mbs", "bearer": "00000199f907"})
	s.app.Call("forget", rig.Object{"system": "mbms", "bearer": "00000199F907"})
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	s.await("unmapped", "reason", "forgotten")
	restart(s.Daemon)
	announced(t, s.Daemon)
}

func TestEveryAnnouncedValueIsKept(t *testing.T) {
	t.Parallel()
	d, lte, mbs := rig.Start(t, rig.Config{}), rig.LTE(1), rig.MBS(2, radio.Multicast)
	lte.Frequency, lte.Alternatives = new(uint64(6300)), []radio.Octets{"\x00\x00\x01\x00\xf1\x10"}
	mbs.Frequency, mbs.GroupID, mbs.FSAIDs = new(uint64(632628)), "42", []radio.Octets{"\x0a\x0b\x0c", "\x0d\x0e\x0f"}
	mbs.PLMNs, mbs.DNN, mbs.SNSSAI = []radio.PLMN{"999070", "310410"}, "mcx.example", "1-0000a1"
	mbs.IPInformation = []string{"192.0.2.7", "2001:db8::7", "mbs.example.org"}
	content := rig.Announcing(lte, mbs)
	content.Coexistence = true // only that body has room for an alternative TMGI
	d.Server.Tell(rig.Alice, content)

	for range 2 {
		var got []radio.Bearer
		for _, b := range d.Status().Bearers {
			got = append(got, b.Bearer)
		}
		equal(t, "the bearers", string(must(json.Marshal(got))), string(must(json.Marshal([]radio.Bearer{lte.Bearer, mbs.Bearer}))))
		restart(d)
	}
}

// Messages that do not wait for each other's answers still apply in order.
func TestArrivalOrder(t *testing.T) {
	t.Parallel()
	d, stays, goes := rig.Start(t, rig.Config{}), rig.LTE(1), rig.LTE(2)
	var requests [][]byte
	for range 20 {
		for _, content := range []message.Content{rig.Cancelling(stays), rig.Announcing(goes), rig.Announcing(stays), rig.Cancelling(goes)} {
			requests = append(requests, d.Server.Message("TCP", rig.Alice, content))
		}
	}
	equal(t, "the last answer", exchangeTCP(t, d, "127.0.0.1", requests...).Status(), 200)
	announced(t, d, "mbms:00000199f907")
	d.Server.AwaitBeliefs("000001")
	restart(d)
	announced(t, d, "mbms:00000199f907")
}

func TestAnnouncementsOutliveTheirStore(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(string) error{
		"deleted": os.Remove,
		"emptied": func(path string) error { return os.Truncate(path, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inCall(t, rig.Config{})
			rig.Must(t, errors.Join(damage(s.Store), damage(s.Store+"-wal")))
			s.Server.Announce(rig.LTE(2))
			s.Server.AwaitBeliefs("000001", "000001 s1", "000002") // by then the rest is written again
			contains(t, "the warnings", fmt.Sprint(s.Status().Warnings), "store-replaced")
			s.Server.Announce(rig.LTE(2))

			s.Kill()
			s.Start()
			announced(t, s.Daemon, "mbms:00000199f907", "mbms:00000299f907")
			s.Server.AwaitBeliefs("000001", "000002")
		})
	}
}
