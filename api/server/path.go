package server

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

const (
	socketMode = 0o660
	lockSuffix = ".lock"
	// The socket is prepared under a name with draftSuffix, and then renamed.
	draftSuffix = "~"
	maxPath     = len(unix.RawSockaddrUnix{}.Path) - len(draftSuffix) - 1
)

var errInUse = errors.New("another daemon is using it: stop that one, or choose another path")

func lookUpGroup(name string) (gid int, err error) {
	if name == "" {
		return -1, nil
	}
	if n, err := strconv.ParseUint(name, 10, 31); err == nil {
		return int(n), nil
	}
	group, err := user.LookupGroup(name)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(group.Gid)
}

// lockPath locks a file beside the socket and clears the way for it. The lock file
// is never removed: two daemons could then hold locks on different files.
func lockPath(path string) (*os.File, error) {
	switch {
	case path == "" || path[0] == '@':
		return nil, errors.New("the path must name a file, whose mode guards the socket")
	case len(path) > maxPath:
		return nil, fmt.Errorf("the path has %d octets; the limit is %d", len(path), maxPath)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(path+lockSuffix, os.O_RDONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = errInUse
	}
	if err == nil {
		err = removeStale(path)
	}
	if err != nil {
		lock.Close()
		return nil, err
	}
	return lock, nil
}

// removeStale removes a socket on which nothing listens, and no other file.
func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s is in the way and is not a socket", path)
	}
	probe, err := net.Dial("unixpacket", path)
	switch {
	case err == nil:
		probe.Close()
		return errInUse
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	}
	return fmt.Errorf("it may be in use: %w", err)
}

// publish makes a listening socket appear at path.
func publish(path string, gid int) (*net.UnixListener, error) {
	draft := path + draftSuffix
	if err := errors.Join(removeStale(path), removeStale(draft)); err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close()
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: draft}); err != nil {
		return nil, os.NewSyscallError("bind", err)
	}
	defer os.Remove(draft)

	// Nobody can connect before the listen, so the umask's mode does no harm.
	if err := errors.Join(os.Lchown(draft, -1, gid), os.Chmod(draft, socketMode)); err != nil {
		return nil, err
	}
	if err := unix.Listen(fd, maxConnections); err != nil {
		return nil, os.NewSyscallError("listen", err)
	}
	listener, err := net.FileListener(file)
	if err != nil {
		return nil, err
	}
	if err := os.Rename(draft, path); err != nil {
		listener.Close()
		return nil, err
	}
	return listener.(*net.UnixListener), nil
}
