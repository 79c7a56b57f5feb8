package ledger

import "mcpttd/client/internal/rules"

// inForce returns a bearer with the keys that it has now.
func (l *Ledger) inForce(e *entry) rules.Announcement {
	return rules.Announcement{Announced: e.Announced, MSCCK: l.mscckOf(e)}
}
