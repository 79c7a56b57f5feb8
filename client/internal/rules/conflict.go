package rules

import (
	"slices"
	"time"

	"mcpttd/api"
	"mcpttd/client/sipuri"
)

// An app must never hear another group, but a server reuses addresses, and the
// Unmap in between may be lost. The sockets are shared, so the mappings of all
// users are checked against each other.

// addressUse is the mappings of one group, of any user, to one address and port.
type addressUse struct {
	group    sipuri.URI
	mappings []*mapping
}

// moveTo gives the mapping a new place.
func (m *mapping) moveTo(p place, since time.Time) {
	r := m.bearer.user.r
	m.releaseAddresses()
	if p.media != m.media || p.floor != m.floor {
		m.lastPacket = time.Time{}
	}
	m.place, m.since, m.displaced, m.regained = p, since, false, false
	for _, addr := range m.addresses() {
		i := slices.IndexFunc(r.addressUses[addr], m.belongsTo)
		if i < 0 {
			i = len(r.addressUses[addr])
			r.addressUses[addr] = append(r.addressUses[addr], &addressUse{group: m.group})
			if i == 1 {
				r.shared = append(r.shared, addr)
			}
		}
		use := r.addressUses[addr][i]
		use.mappings = append(use.mappings, m)
	}
}

func (m *mapping) belongsTo(use *addressUse) bool {
	return use.group.Canonical() == m.group.Canonical()
}

func (m *mapping) releaseAddresses() {
	r := m.bearer.user.r
	for _, addr := range m.addresses() {
		i := slices.IndexFunc(r.addressUses[addr], m.belongsTo)
		if i < 0 {
			continue
		}
		use := r.addressUses[addr][i]
		use.mappings = without(use.mappings, m)
		if len(use.mappings) == 0 {
			removeFrom(r.addressUses, addr, use)
		}
		if len(r.addressUses[addr]) == 1 {
			r.shared = without(r.shared, addr)
		}
	}
}

// conflicts returns the live mappings of other groups to the same address and port.
func (m *mapping) conflicts() []*mapping {
	var conflicts []*mapping
	for _, addr := range m.addresses() {
		for _, use := range m.bearer.user.r.addressUses[addr] {
			if use.group.Equal(m.group) {
				continue
			}
			for _, other := range use.mappings {
				if other.live() {
					conflicts = append(conflicts, other)
				}
			}
		}
	}
	return conflicts
}

// displace acts on a Map for m. On one bearer the latest Map wins outright.
// Across bearers it depends on which are active; see [mapping.contested].
func (m *mapping) displace() {
	for _, other := range m.conflicts() {
		switch {
		case m.outranks(other) && other.bearer.Is(m.bearer.BearerID):
			other.end(api.ReasonDisplaced)
		case !other.displaced && other.contestedBy(m):
			other.displaced = true
			other.markGroupsStale()
		}
	}
	if !m.displaced {
		return
	}
	// A displaced group may be given its place back. If that keeps happening,
	// two bearers are sending to one address, and neither group can be used.
	if !m.regained {
		m.since, m.regained = m.lastMap, true
	}
	m.displaced = m.contested()
}

// outranks is false for a clear Map against one that came under an MSCCK.
func (m *mapping) outranks(other *mapping) bool { return m.protected() || !other.protected() }

// contested reports whether another group's packets may be arriving at the
// mapping's address.
func (m *mapping) contested() bool { return slices.ContainsFunc(m.conflicts(), m.contestedBy) }

// contestedBy reports whether the other group's packets may be arriving at m's
// address. Its bearer must be active on the same interface. Then it is enough
// that its Map has come since m's first, or that m may not displace it.
func (m *mapping) contestedBy(other *mapping) bool {
	a := m.bearer.user.r.activationOf(other.bearer.BearerID)
	if a == nil || !a.active() || a.iface != m.bearer.iface() || !other.outranks(m) {
		return false
	}
	return !m.outranks(other) || !other.lastMap.Before(m.since)
}

// reviewConflicts marks stale the groups that share an address, once any user's
// bearer has become active: its packets may now arrive there too.
func (r *Rules) reviewConflicts() bool {
	if !r.todo.conflicts {
		return false
	}
	r.todo.conflicts = false
	for _, addr := range r.shared {
		for _, use := range r.addressUses[addr] {
			for _, m := range use.mappings {
				m.markGroupsStale()
			}
		}
	}
	return true
}
