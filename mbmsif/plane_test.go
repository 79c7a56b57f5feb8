package mbmsif

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttd/mbmsif/subchannel"
)

func TestGroupsOnOnePortDoNotHearEachOther(t *testing.T) {
	r, fd := newRig(t).run(), loopbackSender(t, "127.0.0.1")
	sub := freeSubchannel(t)
	var subs []Subchannel
	var sinks []*recorder
	for id := range TapID(100) {
		sub.Addr = netip.AddrPortFrom(sub.Addr.Addr().Next(), sub.Addr.Port())
		subs = append(subs, sub)
		sinks = append(sinks, r.listen(id, Tap{Subchannel: sub, Group: fmt.Sprint(id)}))
	}
	// Unicast to that port must not get in either.
	send(t, fd, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), sub.Addr.Port()), speech(999, 0))
	for sequence := range uint16(3) {
		for i, s := range subs {
			send(t, fd, s.Addr, speech(uint32(i), sequence))
		}
	}
	for i, sink := range sinks {
		ssrc := uint32(i)
		sink.expect(t, frames(RTP, speech(ssrc, 0), speech(ssrc, 1), speech(ssrc, 2)))
	}
}

func TestDatagramIsReadOnceForAllTaps(t *testing.T) {
	r, fd, sub := newRig(t).run(), loopbackSender(t, "127.0.0.1"), freeSubchannel(t)
	var sinks []*recorder
	for id := range TapID(256) {
		sinks = append(sinks, r.listen(id, Tap{Subchannel: sub, Group: fire}))
	}
	var packets [][]byte
	for sequence := range uint16(100) {
		packets = append(packets, speech(1, sequence))
	}
	send(t, fd, sub.Addr, packets...)
	for _, sink := range sinks {
		sink.expect(t, frames(RTP, packets...))
	}
	stats := r.Stats()
	if s := stats.Subchannels; stats.Packets != 100 || len(s) != 1 || s[0].Octets != uint64(100*len(packets[0])) || !s[0].Joined {
		t.Errorf("stats: %+v", stats)
	}
}

func TestTwoPlanesShareAGroup(t *testing.T) {
	sub := freeSubchannel(t)
	first := newRig(t).run().listen(1, Tap{Subchannel: sub, Group: fire})
	second := newRig(t).run().listen(1, Tap{Subchannel: sub, Group: fire})
	largest := append(speech(1, 2), make([]byte, 65507-len(speech(1, 2)))...)
	send(t, loopbackSender(t, "127.0.0.1"), sub.Addr, speech(1, 1), nil, largest, speech(1, 3))
	for _, sink := range []*recorder{first, second} {
		sink.expect(t, frames(RTP, speech(1, 1), largest, speech(1, 3)))
	}
}

func TestSourceSpecificJoin(t *testing.T) {
	r, open := newRig(t).run(), freeSubchannel(t)
	specific := open
	specific.Sources = NewSources([]netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")})
	all, some := r.listen(1, Tap{Subchannel: open}), r.listen(2, Tap{Subchannel: specific})
	for i, source := range []string{"127.0.0.1", "127.0.0.2", "127.0.0.3"} {
		send(t, loopbackSender(t, source), open.Addr, speech(1, uint16(i)))
	}
	all.expect(t, frames(RTP, speech(1, 0), speech(1, 1), speech(1, 2)))
	some.expect(t, frames(RTP, speech(1, 1), speech(1, 2)))
}

func TestJoinErrorsNameTheCause(t *testing.T) {
	r, good := newRig(t), freeSubchannel(t)
	at := func(addr string) Subchannel { return Subchannel{Interface: "lo", Addr: netip.MustParseAddrPort(addr)} }
	for i, test := range []struct {
		sub  Subchannel
		want string
	}{
		{at("127.0.0.1:5000"), "not a multicast address"},
		{at("0.0.0.0:5000"), "not a multicast address"},
		{at("[::ffff:239.1.1.1]:5000"), "not a multicast address"},
		{Subchannel{Interface: "lo"}, "not a multicast address"},
		{at("239.1.1.1:0"), "no port"},
		{Subchannel{Addr: good.Addr}, "not the name of an interface"},
		{Subchannel{Interface: "lo\x00x", Addr: good.Addr}, "not the name of an interface"},
		{Subchannel{Interface: "mcpttd-none", Addr: good.Addr}, "interface mcpttd-none does not exist"},
		{Subchannel{Interface: "lo", Addr: good.Addr, Sources: NewSources([]netip.Addr{netip.IPv6Loopback()})}, "IP version"},
		{Subchannel{Interface: "lo", Addr: good.Addr, MaxCID: 1 << 20}, "max-cid"},
	} {
		for tap := range TapID(2) { // a second tap learns it too
			if err := r.Set(TapID(2*i)+tap, Tap{Subchannel: test.sub}); err == nil || !strings.Contains(err.Error(), test.want) {
				t.Errorf("%v: got %v, want %q", test.sub, err, test.want)
			}
		}
	}
	if events := r.Take(); len(events) > 0 {
		t.Errorf("what Set returned was told again: %v", events)
	}
}

func TestFailedJoinIsRetried(t *testing.T) {
	r, sub := newRig(t).run(), freeSubchannel(t)
	selfish := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	check(t, unix.Bind(selfish, sockaddr(sub.Addr)))
	sink := new(recorder)
	err := r.Set(1, Tap{Subchannel: sub, Sink: sink})
	unix.Close(selfish)
	if !errors.Is(err, unix.EADDRINUSE) {
		t.Fatalf("Set: %v", err)
	}
	if e := await[Joined](r, nil); e != (Joined{Subchannel: sub}) {
		t.Fatalf("got %+v", e)
	}
	send(t, loopbackSender(t, "127.0.0.1"), sub.Addr, speech(1, 1))
	sink.expect(t, frames(RTP, speech(1, 1)))
}

func TestRemoveMoveAndClose(t *testing.T) {
	r, fd := newRig(t).run(), loopbackSender(t, "127.0.0.1")
	a, b := freeSubchannel(t), freeSubchannel(t)
	removed, moved, stays := r.listen(1, Tap{Subchannel: a}), r.listen(2, Tap{Subchannel: a}), r.listen(3, Tap{Subchannel: a})
	r.Remove(1)
	r.Remove(1)
	r.set(2, Tap{Subchannel: b, Sink: moved})
	send(t, fd, a.Addr, speech(1, 1))
	send(t, fd, b.Addr, speech(2, 1))
	stays.expect(t, frames(RTP, speech(1, 1)))
	moved.expect(t, frames(RTP, speech(2, 1)))
	removed.expect(t)

	r.Remove(3)
	if s := r.Stats().Subchannels; len(s) != 1 || s[0].Subchannel != b {
		t.Errorf("still joined: %+v", s)
	}
	r.Close()
	r.Remove(2)
	r.Resume()
	if err := r.Set(1, Tap{Subchannel: a}); !errors.Is(err, errClosed) {
		t.Errorf("Set after Close: %v", err)
	}
}

func TestOrderAcrossSockets(t *testing.T) {
	r, fd, sink := newRig(t), loopbackSender(t, "127.0.0.1"), new(recorder)
	subs := []Subchannel{freeSubchannel(t), freeSubchannel(t), freeSubchannel(t)}
	for i, sub := range subs {
		r.set(TapID(i), Tap{Subchannel: sub, Sink: sink})
	}
	var want [][]byte
	for sequence := range uint16(300) {
		if sequence == 150 { // half have piled up, half come as it reads
			r.run()
		}
		want = append(want, speech(1, sequence))
		send(t, fd, subs[sequence*sequence/7%3].Addr, want[sequence])
	}
	sink.expect(t, frames(RTP, want...))
}

func TestKernelDropsAndLossAreCounted(t *testing.T) {
	r, fd, sub := newRig(t), loopbackSender(t, "127.0.0.1"), freeSubchannel(t)
	sink := r.listen(1, Tap{Subchannel: sub})
	check(t, unix.SetsockoptInt(r.channels[sub].socket.FD, unix.SOL_SOCKET, unix.SO_RCVBUF, 4096))
	for sequence := range uint16(100) {
		send(t, fd, sub.Addr, speech(1, sequence))
	}
	r.run()
	var s SubchannelStats
	eventually(t, "every packet", func() bool {
		s = r.Stats().Subchannels[0]
		return s.Packets+s.Dropped == 100
	})
	send(t, fd, sub.Addr, speech(1, 100))
	eventually(t, "the last packet", func() bool { return len(sink.got()) > int(s.Packets) })
	if s = r.Stats().Subchannels[0]; s.Dropped == 0 || s.Lost != s.Dropped {
		t.Errorf("stats: %+v", s)
	}
}

// The server gives an address to one group after another and speaks at once,
// all before the caller has seen the first Map.
func TestFenceKeepsEachGroupToItsOwnSpeech(t *testing.T) {
	r, fd := newRig(t), loopbackSender(t, "127.0.0.1")
	general, media := freeSubchannel(t), freeSubchannel(t)
	r.set(1, Tap{Subchannel: general})
	sinks := map[string]*recorder{fire: r.listen(2, Tap{Subchannel: media, Group: fire}), police: {}}
	send(t, fd, media.Addr, speech(1, 1), speech(1, 2), speech(1, 3))
	send(t, fd, general.Addr, mapTo(police, media))
	send(t, fd, media.Addr, speech(2, 1), speech(2, 2), speech(2, 3))
	send(t, fd, general.Addr, mapTo(fire, media))
	send(t, fd, media.Addr, speech(1, 4))
	r.run()

	for _, group := range []string{police, fire} {
		if e := await[Control](r, nil); e.Message.Group != group {
			t.Fatalf("got %+v", e)
		}
		r.Remove(2) // the subchannel has no tap for a moment
		r.set(2, Tap{Subchannel: media, Group: group, Sink: sinks[group]})
		r.Resume()
	}
	sinks[fire].expect(t, frames(RTP, speech(1, 1), speech(1, 2), speech(1, 3), speech(1, 4)))
	sinks[police].expect(t, frames(RTP, speech(2, 1), speech(2, 2), speech(2, 3)))
}

func TestWhatRaisesAFence(t *testing.T) {
	general, media, other := freeSubchannel(t), freeSubchannel(t), freeSubchannel(t)
	for name, test := range map[string]struct {
		message []byte
		fenced  bool
	}{
		"repeated Map":           {mapTo(fire, media), false},
		"Map elsewhere":          {mapTo(police, other), false},
		"displacing Map":         {mapTo(police, media), true},
		"Unmap":                  {unmap(fire), true},
		"Unmap, spelled another": {unmap("SIP:%66ire@MCX.example.org;x=y"), true},
		"Unmap of another":       {unmap(police), false},
		"Paging":                 {control(subchannel.Paging, police, media.Addr), false},
	} {
		r := newRig(t)
		r.set(1, Tap{Subchannel: general})
		r.listen(2, Tap{Subchannel: media, Group: fire})
		r.feed(general, test.message)
		r.Resume() // before Take, it lifts nothing
		s := r.channels[media].socket
		if s.fenced() != test.fenced {
			t.Errorf("%s: fenced is %v", name, s.fenced())
		}
		r.Remove(2)
		if len(take[Control](r)) != 1 || s.fenced() || len(r.Stats().Subchannels) != 1 {
			t.Errorf("%s: the fence or its socket has stayed", name)
		}
	}
}

func TestTapSetWhileADisplacingMapWaits(t *testing.T) {
	r, general, media := newRig(t), freeSubchannel(t), freeSubchannel(t)
	r.set(1, Tap{Subchannel: general})
	r.feed(general, mapTo(fire, media))
	r.Take()
	r.feed(general, mapTo(police, media))
	r.listen(2, Tap{Subchannel: media, Group: fire})
	r.Resume()
	if !r.channels[media].socket.fenced() {
		t.Error("the tap would hear the other group")
	}
	if take[Control](r); r.channels[media].socket.fenced() || len(r.fences.pending) > 0 {
		t.Error("the fence or its pending Map has stayed")
	}
}

func TestFloodOfMapsWaitsInTheKernel(t *testing.T) {
	r, fd := newRig(t), loopbackSender(t, "127.0.0.1")
	general, media := freeSubchannel(t), freeSubchannel(t)
	r.set(1, Tap{Subchannel: general})
	sink := r.listen(2, Tap{Subchannel: media, Group: fire})
	const each, datagrams = 128, maxControls/128 + 3
	r.run()
	for i := range uint16(datagrams) {
		send(t, fd, general.Addr, slices.Repeat(mapTo(fire, media), each))
		send(t, fd, media.Addr, speech(1, i))
		eventually(t, "speech", func() bool { return len(sink.got()) > int(i) })
	}
	count := len(take[Control](r))
	if count != maxControls {
		t.Errorf("%d events waited", count)
	}
	eventually(t, "the other Maps", func() bool {
		count += len(take[Control](r))
		return count == each*datagrams
	})
}

func TestSources(t *testing.T) {
	a, b := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")
	s := NewSources([]netip.Addr{b, a, b.WithZone("x")})
	if s != NewSources([]netip.Addr{a, b}) || !slices.Equal(s.Addrs(), []netip.Addr{a, b}) {
		t.Errorf("got %v", s.Addrs())
	}
	if !s.admit(a) || !s.admit(b) || s.admit(a.Next()) || !NewSources(nil).admit(a) {
		t.Error("the wrong sources are admitted")
	}
}
