package server

import (
	"errors"
	"io"
	"unsafe"

	"golang.org/x/sys/unix"

	"mcpttd/api/internal/wire"
)

// send writes one message without waiting. As it cannot block, it goes past the
// scheduler, whose hand-over would cost more than the write itself.
func send(fd int, message []byte) unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(message))), uintptr(len(message)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	return errno
}

// receive reads one message without waiting, and returns its whole length even
// if buf is shorter.
func receive(fd int, buf []byte, flags int) (int, error) {
	n, _, err := unix.Recvfrom(fd, buf, flags|unix.MSG_DONTWAIT|unix.MSG_TRUNC)
	return n, err
}

// receiveRequest reads the next message into a buffer of its own size, so that
// an idle connection holds none. One that is too long is cut to an octet over
// the limit.
func receiveRequest(fd int) ([]byte, error) {
	size, err := receive(fd, nil, unix.MSG_PEEK)
	if err != nil {
		return nil, err
	}
	// An empty message and the end of the connection both read as no octets.
	if size == 0 && polled(fd, unix.POLLRDHUP) && queued(fd, unix.SIOCINQ) == 0 {
		return nil, io.EOF
	}
	message := make([]byte, min(size, wire.MaxToDaemon+1))
	_, err = receive(fd, message, 0)
	return message, err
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
