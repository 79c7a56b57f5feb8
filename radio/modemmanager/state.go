package modemmanager

import (
	"cmp"
	"reflect"
	"time"

	"mcpttd/radio"
	"mcpttd/radio/internal/cure"
	"mcpttd/radio/internal/mmbus"
	"mcpttd/radio/internal/tuner"
)

// State implements [radio.Backend].
func (b *Backend) State() radio.State {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.state()
}

func (b *Backend) state() radio.State {
	if b.absence != "" {
		return radio.State{Problem: b.absence, Position: b.position}
	}
	view := b.tuner.View()
	state := radio.State{
		Present:    true,
		Problem:    cmp.Or(view.Problem, b.setup, sentence(b.areasProblem(b.modem))),
		Technology: technology(b.modem.System),
		Areas:      view.Areas,
		OnAir:      view.OnAir,
		Quality:    b.config.quality(b.modem),
		Cell:       b.modem.Cell,
		MBSFNArea:  view.MBSFNArea,
		Position:   b.position,
	}
	if b.speaks(b.modem) {
		state.Slots = b.dialect.Slots
	}
	return state
}

// update changes what is known of the modem, and tells if that shows.
func (b *Backend) update(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := b.state()
	change()
	b.tuner.Move(b.place())
	if !reflect.DeepEqual(before, b.state()) {
		b.changes.Raise()
	}
}

// speaks reports whether the dialect is for the system that the modem is on.
func (b *Backend) speaks(m mmbus.Modem) bool { return b.dialect != nil && b.dialect.System == m.System }

func (b *Backend) place() tuner.Place {
	if b.absence != "" {
		return tuner.Place{}
	}
	place := tuner.Place{System: b.modem.System, Cell: radio.Cell{PLMN: b.modem.Network}}
	if cell := b.modem.Cell; cell != nil {
		place.Cell = *cell
		if len(b.cells) > 0 {
			place.Areas = areasOf(b.cells, *cell, place.System)
		}
	}
	return place
}

func (b *Backend) dialectTellsAreas(m mmbus.Modem) bool {
	return b.speaks(m) && (b.dialect.Areas != nil || b.dialect.Finds())
}

// areasProblem says why no bearer can be found in area on a modem that works.
func (b *Backend) areasProblem(m mmbus.Modem) error {
	switch {
	case m.System == "":
		return cure.For("the modem is on neither LTE nor 5G").Try("check coverage and its allowed modes")
	case b.dialectTellsAreas(m):
		return nil
	case len(b.cells) == 0:
		return cure.For("nothing tells the service areas on this technology").Try("add [[radio.cells]] or a dialect that tells them")
	case m.Cell == nil && !m.AwaitsSetup(): // a setup that fails tells why itself
		return cure.For("ModemManager does not tell the serving cell, which the cell table needs").Try("see mmcli -m any --location-get")
	}
	return nil
}

func technology(system radio.System) string {
	switch system {
	case radio.MBMS:
		return radio.LTE
	case radio.MBS:
		return radio.NR
	}
	return ""
}

// quality is unknown unless a level that has a threshold is measured.
func (c Config) quality(m mmbus.Modem) radio.Quality {
	var quality radio.Quality
	for _, level := range []struct{ measured, least *float64 }{{m.RSRP, c.MinRSRP}, {m.SNR, c.MinSNR}} {
		if level.measured == nil || level.least == nil {
			continue
		}
		if *level.measured < *level.least {
			return radio.Bad
		}
		quality = radio.Good
	}
	return quality
}

// fixGrace is how long a fix stands after its successor was due.
const fixGrace = 10 * time.Second

// receiver dates GPS fixes. ModemManager keeps the last fix for ever and does
// not say when it came, so a fix counts only once it was seen to arrive.
type receiver struct {
	modem    mmbus.Handle
	last     *mmbus.Fix
	position *radio.Position
}

// read returns the modem's position, or nil if it has no current fix.
func (r *receiver) read(m mmbus.Modem, now time.Time) *radio.Position {
	switch {
	case m.Fix == nil, m.Handle != r.modem:
		r.position = nil
	case r.last == nil || *r.last != *m.Fix:
		r.position = &radio.Position{Lat: m.Fix.Lat, Lon: m.Fix.Lon, Time: now}
	case r.position != nil && now.Sub(r.position.Time) > m.FixInterval+fixGrace:
		r.position = nil
	}
	r.modem, r.last = m.Handle, m.Fix
	return r.position
}
