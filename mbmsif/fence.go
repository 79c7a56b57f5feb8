package mbmsif

import (
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"mcpttd/mbmsif/subchannel"
)

// fences holds the sockets that wait for the caller; see the package comment. The
// calls of Take are numbered from 1. A fence has the number of the call that
// returns its event, so Resume knows which fences the caller has seen.
type fences struct {
	sockets []*socket
	pending map[netip.AddrPort]pendingMap
}

// pendingMap is the latest Map for an address, until the caller has acted on it.
type pendingMap struct {
	group string
	take  uint64
}

func (s *socket) fenced() bool { return s.fence != 0 }

// raiseFences holds the datagrams that a message, just queued, may take from
// the taps that they would go to now.
func (p *Plane) raiseFences(origin *socket, m subchannel.Message) {
	take := p.events.batch + 1
	// The origin waits as well, so that its next message keeps its place among
	// the datagrams that are held.
	hold := func(l *listener) {
		p.fence(l.on.socket, take)
		p.fence(origin, take)
	}
	switch m.Kind {
	case subchannel.Map:
		for _, addr := range [...]netip.AddrPort{m.Media, m.Floor} {
			p.fences.pending[addr] = pendingMap{m.Group, take}
			for _, c := range p.byAddr[addr] {
				if i := slices.IndexFunc(c.taps, func(l *listener) bool { return l.isForOtherGroup(m.Group) }); i >= 0 {
					hold(c.taps[i])
				}
			}
		}
	case subchannel.Unmap:
		hint := groupHint(m.Group)
		for _, l := range p.taps {
			if l.Sink != nil && l.hint == hint {
				hold(l)
			}
		}
	}
	p.fenceIfFull(origin)
}

// fenceIfFull holds the socket that has brought the last event for which there is room.
func (p *Plane) fenceIfFull(origin *socket) {
	if p.events.full() {
		p.fence(origin, p.events.batch+1)
	}
}

// fenceIfRemapped protects a tap that is set or joined for one group while a Map
// that gives its address to another is already on its way to the caller.
func (p *Plane) fenceIfRemapped(l *listener) {
	if c, ok := p.fences.pending[l.Subchannel.Addr]; ok && l.isForOtherGroup(c.group) {
		p.fence(l.on.socket, c.take)
	}
}

func (l *listener) isForOtherGroup(group string) bool { return l.Sink != nil && l.Group != group }

func (p *Plane) fence(s *socket, take uint64) {
	if s == nil {
		return
	}
	if !s.fenced() {
		p.fences.sockets = append(p.fences.sockets, s)
		p.reader.pause(s)
	}
	s.fence = max(s.fence, take)
}

func (p *Plane) liftFences() {
	taken := p.events.batch
	maps.DeleteFunc(p.fences.pending, func(_ netip.AddrPort, c pendingMap) bool { return c.take <= taken })
	for _, s := range slices.Clone(p.fences.sockets) {
		if s.fence > taken {
			continue
		}
		s.fence = 0
		p.fences.sockets = without(p.fences.sockets, s)
		p.reader.resume(s)
		for _, c := range slices.Clone(s.channels) {
			p.dropIfUnused(c)
		}
	}
}

// groupHint is the same for any two group IDs that are equal as URIs (RFC 3261
// 19.1.4), and for some that are not: it is the user part, loosely spelled.
func groupHint(group string) string {
	user, _, found := strings.Cut(group, "@")
	if !found {
		return ""
	}
	if plain, err := url.PathUnescape(user); err == nil {
		user = plain
	}
	return strings.ToLower(strings.TrimSpace(user))
}
