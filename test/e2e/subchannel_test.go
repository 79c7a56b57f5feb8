package e2e

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

func TestManyGroupsOnOnePort(t *testing.T) {
	t.Parallel()
	d, air, bearer := rig.Start(t, rig.Config{}), rig.NewAir(t), rig.LTE(1)
	d.Server.Announce(bearer)
	app, beliefs, calls := d.Connect(), []string{"000001"}, make([]rig.Call, 64)
	handles := make([]uint32, len(calls))
	for i := range calls {
		calls[i] = rig.NewCall(bearer, i)
		equal(t, "the port", calls[i].Media.Port(), calls[0].Media.Port())
		handles[i], beliefs = app.Join(calls[i]), append(beliefs, fmt.Sprint("000001 s", i))
	}
	air.KeepMapped(calls...)
	d.Server.AwaitBeliefs(beliefs...)

	said := make([][][]byte, len(calls))
	for range 2 { // the second turn would show a stray packet of the first
		for i, call := range calls {
			said[i] = append(said[i], speak(air, call))
		}
	}
	for i, handle := range handles {
		hearsOnly(t, app, handle, said[i]...)
	}
}

func TestDraftCodings(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	for _, coding := range []subchannel.Coding{subchannel.Draft, subchannel.DraftPadding} {
		s.air.Send(s.call.Floor, must(s.call.Unmap().Marshal(coding)))
		s.Server.Expect("not-listening 000001 s1")
		s.air.Send(s.bearer.General.Addr, must(s.call.Map().Marshal(coding)))
		s.Server.Expect("listening 000001 s1")
		s.hears()
	}
}

func TestSourceSpecific(t *testing.T) {
	t.Parallel()
	for _, count := range []int{1, 11, 64} {
		t.Run(fmt.Sprint(count, " sources"), func(t *testing.T) { testSources(t, count) })
	}
}

// testSources has the server send from the last of so many sources.
func testSources(t *testing.T, count int) {
	sources := "127.0.0.1"
	for n := range count - 1 {
		sources = fmt.Sprintf("10.0.0.%d %s", n+1, sources)
	}
	bearer := rig.LTE(1)
	s, stranger := newScene(t, rig.Config{}, bearer), rig.NewAirOn(t, "lo", netip.MustParseAddr("127.0.0.9"))
	request := s.Server.Message("UDP", rig.Alice, rig.Announcing(bearer))
	request = rewrite(request, `t=0 0\r\n`, "${0}a=source-filter: incl IN IP4 * "+sources+"\r\n")
	equal(t, "the answer", s.Server.Exchange(request, testenv.Patience).Status(), 200)
	s.Server.Expect("listening 000001")

	stranger.Send(bearer.General.Addr, rig.Control(rig.NewCall(bearer, 2).Map()))
	s.air.Send(bearer.General.Addr, rig.Control(s.call.Map()))
	s.Server.Expect("listening 000001 s1")
	equal(t, "the number of mappings", len(s.Status().Mappings), 1)
	speak(stranger, s.call)
	hearsOnly(t, s.app, s.handle, speak(s.air, s.call))
}

func TestLateEntry(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.call = rig.NewCall(s.bearer, 2)
	s.air.Send(s.bearer.General.Addr, rig.Control(s.call.Map()))
	testenv.Eventually(t, func() error {
		if mappings := s.Status().Mappings; len(mappings) != 2 || mappings[1].Joined {
			return fmt.Errorf("want a second mapping that is not joined in %+v", mappings)
		}
		return nil
	})

	// No further Map comes.
	s.rejoin()
	s.await("mapped", "bearer", "00000199f907")
	s.Server.Expect("listening 000001 s2")
	s.hears()
}

func TestDisplacement(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	next := rig.NewCall(s.bearer, 2)
	next.Media, next.Floor = s.call.Media, s.call.Floor
	handle := s.app.Join(next)
	before := speak(s.air, s.call)
	s.app.AwaitPacket(before)

	s.air.Send(s.bearer.General.Addr, rig.Control(next.Map()))
	var after [][]byte
	for range 20 {
		after = append(after, speak(s.air, next))
	}
	hearsOnly(t, s.app, handle, after...)
	hearsOnly(t, s.app, s.handle, before)
	s.await("unmapped", "reason", "displaced")
	s.Server.Expect("not-listening 000001 s1", "listening 000001 s2")
}

func TestOwnSpeechIsNotHandedBack(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	talker := s.Connect()
	handle := talker.JoinWith(s.call, rig.Object{"ssrc": 7})
	talker.Await(rig.Object{"event": "path", "path": "broadcast"}) // "mapped" comes before the tap is set
	var want [][]byte
	for turn, own := range []uint32{7, 8} {
		for _, ssrc := range []uint32{7, 8, 9} {
			packet := rig.RTP(ssrc, uint16(turn))
			if s.air.Send(s.call.Media, packet); ssrc != own {
				want = append(want, packet)
			}
		}
		hearsOnly(t, talker, handle, want...)
		talker.Call("update", rig.Object{"handle": handle, "ssrc": 8})
	}
	s.app.AwaitPacket(rig.RTP(7, 0))
}

func TestUpdateOfSession(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.app.Refused("bad-request", "update", rig.Object{"handle": s.handle, "session": "no uri"})
	s.Connect().Refused("unknown-handle", "update", rig.Object{"handle": s.handle, "ssrc": 1})
	s.air.KeepMapped(s.call)
	s.app.Call("update", rig.Object{"handle": s.handle, "session": "sip:s9@mcx.example.org"})
	s.Server.Expect("not-listening 000001 s1", "listening 000001 s9")
	s.hears()
}

func TestSessionEndsWithItsLastHandle(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	first, handle := s.app, s.handle
	s.rejoin()
	s.await("path", "path", "broadcast")
	first.Call("leave", rig.Object{"handle": handle})
	s.hears()
	equal(t, "the frames after leaving", heard(first, handle), nil)
	equal(t, "the session's path", s.Status().Sessions[0].Path, api.Broadcast)
	s.app.Conn.Close()
	s.Server.Expect("not-listening 000001 s1")
}

func TestPaging(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	unmapped := rig.NewCall(s.bearer, 2)
	handle := s.app.Join(unmapped)
	paging := unmapped.Unmap()
	paging.Kind = subchannel.Paging
	s.air.Send(s.bearer.General.Addr, rig.Control(paging))
	equal(t, "the paged handle", s.app.Await(rig.Object{"event": "paging"})["handle"], any(float64(handle)))
}

func TestNotifications(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	emergency := must(subchannel.Notify{Group: s.call.Group, Status: subchannel.Emergency, Call: subchannel.CallOngoing}.Marshal())
	s.air.Send(s.bearer.General.Addr, emergency)
	s.app.Await(rig.Object{"event": "notify", "handle": s.handle, "status": "emergency", "call_ongoing": true})

	// A conversation's subchannel tells the group.
	s.air.Send(s.call.Floor, must(subchannel.Notify{Status: subchannel.ImminentPeril}.Marshal()))
	s.await("notify", "status", "imminent-peril")

	// Those under a MuSiK that the daemon lacks are no reason to withdraw.
	protector := must(srtcp.NewProtector(must(srtcp.NewKey(0x60000001, make([]byte, 16), []byte("rand"), 7))))
	for range 4 {
		s.air.Send(s.bearer.General.Addr, must(protector.Protect(emergency)))
		s.air.Send(s.call.Floor, must(protector.Protect(emergency)))
		time.Sleep(500 * time.Millisecond)
	}
	s.hears()
	equal(t, "the server's beliefs", s.Server.Beliefs(), []string{"000001", "000001 s1"})
}

func TestBearerAnnouncement(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	m := subchannel.Message{Kind: subchannel.BearerAnnouncement, System: s.bearer.System, Bearer: s.bearer.BearerID, Active: true}
	s.air.Send(s.bearer.General.Addr, rig.Control(m))
	s.Server.Expect("listening 000001")

	m.Active = false
	s.air.Send(s.bearer.General.Addr, rig.Control(m))
	s.Server.Expect("not-listening 000001 s1", "not-listening 000001")
	s.AwaitReason(api.ReasonAnnouncedInactive)
	s.Server.Announce(s.bearer)
	s.Server.Expect("listening 000001")
}

func TestBadPacketsAreCounted(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	whole := rig.Control(s.call.Unmap())
	s.air.Send(s.call.Media, []byte("noise"))
	s.air.Send(s.call.Media, whole[:len(whole)-4])
	hearsOnly(t, s.app, s.handle, speak(s.air, s.call))
	equal(t, "the bad packets", s.Status().Counters.BadPackets, 2)
}
