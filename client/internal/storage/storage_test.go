package storage

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mcpttd/api"
	"mcpttd/client/internal/loop/looptest"
	"mcpttd/store"
)

// fakeStore shows its next health after a commit, as a real one does.
type fakeStore struct{ health, next store.Health }

func (s *fakeStore) Health() store.Health { return s.health }

func (s *fakeStore) Commit(store.Change) error {
	s.health = s.next
	return s.health.Err
}

func TestFailingStoreIsTriedUntilItRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, disk := looptest.New(t), &fakeStore{next: store.Health{Err: errors.New("disk full")}}
		var recoveries []bool
		w := New(l, disk, func(emptied bool) { recoveries = append(recoveries, emptied) })
		expect := func(failures uint64, warning string, emptied ...bool) {
			t.Helper()
			looptest.Drain(l)
			var s api.Status
			w.AddStatus(&s)
			codes := ""
			for _, w := range s.Warnings {
				codes += w.Code
			}
			if s.Counters.StoreErrors != failures || codes != warning || !slices.Equal(recoveries, emptied) {
				t.Fatalf("%d failures, warnings %q, recoveries %v", s.Counters.StoreErrors, codes, recoveries)
			}
		}

		w.Save(store.Change{}, func(error) {})
		expect(1, "store-failed")
		time.Sleep(probeInterval)
		expect(2, "store-failed")
		disk.next = store.Health{}
		time.Sleep(probeInterval)
		expect(2, "", false)
		disk.next = store.Health{SetAside: "state.db.corrupt", Renewals: 1}
		w.Save(store.Change{}, func(error) {})
		expect(2, "store-corrupt", false, true)
	})
}
