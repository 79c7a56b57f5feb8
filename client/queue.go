package client

import "sync"

// mailbox holds jobs for the loop. Posting never blocks, so whoever posts
// bounds what it has outstanding: SIP requests, reports and lane jobs all are.
type mailbox struct {
	ready chan struct{}

	mu   sync.Mutex
	jobs []func()
}

func (m *mailbox) post(job func()) {
	m.mu.Lock()
	m.jobs = append(m.jobs, job)
	m.mu.Unlock()
	signal(m.ready)
}

func (m *mailbox) take() []func() {
	m.mu.Lock()
	defer m.mu.Unlock()
	jobs := m.jobs
	m.jobs = nil
	return jobs
}

// lane runs slow jobs beside the loop, one at a time and in order. It has a
// goroutine only while it has jobs.
type lane struct {
	group *sync.WaitGroup

	mu               sync.Mutex
	jobs             []func()
	running, stopped bool
}

func (l *lane) do(job func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return
	}
	l.jobs = append(l.jobs, job)
	if !l.running {
		l.running = true
		l.group.Go(l.run)
	}
}

func (l *lane) run() {
	for job := l.next(); job != nil; job = l.next() {
		job()
	}
}

func (l *lane) next() func() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.jobs) == 0 {
		l.jobs, l.running = nil, false
		return nil
	}
	job := l.jobs[0]
	l.jobs[0], l.jobs = nil, l.jobs[1:]
	return job
}

// stop drops the jobs that have not begun, and any that come later.
func (l *lane) stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.jobs, l.stopped = nil, true
}

// signal fills a channel of capacity one, unless it is full.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// signalled empties such a channel, and reports whether it was full.
func signalled(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
