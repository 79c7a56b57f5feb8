package mmbus

import (
	"cmp"
	"context"
	"time"

	"mcpttd/radio/internal/cure"
)

const (
	// refreshSeconds is how often signal levels and GPS fixes are wanted.
	refreshSeconds = 2
	// setupPatience allows for the AT commands behind a setting.
	setupPatience = 30 * time.Second
)

// Wants is what is needed of a modem besides its serving cell.
type Wants struct{ Signal, GPS bool }

// Setup switches on what is wanted and is not on yet. All of ModemManager's
// clients share these settings, so it only adds sources and shortens intervals.
// One part that fails does not keep the others from being set.
func (b *Bus) Setup(ctx context.Context, m Modem, wants Wants) error {
	ctx, cancel := context.WithTimeout(ctx, setupPatience)
	defer cancel()
	cell := b.addSource(ctx, &m, sourceCell, "report the serving cell")
	var signal, gps error
	if wants.Signal {
		signal = b.setupSignal(ctx, m)
	}
	if wants.GPS {
		gps = b.setupGPS(ctx, m)
	}
	return cmp.Or(cell, signal, gps)
}

// AwaitsSetup reports whether the modem could tell its cell, but is not set to.
func (m Modem) AwaitsSetup() bool { return m.lacks(sourceCell) }

func (m Modem) lacks(source uint32) bool {
	return m.sources&source != 0 && (m.enabledSources&source == 0 || !m.signalsLocation)
}

func (b *Bus) addSource(ctx context.Context, m *Modem, source uint32, do string) error {
	if !m.lacks(source) {
		return nil
	}
	if err := b.call(ctx, m.Handle, locationIface+".Setup", m.enabledSources|source, true).Err; err != nil {
		return b.explain(do, err)
	}
	m.enabledSources, m.signalsLocation = m.enabledSources|source, true
	return nil
}

func (b *Bus) setupSignal(ctx context.Context, m Modem) error {
	if !m.hasSignal {
		return cure.For("ModemManager cannot measure this modem's signal").Try("remove min_rsrp and min_snr")
	}
	if m.signalRate != 0 && m.signalRate <= refreshSeconds { // 0 is off
		return nil
	}
	return b.explain("measure the signal", b.call(ctx, m.Handle, signalIface+".Setup", uint32(refreshSeconds)).Err)
}

func (b *Bus) setupGPS(ctx context.Context, m Modem) error {
	if m.sources&sourceGPS == 0 {
		return cure.For("ModemManager knows no GPS receiver in this modem").Try("switch gps off, and let an app give the position")
	}
	if err := b.addSource(ctx, &m, sourceGPS, "switch GPS on"); err != nil {
		return err
	}
	if m.FixInterval <= refreshSeconds*time.Second { // 0 is every fix
		return nil
	}
	return b.explain("report fixes more often", b.call(ctx, m.Handle, locationIface+".SetGpsRefreshRate", uint32(refreshSeconds)).Err)
}

// CheckPermission finds out whether Setup would be allowed, by setting the
// location sources to what they are.
func (b *Bus) CheckPermission(ctx context.Context, m Modem) error {
	if m.sources == 0 { // Setup would have nothing to set
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return b.explain("report the serving cell", b.call(ctx, m.Handle, locationIface+".Setup", m.enabledSources, m.signalsLocation).Err)
}
