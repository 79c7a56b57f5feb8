package rules_test

import "testing"

// TestRareScripts plays the model's scripts that only a long run comes upon.
func TestRareScripts(t *testing.T) {
	answer := event{Kind: "answer"}
	for name, script := range map[string][]event{
		"a bearer with bad reception loses its slot": {
			{Kind: "bad", Bearer: broadcast5G, On: true},
			{Kind: "socket", On: true},
			{Kind: "map", Bearer: broadcast5G},
			{Kind: "modem", Place: 3, On: true},
		},
		"an abandoned withdrawal is accepted": {
			{Kind: "server"},
			{Kind: "join", Group: 1},
			{Kind: "map", Bearer: mediaOnly, Group: 1},
			answer,
			{Kind: "bearer announcement", Bearer: mediaOnly, On: true},
			{Kind: "bearer announcement", Bearer: mediaOnly},
			{Kind: "pass", N: 7},
			answer,
		},
		"the other groups leave a media-only bearer": {
			{Kind: "bad", Bearer: mediaOnly, On: true},
			{Kind: "join", Group: 1},
			{Kind: "map", Bearer: mediaOnly},
			{Kind: "pass", N: 1},
			{Kind: "map", Group: 1, Place: 3, On: true},
			{Kind: "talk", Bearer: mediaOnly, Group: 1, N: 3},
		},
		"a second user joins a subchannel that has failed": {
			{Kind: "socket", Place: 1, On: true},
			{Kind: "map", Bearer: otherLTE, Group: 1},
			{Kind: "join", Group: 1},
			{Kind: "map", Group: 1},
			{Kind: "join", User: 1, Group: 1},
		},
		"a group moves to a mapping with the same unreadable address": {
			{Kind: "map", Bearer: otherLTE, Group: 2},
			{Kind: "pass", N: 6},
			{Kind: "map", Bearer: multicast5G, Group: 2},
			{Kind: "map", Bearer: mediaOnly, Group: 2},
			{Kind: "join", Group: 2},
			{Kind: "garble", Place: 2, On: true},
		},
		"join notifications go off and on while one is under way": {
			{Kind: "cancel", Bearer: multicast5G},
			{Kind: "server"},
			{Kind: "announce", Bearer: multicast5G},
			{Kind: "announce", Bearer: multicast5G, N: 6},
			{Kind: "announce", Bearer: multicast5G},
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newModel(t, make(map[string]int))
			m.recomputes = true
			m.play(script)
		})
	}
}
