package modemmanager_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"mcpttd/radio"
	"mcpttd/radio/modemmanager"
	"mcpttd/test/modem"
	"mcpttd/test/testenv"
)

func TestMain(m *testing.M) {
	modem.Overlap()
	goleak.VerifyTestMain(m)
}

const mbsArea radio.Octets = "\x99\xf9\x07\x00\x00\x01"

// table puts the modem's first tracking area in area 1 and in mbsArea.
var table = []modemmanager.CellRule{{
	PLMN: modem.PLMN, TAC: new(uint32(modem.TAC)), Areas: []uint16{1}, MBSAreas: []radio.Octets{mbsArea},
}}

func lte(service byte) radio.Bearer {
	id := radio.Octets([]byte{0, 0, service, 0x99, 0xf9, 0x07})
	return radio.Bearer{BearerID: radio.BearerID{System: radio.MBMS, ID: id}, Areas: []radio.Area{radio.MBMSArea(1)}}
}

func multicast(service byte) radio.Bearer {
	b := lte(service)
	b.System, b.Mode, b.Areas = radio.MBS, radio.Multicast, []radio.Area{radio.MBSArea(mbsArea)}
	return b
}

// running is a backend that runs until stop is called or the test ends.
type running struct {
	*modemmanager.Backend
	t    *testing.T
	stop func()

	mu  sync.Mutex
	log bytes.Buffer
}

func run(t *testing.T, bus *testenv.Bus, config modemmanager.Config) *running {
	t.Helper()
	r := &running{t: t}
	config.Bus, config.Log = bus.Address, slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	if r.Backend, err = modemmanager.New(config); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error)
	go func() { result <- r.Run(ctx, func() {}) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-result; err != nil {
			t.Errorf("Run: %v", err)
		}
		if t.Failed() {
			t.Logf("the backend's log:\n%s", r.logged())
		}
	})
	t.Cleanup(r.stop)
	return r
}

func (r *running) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *running) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *running) await(what string, holds func(radio.State) bool) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		if state := r.State(); !holds(state) {
			return fmt.Errorf("want %s, have %+v", what, state)
		}
		return nil
	})
}

// awaitProblem waits for a problem, both in the state and in the log.
func (r *running) awaitProblem(text string) {
	r.t.Helper()
	r.await(text, func(s radio.State) bool {
		return strings.Contains(s.Problem, text) && strings.Contains(r.logged(), text)
	})
}

// awaitLoss waits until the radio is lost for this reason, and the bearer with it.
func (r *running) awaitLoss(b radio.Bearer, text string) {
	r.t.Helper()
	r.awaitProblem(text)
	if state, got := r.State(), r.Reception(b.BearerID); state.Present || state.Covers(b) || got.Activity != radio.Inactive {
		r.t.Fatalf("a lost radio has %+v and %+v", state, got)
	}
}

func (r *running) awaitActivity(b radio.Bearer, want radio.Activity) (got radio.Reception) {
	r.t.Helper()
	r.await(fmt.Sprintf("the activity %d of %v", want, b.BearerID), func(radio.State) bool {
		got = r.Reception(b.BearerID)
		return got.Activity == want
	})
	return got
}

func (r *running) loggedOnce(text string) {
	r.t.Helper()
	if n := strings.Count(r.logged(), text); n != 1 {
		r.t.Errorf("%q was logged %d times", text, n)
	}
}

func awaitActive(t *testing.T, m *modem.Modem, want ...int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := m.Active(); !slices.Equal(got, want) {
			return fmt.Errorf("the modem receives %v, want %v", got, want)
		}
		return nil
	})
}

func awaitCommands(t *testing.T, m *modem.Modem, prefix string, n int) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got := m.Commands(prefix); len(got) < n {
			return fmt.Errorf("the modem has had %q, want %d of %s", got, n, prefix)
		}
		return nil
	})
}
