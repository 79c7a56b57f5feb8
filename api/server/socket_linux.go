package server

import (
	"errors"
	"net"

	"golang.org/x/sys/unix"

	"mcpttd/internal/poll"
)

// detach closes a connection, and returns a descriptor of its socket that the
// runtime does not know. Package poll says why.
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

// watch returns a set that waits for EPOLLIN or EPOLLOUT on one socket.
func watch(socket int, event uint32) (*poll.Set, error) {
	set, err := poll.NewSet()
	if err != nil {
		return nil, err
	}
	if err := set.Add(socket, event); err != nil {
		set.Close()
		return nil, err
	}
	return set, nil
}

// polled reports whether a poll event holds now.
func polled(fd int, event int16) bool {
	fds := []unix.PollFd{{Fd: int32(fd), Events: event}}
	for {
		if _, err := unix.Poll(fds, 0); !errors.Is(err, unix.EINTR) {
			return fds[0].Revents&event != 0
		}
	}
}

// queued returns the size of a kernel queue: for SIOCINQ the octets that we have
// not read, and for SIOCOUTQ the memory of the messages that the app has not.
func queued(fd int, queue uint) int {
	size, _ := unix.IoctlGetUint32(fd, queue) // fails only on a closed socket
	return int(size)
}
