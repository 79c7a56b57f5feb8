// Package logind follows system sleep through systemd-logind's inhibitor locks
// (org.freedesktop.login1(5)). A system without the bus or without logind is
// no error: either is picked up when it comes.
package logind

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/internal/wake"
)

// sleepPatience is below logind's own default, InhibitDelayMaxSec=5.
const sleepPatience = 3 * time.Second

// Sleeper is what must be readied for sleep.
type Sleeper interface {
	// Sleep returns once the system may sleep, or ctx ends.
	Sleep(ctx context.Context) error
	// Wake is called after sleep, and when logind is lost before it said so.
	Wake()
	// SetWarning tells of a lock that logind refuses. An empty message ends it.
	SetWarning(code, message string)
}

// Inhibitor delays each sleep until its Sleeper is ready, and can block sleep.
type Inhibitor struct {
	sleeper Sleeper
	log     *slog.Logger
	address string
	block   atomic.Bool
	changed wake.Signal
}

// New returns an Inhibitor for the system bus, or $DBUS_SYSTEM_BUS_ADDRESS.
func New(sleeper Sleeper, log *slog.Logger) *Inhibitor {
	return &Inhibitor{sleeper: sleeper, log: log, address: busAddress(), changed: wake.New()}
}

// Block says whether sleep is to be blocked. It does not wait.
func (i *Inhibitor) Block(on bool) {
	if i.block.Swap(on) != on {
		i.changed.Raise()
	}
}

// Run holds the locks until ctx ends.
func (i *Inhibitor) Run(ctx context.Context) {
	for {
		conn := awaitBus(ctx, i.address, i.log)
		if conn == nil {
			return
		}
		newSession(i, conn).run(ctx)
		conn.Close()
		if !backoff.Sleep(ctx, firstRetry) {
			return
		}
	}
}
