package logind

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/godbus/dbus/v5"

	"mcpttd/internal/backoff"
)

const (
	busName = "org.freedesktop.DBus"
	service = "org.freedesktop.login1"
	object  = dbus.ObjectPath("/org/freedesktop/login1")
	manager = service + ".Manager"

	// callPatience is how long the bus or logind may take over a call.
	callPatience = 5 * time.Second
)

// lock is an inhibitor lock, held for as long as its file is open.
type lock struct {
	mode, why string
	file      *os.File
	refused   bool
}

// session follows logind over one connection to the bus.
type session struct {
	*Inhibitor
	conn *dbus.Conn
	// owner is logind's unique name, or empty while it is not running.
	owner              string
	asleep             bool
	delaying, blocking lock
}

func newSession(i *Inhibitor, conn *dbus.Conn) *session {
	return &session{
		Inhibitor: i,
		conn:      conn,
		delaying:  lock{mode: "delay", why: "Returning calls to unicast"},
		blocking:  lock{mode: "block", why: "A call is in progress"},
	}
}

// run returns when ctx or the connection ends.
func (s *session) run(ctx context.Context) {
	signals := make(chan *dbus.Signal, 4)
	s.conn.Signal(signals)
	defer s.setOwner(ctx, "")

	// The call fails if logind is not there; its coming is signalled.
	var owner string
	_ = s.call(ctx, s.conn.BusObject(), busName+".GetNameOwner", service).Store(&owner)
	s.setOwner(ctx, owner)

	refusals := 1
	for {
		// A refusal is tried again, since logind or polkit may only be starting.
		var again <-chan time.Time
		if s.delaying.refused || s.blocking.refused {
			again = time.After(backoff.Delay(refusals, firstRetry, lastRetry))
		} else {
			refusals = 1
		}
		select {
		case signal, ok := <-signals:
			if !ok {
				return
			}
			s.receive(ctx, signal)
		case <-s.changed:
			s.settle(ctx)
		case <-again:
			refusals++
			s.settle(ctx)
		case <-s.conn.Context().Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

// receive checks the sender, since any program may address a signal to us.
func (s *session) receive(ctx context.Context, signal *dbus.Signal) {
	var name, before, after string
	var starting bool
	switch {
	case signal.Name == busName+".NameOwnerChanged" && signal.Sender == busName:
		if dbus.Store(signal.Body, &name, &before, &after) == nil && name == service && after != s.owner {
			s.setOwner(ctx, after)
		}
	case signal.Name == manager+".PrepareForSleep" && signal.Sender == s.owner:
		if dbus.Store(signal.Body, &starting) != nil {
			return
		}
		if starting {
			s.sleep(ctx)
		} else {
			s.wake()
		}
		s.settle(ctx)
	}
}

func (s *session) setOwner(ctx context.Context, owner string) {
	s.owner = ""
	s.settle(ctx)
	if s.asleep && ctx.Err() == nil { // nobody is left to say that the sleep is over
		s.wake()
	}
	s.owner = owner
	s.settle(ctx)
}

func (s *session) sleep(ctx context.Context) {
	s.log.Info("system is going to sleep")
	s.asleep = true
	ctx, cancel := context.WithTimeout(ctx, sleepPatience)
	defer cancel()
	if err := s.sleeper.Sleep(ctx); err != nil {
		s.log.Warn("not every withdrawal was answered before sleep", "error", err)
	}
}

func (s *session) wake() {
	s.log.Info("system is awake")
	s.asleep = false
	s.sleeper.Wake()
}

// settle takes and releases locks to fit the present state.
func (s *session) settle(ctx context.Context) {
	awake := s.owner != "" && !s.asleep
	s.hold(ctx, &s.delaying, awake)
	s.hold(ctx, &s.blocking, awake && s.block.Load())
}

func (s *session) hold(ctx context.Context, l *lock, wanted bool) {
	var err error
	switch {
	case wanted && l.file == nil:
		if l.file, err = s.inhibit(ctx, l); err == nil {
			s.log.Debug("sleep lock is held", "mode", l.mode)
		}
	case !wanted && l.file != nil:
		l.file.Close()
		l.file = nil
	}
	if refused := err != nil; refused != l.refused && ctx.Err() == nil {
		l.refused = refused
		message := ""
		if refused {
			remote, _ := errors.AsType[dbus.Error](err)
			cause := cmp.Or(remote.Name, err.Error())
			s.log.Warn("logind gives no sleep lock", "mode", l.mode, "error", cause)
			message = fmt.Sprintf("logind does not let the daemon %[1]s sleep (%[2]s): "+
				"install the polkit rule that gives its user %[3]s.inhibit-%[1]s-sleep", l.mode, cause, service)
		}
		s.sleeper.SetWarning("sleep-"+l.mode, message)
	}
}

func (s *session) inhibit(ctx context.Context, l *lock) (*os.File, error) {
	var fd dbus.UnixFD
	if err := s.call(ctx, s.conn.Object(s.owner, object), manager+".Inhibit", "sleep", "mcpttd", l.why, l.mode).Store(&fd); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "inhibitor lock"), nil
}

func (s *session) call(ctx context.Context, on dbus.BusObject, method string, args ...any) *dbus.Call {
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	return on.CallWithContext(ctx, method, 0, args...)
}
