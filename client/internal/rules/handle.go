package rules

import (
	"cmp"
	"slices"

	"mcpttd/api"
	"mcpttd/client/sipuri"
	"mcpttd/mbmsif"
	"mcpttd/radio"
)

// Listener is what an app says about itself when it joins a group.
type Listener struct {
	// Session is the MCPTT session identity, which reports name. While it is
	// zero the group is forwarded, and nothing is reported.
	Session sipuri.URI
	// SSRC is the app's own, whose RTP it is not handed back; nil if not given.
	SSRC *uint32
	// SRTCP is whether the app opens protected floor packets itself.
	SRTCP bool
	// Codecs are those of the call; none means any. A bearer that has none of
	// them is not listened to.
	Codecs []Codec
}

// Handle is one app's place in a group.
type Handle struct {
	id       api.Handle
	group    *group
	listener Listener
	sink     mbmsif.Sink

	taps               []*tap
	listening, joining *report

	// What the app has been told.
	mapped   told
	reported api.Reported
}

// told is a mapping as an app knows it.
type told struct {
	bearer radio.BearerID
	place  place
	sdp    string
}

// Join adds an app to a group. Its frames go to sink.
func (u *User) Join(id api.Handle, groupID sipuri.URI, l Listener, sink mbmsif.Sink) *Handle {
	key := groupKey{groupID.Key(), groupID.Canonical()}
	g := u.groupWithKey(key)
	if g == nil {
		g = &group{user: u, id: groupID, key: key}
		u.groupsByKey[key.index] = append(u.groupsByKey[key.index], g)
		u.groups = append(u.groups, g)
	}
	h := &Handle{id: id, group: g, listener: l, sink: sink, reported: api.ReportedNone}
	h.group.handles = append(h.group.handles, h)
	h.group.markStale()
	return h
}

// Listener returns what the app has said about itself.
func (h *Handle) Listener() Listener { return h.listener }

// Update replaces what the app has said about itself.
func (h *Handle) Update(l Listener) {
	h.listener = l
	h.group.markStale()
}

// Leave takes the app out of the group. With the last handle on a session, the
// session is withdrawn.
func (h *Handle) Leave() {
	for _, t := range h.taps {
		t.remove()
	}
	h.taps = nil
	h.reportSession(nil)
	h.group.handles = without(h.group.handles, h)
	h.group.markStale()
}

func (h *Handle) needsOpenFloor() bool { return !h.listener.SRTCP }

// planTaps gives the handle one tap on each subchannel of the group's routes.
// Where two routes share a subchannel, the packets come once.
func (h *Handle) planTaps() {
	g := h.group
	old := h.taps
	h.taps = nil
	for _, rt := range slices.Backward(g.routes) { // the newest route first
		for _, s := range rt.subchannels {
			on := func(t *tap) bool { return t.Subchannel == s }
			if slices.ContainsFunc(h.taps, on) {
				continue
			}
			var t *tap
			if i := slices.IndexFunc(old, on); i >= 0 {
				t = old[i]
				old = slices.Delete(old, i, i+1)
				t.change(h.setting(rt, s))
			} else {
				t = g.user.newTap(h.setting(rt, s))
				t.group = g
			}
			h.taps = append(h.taps, t)
		}
	}
	for _, t := range old {
		t.remove()
	}
	g.user.r.todo.handles.add(h)
}

func (h *Handle) setting(rt *route, s mbmsif.Subchannel) mbmsif.Tap {
	setting := mbmsif.Tap{
		Subchannel:    s,
		Control:       rt.via.MSCCK.Protection,
		Floor:         h.group.user.floorKeys.of(h.group.id).Protection,
		Notify:        h.group.user.floorKeys.Default.Protection,
		Watch:         h.group.watchFor(rt),
		Group:         rt.group.String(),
		Sink:          h.sink,
		PassProtected: h.listener.SRTCP,
	}
	if ssrc := h.listener.SSRC; ssrc != nil {
		setting.OwnSSRC, setting.HasOwnSSRC = *ssrc, true
	}
	return setting
}

// reportSession has the session reported as heard on b, or withdrawn if b is nil.
func (h *Handle) reportSession(b *bearer) {
	if h.listener.Session.IsZero() {
		b = nil
	}
	b.assert(&h.joining, joinReport, h.listener.Session, b != nil && b.reportsJoin())
	b.assert(&h.listening, listenReport, h.listener.Session, b != nil)
	// The app's path also follows a report that an app before it has left behind.
	for _, rep := range h.group.user.bySession[h.listener.Session.Canonical()] {
		rep.groups = with(slices.DeleteFunc(rep.groups, (*group).empty), h.group)
	}
}

// tellMapping tells the app of the route that it is heard on: the target's, or
// else one that lingers. While the group moves, the frames of both come.
func (h *Handle) tellMapping() {
	g := h.group
	var now told
	if len(g.routes) > 0 {
		rt := cmp.Or(g.routeOf(g.target), g.routes[len(g.routes)-1])
		audio, _ := rt.description().Audio(rt.audioLine)
		now = told{rt.bearer.BearerID, rt.place, audio.Text}
	}
	was := h.mapped
	if now == was {
		return
	}
	h.mapped = now

	var events []api.Event
	switch {
	case now == told{}:
		events = append(events, api.Unmapped{Handle: h.id, Reason: g.closed.reason})
	case was != told{} && !was.bearer.Matches(now.bearer):
		events = append(events, api.Unmapped{Handle: h.id, Reason: api.ReasonMoved})
	}
	if now != (told{}) {
		events = append(events, api.Mapped{Handle: h.id, System: now.bearer.System, Bearer: now.bearer.ID, SDP: now.sdp})
	}
	h.tell(events...)
}

func (h *Handle) tellPath() {
	reports := h.group.user.bySession[h.listener.Session.Canonical()]
	switch accepted := slices.ContainsFunc(reports, func(rep *report) bool { return rep.accepted }); {
	case accepted == (h.reported == api.Listening):
		return
	case accepted:
		h.reported = api.Listening
	default:
		h.reported = api.NotListening
	}
	h.tell(api.PathChanged{Handle: h.id, Path: h.path()})
}

func (h *Handle) path() api.Path {
	if h.reported == api.Listening {
		return api.Broadcast
	}
	return api.Unicast
}

func (h *Handle) tell(events ...api.Event) { h.group.user.r.emit(Tell{h.id, events}) }
