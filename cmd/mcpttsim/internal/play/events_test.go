package play

import (
	"context"
	"testing"

	"mcpttd/cmd/mcpttsim/internal/scenario"
)

func TestEventsAreExpectedInOrder(t *testing.T) {
	var (
		join      = scenario.Event{Kind: "ue-session-join", Bearer: "nr"}
		listening = scenario.Event{Kind: "listening", Bearer: "nr"}
		paging    = scenario.Event{Kind: "paging", Group: "fire"}
	)
	past, cancel := context.WithCancel(t.Context())
	cancel()
	e := newEvents()
	want := func(why string, user int, event scenario.Event, came bool) {
		t.Helper()
		if e.await(past, user, event) != came {
			t.Errorf("%s: %q came is not %t", why, event, came)
		}
	}
	e.add(0, paging)
	e.add(0, join)
	e.add(0, listening)
	want("another user's", 1, listening, false)
	want("others may come between", 0, listening, true)
	want("it came before the last", 0, join, false)
	want("it came once", 0, listening, false)
	e.begin(false, nil, nil)
	want("an app's events have their own order", 0, paging, true)

	e.add(0, join)
	e.begin(true, []int{1}, []scenario.Event{listening})
	want("it came before the action", 0, join, false)
	e.add(0, listening)
	if _, _, came := e.unwanted(); came {
		t.Error("the step is not about that user")
	}
	e.add(1, listening)
	if user, event, _ := e.unwanted(); user != 1 || event != listening {
		t.Errorf("unwanted: %q for %d", event, user)
	}
}
