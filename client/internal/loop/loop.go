// Package loop takes work to the one goroutine that owns the daemon's state, and
// runs slow work beside it.
package loop

import (
	"context"
	"errors"
	"sync"

	"mcpttd/internal/wake"
)

// ErrEnded is the error of a job that came too late to be run.
var ErrEnded = errors.New("the daemon is stopping")

// Loop holds the work that waits for the owning goroutine. That goroutine selects
// on [Loop.Posted] and [Loop.Requests].
type Loop struct {
	// Settle does at once all that follows from the events so far. A job calls it
	// before an answer that must not overtake those effects.
	Settle func()

	ctx        context.Context
	end        context.CancelFunc
	requests   chan func()
	background sync.WaitGroup

	posted wake.Signal
	mu     sync.Mutex
	jobs   []func()
}

// New returns a loop with no work.
func New(settle func()) *Loop {
	l := &Loop{Settle: settle, requests: make(chan func()), posted: wake.New()}
	l.ctx, l.end = context.WithCancel(context.Background())
	return l
}

// Post queues a job. It never blocks, so the caller must bound how many of its
// jobs can be waiting.
func (l *Loop) Post(job func()) {
	l.mu.Lock()
	l.jobs = append(l.jobs, job)
	l.mu.Unlock()
	l.posted.Raise()
}

// Posted signals that [Loop.RunPosted] has work.
func (l *Loop) Posted() <-chan struct{} { return l.posted }

// RunPosted runs the jobs that have been posted so far.
func (l *Loop) RunPosted() {
	l.mu.Lock()
	jobs := l.jobs
	l.jobs = nil
	l.mu.Unlock()
	for _, job := range jobs {
		job()
	}
}

// Request hands the loop a job when it is the caller's turn, so a caller that
// floods the loop delays only itself. The job runs after all that was posted before.
func (l *Loop) Request(ctx context.Context, job func()) error {
	if err := l.awaitPosted(ctx); err != nil {
		return err
	}
	select {
	case l.requests <- job:
		return nil
	case <-l.ctx.Done():
		return ErrEnded
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitPosted waits until the loop has taken the jobs that are posted now.
func (l *Loop) awaitPosted(ctx context.Context) error {
	l.mu.Lock()
	none := len(l.jobs) == 0
	l.mu.Unlock()
	if none {
		return nil
	}
	taken := make(chan struct{})
	l.Post(func() { close(taken) })
	return l.Await(ctx, taken)
}

// Call is [Loop.Request], and also waits until the job has run.
func (l *Loop) Call(ctx context.Context, job func()) error {
	done := make(chan struct{})
	err := l.Request(ctx, func() { job(); close(done) })
	if err == nil {
		<-done
	}
	return err
}

// Requests gives the jobs of [Loop.Request], one at a time.
func (l *Loop) Requests() <-chan func() { return l.requests }

// Await waits until a job closes done.
func (l *Loop) Await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-l.ctx.Done():
		return ErrEnded
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Go runs slow work beside the loop, unless the loop has ended.
func (l *Loop) Go(work func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() == nil {
		l.background.Go(work)
	}
}

// Context ends with the loop.
func (l *Loop) Context() context.Context { return l.ctx }

// End says that no more jobs will be run, and waits for the slow work that has begun.
func (l *Loop) End() {
	l.mu.Lock()
	l.end()
	l.mu.Unlock()
	l.background.Wait()
}

// Queue runs slow jobs beside the loop, one at a time and in order. It has a
// goroutine only while it has jobs.
type Queue struct {
	loop *Loop

	mu      sync.Mutex
	jobs    []func()
	running bool
}

// NewQueue returns an empty queue.
func (l *Loop) NewQueue() *Queue { return &Queue{loop: l} }

// Do adds a job. It is dropped if the loop ends before its turn.
func (q *Queue) Do(job func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.jobs = append(q.jobs, job)
	if !q.running {
		q.running = true
		q.loop.Go(func() {
			for job := q.next(); job != nil; job = q.next() {
				job()
			}
		})
	}
}

func (q *Queue) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) == 0 || q.loop.ctx.Err() != nil {
		q.jobs, q.running = nil, false
		return nil
	}
	job := q.jobs[0]
	q.jobs[0], q.jobs = nil, q.jobs[1:]
	return job
}
