package ledger

import "mcpttd/client/internal/rules"

// inForce returns a bearer with the keys that it has now.
func (l *Ledger) inForce(e *entry) rules.Announcement {
	return rules.Announcement{
		Bearer: e.Bearer, Server: e.Server, SDP: e.SDP, General: e.General, MaxCID: e.MaxCID,
		ReportWarnings: e.WantsWarnings(), ReportJoin: e.WantsJoin(), MSCCK: l.mscckOf(e),
	}
}
