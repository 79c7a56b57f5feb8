package faults

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"mcpttd/api"
	"mcpttd/client/message"
	"mcpttd/radio"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

var kills = flag.Int("kills", 12, "the number of seeded points at which TestKill kills the daemon")

// TestKill kills the daemon somewhere in a story, changes what is true while it
// is down, and starts it again.
func TestKill(t *testing.T) {
	t.Parallel()
	for seed := range *kills {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			s := newStory(t)
			s.tell(s.aim(seed%3, random))
			s.Server.SetPolicy(nil)
			s.recover(aftermath(seed/3%int(aftermaths)), random)
		})
	}
}

// story is a sequence of events that may be cut short at any moment.
type story struct {
	*scene
	calls [2]rig.Call // on the bearers 1 and 2

	alive context.Context
	kill  func()
	// acknowledged says of a service ID whether it is announced, if the daemon
	// has answered the last message about it.
	acknowledged map[string]bool
}

// storyReports is how many reports a whole story has.
const storyReports = 14

func newStory(t *testing.T) *story {
	s := &story{
		scene:        &scene{Daemon: rig.Start(t, rig.Config{Hold: "10ms"}), t: t, air: rig.NewAir(t)},
		calls:        [2]rig.Call{rig.NewCall(rig.LTE(1), 1), rig.NewCall(rig.LTE(2), 2)},
		acknowledged: map[string]bool{},
	}
	alive, end := context.WithCancel(t.Context())
	s.alive, s.kill = alive, sync.OnceFunc(func() {
		end()
		s.Kill()
	})
	return s
}

// step is an event, and what the server comes to believe by it.
type step struct {
	do      func()
	mapped  *rig.Call // whose Map is repeated meanwhile
	beliefs []string
}

func (s *story) steps() []step {
	app, err := api.Dial(s.t.Context(), s.Socket)
	rig.Must(s.t, err)
	s.t.Cleanup(func() { app.Close() })
	one, two := s.calls[0], s.calls[1]
	joiner := s.Connect()
	joiner.Join(one)
	joiner.Join(two)
	moveTo := func(area uint16) {
		s.check(app.SetSim(s.alive, api.SimSet{Update: radio.Update{Areas: radio.To([]uint16{area})}}))
	}
	unmap := func() { s.air.Send(one.Bearer.General.Addr, rig.Control(one.Unmap())) }
	return []step{
		{do: func() { s.send(rig.Announcing(one.Bearer)) }, beliefs: []string{general}},
		{mapped: &one, beliefs: []string{general, session}},
		{do: func() { s.send(rig.Announcing(two.Bearer)) }, beliefs: []string{general, session, "000002"}},
		{mapped: &two, beliefs: []string{general, session, "000002", "000002 s2"}},
		{do: unmap, beliefs: []string{general, "000002", "000002 s2"}},
		{do: func() { s.send(rig.Cancelling(two.Bearer)) }, beliefs: []string{general}},
		{mapped: &one, beliefs: []string{general, session}},
		{do: func() { moveTo(2) }},
		{do: func() { moveTo(1) }, mapped: &one, beliefs: []string{general, session}},
		{do: func() { joiner.Conn.Close() }, beliefs: []string{general}},
		{do: func() { s.send(rig.Announcing(two.Bearer)) }, beliefs: []string{general, "000002"}},
	}
}

// check fails on an error that the kill does not explain.
func (s *story) check(err error) {
	if err != nil && s.alive.Err() == nil {
		s.t.Fatal(err)
	}
}

func (s *story) send(content message.Content) {
	a := content.Announcements[0]
	id, raw := a.Service().ID.String(), s.Server.Message("UDP", rig.Alice, content)
	delete(s.acknowledged, id)
	testenv.Eventually(s.t, func() error {
		response := s.Server.Exchange(raw, 100*time.Millisecond)
		if response.Status() == 200 {
			s.acknowledged[id] = !a.Cancel
		} else if s.alive.Err() == nil {
			return fmt.Errorf("the daemon answers %q", response)
		}
		return nil
	})
}

// aim arranges the kill, and returns what to call before each step.
func (s *story) aim(kind int, random *rand.Rand) (before func(step, steps int)) {
	if kind == 0 {
		// At any moment: most of what follows a step takes under a millisecond.
		when, delay := random.Float64(), time.Duration(random.Int64N(int64(50*time.Microsecond)<<random.IntN(9)))
		return func(step, steps int) {
			if step == int(when*float64(steps)) {
				s.t.Logf("killed %v into step %d", delay, step+1)
				time.AfterFunc(delay, s.kill)
			}
		}
	}

	// Between storing a belief and its answer; the report arrives or is lost.
	left, fate := random.IntN(storyReports), rig.Answer{Unanswered: kind == 1, Lost: kind == 2}
	s.Server.SetPolicy(func(r rig.Report) rig.Answer {
		if left--; left >= 0 {
			return rig.Accept
		}
		if left == -1 {
			s.t.Logf("killed awaiting the answer to %q; arrived: %v", r, fate.Unanswered)
			s.kill()
		}
		return fate
	})
	return func(int, int) {}
}

// tell plays the story until the daemon is dead.
func (s *story) tell(before func(step, steps int)) {
	steps := s.steps()
	for i, step := range steps {
		if s.alive.Err() != nil {
			break
		}
		before(i, len(steps))
		if step.do != nil {
			step.do()
		}
		testenv.Eventually(s.t, func() error {
			if c := step.mapped; c != nil {
				s.air.Send(c.Bearer.General.Addr, rig.Control(c.Map()))
			}
			if got := s.Server.Beliefs(); s.alive.Err() == nil && !slices.Equal(got, step.beliefs) {
				return fmt.Errorf("after step %d the server believes %q, want %q", i+1, got, step.beliefs)
			}
			return nil
		})
	}
	testenv.Eventually(s.t, func() error {
		if s.alive.Err() == nil {
			return fmt.Errorf("the story has ended after %d reports, and the daemon lives", len(s.Server.Reports()))
		}
		return nil
	})
	s.kill() // waits for its end
}

// aftermath is what has changed while the daemon was down.
type aftermath int

const (
	outOfArea aftermath = iota
	appGone
	userRemoved
	appReturns

	aftermaths
)

func (s *story) recover(after aftermath, random *rand.Rand) {
	config := rig.Config{}
	switch after {
	case outOfArea:
		config.Radio = radioIn(2, "lo")
	case userRemoved:
		config.Users = rig.UserTable(rig.User("bob"))
	}
	s.Configure(config)
	if random.IntN(4) == 0 {
		s.t.Log("killed again while its first reports were lost")
		s.Server.SetPolicy(func(rig.Report) rig.Answer { return rig.Answer{Lost: true} })
		s.Start()
		s.Kill()
		s.Server.SetPolicy(nil)
	}
	s.Start()

	var truth []string
	if after == appGone || after == appReturns {
		truth = announced(s.Daemon)
	}
	s.Server.AwaitBeliefs(truth...)
	if one := s.calls[0]; after == appReturns && slices.Contains(truth, general) {
		s.call = one
		s.air.KeepMapped(one)
		s.join()
		s.Server.AwaitBeliefs(append(truth, session)...)
		s.hears(s.app, one)
	}

	if after == userRemoved {
		s.Stop()
		s.Configure(rig.Config{})
		s.Start()
	}
	stored := announced(s.Daemon)
	for id, want := range s.acknowledged {
		if slices.Contains(stored, id) != want {
			s.t.Errorf("the daemon has the bearers %q, having acknowledged %v", stored, s.acknowledged)
		}
	}
	s.Stop()
	s.Server.AwaitBeliefs()
}

func TestRestartWithdrawsFirst(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Kill()
	s.Start()
	s.Server.Expect("not-listening "+session, "listening "+general)
	s.Server.Expect("not-listening " + session) // in case a "listening" has crossed the first

	s.join()
	s.Server.Expect("listening " + session)
	s.Kill()
	s.Configure(rig.Config{Radio: radioIn(2, "lo")})
	s.Start()
	s.Server.Expect("not-listening "+session, "not-listening "+general)
	s.AwaitReason(api.ReasonOutOfArea)
}
