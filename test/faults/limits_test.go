package faults

import (
	"bytes"
	"database/sql"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	_ "modernc.org/sqlite" // to hold the store's lock

	"mcpttd/api"
	"mcpttd/test/rig"
)

// TestRefusals sends each message that the daemon must refuse, in the middle of
// a call. None may store anything or disturb the call.
func TestRefusals(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	valid := func() []byte { return s.Server.Message("TCP", rig.Alice, rig.Announcing(rig.LTE(2))) }
	for _, row := range []struct {
		from   string
		raw    []byte
		status int
		cause  string
	}{
		{stranger, valid(), 403, "127.0.0.2 is not trusted"},
		{stranger, s.Server.Message("TCP", rig.Alice, rig.Cancelling(s.bearer)), 403, "not trusted"},
		{trusted, edit(t, valid(), "P-Asserted-Service: .*\n", ""), 403, "P-Asserted-Service"},
		{trusted, s.Server.Message("TCP", rig.User("nobody"), rig.Announcing(rig.LTE(2))), 404, "no such user"},
		{trusted, edit(t, valid(), "Content-Type: .*\n", "Content-Type: text/plain\r\n"), 415, "text/plain"},
		{trusted, edit(t, valid(), ";\\s*boundary=.*\r", "\r"), 400, "boundary"},
		{trusted, edit(t, valid(), "</announcement>", ""), 400, "XML"},
		{trusted, edit(t, valid(), "(?i)00000299f907", "nonsense"), 400, "TMGI"},
		{trusted, edit(t, valid(), "<mcptt-mbms-usage-info", "<!DOCTYPE x [<!ENTITY a \"b\">]>$0"), 400, "DOCTYPE"},
		{trusted, nested(t, valid(), 33), 400, "32"},
		{trusted, edit(t, valid(), `<GPMS>\d+`, "<GPMS>9"), 488, "GPMS"},
		{trusted, withParts(t, valid(), 17), 413, "16"},
		{trusted, padded(t, valid(), 64<<10+1), 513, "64 KiB"},
	} {
		response := connect(t, s.Daemon, row.from).exchange(row.raw)
		wantRefusal(t, response, row.status, row.cause)
		if row.status == 415 && response.Header("Accept") == "" {
			t.Errorf("there is no Accept in:\n%s", response)
		}
		wantAnnounced(t, s.Daemon, general)
	}
	s.AwaitLog("127.0.0.2 is not trusted")
	s.awaitBroadcast()

	for _, raw := range [][]byte{nested(t, valid(), 32), withParts(t, valid(), 16), padded(t, valid(), 64<<10)} {
		if response := connect(t, s.Daemon, trusted).exchange(raw); response.Status() != 200 {
			t.Errorf("a message at the limit is answered:\n%s", response)
		}
	}
	s.Server.Expect("listening 000002")
}

func TestTooManyBearers(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	// They carry media only, so that they make no reports.
	media := func(from, to int) (bearers []rig.Bearer) {
		for n := from; n <= to; n++ {
			b := rig.LTE(n)
			b.GPMS = 0
			bearers = append(bearers, b)
		}
		return bearers
	}
	for bearers := range slices.Chunk(media(2, 1023), 128) {
		s.Server.Announce(bearers...)
	}
	wantRefusal(t, s.Server.Send(rig.Alice, rig.Announcing(media(1024, 1025)...)), 413, "1024")
	if n := len(announced(s.Daemon)); n != 1023 {
		t.Errorf("a refused message has left %d bearers", n)
	}
	s.Server.Announce(media(1024, 1024)...)
	wantRefusal(t, s.Server.Send(rig.Alice, rig.Announcing(media(1025, 1025)...)), 413, "1024")
	s.Server.Announce(s.bearer) // an update needs no room
	s.awaitBroadcast()

	s.Kill()
	s.Start()
	if n := len(announced(s.Daemon)); n != 1024 {
		t.Errorf("after a restart there are %d bearers", n)
	}
}

// Requests pile up behind a store that hangs. Withdrawals do not.
func TestTooManyRequestsWait(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	db, err := sql.Open("sqlite", "file:"+s.Store+"?_txlock=immediate&_pragma=busy_timeout(30000)")
	rig.Must(t, err)
	defer db.Close()
	lock, err := db.Begin()
	rig.Must(t, err)

	// Each of the first waits 2 s for the lock. The rest have nothing to store.
	const slow, total = 30, 2100
	var flood []byte
	for n := range total {
		content := rig.Cancelling(rig.LTE(2))
		if n < slow {
			content = rig.Announcing(s.bearer)
		}
		flood = append(flood, s.Server.Message("TCP", rig.Alice, content)...)
	}
	conn := connect(t, s.Daemon, trusted)
	go func() { _, _ = conn.Write(flood) }() // the responses tell of a failure
	answered := 1
	for response := conn.response(); !bytes.Contains(response, []byte("too many")); answered++ {
		wantRefusal(t, response, 503, "store")
		response = conn.response()
	}
	s.SetAreas(2)
	s.Server.AwaitBeliefs()

	rig.Must(t, lock.Rollback())
	accepted := 0
	for ; answered < total; answered++ {
		if response := conn.response(); response.Status() == 200 {
			accepted++
		} else {
			wantRefusal(t, response, 503, "")
		}
	}
	if accepted < 2000-slow {
		t.Errorf("only %d requests were kept waiting", accepted)
	}
	s.SetAreas(1)
	s.awaitBroadcast()
}

// fillMappings sends Maps of groups that no app has joined until one is dropped.
func (s *scene) fillMappings() {
	s.t.Helper()
	var datagrams [][]byte
	for n := 0; n < 4200; n += 100 {
		var maps []byte
		for i := range 100 {
			maps = append(maps, rig.Control(rig.NewCall(s.bearer, 100+n+i).Map())...)
		}
		datagrams = append(datagrams, maps)
	}
	// A slow machine must keep up with them, since a Map counts from its arrival.
	rig.Every(s.t, 3*time.Second, func() {
		for _, maps := range datagrams {
			s.air.Send(s.bearer.General.Addr, maps)
			time.Sleep(5 * time.Millisecond) // so that the socket's buffer holds them
		}
	})
	awaitStatus(s.t, s.Daemon, "a full table", func(status api.Status) bool {
		if len(status.Mappings) > 4096 {
			s.t.Fatalf("there are %d mappings", len(status.Mappings))
		}
		return len(status.Mappings) == 4096 && status.Counters.DroppedMaps > 0
	})
}

func TestTooManyMappings(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.fillMappings()
	second := s.secondCall()
	s.app.Join(second)
	s.keepTalking(s.call, second)
	s.awaitBroadcast(secondSession)
}

func TestAddressIsReusedWhileTheMappingsAreFull(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.fillMappings()
	s.reuseAddress()
}

func TestMapToAnAddressThatIsNotMulticast(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	call, victim := rig.NewCall(s.bearer, 2), rig.FreeAddr(t)
	s.app.Join(call)
	group := netip.AddrPortFrom(call.Media.Addr(), victim.Port())
	call.Media, call.Floor = group, group
	forged := bytes.Replace(rig.Control(call.Map()), group.Addr().AsSlice(), victim.Addr().AsSlice(), 1)
	s.air.Send(s.bearer.General.Addr, forged)
	awaitStatus(t, s.Daemon, "a bad packet", func(status api.Status) bool { return status.Counters.BadPackets == 1 })

	if status := s.Status(); len(status.Mappings) != 1 || len(status.Subchannels) != 2 {
		t.Errorf("the daemon has %+v and %+v", status.Mappings, status.Subchannels)
	}
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(victim))
	rig.Must(t, err) // the daemon has not bound it
	conn.Close()

	// Nor does unicast get in by the port of a group that it has joined.
	s.air.KeepMapped(call)
	s.awaitBroadcast(secondSession)
	unicast := rig.RTP(66, 1)
	s.air.Send(victim, unicast)
	if s.hears(s.app, call); hasHeard(s.app, unicast) {
		t.Error("the app has heard a unicast packet")
	}
}

func TestIdleConnectionsAreCapped(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	request := func() []byte { return s.Server.Message("TCP", rig.Alice, rig.Announcing(s.bearer)) }
	first := connect(t, s.Daemon, trusted)

	// Strangers push out only each other.
	firstStranger := connect(t, s.Daemon, stranger)
	for range 100 {
		connect(t, s.Daemon, stranger)
	}
	firstStranger.awaitClose()
	if response := first.exchange(request()); response.Status() != 200 {
		t.Fatalf("the daemon answers:\n%s", response)
	}

	for range 100 {
		connect(t, s.Daemon, trusted)
	}
	first.awaitClose()
	if response := connect(t, s.Daemon, trusted).exchange(request()); response.Status() != 200 {
		t.Fatalf("the daemon answers:\n%s", response)
	}
	s.SetAreas(2)
	s.Server.AwaitBeliefs()
}

// A trusted peer's five idle minutes are tested in package sipua, on a fake clock.
func TestStalledConnectionsTimeOut(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	raw := d.Server.Message("TCP", rig.Alice, rig.Announcing(rig.LTE(1)))
	idle, inHead, inBody := connect(t, d, stranger), connect(t, d, trusted), connect(t, d, trusted)
	inHead.send(raw[:100])
	inBody.send(raw[:len(raw)-1])
	d.Server.Announce(rig.LTE(2))
	for _, conn := range []stream{idle, inHead, inBody} {
		conn.awaitClose()
	}
	wantAnnounced(t, d, "000002")
}
