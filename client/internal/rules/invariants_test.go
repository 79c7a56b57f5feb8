package rules_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"mcpttd/client/internal/rules"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/store"
)

// hearable returns why a user cannot hear a bearer.
func (m *model) hearable(u *user, n int) error {
	_, announced := u.announced[n]
	switch {
	case !announced:
		return fmt.Errorf("bearer %d is not announced", n)
	case m.halted:
		return fmt.Errorf("the system sleeps")
	case m.inactive[fact{user: u.number, bearer: n}]:
		return fmt.Errorf("bearer %d was announced as inactive", n)
	case !m.active(n) || m.bad[n]:
		return fmt.Errorf("the radio does not deliver bearer %d", n)
	case n != mediaOnly && !slices.ContainsFunc(m.tapsAt(generalAddr(n)), m.readable):
		return fmt.Errorf("the general purpose subchannel of bearer %d is not read", n)
	}
	return nil
}

// surelyHears reports whether what is sent on a bearer must reach a user.
func (m *model) surelyHears(u *user, n int) bool {
	_, doubt := m.inactive[fact{user: u.number, bearer: n}]
	return !doubt && m.hearable(u, n) == nil
}

// untrue returns why "listening" would be a lie.
func (m *model) untrue(f fact) error {
	if err := m.hearable(m.users[f.user], f.bearer); err != nil || f.session.IsZero() {
		return err
	}
	apps := 0
	for _, a := range m.apps {
		if a.user.number != f.user || a.session != f.session {
			continue
		}
		apps++
		h, mapped := m.heard[groupOn{f.user, a.group, f.bearer}]
		silence := 15 * time.Second
		if h.period > 0 {
			silence = max(3*time.Second, 4*h.period+50*time.Millisecond)
		}
		if !mapped || m.now.Sub(h.sign) > silence {
			return fmt.Errorf("group %d is not on bearer %d", a.group, f.bearer)
		}
		if err := m.unheard(f, h); err != nil {
			return err
		}
		reads := false
		for id, tap := range m.tapsOf(a) {
			here := tap.Subchannel.Addr == mediaAddr(h.place) || h.last.IsZero()
			reads = reads || here && !m.broken[tap.Subchannel.Addr] && m.readable(id)
		}
		if !reads {
			return fmt.Errorf("app %d does not read the group's subchannel", a.id)
		}
	}
	if apps == 0 {
		return fmt.Errorf("no app is in %v", f.session)
	}
	return nil
}

// unheard returns how the packets have shown that a reported session is not heard.
func (m *model) unheard(f fact, h heardMap) error {
	reported, isReported := m.reported[f]
	packet, some := m.packets[h.place]
	switch {
	case !isReported:
	case m.lossSeen[f]:
		return fmt.Errorf("its speech is lossy")
	case !m.believed[f]: // a server that has refused the report need not send
	case h.last.IsZero() || m.now.Sub(reported) <= 5*time.Second || m.now.Sub(h.since) <= 5*time.Second:
	case !some || m.now.Sub(packet) > 45*time.Second:
		return fmt.Errorf("no packet comes")
	}
	return nil
}

func factOf(f *attempt) fact {
	status := f.Report.Status
	return fact{f.user.number, bearerNumber(f.Report.Bearer), f.Report.Session, status == usage.SessionJoin || status == usage.SessionLeave}
}

func (f fact) record(w *world) store.Belief {
	identity := w.users[f.user].identity
	return store.Belief{
		User: identity.MCPTTID.Canonical(), PublicID: identity.PublicID.String(), Server: server.String(),
		Bearer: bearerID(f.bearer), Session: f.session.String(), Join: f.join,
	}
}

// sent checks that "listening" is only ever sent while it is true.
func (m *model) sent(f *attempt) {
	m.count++
	m.seen[f.Report.Status.String()]++
	about := factOf(f)
	switch f.Report.Status {
	case usage.Listening:
		delete(m.reported, about)
		delete(m.lossSeen, about)
		if err := m.untrue(about); err != nil {
			m.t.Fatalf("sent listening for %+v, but %v", about, err)
		}
		if !about.session.IsZero() {
			m.seen["listening to a session"]++
			m.reported[about] = m.now
			m.checkSign(about)
		}
		m.toldListening[about] = time.Time{}
	case usage.NotListening:
		delete(m.toldListening, about)
	}
}

// checkSign wants a Map or a packet within the last second.
func (m *model) checkSign(f fact) {
	for _, a := range m.apps {
		if age := m.now.Sub(m.heard[groupOn{f.user, a.group, f.bearer}].sign); a.user.number == f.user && a.session == f.session && age >= time.Second {
			m.t.Fatalf("sent listening for %+v on a sign that is %v old", f, age)
		}
	}
}

// maxDeaf is how long a server that answers may believe what is untrue: the
// longest wait of a withdrawal, a new registration, and the repeat of a
// withdrawal that may have crossed its "listening".
const maxDeaf = 8*time.Second + time.Second + 2*time.Second

// checkDeafTime bounds the time for which the server sends no unicast audio to
// a user who cannot hear the broadcast.
func (m *model) checkDeafTime(beliefs []fact) {
	maps.DeleteFunc(m.deafSince, func(f fact, _ time.Time) bool { return !m.believed[f] })
	for _, f := range beliefs {
		switch since, err := m.deafSince[f], m.untrue(f); {
		case f.join || err == nil || m.slowServer || m.users[f.user].link == rules.Detached:
			delete(m.deafSince, f)
		case since.IsZero():
			m.deafSince[f] = m.now
		case m.now.Sub(since) > maxDeaf:
			m.t.Fatalf("the server has believed %+v for %v, though %v", f, m.now.Sub(since), err)
		}
	}
}

// arrived is the server (TS 24.379 14.2.3, 14B.2.5).
func (m *model) arrived(f *attempt) {
	about := factOf(f)
	end := func(ends func(fact) bool) {
		maps.DeleteFunc(m.believed, func(other fact, _ bool) bool { return other.user == about.user && !other.join && ends(other) })
	}
	switch status := f.Report.Status; {
	case status == usage.NotListening && about.session.IsZero():
		end(func(other fact) bool { return other == about || !other.session.IsZero() })
	case status == usage.NotListening:
		end(func(other fact) bool { return other.session == about.session })
	case status == usage.Listening || status == usage.SessionJoin:
		m.believed[about] = true
	case status == usage.SessionLeave:
		delete(m.believed, about)
	}
}

// settled checks what must hold at every moment.
func (m *model) settled() {
	if m.atRest {
		return
	}
	if m.recomputes {
		if err := m.rules.CheckRecomputation(); err != nil {
			m.t.Fatalf("%v", err)
		}
	}
	beliefs := inOrder(m.believed)
	m.checkDeafTime(beliefs)
	for _, f := range beliefs {
		if !f.join && !m.stored[f.record(m.world)] {
			m.t.Fatalf("the server believes %+v, which a crash would forget", f)
		}
	}
	for _, f := range inOrder(m.toldListening) {
		switch since, err := m.toldListening[f], m.untrue(f); {
		case err == nil || m.users[f.user].link == rules.Detached:
			m.toldListening[f] = time.Time{}
		case since.IsZero():
			m.toldListening[f] = m.now
		case m.now.Sub(since) > 200*time.Millisecond:
			m.t.Fatalf("%+v is not withdrawn %v after %v", f, m.now.Sub(since), err)
		}
	}
	for _, a := range m.apps {
		quiet := !m.failures && len(m.attempts) == 0 && m.saving == nil && !m.diskFails && a.user.link == rules.Connected
		believed := func(f fact) bool { return f.user == a.user.number && f.session == a.session && !f.join }
		if quiet && a.broadcast && !slices.ContainsFunc(beliefs, believed) {
			m.t.Fatalf("app %d was told that the server broadcasts to it, but that sends unicast", a.id)
		}
		for _, tap := range m.tapsOf(a) {
			if tap.Group != groupURI(a.group).String() || m.evicted[groupAt{a.group, tap.Subchannel.Addr}] {
				m.t.Fatalf("app %d of group %d reads %v, which is another group's", a.id, a.group, tap.Subchannel)
			}
		}
	}
}

// checkAgreement mends the network, the store and the sockets, leaves the radio
// as it is, and keeps each group mapped on one bearer. The server must then come
// to believe exactly what is true, and neither speech nor quiet may cause a
// further report.
func (m *model) checkAgreement() {
	m.slowServer, m.slowDisk, m.diskFails, m.halted, m.state.Slots = false, false, false, false, 0
	m.rules.SetAsleep(false)
	clear(m.blocked)
	clear(m.lossy)
	clear(m.forgotten)
	clear(m.inactive)
	for _, u := range m.users {
		u.link = rules.Connected
		u.SetLink(u.link)
		for _, n := range slices.Sorted(maps.Keys(u.announced)) {
			u.Announce(u.announced[n])
		}
	}
	m.readRadio()
	for n := range max(bearerCount, modelPlaces) {
		for _, addr := range []netip.AddrPort{generalAddr(n), mediaAddr(n)} {
			m.breakSocket(addr, false)
			m.garble(addr, false)
		}
	}
	home := [modelGroups]int{lte, multicast5G, mediaOnly}
	carryOn := func(d time.Duration, speech bool) {
		for range d / time.Second {
			for g, n := range home {
				m.sendMap(g, n, g)
				if speech {
					m.packetEvent(event{Place: g})
				}
			}
			m.wait(time.Second)
		}
	}
	m.wait(16 * time.Second)
	m.atRest = true
	carryOn(65*time.Second, true)
	before := m.count
	carryOn(30*time.Second, false)
	carryOn(5*time.Second, true)
	m.atRest = false
	m.settle()
	if m.count != before {
		m.t.Fatalf("healthy calls cause reports: %v", m.reports[len(m.reports)-(m.count-before):])
	}

	want := make(map[fact]bool)
	expect := func(u *user, n int, session sipuri.URI) {
		want[fact{u.number, n, session, false}] = true
		if n == multicast5G && u.announced[n].WantsJoin() {
			want[fact{u.number, n, session, true}] = true
		}
	}
	good := func(u *user, n int) bool {
		_, announced := u.announced[n]
		return announced && m.inArea(n) && !m.refused[n]
	}
	for _, u := range m.users {
		for n := range bearerCount {
			if n != mediaOnly && good(u, n) && !m.bad[n] {
				expect(u, n, sipuri.URI{})
			}
		}
	}
	for _, a := range m.apps {
		if n := home[a.group]; good(a.user, n) && good(a.user, controlling(n)) && !m.bad[n] {
			expect(a.user, n, a.session)
		}
	}
	// A server that has switched join notifications off is not told of a leave.
	maps.DeleteFunc(m.believed, func(f fact, _ bool) bool { return f.join && !want[f] && m.joinsWereOff })
	if !maps.Equal(m.believed, want) {
		m.t.Fatalf("the server believes\n%+v, but true is\n%+v", m.believed, want)
	}
	if len(m.stored) != len(want) {
		m.t.Fatalf("the store holds %v, but true is %v", m.stored, want)
	}
}
