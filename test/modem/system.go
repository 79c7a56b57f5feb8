package modem

import (
	"testing"

	"github.com/godbus/dbus/v5"
)

// OnSystemBus returns the ModemManager that systemd has started with
// --test-enable. It is for a test in a container of its own.
func OnSystemBus(t testing.TB) *Manager {
	t.Helper()
	conn, err := dbus.ConnectSystemBus()
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return &Manager{t: t, conn: conn}
}
