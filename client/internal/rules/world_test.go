package rules_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/rules"
	"mcpttd/client/message"
	"mcpttd/client/sdp"
	"mcpttd/client/sipuri"
	"mcpttd/client/usage"
	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/radio"
	"mcpttd/store"
)

// The bearers of every test. Each has an area of its own; any further ones are
// in that of the first.
const (
	lte = iota
	otherLTE
	mediaOnly // LTE, in the area of the first
	broadcast5G
	multicast5G

	bearerCount
)

const hold = 2 * time.Second

var server = uri("sip:pf@example.org")

func uri(format string, args ...any) sipuri.URI {
	u, err := sipuri.Parse(fmt.Sprintf(format, args...))
	if err != nil {
		panic(err)
	}
	return u
}

func groupURI(g int) sipuri.URI { return uri("sip:g%d@example.org", g) }

func bearerID(n int) radio.BearerID {
	id := radio.BearerID{System: radio.MBMS, ID: radio.Octets([]byte{0, byte(n >> 8), byte(n), 0x99, 0xf9, 0x07})}
	if n == broadcast5G || n == multicast5G {
		id.System = radio.MBS
	}
	return id
}

func bearerNumber(id radio.BearerID) int { return int(id.ID[1])<<8 | int(id.ID[2]) }

func areaOf(n int) radio.Area {
	switch n {
	case otherLTE:
		return radio.MBMSArea(2)
	case broadcast5G, multicast5G:
		return radio.MBSArea(radio.Octets([]byte{byte(n + 1)}))
	}
	return radio.MBMSArea(1)
}

func generalAddr(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 1, byte(n >> 8), byte(n)}), 5000)
}

func mediaAddr(place int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 2, byte(place >> 8), byte(place)}), 6000)
}

func announcement(n int) rules.Announcement {
	description, err := sdp.Template{General: []sdp.Line{{Addr: generalAddr(n)}}}.Build()
	if err != nil {
		panic(err)
	}
	var a rules.Announcement
	a.Bearer = radio.Bearer{BearerID: bearerID(n), Areas: []radio.Area{areaOf(n)}}
	a.Server, a.SDP = server, description
	if line, _ := description.GeneralPurpose(sdp.FirstGeneralLine); n != mediaOnly {
		a.General = &line
	}
	switch n {
	case broadcast5G:
		a.Mode = radio.Broadcast
	case multicast5G:
		a.Mode = radio.Multicast
	}
	return a
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// world is all that surrounds the rules: a radio, sockets, a store, a network
// and apps. It does what the rules ask, and has the clock.
type world struct {
	t     failer
	now   time.Time
	rules *rules.Rules
	rohc  rules.ROHC
	users []*user

	// The radio.
	state                radio.State
	bad, warned, refused map[int]bool // by bearer
	unconfirmed          bool         // the modem cannot confirm an activation
	started              map[int]bool

	// The sockets.
	taps       map[mbmsif.TapID]mbmsif.Tap
	tapsByAddr map[netip.AddrPort][]mbmsif.TapID // all that have ever read each
	broken     map[netip.AddrPort]bool
	unreadable map[mbmsif.TapID]bool
	lastPacket map[mbmsif.TapID]time.Time
	looks      int // at lastPacket
	watches    map[mbmsif.WatchID]*watch
	delay      time.Duration // for which a control message waits before it is read

	// The store.
	stored              map[store.Belief]bool
	saving              *store.Change
	slowDisk, diskFails bool

	// The network.
	attempts   []*attempt
	slowServer bool
	policy     func(*attempt) rules.Answer // of a server that is not slow; nil accepts all

	apps       []*app
	lastHandle api.Handle
	halted     bool

	// observer, if set, is told of what a model of the server needs.
	observer interface {
		sent(*attempt)
		arrived(*attempt)
		settled()
	}
	reports []string // those sent since a test last looked
}

type user struct {
	*rules.User
	number     int
	identity   message.Identity
	announced  map[int]rules.Announcement
	link       rules.Link
	registers  int // how often the rules have asked for a new registration
	keepAlives int
	watched    []api.Event
}

// watch is the media plane's verdict on a conversation.
type watch struct {
	verdict mbmsif.Verdict
	speech  time.Duration // since the last doubt
	last    time.Time
}

// attempt is a report on its way.
type attempt struct {
	rules.Send
	user             *user
	arrived, stopped bool
}

type app struct {
	*rules.Handle
	id      api.Handle
	user    *user
	group   int
	session sipuri.URI
	events  []string
	sdp     string // of the last "mapped"
	bearer  int    // likewise
	// broadcast is the path that it was last told.
	broadcast bool
}

func (*app) Deliver(mbmsif.FrameKind, []byte) {}

// newWorld has connected users, and a radio that is in no area.
func newWorld(t failer, users int) *world {
	w := &world{
		t: t, now: time.Unix(1_000_000, 0), state: radio.State{Present: true},
		bad: map[int]bool{}, warned: map[int]bool{}, refused: map[int]bool{},
		broken: map[netip.AddrPort]bool{}, stored: map[store.Belief]bool{},
	}
	for n := range users {
		w.users = append(w.users, &user{
			number: n, announced: map[int]rules.Announcement{}, link: rules.Connected,
			identity: message.Identity{MCPTTID: uri("sip:u%d@example.org", n), PublicID: uri("sip:u%d@ims.example.org", n)},
		})
	}
	w.boot()
	return w
}

// boot starts the daemon, with nothing but what the store holds.
func (w *world) boot() {
	w.started, w.taps = map[int]bool{}, map[mbmsif.TapID]mbmsif.Tap{}
	w.tapsByAddr = map[netip.AddrPort][]mbmsif.TapID{}
	w.unreadable, w.lastPacket = map[mbmsif.TapID]bool{}, map[mbmsif.TapID]time.Time{}
	w.watches = map[mbmsif.WatchID]*watch{}
	w.saving, w.attempts, w.apps, w.halted = nil, nil, nil, false
	w.rules = rules.New(rules.Config{
		Interface: "wwan0", ROHC: w.rohc, Hold: hold, Rand: rand.New(rand.NewPCG(1, 2)),
		LastPacket: func(id mbmsif.TapID) time.Time { w.looks++; return w.lastPacket[id] },
	})
	beliefs := slices.SortedFunc(maps.Keys(w.stored), func(a, b store.Belief) int {
		return slices.Compare(fmt.Append(nil, a), fmt.Append(nil, b))
	})
	for _, u := range w.users {
		u.User = w.rules.AddUser(u.identity)
		u.SetLink(u.link)
		for _, n := range slices.Sorted(maps.Keys(u.announced)) {
			u.Announce(u.announced[n])
		}
		for _, b := range beliefs {
			if b.User != u.identity.MCPTTID.Canonical() {
				continue
			}
			if err := u.Restore(b); err != nil {
				w.t.Fatalf("restoring: %v", err)
			}
		}
	}
	w.readRadio()
}

// settle does what the rules ask until they ask no more. The store and the
// server answer at once unless they are slow.
func (w *world) settle() {
	for turn := 0; ; turn++ {
		if turn > 100_000 {
			w.t.Fatalf("the rules do not come to rest")
		}
		effects := w.rules.Step(w.now)
		for _, e := range effects {
			w.perform(e)
		}
		switch {
		case len(effects) > 0:
		case w.saving != nil && !w.slowDisk:
			w.finishSave()
		case len(w.attempts) > 0 && !w.slowServer:
			answer := rules.Answer{Status: 200}
			if w.policy != nil {
				answer = w.policy(w.attempts[0])
			}
			w.answer(w.attempts[0], answer)
		default:
			if w.observer != nil {
				w.observer.settled()
			}
			return
		}
	}
}

func (w *world) perform(effect rules.Effect) {
	switch e := effect.(type) {
	case rules.StartBearer:
		n := bearerNumber(e.Bearer.BearerID)
		w.started[n] = true
		w.rules.SetReception(e.Bearer.BearerID, w.reception(n))
	case rules.StopBearer:
		delete(w.started, bearerNumber(e.ID))
	case rules.SetTap:
		w.taps[e.ID] = e.Tap
		if addr := e.Tap.Subchannel.Addr; !slices.Contains(w.tapsByAddr[addr], e.ID) {
			w.tapsByAddr[addr] = append(w.tapsByAddr[addr], e.ID)
		}
		if id := e.Tap.Watch.ID; w.watches[id] == nil {
			w.watches[id] = new(watch)
		}
		w.rules.SetJoined(e.Tap.Subchannel, w.joinError(e.Tap.Subchannel.Addr))
	case rules.RemoveTap:
		delete(w.taps, e.ID)
	case rules.Save:
		if w.saving != nil {
			w.t.Fatalf("two Saves at once")
		}
		w.saving = &e.Change
	case rules.Send:
		w.send(e)
	case rules.StopRetransmitting:
		w.attempts[slices.IndexFunc(w.attempts, func(f *attempt) bool { return f.ID == e.ID })].stopped = true
	case rules.Register:
		w.user(e.User).registers++
	case rules.KeepAlive:
		w.user(e.User).keepAlives++
	case rules.TellWatchers:
		u := w.user(e.User)
		u.watched = append(u.watched, e.Event)
	case rules.Tell:
		w.tell(e)
	}
}

func (w *world) user(id sipuri.URI) *user {
	return w.users[slices.IndexFunc(w.users, func(u *user) bool { return u.identity.MCPTTID == id })]
}

func (w *world) send(e rules.Send) {
	f := &attempt{Send: e, user: w.user(e.From.MCPTTID)}
	w.attempts = append(w.attempts, f)
	text := fmt.Sprintf("%v %d", e.Report.Status, bearerNumber(e.Report.Bearer))
	if !e.Report.Session.IsZero() {
		text += " " + e.Report.Session.User()
	}
	w.reports = append(w.reports, text)
	if w.observer != nil {
		w.observer.sent(f)
	}
}

func (w *world) tell(e rules.Tell) {
	a := w.apps[slices.IndexFunc(w.apps, func(a *app) bool { return a.id == e.Handle })]
	for _, event := range e.Events {
		text := event.EventName()
		switch event := event.(type) {
		case api.Mapped:
			a.sdp, a.bearer = event.SDP, bearerNumber(radio.BearerID{ID: event.Bearer})
			text += fmt.Sprint(" ", a.bearer)
		case api.Unmapped:
			text += " " + string(event.Reason)
		case api.PathChanged:
			text, a.broadcast = string(event.Path), event.Path == api.Broadcast
		}
		a.events = append(a.events, text)
	}
}

func (w *world) finishSave() {
	change := w.saving
	w.saving = nil
	if w.diskFails {
		w.rules.Saved(w.now, errors.New("disk full"))
		return
	}
	w.write(change)
	w.rules.Saved(w.now, nil)
}

func (w *world) write(change *store.Change) {
	for _, b := range change.Clear {
		delete(w.stored, b)
	}
	for _, b := range change.Put.Beliefs {
		w.stored[b] = true
	}
}

// arrive has the server act on a report, once.
func (w *world) arrive(f *attempt) {
	if !f.arrived && w.observer != nil {
		w.observer.arrived(f)
	}
	f.arrived = true
}

func (w *world) answer(f *attempt, a rules.Answer) {
	if a.Accepted() {
		w.arrive(f)
	}
	w.attempts = slices.DeleteFunc(w.attempts, func(other *attempt) bool { return other == f })
	w.rules.Answered(w.now, f.ID, a)
}

// pass lets time pass, with a stop at each of the rules' timers.
func (w *world) pass(d time.Duration) {
	end := w.now.Add(d)
	for next := w.rules.Next(); !next.IsZero() && next.Before(end); next = w.rules.Next() {
		if !next.After(w.now) {
			w.t.Fatalf("a timer is set for the past")
		}
		w.now = next
		w.settle()
	}
	w.now = end
	w.settle()
}

func (w *world) inArea(n int) bool {
	return w.state.Present && slices.Contains(w.state.Areas, areaOf(n))
}

func (w *world) reception(n int) radio.Reception {
	r := radio.Reception{Bad: w.bad[n], Warned: w.warned[n]}
	switch {
	case !w.started[n] || !w.inArea(n):
	case w.refused[n]:
		r.Activity = radio.Failed
	case w.unconfirmed:
		r.Activity = radio.Assumed
	default:
		r.Activity = radio.Active
	}
	return r
}

func (w *world) active(n int) bool { return w.reception(n).Activity >= radio.Assumed }

func (w *world) readRadio() {
	w.rules.SetRadio(w.state)
	for _, id := range w.rules.Started() {
		w.rules.SetReception(id, w.reception(bearerNumber(id)))
	}
	w.settle()
}

// cover puts the radio in the areas of these bearers and no others.
func (w *world) cover(bearers ...int) {
	w.state.Areas = nil
	for _, n := range bearers {
		w.state.Areas = append(w.state.Areas, areaOf(n))
	}
	w.readRadio()
}

func (w *world) joinError(addr netip.AddrPort) error {
	if w.broken[addr] {
		return errors.New("the interface is down")
	}
	return nil
}

func subchannelAt(addr netip.AddrPort) mbmsif.Subchannel {
	return mbmsif.Subchannel{Interface: "wwan0", Addr: addr}
}

func (w *world) breakSocket(addr netip.AddrPort, broken bool) {
	w.broken[addr] = broken
	w.rules.SetJoined(subchannelAt(addr), w.joinError(addr))
	w.settle()
}

// tapsAt returns the taps that read an address.
func (w *world) tapsAt(addr netip.AddrPort) []mbmsif.TapID {
	var ids []mbmsif.TapID
	for _, id := range w.tapsByAddr[addr] {
		if w.taps[id].Subchannel.Addr == addr && !w.broken[addr] {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (w *world) readable(id mbmsif.TapID) bool { return !w.unreadable[id] }

func (w *world) garble(addr netip.AddrPort, garbled bool) {
	for _, id := range w.tapsAt(addr) {
		w.unreadable[id] = garbled
		w.rules.SetReadable(id, !garbled)
	}
	w.settle()
}

func (w *world) control(addr netip.AddrPort, m subchannel.Message) {
	w.controlUnder(srtcp.Key{}, addr, m)
}

// controlUnder sends a message under a key; under the zero key it is clear.
func (w *world) controlUnder(key srtcp.Key, addr netip.AddrPort, m subchannel.Message) {
	taps := slices.DeleteFunc(w.tapsAt(addr), func(id mbmsif.TapID) bool {
		p := w.taps[id].Control
		return p.Required && p.Current != key || !p.Required && !key.IsZero()
	})
	w.rules.Control(w.now, mbmsif.Control{Subchannel: subchannelAt(addr), Message: m, Key: key, Taps: taps, Arrived: w.now.Add(-w.delay)})
	w.settle()
}

// controlling returns the bearer whose general purpose subchannel serves n.
func controlling(n int) int {
	if n == mediaOnly {
		return lte
	}
	return n
}

func mapMessage(g, n, place int) subchannel.Message {
	return subchannel.Message{
		Kind: subchannel.Map, Group: groupURI(g).String(), Bearer: bearerID(n),
		AudioLine: sdp.AudioLine, Media: mediaAddr(place), Floor: mediaAddr(place),
	}
}

func (w *world) mapGroup(g, n, place int) {
	w.control(generalAddr(controlling(n)), mapMessage(g, n, place))
}

func (w *world) unmapGroup(g int, on netip.AddrPort) {
	w.control(on, subchannel.Message{Kind: subchannel.Unmap, Group: groupURI(g).String()})
}

func (w *world) packet(place int) {
	for _, id := range w.tapsAt(mediaAddr(place)) {
		if w.now.Sub(w.lastPacket[id]) >= 500*time.Millisecond {
			w.rules.Heard(id)
		}
		w.lastPacket[id] = w.now
		w.weigh(w.taps[id].Watch)
	}
	w.settle()
}

// weigh counts a packet of speech towards a good verdict, if one is awaited.
func (w *world) weigh(setting mbmsif.Watch) {
	state := w.watches[setting.ID]
	if pause := w.now.Sub(state.last); pause <= time.Second && (setting.Withdrawn || state.verdict != mbmsif.Good) {
		state.speech += pause
	}
	state.last = w.now
	if state.speech >= setting.Hold {
		state.verdict, state.speech = mbmsif.Good, 0
		w.rules.Judged(w.now, mbmsif.Judged{Watch: setting.ID, Verdict: mbmsif.Good})
	}
}

// judge has the media plane find fault with the conversation at a place.
func (w *world) judge(place int, verdict mbmsif.Verdict) {
	for _, id := range w.tapsAt(mediaAddr(place)) {
		setting := w.taps[id].Watch
		was := w.watches[setting.ID].verdict
		w.watches[setting.ID] = &watch{verdict: verdict}
		if was != verdict {
			w.rules.Judged(w.now, mbmsif.Judged{Watch: setting.ID, Verdict: verdict})
		}
	}
	w.settle()
}

func (w *world) announce(u *user, a rules.Announcement) {
	u.announced[bearerNumber(a.BearerID)] = a
	u.Announce(a)
	w.settle()
}

func (w *world) cancel(u *user, n int) {
	delete(u.announced, n)
	u.Cancel(usage.Announcement{Bearer: radio.Bearer{BearerID: bearerID(n)}})
	w.settle()
}

func (w *world) join(u *user, g int, session sipuri.URI) *app {
	w.lastHandle++
	a := &app{id: w.lastHandle, user: u, group: g, session: session}
	a.Handle = u.Join(a.id, groupURI(g), rules.Listener{Session: session}, a)
	w.apps = append(w.apps, a)
	w.settle()
	return a
}

func (w *world) leave(a *app) {
	a.Leave()
	w.apps = slices.DeleteFunc(w.apps, func(other *app) bool { return other == a })
	w.settle()
}

// tapsOf returns the taps whose packets go to an app.
func (w *world) tapsOf(a *app) map[mbmsif.TapID]mbmsif.Tap {
	taps := make(map[mbmsif.TapID]mbmsif.Tap)
	for id, tap := range w.taps {
		if tap.Sink == a {
			taps[id] = tap
		}
	}
	return taps
}
