// Package status gathers the daemon's status from its parts, and logs the changes
// that an operator follows. It is used on the loop.
package status

import (
	"log/slog"
	"maps"
	"reflect"
	"slices"

	"golang.org/x/time/rate"

	"mcpttd/api"
	"mcpttd/client/internal/loop"
	"mcpttd/client/internal/users"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// Source is a part that has counters or warnings of its own.
type Source interface{ AddStatus(s *api.Status) }

// Parts are what a [Board] works with.
type Parts struct {
	Loop  *loop.Loop
	Users *users.Roster
	Plane interface{ Stats() mbmsif.Stats }
	// Sources add to the status, in this order.
	Sources []Source
	Log     *slog.Logger

	Version string
	// Radio has the backend's name and the configured interface.
	Radio api.Radio
}

// Board holds what the status shows and no other part owns.
type Board struct {
	Parts
	warnings map[string]string // by code
	// checkedInterface is the last one whose rp_filter was looked at.
	checkedInterface string
	logLimit         *rate.Limiter
}

// New returns a Board, and logs it if the configured interface is absent.
func New(parts Parts) *Board {
	if problem := absenceProblem(parts.Radio.Interface); problem != "" {
		parts.Log.Warn(problem)
	}
	return &Board{Parts: parts, warnings: make(map[string]string), logLimit: rate.NewLimiter(1, 20)}
}

// SetWarning shows a problem of the daemon's until it is set to "".
func (b *Board) SetWarning(code, message string) {
	b.warnings[code] = message
	if message == "" {
		delete(b.warnings, code)
	}
}

// SetRadio takes what the modem sees, and reports whether that has changed. The
// cell and the position are never logged.
func (b *Board) SetRadio(state radio.State) (changed bool) {
	old := b.Radio.State
	b.Radio.State = state
	if old.Present != state.Present || old.Problem != state.Problem || old.Quality != state.Quality || !slices.Equal(old.Areas, state.Areas) {
		b.Log.Info("radio", "present", state.Present, "areas", state.Areas, "quality", state.Quality, "problem", state.Problem)
	}
	return !reflect.DeepEqual(old, state)
}

// LogBearer logs a bearer's new state. One that the log of reports already tells
// is logged at debug level.
func (b *Board) LogBearer(e api.BearerChanged) {
	log := b.Log.Info
	if e.Reason == "" || e.Reason == api.ReasonAwaitingAnswer || e.Reason == api.ReasonStopping {
		log = b.Log.Debug
	}
	log("bearer", "user", e.User, "bearer", e.BearerID, "reported", e.Reported, "reason", e.Reason, "detail", e.Detail)
}

// View is what one caller is shown.
type View struct {
	Users []*users.User
	// Removed adds what is left to withdraw for users who are no longer configured.
	Removed bool
	// DaemonWarnings adds those of SetWarning, which may quote any user's configuration.
	DaemonWarnings bool
}

// Gather calls done with the status. It does so beside the loop, since the last
// part is asked of the kernel.
func (b *Board) Gather(view View, done func(api.Status)) {
	b.Loop.Settle()
	s := api.Status{Version: b.Version, Radio: b.Radio}
	for _, source := range b.Sources {
		source.AddStatus(&s)
	}
	if view.DaemonWarnings {
		for _, code := range slices.Sorted(maps.Keys(b.warnings)) {
			s.Warnings = append(s.Warnings, api.Warning{Code: code, Message: b.warnings[code]})
		}
	}
	read := make(map[mbmsif.Subchannel]bool)
	for _, u := range view.Users {
		s.Users = append(s.Users, u.Status())
		s.Calls = append(s.Calls, u.Calls.Status()...)
		u.Rules.AddStatus(&s)
		u.Rules.AddSubchannels(read)
		addWithdrawalWarning(&s, u)
	}
	for _, u := range b.Users.All() {
		if u.Removed && view.Removed {
			addWithdrawalWarning(&s, u)
		}
	}
	b.addMedia(&s, read)
	b.Loop.Go(func() {
		addInterfaceWarnings(&s)
		done(s)
	})
}

func addWithdrawalWarning(s *api.Status, u *users.User) {
	if problem := u.Rules.WithdrawalProblem(); problem != "" {
		s.Warnings = append(s.Warnings, api.Warning{Code: "withdrawal-failed", Message: problem})
	}
}

// addMedia adds the packet counters, and the subchannels that the caller's users read.
func (b *Board) addMedia(s *api.Status, read map[mbmsif.Subchannel]bool) {
	media, control, unicast, c := b.Plane.Stats(), b.Users.Rules.Counters(), b.Users.Calls.Stats(), &s.Counters
	c.Packets, c.BadPackets, c.UnreadablePackets, c.ReplayedPackets = media.Packets, media.Bad, media.Unreadable, media.Replayed
	c.Maps, c.DroppedMaps, c.IgnoredMessages = control.Maps, control.DroppedMaps, control.Ignored+media.Ignored
	c.UnicastPackets, c.SentFrames, c.RefusedFrames = unicast.Received, unicast.Sent, c.RefusedFrames+unicast.Refused
	for _, sub := range media.Subchannels {
		if read[sub.Subchannel] {
			s.Subchannels = append(s.Subchannels, api.Subchannel{
				Interface: sub.Subchannel.Interface, Address: sub.Subchannel.Addr, Joined: sub.Joined,
				Packets: sub.Packets, Octets: sub.Octets, Dropped: sub.Dropped,
				Lost: sub.Lost, JitterMS: float64(sub.Jitter.Microseconds()) / 1000,
			})
		}
	}
}
