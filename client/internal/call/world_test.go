package call

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/callmsg"
	"mcpttd/client/internal/sipbody"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/unicast"
	"mcpttd/client/message"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif/subchannel"
	"mcpttd/store"
)

func uri(text string) sipuri.URI {
	parsed, err := sipuri.Parse(text)
	if err != nil {
		panic(err)
	}
	return parsed
}

var (
	alice   = callmsg.Account{Identity: message.Identity{MCPTTID: uri("sip:alice@x")}, Server: uri("sip:psi@x"), ClientID: "urn:uuid:1"}
	home    = netip.MustParseAddr("192.0.2.1")
	abroad  = netip.MustParseAddr("198.51.100.1")
	present = api.Registration{State: api.Registered}
)

// world is all that surrounds the calls of one user. It records what they do,
// and fails the test if they break the rules of an interface.
type world struct {
	t     testing.TB
	now   time.Time
	rand  *rand.Rand
	calls *Calls
	user  *User

	requests []*sent  // unanswered
	jobs     []func() // callbacks that are due
	dialogs  []*fakeDialog
	streams  map[string]*fakeStream // by the group's user part
	disk     map[string]store.Leg
	slowDisk bool
	noPorts  bool
	lastPort uint16
}

// sent is a request of the client's.
type sent struct {
	message.Request
	dialog *fakeDialog
	done   func(sipua.Response)
}

func newWorld(t testing.TB, seed uint64) *world {
	w := &world{t: t, now: time.Unix(1e9, 0), rand: rand.New(rand.NewPCG(seed, 1)), disk: map[string]store.Leg{}}
	w.start()
	return w
}

// start starts the daemon, or starts it again after a crash.
func (w *world) start() {
	w.requests, w.jobs, w.streams = nil, nil, map[string]*fakeStream{}
	for _, d := range w.dialogs {
		d.ended = true
	}
	w.calls = New(Config{
		Formats: []callmsg.Format{{PayloadType: 96, Codec: callmsg.Codec{Name: "AMR-WB", ClockRate: 16000}}},
		SIP:     w, Store: w, Publish: func(sipuri.URI, api.Event) {}, Now: func() time.Time { return w.now }, Rand: w.rand,
		NewStream: func(g *Group) Stream {
			w.streams[g.id.User()] = &fakeStream{w: w, group: g}
			return w.streams[g.id.User()]
		},
	})
	w.user = w.calls.AddUser(alice)
	w.calls.Restore(slices.SortedFunc(maps.Values(w.disk), func(a, b store.Leg) int { return strings.Compare(a.Group, b.Group) }))
	w.calls.SetAddress(home)
	w.user.SetRegistration(present, true)
	w.step()
}

func (w *world) step() {
	for w.calls.Step(); len(w.jobs) > 0; w.calls.Step() {
		job := w.jobs[0]
		w.jobs = w.jobs[1:]
		job()
	}
}

// pass lets time go by. The calls are stepped only when they have asked for it.
func (w *world) pass(d time.Duration) {
	end := w.now.Add(d)
	for next := w.calls.Next(); !next.IsZero() && !next.After(end); next = w.calls.Next() {
		if !next.After(w.now) {
			w.t.Fatalf("the timer is set to %v ago", w.now.Sub(next))
		}
		w.now = next
		w.step()
	}
	w.now = end
}

func (w *world) Put(leg store.Leg, done func()) {
	w.disk[leg.Group] = leg
	if !w.slowDisk {
		w.jobs = append(w.jobs, done)
	}
}

func (w *world) Delete(leg store.Leg) { delete(w.disk, leg.Group) }

func (w *world) send(method, to string, c sipua.Content, d *fakeDialog, done func(sipua.Response)) {
	w.requests = append(w.requests, &sent{message.Request{Method: method, URI: to, Headers: c.Headers, Body: c.Body}, d, done})
}

func (w *world) Publish(out message.Outbound, done func(sipua.Response)) {
	event := out.Request().Value("Event")
	if slices.ContainsFunc(w.requests, func(s *sent) bool { return s.Value("Event") == event }) {
		w.t.Fatalf("two PUBLISHes for %s are under way", event)
	}
	w.send("PUBLISH", event, sipua.Content{Headers: out.Headers, Body: out.Body}, nil, done)
}

func (w *world) Invite(out message.Outbound, done func(sipua.Response)) Dialog {
	d := w.newDialog()
	w.send("INVITE", out.To.User(), sipua.Content{Headers: out.Headers, Body: out.Body}, d, func(r sipua.Response) {
		d.confirmed, d.held = r.Status == 200, r.Status == 200
		d.ended = !d.confirmed
		done(r)
	})
	return d
}

func (w *world) Bye(s sipua.DialogState, done func(sipua.Result)) {
	i := slices.IndexFunc(w.dialogs, func(d *fakeDialog) bool { return d.id == s.CallID })
	w.dialogs[i].bye(done)
}

// fakeDialog is a dialog whose session identity is sip:ID@x.
type fakeDialog struct {
	w                *world
	id               string
	confirmed, ended bool
	held             bool // by the server
	answer           sipua.Content
	refusal          *message.Refusal
}

func (w *world) newDialog() *fakeDialog {
	w.dialogs = append(w.dialogs, &fakeDialog{w: w, id: fmt.Sprint("s", len(w.dialogs)+1)})
	return w.dialogs[len(w.dialogs)-1]
}

func (d *fakeDialog) want(confirmed bool, what string) {
	if d.ended || d.confirmed != confirmed {
		d.w.t.Fatalf("%s in a dialog that is %+v", what, *d)
	}
}

func (d *fakeDialog) State() sipua.DialogState {
	return sipua.DialogState{CallID: d.id, Target: "sip:" + d.id + "@x"}
}

func (d *fakeDialog) Accept(_ message.Identity, c sipua.Content) {
	d.want(false, "Accept")
	d.confirmed, d.held, d.answer = true, true, c
}

func (d *fakeDialog) Refuse(r *message.Refusal) {
	d.want(false, "Refuse")
	d.ended, d.refusal = true, r
}

func (d *fakeDialog) Reinvite(c sipua.Content, done func(sipua.Response)) {
	d.refresh("re-INVITE", c, done)
}
func (d *fakeDialog) Update(c sipua.Content, done func(sipua.Response)) { d.refresh("UPDATE", c, done) }

func (d *fakeDialog) refresh(method string, c sipua.Content, done func(sipua.Response)) {
	d.want(true, method)
	if slices.ContainsFunc(d.w.requests, func(s *sent) bool { return s.dialog == d }) {
		d.w.t.Fatalf("%s while another request of its dialog is under way", method)
	}
	d.w.send(method, d.id, c, d, done)
}

func (d *fakeDialog) Hangup(done func(sipua.Result)) {
	d.want(d.confirmed, "Hangup")
	d.ended = true
	if d.confirmed {
		d.bye(done)
		return
	}
	d.w.requests = slices.DeleteFunc(d.w.requests, func(s *sent) bool { return s.dialog == d })
	d.w.send("CANCEL", d.id, sipua.Content{}, nil, func(r sipua.Response) { done(r.Result) })
}

func (d *fakeDialog) bye(done func(sipua.Result)) {
	d.w.send("BYE", d.id, sipua.Content{}, nil, func(r sipua.Response) {
		d.held = d.held && temporary(r.Result)
		done(r.Result)
	})
}

func (d *fakeDialog) Forget() {
	d.want(true, "Forget")
	d.ended, d.held = true, false // a server drops the leg that it replaces
}

// end is the server's BYE or CANCEL.
func (d *fakeDialog) end() {
	d.ended, d.held = true, false
	d.w.calls.DialogEnded(d, sipua.ErrBye)
	d.w.step()
}

type fakeStream struct {
	w          *world
	group      *Group
	ports      *fakePorts // while open
	talker     *fakeApp
	talkerSSRC uint32
	floor      []subchannel.FloorMessage // sent, and not taken by the test yet
}

func (s *fakeStream) Open(local netip.Addr) (Ports, error) {
	if s.ports != nil {
		s.w.t.Fatal("a group has two sets of ports")
	}
	if s.w.noPorts {
		return nil, errors.New("all ports are in use")
	}
	s.w.lastPort += 4
	s.ports = &fakePorts{stream: s, local: unicast.Addresses{
		Speech: netip.AddrPortFrom(local, s.w.lastPort), Floor: netip.AddrPortFrom(local, s.w.lastPort+2),
	}}
	return s.ports, nil
}

func (s *fakeStream) Mute()                 { s.talker = nil }
func (s *fakeStream) LastSpeech() time.Time { return time.Time{} }

func (s *fakeStream) Close() {
	if s.ports != nil {
		s.w.t.Fatal("a group is left with its ports open")
	}
	delete(s.w.streams, s.group.id.User())
}

// receive passes on a floor message of the server's.
func (s *fakeStream) receive(m subchannel.FloorMessage) {
	s.group.FloorMessage(s.ports, m)
	s.w.step()
}

type fakePorts struct {
	stream *fakeStream
	local  unicast.Addresses
	server unicast.Server
	early  bool
}

func (p *fakePorts) Local() unicast.Addresses { return p.local }

func (p *fakePorts) Connect(s unicast.Server) error {
	if p.server.Speech.IsValid() && p.server.Addresses != s.Addresses && !p.early {
		p.stream.w.t.Fatal("the server has moved, and its first packets were not kept")
	}
	p.server = s
	return nil
}

func (p *fakePorts) KeepEarly(keep bool) { p.early = keep }

func (p *fakePorts) SendFloor(packet []byte) error {
	s := p.stream
	m, err := subchannel.ParseFloor(packet)
	if err != nil || m.Kind == subchannel.FloorRelease && s.talker != nil {
		s.w.t.Fatalf("%v (%v) leaves while speech may", m.Kind, err)
	}
	s.floor = append(s.floor, m)
	return nil
}

func (p *fakePorts) Close() {
	if p.stream.ports == p {
		p.stream.ports, p.stream.talker = nil, nil
	}
}

type fakeApp struct {
	*Handle
	w       *world
	stream  *fakeStream
	events  []api.Event // not taken by the test yet
	session Session
	call    api.Call
	floor   api.FloorChanged
	// key is down from a request until the app lets go, or hears that it has ended.
	key       bool
	lastFrame time.Time
}

func (w *world) join(group string, kind api.CallType) *fakeApp {
	w.t.Helper()
	a := &fakeApp{w: w}
	var refusal *api.Error
	a.Handle, refusal = w.user.Join(uri("sip:"+group+"@x"), kind, func(s Stream) App {
		a.stream = s.(*fakeStream)
		return a
	})
	if refusal != nil {
		w.t.Fatal(refusal)
	}
	w.step()
	return a
}

func (a *fakeApp) Listen(s Session) { a.session = s }

func (a *fakeApp) LastFrame() time.Time { return a.lastFrame }

func (a *fakeApp) Talk(ports Ports, ssrc uint32) {
	if ports != a.stream.ports {
		a.w.t.Fatal("speech leaves by closed ports")
	}
	a.stream.talker, a.stream.talkerSSRC = a, ssrc
}

func (a *fakeApp) Tell(event api.Event) {
	a.events = append(a.events, event)
	switch e := event.(type) {
	case api.Call:
		a.call = e
	case api.FloorChanged:
		a.floor = e
		if (e.State == api.FloorGranted) != (a.stream.talker == a) {
			a.w.t.Fatalf("the app hears %q, and its speech does not follow", e.State)
		}
		a.key = a.key && e.State != api.FloorDenied && e.State != api.FloorRevoked
	}
}

// press and cancelEmergency return the code of a refusal, or "".
func (a *fakeApp) press(r api.FloorRequest) api.Code {
	refusal := a.RequestFloor(r)
	a.key = a.key || refusal == nil
	return a.w.replied(refusal)
}

func (a *fakeApp) cancelEmergency() api.Code { return a.w.replied(a.CancelEmergency()) }

func (w *world) replied(refusal *api.Error) api.Code {
	w.step()
	if refusal == nil {
		return ""
	}
	return refusal.Code
}

func (a *fakeApp) release() {
	a.key = false
	a.ReleaseFloor()
	if a.stream.talker == a {
		a.w.t.Fatal("speech may leave after the release")
	}
	a.w.step()
}

func (a *fakeApp) leave() {
	a.Leave()
	a.w.step()
}

// serverSDP returns the server's offer or answer.
func serverSDP(floorOptions string) string {
	return "v=0\r\nc=IN IP4 192.0.2.9\r\nm=audio 4000 RTP/AVP 96\r\nm=application 4002 udp MCPTT\r\na=fmtp:MCPTT " + floorOptions + "\r\n"
}

func withBody(method, sdp, params string) message.Request {
	contentType, body := sipbody.Pack(
		sipbody.Part{Type: "application/sdp", Content: []byte(sdp)},
		sipbody.Part{Type: "application/vnd.3gpp.mcptt-info+xml", Content: []byte("<mcpttinfo><mcptt-Params>" + params + "</mcptt-Params></mcpttinfo>")},
	)
	return message.Request{Method: method, Headers: []message.Header{{Name: "Content-Type", Value: contentType}}, Body: body}
}

func groupCall(group string) string {
	return "<session-type>prearranged</session-type><mcptt-calling-user-id>sip:bob@x</mcptt-calling-user-id>" +
		"<mcptt-calling-group-id>sip:" + group + "@x</mcptt-calling-group-id>"
}

// invite is the server's INVITE.
func (w *world) invite(sdp, params string) *fakeDialog {
	d := w.newDialog()
	w.calls.Invited(d, alice.Identity, withBody("INVITE", sdp, params))
	w.step()
	return d
}

// request is the server's request in a dialog.
func (d *fakeDialog) request(r message.Request) (content sipua.Content, status int) {
	d.w.calls.Request(d, r, func(c sipua.Content, refusal *message.Refusal) {
		content, status = c, 200
		if refusal != nil {
			status = refusal.Status
		}
	})
	d.w.step()
	return content, status
}

// respond answers a request. headers are names and values in turn.
func (w *world) respond(s *sent, result sipua.Result, sdp string, headers ...string) {
	r := sipua.Response{Result: result, Body: []byte(sdp), Headers: []message.Header{{Name: "Content-Type", Value: "application/sdp"}}}
	for pair := range slices.Chunk(headers, 2) {
		r.Headers = append(r.Headers, message.Header{Name: pair[0], Value: pair[1]})
	}
	w.requests = slices.DeleteFunc(w.requests, func(other *sent) bool { return other == s })
	s.done(r)
	w.step()
}

func (s *sent) has(text string) bool { return strings.Contains(string(s.Body), text) }

// accept answers 200, and takes an implicit floor request.
func (w *world) accept(s *sent, headers ...string) {
	var sdp string
	switch {
	case s.has("mc_implicit_request"):
		sdp = serverSDP("mc_implicit_request")
	case s.has("m=audio"):
		sdp = serverSDP("")
	}
	w.respond(s, sipua.Result{Status: 200}, sdp, headers...)
}
