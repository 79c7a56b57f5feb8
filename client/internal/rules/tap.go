package rules

import (
	"iter"

	"mcpttd/api"
	"mcpttd/mbmsif"
)

// tap is one use of a subchannel: by a handle, or by the bearers of one user
// that have it as their general purpose subchannel.
type tap struct {
	r  *Rules
	id mbmsif.TapID
	mbmsif.Tap
	user    *User
	group   *group    // of a handle's tap
	bearers []*bearer // of a general purpose tap

	on         *socket
	unreadable bool
	removed    bool
	applied    *mbmsif.Tap // what the media plane was last given
}

// generalKey tells a user's general purpose taps apart.
type generalKey struct {
	subchannel mbmsif.Subchannel
	control    mbmsif.Protection
}

// socket is a joined subchannel, shared by its taps.
type socket struct {
	taps    []*tap
	problem string // why it is not joined
}

// tapsWithIDs yields those of the taps that still exist.
func (r *Rules) tapsWithIDs(ids []mbmsif.TapID) iter.Seq[*tap] {
	return func(yield func(*tap) bool) {
		for _, id := range ids {
			if t := r.taps[id]; t != nil && !yield(t) {
				return
			}
		}
	}
}

// SetJoined says that a subchannel is joined, or why it is not.
func (r *Rules) SetJoined(s mbmsif.Subchannel, err error) {
	problem := ""
	if err != nil {
		problem = err.Error()
	}
	if on := r.subchannels[s]; on != nil && on.problem != problem {
		on.problem = problem
		for _, t := range on.taps {
			t.markOwnersStale()
		}
	}
}

// SetReadable says whether a tap can read the packets that keep coming.
func (r *Rules) SetReadable(id mbmsif.TapID, readable bool) {
	if t := r.taps[id]; t != nil {
		t.unreadable = !readable
		t.markOwnersStale()
	}
}

// Heard says that packets have begun to reach a tap.
func (r *Rules) Heard(id mbmsif.TapID) {
	if t := r.taps[id]; t != nil {
		t.markOwnersStale()
	}
}

func (u *User) newTap(setting mbmsif.Tap) *tap {
	r := u.r
	on := r.subchannels[setting.Subchannel]
	if on == nil {
		on = new(socket)
		r.subchannels[setting.Subchannel] = on
	}
	r.serial++
	t := &tap{r: r, id: mbmsif.TapID(r.serial), Tap: setting, user: u, on: on}
	r.taps[t.id] = t
	on.taps = append(on.taps, t)
	r.todo.taps.add(t)
	return t
}

// change gives the tap a new setting on the same subchannel.
func (t *tap) change(setting mbmsif.Tap) {
	if t.Tap != setting {
		t.Tap = setting
		t.r.todo.taps.add(t)
	}
}

func (t *tap) remove() {
	t.removed = true
	delete(t.r.taps, t.id)
	t.on.taps = without(t.on.taps, t)
	if len(t.on.taps) == 0 {
		delete(t.r.subchannels, t.Subchannel)
	}
	t.r.todo.taps.add(t)
}

func (t *tap) fault() fault {
	switch {
	case t.on.problem != "":
		return fault{api.ReasonNotJoined, t.on.problem}
	case t.unreadable:
		return fault{reason: api.ReasonUnreadable}
	}
	return fault{}
}

func (t *tap) markOwnersStale() {
	if t.group != nil {
		t.group.markStale()
		return
	}
	for _, b := range t.bearers {
		b.markStaleWithGroups()
	}
}

// applyRemoval removes a handle's tap before any other is set. A general
// purpose tap goes after, so that its socket stays open when keys change.
func (t *tap) applyRemoval() {
	if t.removed && t.applied != nil && t.group != nil {
		t.applied = nil
		t.r.emit(RemoveTap{t.id})
	}
}

func (t *tap) applySetting() {
	switch {
	case t.removed && t.applied != nil:
		t.applied = nil
		t.r.emit(RemoveTap{t.id})
	case !t.removed && (t.applied == nil || *t.applied != t.Tap):
		t.applied = new(t.Tap)
		t.r.emit(SetTap{t.id, t.Tap})
	}
}
