package loop

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
)

func TestQueueKeepsOrderAndDropsWhatTheEndOvertakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(nil)
		q, release := l.NewQueue(), make(chan struct{})
		var ran []int
		for i := range 4 {
			q.Do(func() {
				ran = append(ran, i)
				if i == 2 {
					<-release
				}
			})
		}
		synctest.Wait()
		go l.End()
		synctest.Wait()
		close(release)
		q.Do(func() { ran = append(ran, 9) })
		l.End()
		if !slices.Equal(ran, []int{0, 1, 2}) {
			t.Errorf("the jobs %v ran", ran)
		}
	})
}

func TestRequestDoesNotOvertakeAPostedJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(nil)
		l.Post(func() {})
		go func() { _ = l.Request(t.Context(), func() {}) }()
		synctest.Wait()
		select {
		case <-l.Requests():
			t.Fatal("the request came first")
		default:
		}
		l.RunPosted()
		<-l.Requests()
	})
}

func TestCallWaitsForItsJobAndFailsAfterTheEnd(t *testing.T) {
	l, ran := New(nil), false
	go func() { (<-l.Requests())() }()
	if err := l.Call(t.Context(), func() { ran = true }); err != nil || !ran {
		t.Errorf("Call = %v, and the job has run: %v", err, ran)
	}
	l.End()
	if err := l.Call(t.Context(), func() {}); !errors.Is(err, ErrEnded) {
		t.Errorf("after the end, Call = %v", err)
	}
}
