package play

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/radio"
)

// maxUnicast is more than any packet that the server sends.
const maxUnicast = 2048

// app is a user's PTT app: a client of the daemon, and a UDP socket for each
// session that it takes part in.
type app struct {
	player *Player
	index  int
	user   sipuri.URI
	name   string
	socket string

	client  *api.Client // nil before the first join
	joined  map[string]api.Handle
	reading sync.WaitGroup

	mu    sync.Mutex
	calls map[api.Handle]*call
}

func newApp(p *Player, index int, user sipuri.URI, socket string) *app {
	return &app{
		player: p, index: index, user: user, name: cmp.Or(user.User(), user.String()), socket: socket,
		joined: map[string]api.Handle{}, calls: map[api.Handle]*call{},
	}
}

func (a *app) say(format string, args ...any) {
	a.player.timeline.line("app", "%s %s", a.name, fmt.Sprintf(format, args...))
}

func (a *app) join(ctx context.Context, name string) (err error) {
	if a.joined[name] != 0 {
		return fmt.Errorf("it is in %s already", name)
	}
	if a.client == nil {
		if a.client, err = api.Dial(ctx, a.socket); err != nil {
			return err
		}
		a.reading.Go(a.receive)
	}
	unicast, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	c := newCall(a.name, name, unicast)
	a.say("joins %s", name)
	a.player.server.SetParticipant(a.index, name, c)
	a.reading.Go(func() { readUnicast(c) })

	// The first event can come before Join has returned its handle.
	a.mu.Lock()
	defer a.mu.Unlock()
	g := a.player.scenario.Group(name)
	handle, err := a.client.Join(ctx, api.Join{User: a.user.String(), Group: g.ID.String(), Session: g.Session.String()})
	if err != nil {
		return errors.Join(err, unicast.Close())
	}
	a.joined[name], a.calls[handle] = handle, c
	a.player.calls = append(a.player.calls, c)
	return nil
}

func (a *app) leave(ctx context.Context, name string) error {
	handle := a.joined[name]
	if handle == 0 {
		return fmt.Errorf("it is not in %s", name)
	}
	a.say("leaves %s", name)
	a.player.server.SetParticipant(a.index, name, nil)
	c := a.call(handle)
	c.settle(ctx)
	delete(a.joined, name)
	return errors.Join(a.client.Leave(a.player.ctx, handle), c.unicast.Close())
}

// close leaves every session. Should a request fail, closing the client does it.
func (a *app) close(ctx context.Context) {
	for name, handle := range a.joined {
		a.player.server.SetParticipant(a.index, name, nil)
		_ = a.client.Leave(ctx, handle)
		_ = a.call(handle).unicast.Close()
	}
	if a.client != nil {
		_ = a.client.Close()
	}
	a.reading.Wait()
}

func (a *app) call(h api.Handle) *call {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.calls[h]
}

func readUnicast(c *call) {
	buffer := make([]byte, maxUnicast)
	for {
		n, err := c.unicast.Read(buffer)
		if err != nil {
			return
		}
		c.hear(api.Unicast, buffer[:n])
	}
}

func (a *app) receive() {
	for {
		event, err := a.client.Receive(context.Background())
		if err != nil {
			return
		}
		switch e := event.(type) {
		case api.Frame:
			if c := a.call(e.Handle); c != nil {
				c.hear(api.Broadcast, e.Packet)
			}
		case api.Mapped:
			// The change of path that follows is what a reader looks for.
			a.record(e.Handle, "mapped", a.bearerName(radio.BearerID{System: e.System, ID: e.Bearer}), nil)
		case api.PathChanged:
			a.record(e.Handle, string(e.Path), "", func(group string) { a.say("hears %s by %s", group, e.Path) })
		case api.Unmapped:
			a.record(e.Handle, "unmapped", "", func(group string) { a.say("is told that %s is unmapped (%s)", group, e.Reason) })
		case api.Paging:
			a.record(e.Handle, "paging", "", func(group string) { a.say("is paged for %s", group) })
		case api.Dropped:
			a.say("was too slow for %d packets", e.Count)
		case api.Disconnected:
			a.say("has lost the daemon: %v", e.Cause)
		case api.Reconnected:
			a.say("has the daemon again")
		}
	}
}

// record shows an event of a handle, if show is not nil, and lets steps expect it.
func (a *app) record(h api.Handle, kind, bearer string, show func(group string)) {
	c := a.call(h)
	if c == nil {
		return
	}
	if show != nil {
		show(c.group)
	}
	a.player.events.add(a.index, scenario.Event{Kind: kind, Bearer: bearer, Group: c.group})
}

func (a *app) bearerName(id radio.BearerID) string {
	for _, b := range a.player.scenario.Bearers {
		if b.Is(id) {
			return b.Name
		}
	}
	return id.ID.String()
}
