// Package logindtest is a stand-in for systemd-logind on a private dbus-daemon.
package logindtest

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"

	"mcpttd/test/testenv"
)

const (
	service = "org.freedesktop.login1"
	object  = "/org/freedesktop/login1"
	manager = service + ".Manager"
)

// Bus is a private bus on which a logind can run.
type Bus struct {
	*testenv.Bus
	t *testing.T
}

// NewBus names a bus, not yet running, as this test's system bus.
func NewBus(t *testing.T) *Bus {
	bus := testenv.NewBus(t)
	t.Setenv("DBUS_SYSTEM_BUS_ADDRESS", bus.Address)
	return &Bus{bus, t}
}

func (b *Bus) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// Connect returns a connection that ends with the test.
func (b *Bus) Connect() *dbus.Conn {
	b.t.Helper()
	conn, err := dbus.Connect(b.Address)
	b.check(err)
	b.t.Cleanup(func() { conn.Close() })
	return conn
}

// Logind hands out inhibitor locks, and knows which are still held.
type Logind struct {
	bus  *Bus
	conn *dbus.Conn

	mu      sync.Mutex
	held    []string // their modes
	refused string
	holder  string
}

// StartLogind puts a logind on the running bus.
func (b *Bus) StartLogind() *Logind {
	b.t.Helper()
	l := &Logind{bus: b, conn: b.Connect()}
	// Calls are answered by hand, so that our copy of a lock can be closed as
	// soon as the reply that carries it has left.
	messages := make(chan *dbus.Message, 64)
	l.conn.Eavesdrop(messages)
	go func() {
		for m := range messages {
			if m.Type == dbus.TypeMethodCall {
				l.answer(m)
			}
		}
	}()
	b.check(l.conn.BusObject().Call("org.freedesktop.DBus.RequestName", dbus.FlagNoReplyExpected, service, uint32(0)).Err)
	return l
}

func (l *Logind) answer(call *dbus.Message) {
	reply := &dbus.Message{Type: dbus.TypeMethodReply, Headers: map[dbus.HeaderField]dbus.Variant{
		dbus.FieldDestination: call.Headers[dbus.FieldSender],
		dbus.FieldReplySerial: dbus.MakeVariant(call.Serial()),
	}}
	if fd, ok := l.inhibit(call); ok {
		defer syscall.Close(fd)
		reply.Body = []any{dbus.UnixFD(fd)}
		reply.Headers[dbus.FieldSignature] = dbus.MakeVariant(dbus.SignatureOf(reply.Body...))
	} else {
		reply.Type = dbus.TypeError
		reply.Headers[dbus.FieldErrorName] = dbus.MakeVariant("org.freedesktop.DBus.Error.AccessDenied")
	}
	l.conn.Send(reply, nil)
}

func (l *Logind) inhibit(call *dbus.Message) (fd int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	method := fmt.Sprintf("%s %s.%s", call.Headers[dbus.FieldPath].Value(), call.Headers[dbus.FieldInterface].Value(), call.Headers[dbus.FieldMember].Value())
	var what, who, why, mode string
	var pipe [2]int
	if method != object+" "+manager+".Inhibit" || dbus.Store(call.Body, &what, &who, &why, &mode) != nil ||
		what != "sleep" || mode == l.refused || syscall.Pipe2(pipe[:], syscall.O_CLOEXEC) != nil {
		return 0, false
	}
	l.held = append(l.held, mode)
	l.holder, _ = call.Headers[dbus.FieldSender].Value().(string)
	go func() {
		ours := os.NewFile(uintptr(pipe[0]), "lock")
		_, _ = ours.Read(make([]byte, 1)) // until the last writer has gone
		ours.Close()
		l.mu.Lock()
		defer l.mu.Unlock()
		i := slices.Index(l.held, mode)
		l.held = slices.Delete(l.held, i, i+1)
	}()
	return pipe[1], true
}

// Refuse denies further locks of one mode, or none if it is empty.
func (l *Logind) Refuse(mode string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refused = mode
}

// Holder returns the bus name that last took a lock.
func (l *Logind) Holder() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.holder
}

// Locks returns the modes of the locks that are held, such as "block delay".
func (l *Logind) Locks() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(slices.Sorted(slices.Values(l.held)), " ")
}

// AwaitLocks returns once [Logind.Locks] is as wanted.
func (l *Logind) AwaitLocks(want string) {
	l.bus.t.Helper()
	testenv.Eventually(l.bus.t, func() error {
		if locks := l.Locks(); locks != want {
			return fmt.Errorf("the locks are %q, want %q", locks, want)
		}
		return nil
	})
}

// PrepareForSleep signals that sleep begins, or has ended.
func (l *Logind) PrepareForSleep(starting bool) {
	l.bus.t.Helper()
	l.bus.check(l.conn.Emit(object, manager+".PrepareForSleep", starting))
}

// Stop takes logind off the bus.
func (l *Logind) Stop() { l.conn.Close() }
