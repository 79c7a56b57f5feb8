package logind

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
	"go.uber.org/goleak"

	"mcpttd/test/logindtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// sleeper tells each call, and stays in Sleep until the test lets it go.
type sleeper struct {
	calls    chan string
	answered chan struct{}
}

func (s sleeper) Sleep(ctx context.Context) error {
	s.calls <- "sleep"
	select {
	case <-s.answered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s sleeper) Wake()                           { s.calls <- "wake" }
func (s sleeper) SetWarning(code, message string) { s.calls <- code + ": " + message }

func (s sleeper) expect(t *testing.T, want string) string {
	t.Helper()
	select {
	case got := <-s.calls:
		if !strings.HasPrefix(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
		return got
	case <-time.After(30 * time.Second):
		t.Fatalf("no %q", want)
		return ""
	}
}

// logLines makes a line of the log an event to wait for.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

func start(t *testing.T, log logLines) (*Inhibitor, sleeper, func()) {
	s := sleeper{make(chan string, 16), make(chan struct{}, 1)}
	i := New(s, slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { i.Run(ctx); close(done) }()
	stop := func() { cancel(); <-done }
	t.Cleanup(stop)
	return i, s, stop
}

func system(t *testing.T) (*logindtest.Bus, *logindtest.Logind) {
	bus := logindtest.NewBus(t)
	bus.Start()
	return bus, bus.StartLogind()
}

func TestSleepWaitsForTheWithdrawal(t *testing.T) {
	_, logind := system(t)
	_, s, stop := start(t, nil)
	for range 2 {
		logind.AwaitLocks("delay")
		began := time.Now()
		logind.PrepareForSleep(true)
		s.expect(t, "sleep")
		if logind.Locks() != "delay" && time.Since(began) < sleepPatience {
			t.Fatal("the lock went before the withdrawal was answered")
		}
		s.answered <- struct{}{}
		logind.AwaitLocks("")
		logind.PrepareForSleep(false)
		s.expect(t, "wake")
	}
	logind.AwaitLocks("delay")
	stop()
	logind.AwaitLocks("")
}

func TestSilentServerDoesNotHoldSleep(t *testing.T) {
	_, logind := system(t)
	_, s, _ := start(t, nil)
	logind.AwaitLocks("delay")
	logind.PrepareForSleep(true)
	s.expect(t, "sleep")
	logind.AwaitLocks("")
}

func TestBlock(t *testing.T) {
	_, logind := system(t)
	i, s, _ := start(t, nil)
	i.Block(true)
	logind.AwaitLocks("block delay")
	i.Block(false)
	logind.AwaitLocks("delay")

	logind.Refuse("block")
	i.Block(true)
	if got := s.expect(t, "sleep-block: "); !strings.Contains(got, "inhibit-block-sleep") {
		t.Errorf("the warning gives no cure: %s", got)
	}
	logind.Refuse("")
	logind.AwaitLocks("block delay")
	if got := s.expect(t, "sleep-block: "); got != "sleep-block: " {
		t.Errorf("the warning stays: %s", got)
	}
}

func TestBusAndLogindComeLateAndRestart(t *testing.T) {
	bus := logindtest.NewBus(t)
	log := make(logLines, 16)
	_, s, _ := start(t, log)
	if line := <-log; !strings.Contains(line, "level=DEBUG") {
		t.Errorf("a missing bus is logged as %s", line)
	}
	select {
	case line := <-log:
		t.Errorf("it polls for the bus: %s", line)
	case <-time.After(3 * firstRetry):
	}

	bus.Start()
	logind := bus.StartLogind()
	logind.AwaitLocks("delay")

	// A logind that dies between the two signals must not leave us asleep.
	s.answered <- struct{}{}
	logind.PrepareForSleep(true)
	s.expect(t, "sleep")
	logind.Stop()
	s.expect(t, "wake")
	logind = bus.StartLogind()
	logind.AwaitLocks("delay")

	bus.Kill()
	logind.AwaitLocks("")
	bus.Start()
	bus.StartLogind().AwaitLocks("delay")
}

func TestOnlyLogindIsObeyed(t *testing.T) {
	bus, logind := system(t)
	_, s, _ := start(t, nil)
	logind.AwaitLocks("delay")

	other := bus.Connect()
	other.Send(&dbus.Message{Type: dbus.TypeSignal, Body: []any{true}, Headers: map[dbus.HeaderField]dbus.Variant{
		dbus.FieldDestination: dbus.MakeVariant(logind.Holder()),
		dbus.FieldPath:        dbus.MakeVariant(object),
		dbus.FieldInterface:   dbus.MakeVariant(manager),
		dbus.FieldMember:      dbus.MakeVariant("PrepareForSleep"),
		dbus.FieldSignature:   dbus.MakeVariant(dbus.SignatureOf(true)),
	}}, nil)
	if err := other.Object(logind.Holder(), "/").Call("org.freedesktop.DBus.Peer.Ping", 0).Err; err != nil {
		t.Fatal(err)
	}
	logind.PrepareForSleep(false)
	s.expect(t, "wake")
}

func TestSocketPath(t *testing.T) {
	for address, want := range map[string]string{
		"unix:path=/run/bus":                    "/run/bus",
		"unix:guid=01,path=/a%20b;unix:path=/c": "/a b",
		"unix:abstract=bus":                     "",
		"tcp:host=localhost,port=1":             "",
	} {
		if got := socketPath(address); got != want {
			t.Errorf("%s: got %q, want %q", address, got, want)
		}
	}
}
