package rules

import (
	"testing"
	"time"

	"mcpttd/mbmsif"
	"mcpttd/mbmsif/srtcp"
)

func TestUnmapLogKeepsTheLatest(t *testing.T) {
	var log unmapLog
	unmap := func(n int) mbmsif.Control { return mbmsif.Control{Tag: srtcp.Tag{byte(n >> 8), byte(n)}} }
	first, later := time.Unix(1, 0), time.Unix(2, 0)
	for n := range maxUnmaps + 2 {
		log.sentBy(first, unmap(n))
	}
	for _, c := range []struct {
		name string
		n    int
		want time.Time
	}{{"a clear one", 0, later}, {"the oldest that is kept", 2, first}, {"the latest", maxUnmaps + 1, first}, {"one that is forgotten", 1, later}} {
		if got := log.sentBy(later, unmap(c.n)); !got.Equal(c.want) {
			t.Errorf("%s was sent by %v, want %v", c.name, got, c.want)
		}
	}
}
