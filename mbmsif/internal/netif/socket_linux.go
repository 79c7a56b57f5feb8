package netif

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	etherTypeROHC = 0x22f1
	// receiveBuffer holds a burst of Maps, or speech behind a fence. It is a
	// limit, not an allocation, and net.core.rmem_max caps it.
	receiveBuffer = 2 << 20
)

// Socket is a socket that gives each datagram's arrival time. The Go runtime does
// not watch it, so it must be read without waiting.
type Socket struct {
	FD   int
	file *os.File
	// members hold the memberships for which one socket has no room.
	members []*Socket
}

// open returns a datagram socket that has been prepared.
func open(family int, prepare func(s *Socket) error) (*Socket, error) {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	s := &Socket{FD: fd, file: os.NewFile(uintptr(fd), "socket")}
	err = set(fd, receiving...)
	if err == nil {
		err = prepare(s)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close closes the socket, which ends its memberships.
func (s *Socket) Close() {
	s.file.Close()
	for _, member := range s.members {
		member.Close()
	}
}

// Dropped returns how many packets the kernel has dropped at the socket, or zero
// if it does not tell (before Linux 4.12).
func (s *Socket) Dropped() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.FD), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// option is a socket option for which x/net has no method.
type option struct {
	name             string
	level, id, value int
}

var receiving = []option{
	{"SO_TIMESTAMPNS", unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
	{"SO_RCVBUF", unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer},
}

func set(fd int, options ...option) error {
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.id, o.value); err != nil {
			return fmt.Errorf("setting %s: %w", o.name, err)
		}
	}
	return nil
}

// OpenROHC returns a socket that receives an interface's ROHC frames, without
// their link-layer header.
func OpenROHC(index int) (*Socket, error) {
	s, err := open(unix.AF_PACKET, func(s *Socket) error {
		// The frames may go to any multicast address of the link.
		all := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI}
		if err := unix.SetsockoptPacketMreq(s.FD, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &all); err != nil {
			return fmt.Errorf("setting PACKET_ADD_MEMBERSHIP: %w", err)
		}
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherTypeROHC))
		return os.NewSyscallError("bind", unix.Bind(s.FD, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index}))
	})
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EAFNOSUPPORT) {
		err = fmt.Errorf("reading ROHC frames needs CAP_NET_RAW and AF_PACKET sockets: %w", err)
	}
	return s, err
}
