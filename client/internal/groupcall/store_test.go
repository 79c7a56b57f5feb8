package groupcall

import (
	"errors"
	"testing"

	"mcpttd/store"
)

func TestLegsAreWrittenAgainAfterAFailure(t *testing.T) {
	var changes []store.Change
	var finish func(error)
	s := newLegStore(func(c store.Change, done func(error)) { changes, finish = append(changes, c), done })
	want := func(commits, put, ended int) {
		t.Helper()
		s.flush()
		if last := changes[len(changes)-1]; len(changes) != commits || len(last.Put.Legs) != put || len(last.EndLegs) != ended {
			t.Fatalf("the commits are %+v", changes)
		}
	}
	a, b, c, stored := store.Leg{Group: "a"}, store.Leg{Group: "b"}, store.Leg{Group: "c"}, 0
	count := func() { stored++ }

	s.Put(a, count)
	want(1, 1, 0)
	s.Put(b, count)
	s.Put(c, count)
	s.Delete(a)
	want(1, 1, 0) // one at a time
	finish(nil)
	want(2, 2, 1)
	finish(errors.New("the disk is full"))
	want(2, 2, 1) // not again at once
	if stored != 3 {
		t.Errorf("%d of 3 calls have gone on", stored)
	}
	s.resave()
	want(3, 2, 1)
	finish(nil)
	s.resave() // the store was emptied
	want(4, 2, 0)
}
