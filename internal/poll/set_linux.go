// Package poll reads and writes sockets that the Go runtime does not know, for
// the paths that carry speech.
//
// The runtime's poller watches each of its descriptors for room to write too, so
// it would wake the program a second time for every packet sent. And it makes one
// more read than there are packets, to learn that a socket is empty. The system
// calls here cannot block, so they go past the scheduler, whose hand-over would
// cost more than they do.
package poll

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Set is an epoll set, for which the runtime's poller waits. Closing it, or its
// read deadline, ends [Set.Until].
type Set struct {
	*os.File
	fd int
}

// NewSet returns an empty set.
func NewSet() (*Set, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("fcntl", err)
	}
	return &Set{os.NewFile(uintptr(fd), "epoll"), fd}, nil
}

// Add watches a socket for EPOLLIN or EPOLLOUT, and for errors and its end.
func (s *Set) Add(socket int, event uint32) error {
	err := unix.EpollCtl(s.fd, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: event, Fd: int32(socket)})
	return os.NewSyscallError("epoll_ctl", err)
}

// Remove stops watching a socket, if the set has it.
func (s *Set) Remove(socket int) { _ = unix.EpollCtl(s.fd, unix.EPOLL_CTL_DEL, socket, nil) }

// Ready returns as many of the sockets that are ready now as fit in room.
func (s *Set) Ready(room []unix.EpollEvent) []unix.EpollEvent {
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.fd),
			uintptr(unsafe.Pointer(&room[0])), uintptr(len(room)), 0, 0, 0)
		switch errno {
		case 0:
			return room[:n]
		case unix.EINTR:
		default: // only once the set is closed
			return nil
		}
	}
}

// Until calls try now, and again after each new event, until it returns true.
// What try leaves unread causes no new event.
func (s *Set) Until(try func() bool) error {
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(uintptr) bool { return try() })
}
