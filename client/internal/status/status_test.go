package status

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"mcpttd/api"
	"mcpttd/client/internal/groupcall"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/client/internal/rules"
	"mcpttd/client/internal/users"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

type fakePlane struct{}

func (fakePlane) Stats() mbmsif.Stats { return mbmsif.Stats{Packets: 7} }

type fakeSource struct{}

func (fakeSource) AddStatus(s *api.Status) {
	s.Warnings = append(s.Warnings, api.Warning{Code: "store-failed"})
}

func newBoard(t *testing.T, log *strings.Builder) *Board {
	calls, _ := groupcall.New(groupcall.Config{}) // the default codec is valid
	return New(Parts{
		Loop: looptest.New(t), Users: users.New(users.Parts{Rules: rules.New(rules.Config{}), Calls: calls}), Plane: fakePlane{},
		Sources: []Source{fakeSource{}}, Log: slog.New(slog.NewTextHandler(log, nil)), Radio: api.Radio{Interface: "absent0"},
	})
}

func TestDaemonWarningsAreShownOnlyToThoseWhoSeeAll(t *testing.T) {
	b := newBoard(t, new(strings.Builder))
	b.SetWarning("reload-failed", "user[2]: …")
	b.SetWarning("sleep-delay", "no lock")
	b.SetWarning("sleep-delay", "")
	for seesAll, want := range map[bool][]string{
		true:  {"store-failed", "reload-failed", "no-interface"},
		false: {"store-failed", "no-interface"},
	} {
		gathered := make(chan api.Status)
		b.Gather(View{DaemonWarnings: seesAll}, func(s api.Status) { gathered <- s })
		s := <-gathered
		var codes []string
		for _, w := range s.Warnings {
			codes = append(codes, w.Code)
		}
		if !slices.Equal(codes, want) || s.Counters.Packets != 7 {
			t.Errorf("warnings %q and %d packets, want %q and 7", codes, s.Counters.Packets, want)
		}
	}
}

func TestPositionIsAChangeButIsNeverLogged(t *testing.T) {
	var log strings.Builder
	b := newBoard(t, &log)
	log.Reset()
	moved := radio.State{Present: true, Position: &radio.Position{Lat: 48.85, Lon: 2.35}}
	changes := []bool{b.SetRadio(radio.State{Present: true}), b.SetRadio(moved), b.SetRadio(moved)}
	if !slices.Equal(changes, []bool{true, true, false}) || strings.Count(log.String(), "\n") != 1 {
		t.Errorf("changes %v, and the log has:\n%s", changes, &log)
	}
}
