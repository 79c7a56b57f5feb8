// Package looptest lets a test in a synctest bubble be the loop's goroutine.
package looptest

import (
	"testing"
	"testing/synctest"

	"mcpttd/client/internal/loop"
	"mcpttd/internal/wake"
)

// New returns a loop that ends with the test.
func New(t *testing.T) *loop.Loop {
	l := loop.New(func() {})
	t.Cleanup(l.End)
	return l
}

// Drain runs the posted jobs until neither they nor the work beside the loop post more.
func Drain(l *loop.Loop) {
	for synctest.Wait(); wake.Take(l.Posted()); synctest.Wait() {
		l.RunPosted()
	}
}
