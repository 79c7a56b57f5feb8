package rules

import (
	"slices"

	"mcpttd/api"
	"mcpttd/client/sipuri"
)

// An app must never hear another group, but a server reuses addresses, and the
// Unmap in between may be lost. The sockets are shared, so the mappings of all
// users are checked against each other.

// tenant is the mappings of one group, of any user, to one address and port.
type tenant struct {
	group    sipuri.URI
	mappings []*mapping
}

// moveTo gives the mapping a new place.
func (m *mapping) moveTo(p place) {
	r := m.bearer.user.r
	m.vacate()
	m.place, m.since, m.displaced, m.reclaimed = p, r.now, false, false
	for _, addr := range m.addresses() {
		i := slices.IndexFunc(r.tenants[addr], m.belongsTo)
		if i < 0 {
			i = len(r.tenants[addr])
			r.tenants[addr] = append(r.tenants[addr], &tenant{group: m.group})
			if i == 1 {
				r.shared = append(r.shared, addr)
			}
		}
		t := r.tenants[addr][i]
		t.mappings = append(t.mappings, m)
	}
}

func (m *mapping) belongsTo(t *tenant) bool { return t.group.Canonical() == m.group.Canonical() }

func (m *mapping) vacate() {
	r := m.bearer.user.r
	for _, addr := range m.addresses() {
		if i := slices.IndexFunc(r.tenants[addr], m.belongsTo); i >= 0 {
			t := r.tenants[addr][i]
			if t.mappings = without(t.mappings, m); len(t.mappings) == 0 {
				if unfile(r.tenants, addr, t); len(r.tenants[addr]) == 1 {
					r.shared = without(r.shared, addr)
				}
			}
		}
	}
}

// rivals returns the live mappings of other groups to the same address and port.
func (m *mapping) rivals() []*mapping {
	var rivals []*mapping
	for _, addr := range m.addresses() {
		for _, t := range m.bearer.user.r.tenants[addr] {
			if t.group.Equal(m.group) {
				continue
			}
			for _, rival := range t.mappings {
				if rival.live() {
					rivals = append(rivals, rival)
				}
			}
		}
	}
	return rivals
}

// displace acts on a Map for m. On one bearer the latest Map wins outright.
// Across bearers it depends on which are active; see [mapping.contested].
func (m *mapping) displace() {
	for _, rival := range m.rivals() {
		switch {
		case m.outranks(rival) && rival.bearer.Is(m.bearer.BearerID):
			rival.end(api.ReasonDisplaced)
		case !rival.displaced && rival.contestedBy(m):
			rival.displaced = true
			rival.touchGroups()
		}
	}
	if !m.displaced {
		return
	}
	// A displaced group may be given its place back. If that keeps happening,
	// two bearers are sending to one address, and neither group can be used.
	if !m.reclaimed {
		m.since, m.reclaimed = m.lastMap, true
	}
	m.displaced = m.contested()
}

// outranks is false for a clear Map against one that came under an MSCCK.
func (m *mapping) outranks(rival *mapping) bool { return m.protected() || !rival.protected() }

// contested reports whether another group's packets may be arriving at the
// mapping's address.
func (m *mapping) contested() bool { return slices.ContainsFunc(m.rivals(), m.contestedBy) }

// contestedBy is true for a rival on an active bearer of the same interface whose
// Map is not older than this one's first, or which this one cannot displace.
func (m *mapping) contestedBy(rival *mapping) bool {
	c := m.bearer.user.r.carrierOf(rival.bearer.BearerID)
	if c == nil || !c.active() || c.iface != m.bearer.iface() || !rival.outranks(m) {
		return false
	}
	return !m.outranks(rival) || !rival.lastMap.Before(m.since)
}

// reviewRivals has the groups that share an address look again when a bearer has
// become active, whichever user it was announced to.
func (r *Rules) reviewRivals() bool {
	if !r.todo.rivalry {
		return false
	}
	r.todo.rivalry = false
	for _, addr := range r.shared {
		for _, t := range r.tenants[addr] {
			for _, m := range t.mappings {
				m.touchGroups()
			}
		}
	}
	return true
}
