package rules_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mcpttd/client/internal/rules"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
)

// The size of the model: small, so that random events collide.
const (
	modelUsers  = 2
	modelGroups = 3
	modelPlaces = 4
)

// TestModel drives the rules with random events, beside a model of the server
// and of what can be heard that shares no code with them. "make model" runs it
// for longer.
func TestModel(t *testing.T) {
	given := make(map[string]bool)
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "150", "rapid.nofailfile": "true"} {
		if !given[name] {
			if err := flag.Set(name, value); err != nil {
				t.Fatal(err)
			}
		}
	}

	events, seen := 0, make(map[string]int)
	rapid.Check(t, func(t *rapid.T) {
		m := newModel(t, seen)
		// A recomputation also mends what is stale, so some runs must do without.
		m.recomputes = rapid.Bool().Draw(t, "recomputes")
		script := anyScript.Draw(t, "events")
		m.play(script)
		events += len(script)
	})
	t.Logf("%d events; reports: %v", events, seen)
	for status := usage.Listening; status <= usage.SessionLeave && !t.Failed(); status++ {
		if seen[status.String()] == 0 {
			t.Errorf("no run came to a report of %v", status)
		}
	}
}

func (m *model) play(script []event) {
	actions := m.actions()
	for _, e := range script {
		actions[e.Kind](e)
	}
	m.checkAgreement()
	// Each event can change every report of every user, and little more.
	if limit := 60 + 12*len(script); m.count > limit {
		m.t.Fatalf("%d reports for %d events", m.count, len(script))
	}
}

type event struct {
	Kind                       string
	User, Bearer, Group, Place int
	N                          int
	On                         bool
}

// kinds has the everyday events more than once.
var kinds = slices.Concat(slices.Sorted(maps.Keys((&model{world: new(world)}).actions())),
	slices.Repeat([]string{"map", "map", "pass", "pass", "answer", "answer", "join", "talk"}, 3))

var anyEvent = rapid.Custom(func(t *rapid.T) event {
	// Rapid favours small numbers; the remainder of a large one is even.
	pick := func(n int, name string) int { return rapid.IntRange(0, 1<<16).Draw(t, name) % n }
	return event{
		Kind: kinds[pick(len(kinds), "kind")], User: pick(modelUsers, "user"), Bearer: pick(bearerCount, "bearer"),
		Group: pick(modelGroups, "group"), Place: pick(modelPlaces, "place"), N: pick(60, "n"), On: pick(3, "on") == 0,
	}
})

// anyScript is nested because rapid keeps a single list short.
var anyScript = rapid.Map(rapid.SliceOf(rapid.SliceOf(rapid.SliceOf(anyEvent))), func(parts [][][]event) []event {
	return slices.Concat(slices.Concat(parts...)...)
})

// fact is something that a server can believe about a user.
type fact struct {
	user, bearer int
	session      sipuri.URI // zero for the general purpose subchannel
	join         bool
}

func (f fact) String() string {
	return fmt.Sprintf("[user %d bearer %d session %q join %t]", f.user, f.bearer, f.session, f.join)
}

// inOrder keeps a failure the same from run to run, which shrinking needs.
func inOrder[V any](facts map[fact]V) []fact {
	return slices.SortedFunc(maps.Keys(facts), func(a, b fact) int {
		return cmp.Or(a.user-b.user, a.bearer-b.bearer, cmp.Compare(a.session.String(), b.session.String()))
	})
}

type groupOn struct{ user, group, bearer int }

// heardMap is a Map that a user has had the chance to hear.
type heardMap struct {
	place      int
	last, sign time.Time     // the last Map, and the last Map or packet
	since      time.Time     // the first Map at this place
	period     time.Duration // the gap before the last Map; zero if unsure
}

type groupAt struct {
	group int
	addr  netip.AddrPort
}

type model struct {
	*world
	believed      map[fact]bool      // by the server
	toldListening map[fact]time.Time // its last report said "listening"; since when that is untrue
	heard         map[groupOn]heardMap
	evicted       map[groupAt]bool // the address has gone to another group
	inactive      map[fact]bool    // by a Bearer Announcement; false if it may or may not be
	// Whether a report has ever failed, and whether join
	// notifications were ever off.
	failures, joinsWereOff bool

	// What goes wrong with no word from the radio or the core.
	blocked, lossy map[int]bool   // by place
	forgotten      map[*user]bool // the core refuses the user until it registers anew

	packets   map[int]time.Time  // the last that was read at each place
	reported  map[fact]time.Time // when a session's "listening" was last sent
	lossSeen  map[fact]bool      // since then its speech was judged as lossy
	deafSince map[fact]time.Time // the server believes it and it is untrue, though the server could be told

	recomputes bool
	atRest     bool // all is mended, so for speed only the reports are checked

	count int
	seen  map[string]int
}

// newModel begins in the middle of things: all is announced, and a call is on.
func newModel(t failer, seen map[string]int) *model {
	m := &model{
		world: newWorld(t, modelUsers), seen: seen, believed: map[fact]bool{}, toldListening: map[fact]time.Time{},
		heard: map[groupOn]heardMap{}, evicted: map[groupAt]bool{}, inactive: map[fact]bool{},
	}
	m.blocked, m.lossy, m.forgotten = map[int]bool{}, map[int]bool{}, map[*user]bool{}
	m.packets, m.reported, m.lossSeen, m.deafSince = map[int]time.Time{}, map[fact]time.Time{}, map[fact]bool{}, map[fact]time.Time{}
	m.observer, m.policy = m, m.coreAnswer
	m.cover(lte, otherLTE, broadcast5G, multicast5G)
	for _, u := range m.users {
		for n := range bearerCount {
			m.announce(u, announcement(n))
		}
		m.join(u, 0, sessionURI(0, 0))
	}
	m.sendMap(0, lte, 0)
	return m
}

func sessionURI(group, n int) sipuri.URI { return uri("sip:s%d-%d@example.org", group, n) }

func (m *model) actions() map[string]func(event) {
	toggle := func(set *map[int]bool) func(event) {
		return func(e event) { (*set)[e.Bearer] = e.On; m.readRadio() }
	}
	return map[string]func(event){
		"pass": func(e event) {
			m.wait(time.Duration([]int{1, 20, 150, 500, 500, 900, 2100, 3500, 16000, 70000}[e.N%10]) * time.Millisecond)
		},
		"announce": m.announceEvent,
		"cancel": func(e event) {
			m.forgetPeriods(func(key groupOn, _ heardMap) bool {
				return key.user == e.User && (key.bearer == e.Bearer || controlling(key.bearer) == e.Bearer)
			})
			m.cancel(m.users[e.User], e.Bearer)
		},
		"area": func(e event) {
			m.state.Areas = slices.DeleteFunc(slices.Clone(m.state.Areas), func(a radio.Area) bool { return a == areaOf(e.Bearer) })
			if !e.On {
				m.state.Areas = append(m.state.Areas, areaOf(e.Bearer))
			}
			m.readRadio()
		},
		"modem": func(e event) {
			m.state.Present, m.state.Slots, m.unconfirmed = e.N%10 != 9, []int{0, 0, 0, 2}[e.Place], e.On
			m.readRadio()
		},
		"bad":     toggle(&m.bad),
		"warning": toggle(&m.warned),
		"refused": toggle(&m.refused),
		"socket":  func(e event) { m.breakSocket(e.addr(), e.On) },
		"garble":  func(e event) { m.garble(e.addr(), e.On) },
		"map": func(e event) {
			if !e.On { // most Maps keep to the group's own address
				e.Place = e.Group
			}
			m.sendMap(e.Group, e.Bearer, e.Place)
		},
		"unmap":               m.unmapEvent,
		"packet":              m.packetEvent,
		"talk":                m.talkEvent,
		"block":               func(e event) { m.blocked[e.Place] = e.On },
		"loss":                func(e event) { m.lossy[e.Place] = e.On },
		"forget":              func(e event) { m.forgotten[m.users[e.User]] = e.On || m.forgotten[m.users[e.User]] },
		"bearer announcement": m.bearerAnnouncement,
		"join":                m.joinEvent,
		"leave": func(e event) {
			if len(m.apps) > 0 {
				m.leave(m.apps[e.N%len(m.apps)])
			}
		},
		"update": func(e event) {
			if len(m.apps) > 0 {
				a := m.apps[e.N%len(m.apps)]
				a.session = sessionURI(a.group, e.Place%2)
				a.Update(rules.Listener{Session: a.session})
				m.settle()
			}
		},
		"server": func(e event) { m.slowServer = !e.On; m.settle() },
		"answer": m.answerEvent,
		"disk":   func(e event) { m.slowDisk, m.diskFails = e.On, e.N%6 == 5; m.settle() },
		"sync": func(event) {
			if m.saving != nil {
				m.finishSave()
				m.settle()
			}
		},
		"link": func(e event) {
			u := m.users[e.User]
			u.link = []rules.Link{rules.Connected, rules.Connected, rules.Unregistered, rules.Detached}[e.Place]
			if u.SetLink(u.link); e.On {
				u.Registered()
			}
			m.settle()
		},
		"sleep": func(e event) {
			if m.halted && !e.On {
				clear(m.heard)
			}
			m.halted = e.On
			m.rules.SetAsleep(e.On)
			m.settle()
		},
		"crash": m.crash,
	}
}

func (e event) addr() netip.AddrPort {
	if e.N%2 == 0 {
		return mediaAddr(e.Place)
	}
	return generalAddr(e.Bearer)
}

func (m *model) announceEvent(e event) {
	a := announcement(e.Bearer)
	a.ReportWarnings, a.ReportJoin = new(e.N%5 != 4), new(e.N%7 != 6)
	m.joinsWereOff = m.joinsWereOff || !*a.ReportJoin
	delete(m.inactive, fact{user: e.User, bearer: e.Bearer})
	m.announce(m.users[e.User], a)
}

// onAir reports whether what is sent to addr on a bearer reaches the daemon.
func (m *model) onAir(n int, addr netip.AddrPort) bool { return m.active(n) && len(m.tapsAt(addr)) > 0 }

// forgetPeriods is for mappings that have ended: their next Map is no repeat.
func (m *model) forgetPeriods(ended func(groupOn, heardMap) bool) {
	for key, h := range m.heard {
		if ended(key, h) && !h.last.IsZero() {
			h.last = h.last.Add(-time.Hour)
			m.heard[key] = h
		}
	}
}

func (m *model) sendMap(g, n, place int) {
	via := controlling(n)
	if !m.onAir(via, generalAddr(via)) {
		return
	}
	m.forgetPeriods(func(key groupOn, h heardMap) bool { return h.place == place && key.group != g })
	for _, u := range m.users {
		key := groupOn{u.number, g, n}
		old, known := m.heard[key]
		gap := m.now.Sub(old.last)
		// Whether this user's own tap was there is not known here, so the model
		// takes the Map as heard, and its period as measured only if certain.
		certain := m.surelyHears(u, via) && m.surelyHears(u, n)
		h := heardMap{place: place, last: m.now, sign: m.now, since: m.now}
		if known && old.place == place && gap < 3*time.Second {
			h.since = old.since
		}
		if known && old.place == place && gap >= 100*time.Millisecond && gap < 3*time.Second {
			h.period = gap
		}
		m.heard[key] = h
		if !certain {
			m.heard[key] = heardMap{place: place, sign: m.now}
		}
		if certain {
			for other := range modelGroups {
				m.evicted[groupAt{other, mediaAddr(place)}] = true
			}
		}
	}
	delete(m.evicted, groupAt{g, mediaAddr(place)})
	m.mapGroup(g, n, place)
}

func (m *model) unmapEvent(e event) {
	via := controlling(e.Bearer)
	if !m.onAir(via, generalAddr(via)) {
		return
	}
	for key := range m.heard {
		if key.group == e.Group && controlling(key.bearer) == via && m.surelyHears(m.users[key.user], via) {
			delete(m.heard, key)
		}
	}
	m.unmapGroup(e.Group, generalAddr(via))
}

// talkEvent repeats a group's Map for a while, as a server does in a call.
func (m *model) talkEvent(e event) {
	for range []int{2, 6, 14, 100}[e.N%4] {
		m.sendMap(e.Group, e.Bearer, e.Group)
		if !e.On {
			m.packetEvent(event{Place: e.Group})
		}
		m.wait(500 * time.Millisecond)
	}
}

// coreAnswer is the answer of a core that is not slow.
func (m *model) coreAnswer(f *attempt) rules.Answer {
	if m.forgotten[f.user] && !f.arrived {
		m.failures = true
		return rules.Answer{Status: 403}
	}
	return rules.Answer{Status: 200}
}

// wait lets time pass. A registration that the rules ask for takes up to a second.
func (m *model) wait(d time.Duration) {
	for ; d > 0; d -= time.Second {
		m.pass(min(d, time.Second))
		for _, u := range m.users {
			if u.registers > 0 {
				u.registers, m.forgotten[u] = 0, false
				u.Registered()
				m.settle()
			}
		}
	}
}

func (m *model) packetEvent(e event) {
	if m.blocked[e.Place] {
		return
	}
	for key, h := range m.heard {
		h.sign = m.now // of whichever place: a user may have missed the Map that moved it
		if h.place == e.Place || h.last.IsZero() {
			m.heard[key] = h
		}
	}
	m.packets[e.Place] = m.now
	if m.lossy[e.Place] {
		for _, a := range m.apps {
			taps := slices.Collect(maps.Values(m.tapsOf(a)))
			if addr := mediaAddr(e.Place); len(taps) == 1 && taps[0].Subchannel.Addr == addr && !m.broken[addr] {
				m.lossSeen[fact{user: a.user.number, bearer: a.bearer, session: a.session}] = true
			}
		}
		m.judge(e.Place, mbmsif.PacketLoss)
	}
	m.packet(e.Place)
}

func (m *model) bearerAnnouncement(e event) {
	via := controlling(e.Bearer)
	if !m.onAir(via, generalAddr(via)) {
		return
	}
	for _, u := range m.users {
		switch key, heard := (fact{user: u.number, bearer: e.Bearer}), m.surelyHears(u, via); {
		case heard && e.On:
			m.inactive[key] = true
		case heard:
			delete(m.inactive, key)
		case e.On != m.inactive[key]: // the user's tap may have lingered, or not
			m.inactive[key] = false
		}
	}
	m.control(generalAddr(via), subchannel.Message{Kind: subchannel.BearerAnnouncement, Bearer: bearerID(e.Bearer), Active: !e.On})
}

func (m *model) joinEvent(e event) {
	if len(m.apps) < 8 {
		m.join(m.users[e.User], e.Group, sessionURI(e.Group, e.Place/3))
	}
}

// answerEvent ends a report in any order and in any way, or only lets it arrive.
func (m *model) answerEvent(e event) {
	if len(m.attempts) == 0 {
		return
	}
	f := m.attempts[e.Place%len(m.attempts)]
	n := e.N % 12
	m.failures = m.failures || n >= 8 && n <= 10
	switch {
	case n == 7:
		m.arrive(f)
	case n == 8:
		m.answer(f, rules.Answer{Text: "time-out"})
	case n == 9 && !f.arrived:
		m.answer(f, rules.Answer{Status: 503, RetryAfter: time.Duration(e.Group) * 5 * time.Second})
	case n == 10 && !f.arrived && e.On:
		m.answer(f, rules.Answer{Status: 403})
	default:
		m.answer(f, rules.Answer{Status: 200})
	}
	m.settle()
}

// crash may come in the middle of a commit, and with reports on their way.
func (m *model) crash(e event) {
	if e.Place != 0 {
		return
	}
	if m.saving != nil && e.On {
		m.write(m.saving)
	}
	for i, f := range m.attempts {
		if e.N>>i&1 == 1 {
			m.arrive(f)
		}
	}
	clear(m.heard)
	clear(m.inactive)
	clear(m.deafSince)
	for f := range m.toldListening {
		m.toldListening[f] = time.Time{} // a withdrawal waits for its turn anew
		if !m.stored[f.record(m.world)] {
			delete(m.toldListening, f)
		}
	}
	m.boot()
}
