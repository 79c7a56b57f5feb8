package poll

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// BatchSize is how many messages one [Batch.Read] asks for. Getting one of two
// shows that the socket is empty, which saves the call that would fail.
const BatchSize = 2

// Options says how a [Batch] reads.
type Options struct {
	Size     int  // of the longest message; a longer one is cut to it
	Headroom int  // octets to leave before each message
	Arrival  bool // for [Batch.Arrival], on sockets with SO_TIMESTAMPNS
	From     bool // for [Batch.From]
}

// Batch holds the messages of its last Read.
type Batch struct {
	headroom int
	buffers  [BatchSize][]byte
	headers  [BatchSize]struct { // struct mmsghdr
		unix.Msghdr
		size uint32
	}
	vectors [BatchSize]unix.Iovec
	senders [BatchSize]unix.RawSockaddrInet6
	stamps  [BatchSize]struct {
		unix.Cmsghdr
		unix.Timespec
	}
}

// NewBatch returns an empty Batch.
func NewBatch(o Options) *Batch {
	b := &Batch{headroom: o.Headroom}
	for i := range b.headers {
		b.buffers[i] = make([]byte, o.Headroom+o.Size)
		b.vectors[i].Base = &b.buffers[i][o.Headroom]
		b.vectors[i].SetLen(o.Size)
		h := &b.headers[i]
		h.Iov, h.Iovlen = &b.vectors[i], 1
		if o.Arrival {
			h.Control = (*byte)(unsafe.Pointer(&b.stamps[i]))
		}
		if o.From {
			h.Name = (*byte)(unsafe.Pointer(&b.senders[i]))
		}
	}
	return b
}

// Read reads up to BatchSize messages without waiting, and returns how many. An
// empty socket is no error.
func (b *Batch) Read(socket int) (int, unix.Errno) {
	for i := range b.headers {
		h := &b.headers[i]
		if h.Control != nil {
			h.SetControllen(int(unsafe.Sizeof(b.stamps[i])))
		}
		h.Namelen = unix.SizeofSockaddrInet6
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(socket),
		uintptr(unsafe.Pointer(&b.headers)), BatchSize, unix.MSG_DONTWAIT, 0, 0)
	switch errno {
	case 0:
		return int(n), 0
	case unix.EAGAIN:
		return 0, 0
	}
	return 0, errno
}

// Message returns the headroom and then the message.
func (b *Batch) Message(i int) []byte { return b.buffers[i][:b.headroom+int(b.headers[i].size)] }

// Arrival returns when the kernel received a message, in nanoseconds by its wall clock.
func (b *Batch) Arrival(i int) int64 { return b.stamps[i].Nano() }

// From returns the sender of a datagram, without a zone.
func (b *Batch) From(i int) netip.AddrPort {
	sender := &b.senders[i]
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&sender.Port))[:])
	if sender.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(sender)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(sender.Addr), port)
}

// Send writes one message to a connected socket without waiting.
func Send(socket int, message []byte) unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(socket),
		uintptr(unsafe.Pointer(unsafe.SliceData(message))), uintptr(len(message)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	return errno
}

// Disconnect lets a connected datagram socket receive from anyone again.
func Disconnect(socket int) unix.Errno {
	nobody := unix.RawSockaddr{Family: unix.AF_UNSPEC}
	_, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(socket), uintptr(unsafe.Pointer(&nobody)), unsafe.Sizeof(nobody))
	return errno
}
