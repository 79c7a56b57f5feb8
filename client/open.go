package client

import (
	"cmp"
	"log/slog"
	"math/rand/v2"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/apps"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/reports"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/signalling"
	"mcpttd/client/internal/sipua"
	"mcpttd/client/internal/status"
	"mcpttd/client/internal/storage"
	"mcpttd/client/internal/users"
	"mcpttd/client/internal/watchers"
	"mcpttd/client/sipuri"
	"mcpttd/internal/wake"
	"mcpttd/mbmsif"
	"mcpttd/store"
)

// Open takes the store, the socket's path and the SIP port, and fails if another
// daemon has one of them. [Agent.Run] gives them back.
func Open(config Config) (_ *Agent, err error) {
	log := cmp.Or(config.Log, slog.Default())
	a := &Agent{log: log, radio: config.Radio, radioChanged: wake.New(), ready: make(chan struct{})}
	a.loop = loop.New(a.settle)
	defer func() {
		if err != nil {
			a.close()
		}
	}()

	disk, stored, err := store.Open(config.StorePath, log)
	if err != nil {
		return nil, err
	}
	a.onClose(func() {
		if err := disk.Close(); err != nil {
			log.Error("cannot close the store", "error", err)
		}
	})
	if a.socket, err = server.Reserve(server.Config{Path: config.Socket, Group: config.SocketGroup, Log: log}); err != nil {
		return nil, err
	}
	a.onClose(a.socket.Close)
	if a.plane, err = mbmsif.New(log); err != nil {
		return nil, err
	}
	a.onClose(a.plane.Close)

	var relay *signalling.Relay // nil with our own SIP stack
	var ua *sipua.UA            // nil with a relay
	if config.SIP.App {
		relay = signalling.NewRelay(a.loop)
		a.signalling = relay
	} else {
		own, err := signalling.Listen(a.loop, config.SIP.forUA(log))
		if err != nil {
			return nil, err
		}
		a.signalling, ua = own, own.UA
	}
	a.onClose(func() { a.signalling.Close() })

	a.rules = rules.New(rules.Config{
		Interface: config.Interface, ROHC: rules.ROHC(config.ROHC), Hold: config.Hold,
		MaxLoss: cmp.Or(config.MaxLoss, defaultMaxLoss), SpeechTimeout: cmp.Or(config.SpeechTimeout, defaultSpeechTimeout),
		Rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), LastPacket: a.plane.LastPacket,
	})
	a.storage = storage.New(a.loop, disk, a.resave)
	a.watchers = watchers.New(func(uid uint32, user sipuri.URI) bool { return a.users.WithID(user).Allows(uid) })
	a.reports = reports.New(a.loop, a.signalling, a.watchers, log)
	a.locator = locator.New(a.loop, a.reports)
	a.calls, err = groupcall.New(groupcall.Config{
		UA: ua, FirstPort: config.Calls.FirstPort, LastPort: config.Calls.LastPort, Codecs: config.Calls.Codecs,
		Post: a.loop.Post, Commit: a.storage.Save, Publish: a.watchers.Publish, Log: log,
	})
	if err != nil {
		return nil, err
	}
	a.onClose(a.calls.Close)
	a.users = users.New(users.Parts{
		Loop: a.loop, Rules: a.rules, Calls: a.calls, Locator: a.locator, Registrar: a.signalling, Watchers: a.watchers,
		Commit: a.storage.Commit, OwnSIP: !config.SIP.App, Log: log,
	})
	a.status = status.New(status.Parts{
		Loop: a.loop, Users: a.users, Plane: a.plane, Log: log,
		Version: config.Version, Radio: api.Radio{Backend: config.Backend, Interface: config.Interface},
	})
	a.apps = apps.New(apps.Parts{
		Loop: a.loop, Server: a.socket, Users: a.users, Watchers: a.watchers, Status: a.status,
		Relay: relay, Radio: a.radio, ReadRadio: a.readRadio, Reload: config.Reload, Check: config.Check, Log: log,
	})
	a.status.Sources = []status.Source{a.storage, a.signalling, a.reports, a.users, a.apps}

	if err := a.users.Set(loadUsers(config.Users), stored); err != nil {
		return nil, err
	}
	a.calls.Restore(stored.Legs)
	return a, nil
}

func loadUsers(list []User) []users.Configured {
	loaded := make([]users.Configured, len(list))
	for i, u := range list {
		loaded[i] = users.Load(users.Settings(u))
	}
	return loaded
}

func (a *Agent) onClose(release func()) { a.releases = append(a.releases, release) }

// close gives back what Open took, in the opposite order.
func (a *Agent) close() {
	a.loop.End()
	for i := len(a.releases) - 1; i >= 0; i-- {
		a.releases[i]()
	}
}
