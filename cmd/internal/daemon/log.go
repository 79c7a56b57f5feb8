package daemon

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/cmd/internal/config"
)

const (
	// maxQueuedLog is the octets that may wait for the log's reader.
	maxQueuedLog = 512 << 10
	// flushTime is how long the exit waits for that reader.
	flushTime = time.Second
)

// NewLog returns a logger that never blocks, since a withdrawal must not wait for
// the log's reader. Lines that find the queue full are dropped, and their number
// is logged in their place. flush gives the reader a last chance before the exit.
//
// If out is the journal, lines carry their priority and leave the time to it.
func NewLog(out io.Writer, format config.LogFormat, level slog.Leveler) (log *slog.Logger, flush func()) {
	q := &logQueue{out: out, journal: isJournal(out)}
	options := &slog.HandlerOptions{Level: level}
	if q.journal {
		options.ReplaceAttr = dropTime
	}
	q.format = slog.NewTextHandler(q, options)
	if format == config.LogJSON {
		q.format = slog.NewJSONHandler(q, options)
	}
	return slog.New(queuedHandler{q.format, q}), q.flush
}

// PrintFatal prints an error that comes before there is a log. In the journal
// each of its lines has error priority.
func PrintFatal(out io.Writer, text string) {
	for line := range strings.SplitSeq(text, "\n") {
		if isJournal(out) {
			line = priority(slog.LevelError) + line
		}
		fmt.Fprintln(out, line)
	}
}

// queuedHandler formats a record at once, into the queue.
type queuedHandler struct {
	slog.Handler
	queue *logQueue
}

func (h queuedHandler) Handle(ctx context.Context, record slog.Record) error {
	h.queue.mu.Lock()
	defer h.queue.mu.Unlock()
	if len(h.queue.lines) >= maxQueuedLog {
		h.queue.dropped++
		return nil
	}
	return h.queue.add(ctx, h.Handler, record)
}

func (h queuedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queuedHandler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h queuedHandler) WithGroup(name string) slog.Handler {
	return queuedHandler{h.Handler.WithGroup(name), h.queue}
}

// logQueue has a goroutine only while it has lines to write.
type logQueue struct {
	out     io.Writer
	journal bool
	format  slog.Handler // with no attributes

	mu      sync.Mutex
	lines   []byte
	dropped int
	written chan struct{} // closed when the goroutine ends; nil if there is none
}

// add needs the lock.
func (q *logQueue) add(ctx context.Context, format slog.Handler, record slog.Record) error {
	if q.written == nil {
		q.written = make(chan struct{})
		go q.drain()
	}
	if q.journal {
		q.lines = append(q.lines, priority(record.Level)...)
	}
	return format.Handle(ctx, record)
}

// Write takes a line from the handler that add has called.
func (q *logQueue) Write(line []byte) (int, error) {
	q.lines = append(q.lines, line...)
	return len(line), nil
}

func (q *logQueue) drain() {
	for lines := q.take(); len(lines) > 0; lines = q.take() {
		_, _ = q.out.Write(lines) // there is nowhere to report a failure
	}
}

// take empties the queue. If it returns nothing, the goroutine must end.
func (q *logQueue) take() (lines []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.dropped > 0 {
		record := slog.NewRecord(time.Now(), slog.LevelWarn, "log lines were dropped, because the log was not read in time", 0)
		record.Add("dropped", q.dropped)
		_ = q.add(context.Background(), q.format, record) // Write does not fail
	}
	lines, q.lines, q.dropped = q.lines, nil, 0
	if len(lines) == 0 {
		close(q.written)
		q.written = nil
	}
	return lines
}

func (q *logQueue) flush() {
	q.mu.Lock()
	written := q.written
	q.mu.Unlock()
	if written != nil {
		select {
		case <-written:
		case <-time.After(flushTime):
		}
	}
}

// priority is a line's prefix in the journal: see sd-daemon(3).
func priority(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "<3>"
	case level >= slog.LevelWarn:
		return "<4>"
	case level >= slog.LevelInfo:
		return "<6>"
	}
	return "<7>"
}

// isJournal follows $JOURNAL_STREAM in systemd.exec(5).
func isJournal(out io.Writer) bool {
	file, ok := out.(*os.File)
	var stat unix.Stat_t
	return ok && unix.Fstat(int(file.Fd()), &stat) == nil && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

func dropTime(groups []string, a slog.Attr) slog.Attr {
	if len(groups) == 0 && a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}
