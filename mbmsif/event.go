package mbmsif

import (
	"slices"
	"time"

	"mcpttd/internal/wake"
	"mcpttd/mbmsif/srtcp"
	"mcpttd/mbmsif/subchannel"
)

// Event is a [Control], [Notification], [Joined], [Heard], [Readable] or [Judged].
// Of the last four, a newer one replaces one about the same subject that still
// waits, in its place; they are lost only when that subject is removed.
type Event interface{ event() }

// Control is a subchannel control message that at least one tap accepts. It
// comes once, however many taps there are. A Bearer Announcement needs no key.
type Control struct {
	Subchannel Subchannel
	Message    subchannel.Message
	Key        srtcp.Key // what opened it; zero if it came clear
	Tag        srtcp.Tag // of its datagram; zero if it came clear
	Taps       []TapID   // those that accept it
	// Arrived is when the kernel received it, with a monotonic reading. That is
	// long ago if the process was stopped meanwhile.
	Arrived time.Time
}

// Notification is a Group Dynamic Data Notify that at least one tap accepts.
// Its members are as in [Control].
type Notification struct {
	Subchannel Subchannel
	Message    subchannel.Notify
	Key        srtcp.Key
	Tag        srtcp.Tag
	Taps       []TapID
	Arrived    time.Time
}

// Judged gives a new verdict on the conversation of a [Watch], which starts out
// Good. Only speech makes it Good again.
type Judged struct {
	Watch   WatchID
	Verdict Verdict
}

// Joined says that a subchannel was lost, and why, or that it is joined again.
type Joined struct {
	Subchannel Subchannel
	Err        error
}

// Heard says that a tap with a sink has read its first RTP or floor packet, or
// its first after at least 500 ms without one.
type Heard struct {
	Tap TapID
}

// Readable says that packets have kept coming for a second and a tap could read
// none of them, or that this is over: it has read one, or they have stopped
// coming. A tap starts out readable.
//
// Messages that the tap lacks the key for are judged apart: readable speech does
// not excuse unreadable floor control, nor a Bearer Announcement unreadable Maps.
// So are ROHC frames that give no packet. They count against every tap on the
// interface that is not reading speech or, if it has no sink, Maps.
type Readable struct {
	Tap TapID
	OK  bool
}

func (Control) event()      {}
func (Joined) event()       {}
func (Heard) event()        {}
func (Readable) event()     {}
func (Notification) event() {}
func (Judged) event()       {}

// maxControls is how many Control and Notification events may wait before a
// socket that brings more is fenced. It lets a server repeat the Map of every
// mapping that a client keeps, all at once.
const maxControls = 4096

// queue holds the events that the caller has not taken.
type queue struct {
	ready    wake.Signal
	events   []Event       // nil where one was withdrawn
	places   map[Event]int // where in events each subject has its event
	controls int
	batch    uint64 // how many times events were taken
}

func newQueue() queue {
	return queue{ready: wake.New(), places: map[Event]int{}}
}

func (q *queue) push(e Event) {
	q.events = append(q.events, e)
	q.ready.Raise()
}

func (q *queue) full() bool { return q.controls >= maxControls }

func (q *queue) pushControl(e Event) {
	q.controls++
	q.push(e)
}

// put queues the latest event about a subject, which is that event with nothing
// set but its tap or subchannel.
func (q *queue) put(subject, e Event) {
	if i, ok := q.places[subject]; ok {
		q.events[i] = e
		return
	}
	q.places[subject] = len(q.events)
	q.push(e)
}

func (q *queue) withdraw(subject Event) {
	if i, ok := q.places[subject]; ok {
		q.events[i] = nil
		delete(q.places, subject)
	}
}

func (q *queue) take() []Event {
	events := slices.DeleteFunc(q.events, func(e Event) bool { return e == nil })
	q.events, q.controls = nil, 0
	clear(q.places)
	q.batch++
	return events
}
