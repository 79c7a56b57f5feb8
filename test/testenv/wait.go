package testenv

import (
	"testing"
	"time"
)

// Patience is how long anything is waited for. It is long so that a loaded
// machine fails no test; how soon things happen is for the benchmarks to show.
const Patience = 30 * time.Second

// Eventually waits until check returns nil, and fails with its last error.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(Patience); ; time.Sleep(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Patience, err)
		}
	}
}
