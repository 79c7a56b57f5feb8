package server

import (
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// Go's poller watches each of its descriptors for room to write, so it would
// wake the daemon a second time for every frame, when the app reads it. An app's
// socket is therefore kept out of that poller, and waited for through a stand-in.

// detach closes a connection, and returns a descriptor of its socket that the
// runtime does not know.
func detach(conn *net.UnixConn) (fd int, err error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	if err := raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return 0, err
	}
	return fd, err
}

// waiter is an epoll set with one socket, for which the runtime's poller waits.
type waiter struct{ *os.File }

// newWaiter watches for EPOLLIN or EPOLLOUT, and for the socket's end.
func newWaiter(socket int, event uint32) (waiter, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return waiter{}, err
	}
	if err = unix.SetNonblock(fd, true); err == nil {
		err = unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: event})
	}
	if err != nil {
		unix.Close(fd)
		return waiter{}, err
	}
	return waiter{os.NewFile(uintptr(fd), "epoll")}, nil
}

// until calls try now, and again after each event, until it returns true.
func (w waiter) until(try func() bool) error {
	raw, err := w.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(uintptr) bool { return try() })
}
