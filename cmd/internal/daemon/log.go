package daemon

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"

	"mcpttd/cmd/internal/config"
)

// NewLog returns the daemon's logger. If out is the journal, lines carry their
// priority and leave the time to it.
func NewLog(out *os.File, format config.LogFormat, level slog.Leveler) *slog.Logger {
	var w io.Writer = out
	options := &slog.HandlerOptions{Level: level}
	if isJournal(out) {
		w, options.ReplaceAttr = journal{out}, dropTime
	}
	if format == config.LogJSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// isJournal follows $JOURNAL_STREAM in systemd.exec(5).
func isJournal(file *os.File) bool {
	var stat unix.Stat_t
	return unix.Fstat(int(file.Fd()), &stat) == nil && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

func dropTime(groups []string, a slog.Attr) slog.Attr {
	if len(groups) == 0 && a.Key == slog.TimeKey {
		return slog.Attr{}
	}
	return a
}

// journal prefixes each line, which begins with its level, as in sd-daemon(3).
type journal struct{ io.Writer }

func (j journal) Write(line []byte) (int, error) {
	prefix := "<6>"
	switch level := bytes.TrimLeft(line, `{"level:=`); {
	case bytes.HasPrefix(level, []byte("ERROR")):
		prefix = "<3>"
	case bytes.HasPrefix(level, []byte("WARN")):
		prefix = "<4>"
	case bytes.HasPrefix(level, []byte("DEBUG")):
		prefix = "<7>"
	}
	if _, err := j.Writer.Write(append([]byte(prefix), line...)); err != nil {
		return 0, err
	}
	return len(line), nil
}
