package radio_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"testing"

	"mcpttd/internal/wake"
	"mcpttd/radio"
	"mcpttd/radio/external"
	"mcpttd/radio/modemmanager"
	"mcpttd/radio/sim"
	"mcpttd/test/modem"
	"mcpttd/test/testenv"
)

// subject is a backend in area 1, and the means to change its world.
type subject struct {
	radio.Backend
	moveTo  func(area uint16)
	degrade func()
}

func TestBackendContract(t *testing.T) {
	for name, create := range map[string]func(*testing.T) subject{
		"sim": simSubject, "external": externalSubject, "modemmanager": modemManagerSubject,
	} {
		t.Run(name, func(t *testing.T) { testContract(t, create(t)) })
	}
}

func bearerIn(service byte, area uint16) radio.Bearer {
	id := radio.Octets([]byte{0, 0, service, 0x99, 0xf9, 0x07})
	return radio.Bearer{BearerID: radio.BearerID{System: radio.MBMS, ID: id}, Areas: []radio.Area{radio.MBMSArea(area)}}
}

func testContract(t *testing.T, s subject) {
	here, there := bearerIn(1, 1), bearerIn(2, 2)
	s.Stop(here.BearerID) // not started: no effect
	s.Start(here)         // before Run
	s.Start(there)

	// Like the agent, this reader looks only when it is told to, or has itself
	// called Start or Stop.
	var mu sync.Mutex
	var seen string
	look := func() {
		mu.Lock()
		defer mu.Unlock()
		state := s.State()
		seen = fmt.Sprint("bad=", state.Quality == radio.Bad)
		for _, b := range []radio.Bearer{here, there} {
			seen += fmt.Sprint(" ", state.Covers(b), "/", s.Reception(b.BearerID).Activity == radio.Active)
		}
	}
	await := func(want string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if seen != want {
				return fmt.Errorf("bearers in area/active: have %q, want %q", seen, want)
			}
			return nil
		})
	}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	changed := wake.New()
	running.Go(func() { changed.Relay(ctx, look) })
	running.Go(func() {
		if err := s.Run(ctx, changed.Raise); err != nil {
			t.Errorf("Run: %v", err)
		}
	})
	look()
	await("bad=false true/true false/false")

	before := s.State()
	s.moveTo(2)
	await("bad=false false/false true/true")
	if !before.Present || !slices.Equal(before.Areas, here.Areas) {
		t.Errorf("a State that was returned has become %+v", before)
	}
	s.moveTo(1)
	await("bad=false true/true false/false") // the request has stood

	s.Stop(here.BearerID)
	if got := s.Reception(here.BearerID); got.Activity != radio.Inactive {
		t.Errorf("a stopped bearer has %+v", got)
	}
	s.Start(bearerIn(2, 1)) // new values
	look()
	await("bad=false true/false false/true")

	s.degrade()
	await("bad=true true/false false/true")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

// toldSubject is for the backends that see what they are told.
func toldSubject(t *testing.T, b radio.Backend, set func(radio.Update) error) subject {
	return subject{
		Backend: b,
		moveTo:  func(area uint16) { must(t, set(radio.Update{Areas: radio.To([]uint16{area})})) },
		degrade: func() { must(t, set(radio.Update{Quality: radio.To(radio.Bad)})) },
	}
}

func simSubject(t *testing.T) subject {
	b := sim.New([]uint16{1})
	return toldSubject(t, b, b.Set)
}

// driver activates whatever it is asked for.
type driver struct {
	mu     sync.Mutex
	active map[radio.ActiveBearer]bool
	asked  wake.Signal
}

func (d *driver) Start(b radio.Bearer) { d.set(b, true) }
func (d *driver) Stop(b radio.Bearer)  { d.set(b, false) }

func (d *driver) set(b radio.Bearer, active bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.active[radio.ActiveBearer{BearerID: b.BearerID}] = active
	maps.DeleteFunc(d.active, func(_ radio.ActiveBearer, active bool) bool { return !active })
	d.asked.Raise()
}

func (d *driver) list() radio.Setting[[]radio.ActiveBearer] {
	d.mu.Lock()
	defer d.mu.Unlock()
	return radio.To(slices.Collect(maps.Keys(d.active)))
}

func externalSubject(t *testing.T) subject {
	b, d := external.New(), &driver{active: map[radio.ActiveBearer]bool{}, asked: wake.New()}
	must(t, b.Attach(d))
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { d.asked.Relay(t.Context(), func() { must(t, b.Set(radio.Update{}, d.list())) }) })
	s := toldSubject(t, b, func(u radio.Update) error { return b.Set(u, radio.Setting[[]radio.ActiveBearer]{}) })
	s.moveTo(1)
	return s
}

func modemManagerSubject(t *testing.T) subject {
	m := modem.New()
	m.Move(modem.LTE, 1, 1)
	m.SetOnAir(1, 2)
	// A list of active bearers, so that the modem's areas alone decide.
	b, err := modemmanager.New(modemmanager.Config{
		Dialect: "testdata/areas.toml", MinRSRP: new(-110.0), Bus: modem.Start(t, m).Bus.Address, Log: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	return subject{
		Backend: b,
		moveTo: func(area uint16) {
			m.SetAreas(int(area))
			m.Move(modem.LTE, int(area), int(area))
		},
		degrade: func() { m.SetRSRP(-120) },
	}
}
