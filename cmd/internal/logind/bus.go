package logind

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"mcpttd/internal/backoff"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 5 * time.Minute
)

func busAddress() string {
	return cmp.Or(os.Getenv("DBUS_SYSTEM_BUS_ADDRESS"), "unix:path=/var/run/dbus/system_bus_socket")
}

// awaitBus connects once the bus is there. It returns nil if ctx ends first.
func awaitBus(ctx context.Context, address string, log *slog.Logger) *dbus.Conn {
	for failures := 1; ctx.Err() == nil; failures++ {
		failed := identify(socketPath(address))
		conn, err := dial(ctx, address)
		if err == nil {
			return conn
		}
		log.Debug("system sleep is not followed until the system bus comes", "error", err)
		if awaitSocket(ctx, socketPath(address), failed, backoff.Delay(failures, firstRetry, lastRetry)) {
			failures = 0 // a new socket may not be listening yet
		}
	}
	return nil
}

func dial(ctx context.Context, address string) (*dbus.Conn, error) {
	conn, err := dbus.Dial(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, callPatience)
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })() // Auth and Hello take no context
	if err = conn.Auth(nil); err == nil {
		err = errors.Join(
			conn.Hello(),
			conn.AddMatchSignal(dbus.WithMatchSender(busName), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, service)),
			conn.AddMatchSignal(dbus.WithMatchSender(service), dbus.WithMatchInterface(manager), dbus.WithMatchMember("PrepareForSleep")),
		)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// socketPath returns the file that a bus address names, or "".
func socketPath(address string) string {
	address, _, _ = strings.Cut(address, ";")
	for option := range strings.SplitSeq(strings.TrimPrefix(address, "unix:"), ",") {
		if escaped, ok := strings.CutPrefix(option, "path="); ok {
			path, _ := dbus.UnescapeBusAddressValue(escaped)
			return path
		}
	}
	return ""
}

// identity tells a file from its successor, which may get the same inode. It
// is zero for a file that is not there.
type identity struct {
	inode   uint64
	changed unix.Timespec
}

func identify(path string) identity {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return identity{}
	}
	return identity{stat.Ino, stat.Ctim}
}

// awaitSocket reports whether another socket than the failed one has appeared.
// Where there was none it waits for as long as that takes, without a timer.
// Otherwise, or if the file cannot be watched, it waits for retry at most.
func awaitSocket(ctx context.Context, path string, failed identity, retry time.Duration) bool {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		backoff.Sleep(ctx, retry)
		return false
	}
	events := os.NewFile(uintptr(fd), "inotify")
	defer events.Close()
	defer context.AfterFunc(ctx, func() { _ = events.SetReadDeadline(time.Now()) })()

	deadline := time.Now().Add(retry)
	buffer := make([]byte, unix.SizeofInotifyEvent+unix.NAME_MAX+1)
	for {
		if !watchFolders(fd, path) || failed != (identity{}) {
			_ = events.SetReadDeadline(deadline) // an inotify file takes deadlines
		}
		if now := identify(path); now != failed && now != (identity{}) {
			return true
		}
		if ctx.Err() != nil {
			return false
		}
		if _, err := events.Read(buffer); err != nil {
			return false
		}
	}
}

// watchFolders watches the deepest folder above path that exists.
func watchFolders(fd int, path string) bool {
	if !filepath.IsAbs(path) {
		return false
	}
	watch := func(folder string) error {
		_, err := unix.InotifyAddWatch(fd, folder, unix.IN_CREATE|unix.IN_MOVED_TO|unix.IN_DELETE_SELF)
		return err
	}
	folder := filepath.Dir(path)
	err := watch(folder)
	if errors.Is(err, unix.ENOENT) && watchFolders(fd, folder) {
		// The folder may have come before its parent was watched.
		if err = watch(folder); errors.Is(err, unix.ENOENT) {
			return true
		}
	}
	return err == nil
}
