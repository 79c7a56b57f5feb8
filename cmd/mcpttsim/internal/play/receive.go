package play

import (
	"context"
	"fmt"

	"mcpttd/api"
	"mcpttd/cmd/mcpttsim/internal/pf"
	"mcpttd/cmd/mcpttsim/internal/scenario"
	"mcpttd/radio"
)

// receive takes what the daemon sends the app, until its client is closed.
func (a *app) receive() {
	for {
		event, err := a.client.Receive(context.Background())
		if err != nil {
			return
		}
		switch e := event.(type) {
		case api.Frame:
			a.on(e.Handle, func(m *membership) { a.onFrame(m, e) })
		case api.Call:
			a.on(e.Handle, func(m *membership) { a.onCall(m, e) })
		case api.FloorChanged:
			a.on(e.Handle, func(m *membership) { a.onFloor(m, e) })
		case api.Affiliation:
			if e.State == api.AffiliationFailed {
				a.on(e.Handle, func(m *membership) { a.say("is not affiliated to %s: %s", m.group, e.Problem) })
			}
		case api.Mapped:
			// The timeline shows the change of path that follows.
			a.on(e.Handle, func(m *membership) {
				bearer := a.bearerName(radio.BearerID{System: e.System, ID: e.Bearer})
				a.player.events.add(a.index, scenario.Event{Kind: "mapped", Bearer: bearer, Group: m.group})
			})
		case api.PathChanged:
			a.on(e.Handle, func(m *membership) { a.show(m, string(e.Path), "hears %s by %s", m.group, e.Path) })
		case api.Unmapped:
			a.on(e.Handle, func(m *membership) { a.show(m, "unmapped", "is told that %s is unmapped (%s)", m.group, e.Reason) })
		case api.Paging:
			a.on(e.Handle, func(m *membership) { a.show(m, "paging", "is paged for %s", m.group) })
		case api.Notify:
			a.on(e.Handle, func(m *membership) { a.show(m, "notify", "is notified of %s%s", m.group, describeNotify(e)) })
		case api.Dropped:
			a.say("was too slow for %d packets", e.Count)
		case api.Disconnected:
			a.say("has lost the daemon: %v", e.Cause)
		case api.Reconnected:
			a.say("has the daemon again")
		}
	}
}

// on acts on the membership with a handle, if there is one.
func (a *app) on(h api.Handle, act func(*membership)) {
	a.mu.Lock()
	m := a.handles[h]
	a.mu.Unlock()
	if m != nil {
		act(m)
	}
}

// note lets steps expect an event.
func (a *app) note(m *membership, kind string) {
	a.player.events.add(a.index, scenario.Event{Kind: kind, Group: m.group})
}

// show puts an event into the timeline too.
func (a *app) show(m *membership, kind, format string, args ...any) {
	a.say(format, args...)
	a.note(m, kind)
}

// onFrame reads a unicast packet by the SDP that the daemon gave for the call.
func (a *app) onFrame(m *membership, f api.Frame) {
	if !f.Unicast {
		a.hear(m, api.Broadcast, f.Packet)
		return
	}
	packet, err := m.encoding.Convert(f.Packet, pf.OnBearer)
	if err != nil {
		a.player.fail(fmt.Errorf("a unicast packet for %s does not fit the SDP of the call: %w", a.name, err))
		return
	}
	a.hear(m, api.Unicast, packet)
}

func (a *app) onCall(m *membership, e api.Call) {
	switch e.State {
	case api.CallEstablished:
		var err error
		if m.encoding, err = pf.EncodingIn(e.SDP); err != nil {
			a.player.fail(fmt.Errorf("the SDP that the daemon gave the app of %s: %w", a.name, err))
		}
		m.button.setEncoding(m.encoding)
		a.note(m, "established")
		if e.Emergency {
			a.show(m, "emergency-call", "is told that the call of %s is an emergency", m.group)
		} else {
			a.note(m, "normal-call")
		}
	case api.CallEnded:
		m.button.lose(e.Problem)
		m.cutShort()
		a.show(m, "ended", "is told that the call of %s has ended (%s)", m.group, e.Reason)
	default:
	}
}

// onFloor shows only what ends a request badly. The server has shown the rest.
func (a *app) onFloor(m *membership, e api.FloorChanged) {
	m.button.follow(e)
	if e.State == api.FloorDenied || e.State == api.FloorRevoked {
		m.cutShort()
		a.say("is told that the floor of %s is %s: %s", m.group, e.State, e.Problem)
	}
	a.note(m, string(e.State))
}

func describeNotify(n api.Notify) (text string) {
	add := func(present bool, item string) {
		if present {
			text += ", " + item
		}
	}
	add(n.Status != "", string(n.Status))
	add(n.ChangedBy != "", "changed by "+n.ChangedBy)
	add(n.CallOngoing != nil && *n.CallOngoing, "call ongoing")
	add(n.CallOngoing != nil && !*n.CallOngoing, "no call")
	add(n.BroadcastAlias != "", "broadcast alias "+n.BroadcastAlias)
	add(n.RegroupAlias != "", "regroup alias "+n.RegroupAlias)
	if text == "" {
		return ""
	}
	return ":" + text[1:]
}

func (a *app) bearerName(id radio.BearerID) string {
	for _, b := range a.player.scenario.Bearers {
		if b.Is(id) {
			return b.Name
		}
	}
	return id.ID.String()
}
