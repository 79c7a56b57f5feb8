// Package mmbus is a client of ModemManager's D-Bus interface. It follows one
// modem, and has no call that enables, disables, resets or disconnects it.
//
// Its errors are sentences for the operator, with the cure.
package mmbus

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"mcpttd/internal/wake"
	"mcpttd/radio/internal/cure"
)

const (
	service       = "org.freedesktop.ModemManager1"
	root          = dbus.ObjectPath("/org/freedesktop/ModemManager1")
	modemIface    = service + ".Modem"
	gppIface      = modemIface + ".Modem3gpp"
	locationIface = modemIface + ".Location"
	signalIface   = modemIface + ".Signal"

	systemBus = "unix:path=/var/run/dbus/system_bus_socket"
	// callTimeout is how long the bus and ModemManager may take over a question
	// that does not involve the modem.
	callTimeout = 5 * time.Second
)

// Bus is one connection to the bus that ModemManager is on.
type Bus struct {
	conn *dbus.Conn
	// Changed is raised when ModemManager signals anything, comes or goes, and
	// when the connection ends.
	Changed wake.Signal
}

// signalHandler reduces signals to a wake-up call. The reader then asks for the
// present state, so no signal has to be queued, ordered or trusted.
type signalHandler struct{ wake.Signal }

func (d signalHandler) DeliverSignal(_, _ string, _ *dbus.Signal) { d.Raise() }

// Dial connects to address or, if that is empty, to the system bus. The
// connection outlives ctx.
func Dial(ctx context.Context, address string) (*Bus, error) {
	address = cmp.Or(address, os.Getenv("DBUS_SYSTEM_BUS_ADDRESS"), systemBus)
	b := &Bus{Changed: wake.New()}
	var err error
	if b.conn, err = dbus.Dial(address, dbus.WithSignalHandler(signalHandler{b.Changed})); err == nil {
		if err = b.subscribe(ctx); err != nil {
			b.Close()
		}
	}
	if err != nil {
		return nil, cure.For("the system bus at %s cannot be reached", address).Try("check that D-Bus runs and admits this user")
	}
	context.AfterFunc(b.conn.Context(), b.Changed.Raise)
	return b, nil
}

func (b *Bus) subscribe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, b.Close)() // Auth and Hello take no context
	if err := b.conn.Auth(nil); err != nil {
		return err
	}
	if err := b.conn.Hello(); err != nil {
		return err
	}
	return errors.Join(
		b.conn.AddMatchSignal(dbus.WithMatchSender(service), dbus.WithMatchPathNamespace(root)),
		b.conn.AddMatchSignal(dbus.WithMatchSender("org.freedesktop.DBus"),
			dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)),
	)
}

// Close ends the connection.
func (b *Bus) Close() { b.conn.Close() }

// Connected reports whether the connection still stands.
func (b *Bus) Connected() bool { return b.conn.Connected() }

// Modems returns ModemManager's modems as they are now.
func (b *Bus) Modems(ctx context.Context) ([]Modem, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	// Calls go to the unique name, so that none of them starts the service or
	// reaches a successor that has given the path to another modem.
	var owner string
	err := b.conn.BusObject().CallWithContext(ctx, "org.freedesktop.DBus.GetNameOwner", 0, service).Store(&owner)
	if err != nil {
		return nil, b.explain("list its modems", err)
	}
	var objects map[dbus.ObjectPath]map[string]map[string]dbus.Variant
	err = b.conn.Object(owner, root).CallWithContext(ctx, "org.freedesktop.DBus.ObjectManager.GetManagedObjects", 0).Store(&objects)
	if err != nil {
		return nil, b.explain("list its modems", err)
	}
	var modems []Modem
	for path, interfaces := range objects {
		if _, ok := interfaces[modemIface]; ok {
			modems = append(modems, readModem(Handle{owner, path}, interfaces))
		}
	}
	return modems, nil
}

func (b *Bus) call(ctx context.Context, h Handle, method string, args ...any) *dbus.Call {
	return b.conn.Object(h.owner, h.path).CallWithContext(ctx, method, 0, args...)
}

// The D-Bus errors that have a cure of their own.
const (
	errorPrefix     = service + ".Error."
	errUnauthorized = errorPrefix + "Core.Unauthorized"
	errAccessDenied = "org.freedesktop.DBus.Error.AccessDenied"
	errNoOwner      = "org.freedesktop.DBus.Error.NameHasNoOwner"
	errNoService    = "org.freedesktop.DBus.Error.ServiceUnknown"
	errNoReply      = "org.freedesktop.DBus.Error.NoReply"
)

// errorName is all that is taken from an error: its text may quote the modem.
func errorName(err error) string {
	remote, _ := errors.AsType[dbus.Error](err)
	return remote.Name
}

// explain turns the error of a call that was to make ModemManager do something.
func (b *Bus) explain(do string, err error) error {
	switch name := errorName(err); {
	case err == nil:
		return nil
	case !b.Connected(), errors.Is(err, dbus.ErrClosed):
		return cure.For("the connection to the system bus has ended").Try("check that D-Bus runs")
	case name == errNoOwner, name == errNoService, name == errNoReply:
		return cure.For("ModemManager is not running").Try("start its service")
	case name == errUnauthorized:
		return cure.For("ModemManager refuses to %s (Unauthorized)", do).Try("install the polkit rule that gives the daemon's user Device.Control and Location")
	case name == errAccessDenied:
		return cure.For("the bus forbids asking ModemManager to %s (AccessDenied)", do).Try("allow the daemon's user in ModemManager's D-Bus policy")
	case errors.Is(err, context.DeadlineExceeded):
		return cure.For("ModemManager does not answer when asked to %s", do).Try("restart its service")
	default:
		name = cmp.Or(strings.TrimPrefix(name, errorPrefix), "malformed reply")
		return cure.For("ModemManager failed to %s (%s)", do, name).Try("see its log")
	}
}
