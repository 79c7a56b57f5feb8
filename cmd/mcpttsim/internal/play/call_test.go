package play

import (
	"testing"

	"mcpttd/api"
	"mcpttd/cmd/mcpttsim/internal/pf"
)

// TestCall plays a script: s sends a packet of speech and f a floor message; u
// and b deliver the last by unicast and broadcast, and x changed; ( is a loss
// and ) an accepted withdrawal. o sends an optional packet and d a dropped one. t is
// a packet of the user's, r its arrival at the server, and ! the end of the grant.
func TestCall(t *testing.T) {
	for _, test := range []struct {
		name, script string
		want         Tally
		gaps         []int
	}{
		{"both paths", "su sub sbu sb", Tally{Due: 4, Unicast: 2, Broadcast: 2, Repeats: 2}, nil},
		{"missing in the gap", "sb (s s f) su", Tally{Due: 4, Unicast: 1, Broadcast: 1, FloorDue: 1}, []int{2}},
		{"missing before the loss", "s (s) su", Tally{Due: 3, Unicast: 1, Missing: 1}, []int{1}},
		{"missing after the withdrawal", "(s) s su", Tally{Due: 3, Unicast: 1, Missing: 1}, []int{1}},
		{"never withdrawn", "sb (s s", Tally{Due: 3, Broadcast: 1, Missing: 2}, nil},
		{"withdrawn with no loss", "s)", Tally{Due: 1, Missing: 1}, nil},
		{"two losses", "(s) su ((s s)", Tally{Due: 4, Unicast: 1}, []int{1, 2}},
		{"a floor message is missing", "fub f", Tally{FloorDue: 2, FloorHeard: 1, Missing: 1}, nil},
		{"with no leg", "o ob su", Tally{Due: 1, Unicast: 1}, nil},
		{"lost on purpose", "d sb", Tally{Due: 2, Broadcast: 1, Dropped: 1}, nil},
		{"the user talks", "tr t tr", Tally{Spoken: 3, Relayed: 2, Unrelayed: 1}, nil},
		{"the floor is revoked", "tr t t!r", Tally{Spoken: 3, Relayed: 2}, nil},
		{"changed on its way", "sx", Tally{Due: 1, Missing: 1, Foreign: 1}, nil},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newCall("alice", "fire", false)
			var last []byte
			for i, step := range test.script {
				switch step {
				case 's', 'o', 'd':
					last = []byte{0x80, 97, 0, byte(i), 12: 1}
					c.Due(last, map[rune]pf.Delivery{'s': pf.Owed, 'o': pf.Optional, 'd': pf.Dropped}[step])
				case 't':
					last = []byte{0x80, 97, 0, byte(i), 12: 1}
					c.say(last)
				case 'r':
					last[8]++ // the SSRC
					c.Spoke(last)
				case '!':
					c.cutShort()
				case 'f':
					last = []byte{0x82, 204, 0, 2, 11: byte(i)}
					c.Due(last, pf.Owed)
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
				if g.Packets != test.gaps[i] {
					t.Errorf("gap %d lacks %d packets, want %d", i, g.Packets, test.gaps[i])
				}
			}
			if fails := c.faults(got) != nil; fails != (test.want.Missing+test.want.Unrelayed > 0) {
				t.Errorf("faults: %v", c.faults(got))
			}
		})
	}
}

func TestDaemonMustMergeTheCallsThatItHolds(t *testing.T) {
	if faults := newCall("alice", "fire", true).faults(Tally{Repeats: 1}); len(faults) != 1 {
		t.Errorf("faults: %v", faults)
	}
}
