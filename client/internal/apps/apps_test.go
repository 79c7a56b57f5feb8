package apps

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"mcpttd/api"
	"mcpttd/api/server"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/locator"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/signalling"
	"mcpttd/client/internal/status"
	"mcpttd/client/internal/users"
	"mcpttd/client/internal/watchers"
	"mcpttd/client/sipuri"
	"mcpttd/radio"
	"mcpttd/store"
	"mcpttd/test/testenv"
)

const alice = "sip:alice@example.org"

var fire = api.Join{Group: "sip:fire@example.org", Session: "sip:call@example.org"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectCode(t *testing.T, want api.Code, err error) {
	t.Helper()
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

// bench is a Service in app mode, on a real socket, with one user.
type bench struct {
	*Service
	t    *testing.T
	path string
	log  strings.Builder // the loop's
}

func newBench(t *testing.T, reload func(context.Context) (api.ReloadReply, error)) *bench {
	t.Helper()
	b := &bench{t: t, path: filepath.Join(testenv.SocketDir(t), "api.sock")}
	l, log := loop.New(func() {}), slog.New(slog.NewTextHandler(&b.log, nil))
	socket, err := server.Reserve(server.Config{Path: b.path})
	must(t, err)
	must(t, socket.Listen())
	calls, err := groupcall.New(groupcall.Config{})
	must(t, err)
	relay, watching := signalling.NewRelay(l), watchers.New(func(uint32, sipuri.URI) bool { return true })
	roster := users.New(users.Parts{
		Loop: l, Rules: rules.New(rules.Config{Rand: rand.New(rand.NewPCG(1, 2))}), Calls: calls, Locator: locator.New(l, nil),
		Registrar: relay, Watchers: watching, Commit: func(store.Change) error { return nil }, Log: log,
	})
	id, err := sipuri.Parse(alice)
	must(t, err)
	must(t, roster.Set([]users.Configured{users.Load(users.Settings{MCPTTID: id, PublicID: id})}, store.Contents{}))
	b.Service = New(Parts{
		Loop: l, Server: socket, Users: roster, Watchers: watching, Status: new(status.Board), Relay: relay, Reload: reload, Log: log,
	})

	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = socket.Run(t.Context(), b) }) // it only ends with the test
	running.Go(func() {
		defer l.End()
		for t.Context().Err() == nil {
			select {
			case <-l.Posted():
				l.RunPosted()
			case job := <-l.Requests():
				job()
			case <-t.Context().Done():
			}
		}
	})
	return b
}

func (b *bench) dial() *api.Client {
	b.t.Helper()
	c, err := api.Dial(b.t.Context(), b.path)
	must(b.t, err)
	b.t.Cleanup(func() { c.Close() })
	return c
}

func (b *bench) expect(c *api.Client, events ...api.Event) {
	b.t.Helper()
	for _, want := range events {
		if got, err := c.Receive(b.t.Context()); got != want {
			b.t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestHandleLivesFromJoinToRevocation(t *testing.T) {
	b, ctx := newBench(t, nil), t.Context()
	app, watcher := b.dial(), b.dial()
	must(t, watcher.Watch(ctx))
	h, err := app.Join(ctx, fire)
	must(t, err)
	expectCode(t, api.CodeBadRequest, app.RequestFloor(ctx, api.FloorRequest{Handle: h}))

	must(t, b.Loop.Call(ctx, func() {
		b.Tell(1, api.Mapped{Handle: 1, System: radio.MBMS, Bearer: "\x00\x00\x01"}, api.Paging{Handle: 1})
		_ = b.Users.Set(nil, store.Contents{}) // no users cannot be refused
		b.EnforceAccess()
		b.Tell(1, api.Paging{Handle: 1})
		for _, line := range []string{`"app joined"`, `"group mapped"`, `"app left"`, `"group unmapped"`} {
			if strings.Count(b.log.String(), "level=INFO msg="+line) != 1 {
				t.Errorf("the log does not have %s once:\n%s", line, &b.log)
			}
		}
	}))
	b.expect(app, api.Mapped{Handle: h, System: radio.MBMS, Bearer: "\x00\x00\x01"}, api.Paging{Handle: h},
		api.Unmapped{Handle: h, Reason: api.ReasonRevoked})
	b.expect(watcher, api.Mapped{User: alice, Group: fire.Group, System: radio.MBMS, Bearer: "\x00\x00\x01"},
		api.Unmapped{User: alice, Group: fire.Group, Reason: api.ReasonRevoked})
}

func TestRelayIsDetachedWithItsConnection(t *testing.T) {
	b, ctx := newBench(t, nil), t.Context()
	relay, watcher := b.dial(), b.dial()
	must(t, watcher.Watch(ctx))
	must(t, relay.AttachSIP(ctx, ""))
	expectCode(t, api.CodeUnknownToken, relay.SIPResult(ctx, api.SIPResult{Token: "1", Status: 200}))
	relay.Close()
	b.expect(watcher, api.RegistrationChanged{User: alice, Registration: api.Registration{State: api.RegistrationAttached}},
		api.RegistrationChanged{User: alice, Registration: api.Registration{State: api.RegistrationDetached}})
}

func TestRequestsThatTheConfigurationRulesOut(t *testing.T) {
	b, ctx := newBench(t, nil), t.Context()
	c := b.dial()
	_, err := c.JoinGroup(ctx, api.GroupJoin{Group: fire.Group})
	expectCode(t, api.CodeUnsupported, err)
	_, err = c.Reload(ctx)
	expectCode(t, api.CodeUnsupported, err)
	expectCode(t, api.CodeUnsupported, c.AttachRadio(ctx))
	expectCode(t, api.CodeUnknownUser, c.AttachSIP(ctx, "sip:bob@example.org"))
}

func TestSlowReloadDelaysNoOtherApp(t *testing.T) {
	begun, release := make(chan struct{}), make(chan struct{})
	b := newBench(t, func(context.Context) (api.ReloadReply, error) {
		close(begun)
		<-release
		return api.ReloadReply{}, errors.New("line 3: no such key")
	})
	operator, refused := b.dial(), make(chan error)
	go func() {
		_, err := operator.Reload(t.Context())
		refused <- err
	}()
	<-begun
	_, err := b.dial().Join(t.Context(), fire)
	must(t, err)
	close(release)
	expectCode(t, api.CodeBadConfiguration, <-refused)
}
