package play

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/cmd/mcpttsim/internal/pf"
)

// maxUnicast is more than any packet that the server sends.
const maxUnicast = 2048

// app is a user's PTT app, and a client of the daemon.
type app struct {
	player *Player
	index  int
	user   sipuri.URI
	name   string
	socket string

	client  *api.Client // nil before the first join
	joined  map[string]*membership
	reading sync.WaitGroup

	mu      sync.Mutex
	handles map[api.Handle]*membership
}

// membership is one join of a group.
type membership struct {
	*call
	handle api.Handle
	// unicast is nil if the daemon holds the call. Otherwise it stands in for the
	// leg that the app's own call control would have.
	unicast *net.UDPConn
	// encoding is that of the call's unicast speech. Only the receiver uses it.
	encoding pf.Encoding
	button   button
}

func newApp(p *Player, index int, user sipuri.URI, socket string) *app {
	return &app{
		player: p, index: index, user: user, name: cmp.Or(user.User(), user.String()), socket: socket,
		joined: map[string]*membership{}, handles: map[api.Handle]*membership{},
	}
}

func (a *app) say(format string, args ...any) {
	a.player.timeline.line("app", "%s %s", a.name, fmt.Sprintf(format, args...))
}

// join enters a group: by group.join if the daemon is to hold its calls, or else by join.
func (a *app) join(ctx context.Context, name string, groupJoin bool) (err error) {
	if a.joined[name] != nil {
		return fmt.Errorf("it is in %s already", name)
	}
	if a.client == nil {
		if a.client, err = api.Dial(ctx, a.socket); err != nil {
			return err
		}
		a.reading.Go(a.receive)
	}
	m := &membership{call: newCall(a.name, name, groupJoin)}
	var direct netip.AddrPort
	if !groupJoin {
		if m.unicast, err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			return err
		}
		direct = m.unicast.LocalAddr().(*net.UDPAddr).AddrPort()
		a.reading.Go(func() { a.readUnicast(m) })
	}
	a.say("joins %s", name)
	a.player.server.SetParticipant(a.index, name, m.call, direct)

	// The first event can come before the join has returned its handle.
	a.mu.Lock()
	defer a.mu.Unlock()
	g := a.player.scenario.Group(name)
	if groupJoin {
		m.handle, err = a.client.JoinGroup(ctx, api.GroupJoin{User: a.user.String(), Group: g.ID.String(), Type: api.CallType(g.Type)})
	} else {
		m.handle, err = a.client.Join(ctx, api.Join{User: a.user.String(), Group: g.ID.String(), Session: g.Session.String()})
	}
	if err != nil {
		return errors.Join(err, m.closeUnicast())
	}
	a.joined[name], a.handles[m.handle] = m, m
	a.player.calls = append(a.player.calls, m.call)
	return nil
}

// in returns the app's membership of a group.
func (a *app) in(name string) (*membership, error) {
	if a.joined[name] == nil {
		return nil, fmt.Errorf("it is not in %s", name)
	}
	return a.joined[name], nil
}

func (a *app) leave(ctx context.Context, name string) error {
	m, err := a.in(name)
	if err != nil {
		return err
	}
	a.say("leaves %s", name)
	if err := m.button.stop(); err != nil {
		return err
	}
	m.settleSpoken(ctx)
	a.player.server.Excuse(a.index, name)
	m.settle(ctx)
	delete(a.joined, name)
	return errors.Join(a.client.Leave(a.player.ctx, m.handle), m.closeUnicast())
}

// close leaves every group. Should a request fail, closing the client does it.
func (a *app) close(ctx context.Context) {
	for name, m := range a.joined {
		_ = m.button.stop()
		a.player.server.Excuse(a.index, name)
		_ = a.client.Leave(ctx, m.handle)
		_ = m.closeUnicast()
	}
	if a.client != nil {
		_ = a.client.Close()
	}
	a.reading.Wait()
}

func (m *membership) closeUnicast() error {
	if m.unicast == nil {
		return nil
	}
	return m.unicast.Close()
}

func (a *app) readUnicast(m *membership) {
	buffer := make([]byte, maxUnicast)
	for {
		n, err := m.unicast.Read(buffer)
		if err != nil {
			return
		}
		a.hear(m, api.Unicast, buffer[:n])
	}
}

// hear checks a packet, and records the speech that the first user hears.
func (a *app) hear(m *membership, path api.Path, packet []byte) {
	if m.hear(path, packet) && a.index == 0 {
		a.player.record(packet)
	}
}
