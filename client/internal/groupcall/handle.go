package groupcall

import (
	"cmp"
	"sync/atomic"
	"time"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/call"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/unicast"
	"mcpttd/client/sipuri"
)

// User is one user's groups.
type User struct {
	*call.User
	calls *Calls
}

// AddUser adds a user, who counts as not registered until it is told otherwise.
func (c *Calls) AddUser(account Account) *User { return &User{c.calls.AddUser(account), c} }

// Member is an app that joins a group.
type Member struct {
	ID    api.Handle
	Group sipuri.URI
	// Type is empty for a prearranged group.
	Type  api.CallType
	Conn  *server.Conn
	Rules *rules.User
}

// Handle is one app's place in a group.
type Handle struct {
	*call.Handle
	app *app
}

// Join adds an app to a group. It gets no event or frame before the next Step, so
// that the reply can go first.
func (u *User) Join(m Member) (*Handle, *api.Error) {
	if u.calls.config.UA == nil {
		return nil, api.Errorf(api.CodeUnsupported, `with mode = "app" the daemon holds no calls: use join`)
	}
	a := &app{Member: m, joined: time.Now()}
	h, refusal := u.User.Join(m.Group, cmp.Or(m.Type, api.Prearranged), func(s call.Stream) call.App {
		a.stream = s.(stream).Stream
		return a
	})
	if refusal != nil {
		return nil, refusal
	}
	return &Handle{h, a}, nil
}

// Leave gives back the floor and ends the app's frames. The rules then withdraw
// the session, and the next Step ends the leg if this was its last handle.
func (h *Handle) Leave() {
	h.Handle.Leave()
	if a := h.app; a.listener != nil {
		a.Conn.SetSpeaker(a.ID, nil)
		a.listener.Close()
		a.broadcast.Leave()
	}
}

// app is a handle's [call.App].
type app struct {
	Member
	stream *unicast.Stream

	// Both are nil until the first Listen.
	listener  *unicast.Listener
	broadcast *rules.Handle

	joined time.Time
	// lastFrame is the time from joined to the app's last frame, or 0. The
	// connection's goroutine writes it.
	lastFrame atomic.Int64
}

func (a *app) Tell(event api.Event) {
	switch e := event.(type) {
	case api.Affiliation:
		e.Handle = a.ID
		a.Conn.Send(e)
	case api.Call:
		e.Handle = a.ID
		a.Conn.Send(e)
	case api.FloorChanged:
		e.Handle = a.ID
		a.Conn.Send(e)
	}
}

func (a *app) Listen(s call.Session) {
	l := rules.Listener{Session: s.Identity}
	if !s.Identity.IsZero() {
		l.SSRC = &s.SSRC
	}
	for _, f := range s.Formats {
		l.Codecs = append(l.Codecs, rules.Codec{Name: f.Name, ClockRate: f.ClockRate})
	}
	if a.listener != nil {
		a.broadcast.Update(l)
		return
	}
	conn, id := a.Conn, a.ID
	a.listener = a.stream.Listen(func(buf []byte, unicast bool) { conn.Speech(id, buf, unicast) })
	a.broadcast = a.Rules.Join(id, a.Group, l, a.listener)
	conn.SetSpeaker(id, a.speak)
}

func (a *app) speak(packet []byte) {
	a.listener.Speak(packet)
	a.lastFrame.Store(int64(time.Since(a.joined)))
}

func (a *app) LastFrame() time.Time {
	if since := a.lastFrame.Load(); since != 0 {
		return a.joined.Add(time.Duration(since))
	}
	return time.Time{}
}

func (a *app) Talk(ports call.Ports, ssrc uint32) { ports.(*unicast.Leg).Talk(a.listener, ssrc) }
