package rules

import (
	"time"

	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
)

// maxUnmaps is how many protected Unmaps are remembered.
const maxUnmaps = 1024

// unmapLog remembers when protected Unmaps first came. SRTCP keeps a replay
// list for each subchannel (RFC 3711 3.2.3), but an Unmap counts on two, so one
// that was recorded on either would open again on the other.
type unmapLog struct {
	first map[srtcp.Tag]time.Time
	order []srtcp.Tag // the oldest first
}

// sentBy returns a time by which the server had sent an Unmap: now, unless it has
// come before.
func (l *unmapLog) sentBy(now time.Time, e mbmsif.Control) time.Time {
	if e.Tag == (srtcp.Tag{}) {
		return now
	}
	if at, seen := l.first[e.Tag]; seen {
		return at
	}
	if l.first == nil {
		l.first = make(map[srtcp.Tag]time.Time)
	}
	if len(l.order) == maxUnmaps {
		delete(l.first, l.order[0])
		l.order = l.order[1:]
	}
	l.first[e.Tag], l.order = arrival(now, e), append(l.order, e.Tag)
	return now
}
