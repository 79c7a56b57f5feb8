package play

import (
	"testing"

	"mcpttd/api"
)

// TestCall plays a script: s sends a packet of speech and f a floor message; u
// and b deliver the last by unicast and broadcast, and x changed; ( is a loss
// and ) an accepted withdrawal.
func TestCall(t *testing.T) {
	for _, test := range []struct {
		name, script string
		want         tally
		gaps         []int
	}{
		{"both paths", "su sub sbu sb", tally{sent: 4, unicast: 2, broadcast: 2, repeats: 2}, nil},
		{"missing in the gap", "sb (s s f) su", tally{sent: 4, unicast: 1, broadcast: 1, floorSent: 1}, []int{2}},
		{"missing before the loss", "s (s) su", tally{sent: 3, unicast: 1, missing: 1}, []int{1}},
		{"missing after the withdrawal", "(s) s su", tally{sent: 3, unicast: 1, missing: 1}, []int{1}},
		{"never withdrawn", "sb (s s", tally{sent: 3, broadcast: 1, missing: 2}, nil},
		{"withdrawn with no loss", "s)", tally{sent: 1, missing: 1}, nil},
		{"two losses", "(s) su ((s s)", tally{sent: 4, unicast: 1}, []int{1, 2}},
		{"a floor message is missing", "fub f", tally{floorSent: 2, floorHeard: 1, missing: 1}, nil},
		{"changed on its way", "sx", tally{sent: 1, missing: 1, foreign: 1}, nil},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newCall("alice", "fire", nil)
			var last []byte
			for i, step := range test.script {
				switch step {
				case 's':
					last = []byte{0x80, 97, 0, byte(i), 12: 1}
					c.Due(last)
				case 'f':
					last = []byte{0x82, 204, 0, 2, 11: byte(i)}
					c.Due(last)
				case 'u':
					c.hear(api.Unicast, last)
				case 'b':
					c.hear(api.Broadcast, last)
				case 'x':
					c.hear(api.Broadcast, append(last, 0))
				case '(':
					c.Lost()
				case ')':
					c.Withdrawn()
				}
			}
			got, gaps := c.result()
			if got != test.want || len(gaps) != len(test.gaps) {
				t.Fatalf("%+v with %d gaps, want %+v with %d", got, len(gaps), test.want, len(test.gaps))
			}
			for i, g := range gaps {
				if g.missing != test.gaps[i] {
					t.Errorf("gap %d lacks %d packets, want %d", i, g.missing, test.gaps[i])
				}
			}
			if fails := c.faults(got) != nil; fails != (test.want.missing > 0) {
				t.Errorf("faults: %v", c.faults(got))
			}
		})
	}
}
