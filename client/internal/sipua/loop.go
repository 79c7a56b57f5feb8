package sipua

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"mcpttd/internal/backoff"
	"mcpttd/internal/wake"
)

// queue passes values to one reader without ever blocking a writer. Its users
// bound what they put in.
type queue[T any] struct {
	mu    sync.Mutex
	items []T
	ready wake.Signal
}

func newQueue[T any]() *queue[T] { return &queue[T]{ready: wake.New()} }

func (q *queue[T]) put(item T) {
	q.mu.Lock()
	q.items = append(q.items, item)
	q.mu.Unlock()
	q.ready.Raise()
}

func (q *queue[T]) take() []T {
	q.mu.Lock()
	defer q.mu.Unlock()
	items := q.items
	q.items = nil
	return items
}

// loop runs functions one at a time, and keeps track of the goroutines around it.
type loop struct {
	ctx     context.Context // ends when the loop has stopped
	stop    context.CancelFunc
	posted  *queue[func()]
	direct  chan func()
	helpers sync.WaitGroup
}

func newLoop() *loop {
	ctx, stop := context.WithCancel(context.Background())
	return &loop{ctx: ctx, stop: stop, posted: newQueue[func()](), direct: make(chan func())}
}

func (l *loop) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-l.posted.ready:
		case f := <-l.direct:
			f()
		}
		for _, f := range l.posted.take() {
			f()
		}
	}
}

// post has the loop run f, and does not block.
func (l *loop) post(f func()) {
	if l.ctx.Err() == nil {
		l.posted.put(f)
	}
}

// postAndWait waits until the loop takes f, and reports false if it has stopped.
// Input from the network comes this way, so that a flood stays in the kernel's
// buffers and never queues ahead of a report.
func (l *loop) postAndWait(f func()) bool {
	select {
	case l.direct <- f:
		return true
	case <-l.ctx.Done():
		return false
	}
}

// start runs f beside the loop.
func (l *loop) start(f func()) { l.helpers.Go(f) }

// wait returns when all that was started has ended.
func (l *loop) wait() { l.helpers.Wait() }

// timer runs a function in the loop. The zero timer is stopped.
type timer struct{ current *time.Timer }

// set replaces what the timer was set to.
func (t *timer) set(l *loop, d time.Duration, f func()) {
	t.stop()
	var this *time.Timer
	this = time.AfterFunc(d, func() {
		l.post(func() {
			if t.current == this {
				t.current = nil
				f()
			}
		})
	})
	t.current = this
}

// stop also holds back a function that has been posted but has not run.
func (t *timer) stop() {
	if t.current != nil {
		t.current.Stop()
		t.current = nil
	}
}

func (t *timer) running() bool { return t.current != nil }

// backOff returns the wait after some failures in a row, with jitter.
func backOff(failures int, first, limit time.Duration) time.Duration {
	return backoff.Jitter(backoff.Delay(failures, first, limit), nil)
}

// shorten takes a random part, at most the given share, off d.
func shorten(d time.Duration, share float64) time.Duration {
	return d - time.Duration(rand.Float64()*share*float64(d))
}
