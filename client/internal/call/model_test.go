package call

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/sipua"
	"mcpttd/mbmsif/subchannel"
)

var modelRuns = flag.Int("model.runs", 100, "seeds of TestModel")

var modelGroups = map[string]api.CallType{"g": api.Prearranged, "c": api.Chat}

// model puts apps, a server and a bad network around a world.
type model struct {
	*world
	apps    []*fakeApp
	floors  map[*fakeStream]*arbiter
	network []func() // floor messages on their way
	// affiliation is the body of the last PUBLISH that the server has accepted.
	affiliation *sent
	grants      int
}

// arbiter is the server's floor control for one group.
type arbiter struct {
	ours, bobs, queued bool
	sequence           uint16
	// heard is whether a Floor Granted has reached the client since it last let go or asked.
	heard bool
}

// TestModel plays random events, with floor messages that are lost, repeated and
// reordered, and SIP requests that fail in every way. It checks after each that
// speech leaves only with the floor. It then lets all heal, and checks that no
// floor, leg or affiliation is left behind.
func TestModel(t *testing.T) {
	grants := 0
	for seed := range uint64(*modelRuns) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &model{world: newWorld(t, seed), floors: map[*fakeStream]*arbiter{}}
			for range 600 {
				m.event()
				m.check()
			}
			m.finish()
			grants += m.grants
		})
	}
	if grants < *modelRuns && flag.Lookup("test.run").Value.String() == "" {
		t.Errorf("only %d steps had a talker, so the model shows little", grants)
	}
}

func pick[T any](m *model, list []T) (item T, ok bool) {
	if len(list) == 0 {
		return item, false
	}
	return list[m.rand.IntN(len(list))], true
}

func (m *model) chance(percent int) bool { return m.rand.IntN(100) < percent }

func (m *model) event() {
	group, _ := pick(m, []string{"g", "c"})
	app, hasApp := pick(m, m.apps)
	dialog, hasDialog := pick(m, slices.DeleteFunc(slices.Clone(m.dialogs), func(d *fakeDialog) bool { return d.ended || !d.confirmed }))
	request, hasRequest := pick(m, m.requests)
	switch n := m.rand.IntN(200); {
	case n < 50 && len(m.network) > 0:
		i := m.rand.IntN(min(len(m.network), 3))
		deliver := m.network[i]
		if !m.chance(10) {
			m.network = slices.Delete(m.network, i, i+1)
		}
		if !m.chance(15) {
			deliver()
		}
	case n < 90 && hasRequest:
		m.answer(request, m.chance(20))
	case n < 110:
		m.pass(time.Duration(m.rand.IntN(600)) * time.Millisecond)
	case n < 112:
		m.pass(time.Duration(m.rand.IntN(60)) * time.Second)
	case n < 135 && hasApp:
		app.press(api.FloorRequest{Emergency: m.chance(10)})
	case n < 138 && hasApp:
		app.lastFrame = m.now
	case n < 155 && hasApp:
		app.release()
	case n < 170 && hasApp:
		m.bobTalks(app.stream)
	case n < 176 && len(m.apps) < 4:
		m.apps = append(m.apps, m.join(group, modelGroups[group]))
	case n < 179 && hasApp:
		m.apps = slices.DeleteFunc(m.apps, func(a *fakeApp) bool { return a == app })
		app.leave()
	case n < 184:
		m.invite(serverSDP(""), groupCall(group))
	case n < 187 && hasDialog:
		dialog.end()
	case n < 190 && hasDialog:
		dialog.request(withBody("INVITE", serverSDP(""), fmt.Sprintf("<emergency-ind>%t</emergency-ind>", m.chance(50))))
	case n < 192 && hasApp:
		app.cancelEmergency()
	case n < 194:
		address, _ := pick(m, []netip.Addr{home, home, abroad, abroad, {}})
		m.calls.SetAddress(address)
	case n < 195:
		m.user.SetRegistration(present, true)
	case n < 199:
		m.slowDisk, m.noPorts = m.chance(30), m.chance(10)
	case m.chance(30):
		m.crash()
	}
	m.step()
	m.collect()
}

func (m *model) crash() {
	for _, d := range m.dialogs {
		// The store has one leg for each group. The server's timer ends any older one.
		d.held = d.held && (m.disk["sip:g@x"].Session == d.State().Target || m.disk["sip:c@x"].Session == d.State().Target)
	}
	m.apps, m.network, m.affiliation = nil, nil, nil
	m.start()
}

func (m *model) answer(s *sent, badly bool) {
	if badly {
		result, _ := pick(m, []sipua.Result{
			{}, {Status: 403}, {Status: 403, Warning: 120}, {Status: 404, Warning: 141}, {Status: 405}, {Status: 408},
			{Status: 412}, {Status: 422}, {Status: 481}, {Status: 491}, {Status: 503, RetryAfter: 3 * time.Second},
		})
		if s.URI == "presence" && !temporary(result) && s.Value("Expires") == "0" {
			m.affiliation = nil // the server says that there is nothing to remove
		}
		m.respond(s, result, "", "Min-SE", "2000")
		return
	}
	if s.URI == "presence" {
		m.affiliation = s
	}
	for group, stream := range m.streams {
		if s.has("mc_implicit_request") && s.has("sip:"+group+"@x") && !s.dialog.ended {
			m.arbitrate(stream, subchannel.FloorRequest)
		}
	}
	m.accept(s, "Session-Expires", "90")
}

func (m *model) arbiter(s *fakeStream) *arbiter {
	if m.floors[s] == nil {
		m.floors[s] = new(arbiter)
	}
	return m.floors[s]
}

// collect puts the client's floor messages on the network.
func (m *model) collect() {
	for _, name := range []string{"g", "c"} {
		s := m.streams[name]
		if s == nil {
			continue
		}
		for _, message := range s.floor {
			if message.Kind != subchannel.FloorAck {
				m.arbiter(s).heard = m.arbiter(s).heard && s.talker != nil
				m.network = append(m.network, func() { m.arbitrate(s, message.Kind) })
			}
		}
		s.floor = nil
	}
}

func (m *model) arbitrate(s *fakeStream, kind subchannel.FloorKind) {
	switch a := m.arbiter(s); {
	case kind == subchannel.FloorRelease && a.bobs:
		a.queued = false
		m.tell(s, taken)
	case kind == subchannel.FloorRelease:
		a.ours = false
		m.tell(s, idle)
	case !a.bobs:
		a.ours, a.queued = true, false
		m.tell(s, granted)
		m.tell(s, subchannel.FloorMessage{Kind: subchannel.FloorTaken, Talker: "sip:alice@x"})
	case m.chance(50):
		a.queued = true
		m.tell(s, subchannel.FloorMessage{Kind: subchannel.FloorQueueInfo, Position: 1})
	default:
		m.tell(s, subchannel.FloorMessage{Kind: subchannel.FloorDeny, Cause: 1})
	}
}

// bobTalks has another user take the floor, by pre-emption if need be, or give it back.
func (m *model) bobTalks(s *fakeStream) {
	a := m.arbiter(s)
	if a.ours {
		m.tell(s, subchannel.FloorMessage{Kind: subchannel.FloorRevoke, Cause: 4})
	}
	a.ours, a.bobs = false, !a.bobs
	if a.bobs {
		m.tell(s, taken)
		return
	}
	m.tell(s, idle)
	if a.queued {
		m.arbitrate(s, subchannel.FloorRequest)
	}
}

func (m *model) tell(s *fakeStream, message subchannel.FloorMessage) {
	a, ports := m.arbiter(s), s.ports
	a.sequence++
	message.Sequence, message.AckRequired = a.sequence, m.chance(30)
	byBearer := (message.Kind == subchannel.FloorTaken || message.Kind == subchannel.FloorIdle) && m.chance(40)
	m.network = append(m.network, func() {
		switch {
		case byBearer:
			s.group.FloorMessage(nil, message)
		case ports != nil:
			a.heard = a.heard || message.Kind == subchannel.FloorGranted && ports == s.ports
			s.group.FloorMessage(ports, message)
		}
	})
}

func (m *model) check() {
	for _, a := range m.apps {
		talks := a.stream.talker == a
		if talks {
			m.grants++
		}
		switch {
		case talks && (!a.key || a.floor.State != api.FloorGranted || !m.arbiter(a.stream).heard):
			m.t.Fatalf("speech without the floor: key %t, %+v, %+v", a.key, a.floor, m.arbiter(a.stream))
		case !talks && a.key && a.floor.State == api.FloorGranted:
			m.t.Fatal("the app believes that it is heard")
		case a.session.Identity.String() != a.call.Session:
			m.t.Fatalf("the rules have the session %q, and the app %+v", a.session.Identity, a.call)
		case a.call.State == api.CallEstablished && a.stream.ports == nil:
			m.t.Fatal("a call has no ports")
		}
	}
	live, open := 0, 0
	for _, d := range m.dialogs {
		if !d.ended {
			live++
		}
	}
	for _, s := range m.streams {
		if s.ports != nil {
			open++
		}
		if s.talker != nil && !slices.Contains(m.apps, s.talker) {
			m.t.Fatal("an app that has left may talk")
		}
	}
	if live != open || live != len(m.calls.dialogs) {
		m.t.Fatalf("%d dialogs, of which %d are known, and %d sets of ports", live, len(m.calls.dialogs), open)
	}
}

// heal runs a faultless network and server for a time.
func (m *model) heal(d time.Duration) {
	for end := m.now.Add(d); m.now.Before(end); m.pass(250 * time.Millisecond) {
		for m.collect(); len(m.network)+len(m.requests) > 0; m.collect() {
			if len(m.network) > 0 {
				deliver := m.network[0]
				m.network = m.network[1:]
				deliver()
				m.step()
			} else {
				m.answer(m.requests[0], false)
			}
			m.check()
		}
	}
}

func (m *model) finish() {
	m.slowDisk, m.noPorts = false, false
	m.calls.SetAddress(home)
	m.step()
	m.heal(65 * time.Second)
	for _, a := range m.apps {
		if a.key && a.floor.State == api.FloorPending {
			m.t.Fatal("a request is never answered")
		}
		if !m.affiliation.has(a.group.id.String()) || a.group.kind == api.Chat && a.call.State != api.CallEstablished {
			m.t.Fatalf("not restored: %+v", a.group.status())
		}
		a.release()
	}
	m.heal(2 * time.Second)

	// Each app can talk now, and its floor goes back.
	for _, a := range m.apps {
		floor := m.arbiter(a.stream)
		floor.bobs = false
		a.press(normal)
		m.heal(2 * time.Second)
		if a.stream.talker != a {
			m.t.Fatalf("the app cannot talk: %+v", a.floor)
		}
		a.release()
		m.heal(2 * time.Second)
		if floor.ours || floor.queued {
			m.t.Fatalf("the floor is left behind: %+v", floor)
		}
	}

	m.calls.Stop()
	m.step()
	m.heal(time.Second)
	held := slices.IndexFunc(m.dialogs, func(d *fakeDialog) bool { return d.held || !d.ended })
	if held >= 0 || len(m.disk) > 0 || !m.calls.Stopped() {
		m.t.Fatalf("left behind: dialog %d, stored %v", held, m.disk)
	}
	if m.affiliation != nil && m.affiliation.Value("Expires") != "0" {
		m.t.Fatal("the user is still affiliated")
	}
}
