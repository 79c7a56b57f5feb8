package netif

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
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

type option struct {
	name             string
	level, id, value int
}

func set(fd int, options ...option) error {
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.id, o.value); err != nil {
			return fmt.Errorf("setting %s: %w", o.name, err)
		}
	}
	return nil
}

// open returns a non-blocking socket that gives each datagram's arrival time.
// The kernel starts to take those times a moment after the first socket asks,
// so it helps that the Watcher's asks too.
func open(family, kind int, prepare func(fd int) error) (int, error) {
	fd, err := unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	err = set(fd,
		option{"SO_TIMESTAMPNS", unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
		option{"SO_RCVBUF", unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer})
	if err == nil {
		err = prepare(fd)
	}
	if err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

// JoinGroup returns a UDP socket that receives what comes to one multicast
// group and port on one interface, from these sources or, without any, from all.
// Other sockets may do the same.
func JoinGroup(index int, group netip.AddrPort, sources []netip.Addr) (int, error) {
	addr, port := group.Addr(), int(group.Port())
	family, level, bind := unix.AF_INET, unix.IPPROTO_IP, bind4
	if addr.Is6() {
		family, level, bind = unix.AF_INET6, unix.IPPROTO_IPV6, bind6
	}
	return open(family, unix.SOCK_DGRAM, func(fd int) error {
		err := set(fd,
			option{"SO_REUSEADDR", unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
			option{"SO_REUSEPORT", unix.SOL_SOCKET, unix.SO_REUSEPORT, 1})
		if err != nil {
			return err
		}
		if err := bind(fd, index, addr, port); err != nil {
			return err
		}
		return join(fd, level, index, addr, sources)
	})
}

// bind4 relies on the membership to keep out other interfaces.
func bind4(fd, _ int, group netip.Addr, port int) error {
	if err := set(fd, option{"IP_MULTICAST_ALL", unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0}); err != nil {
		return err
	}
	return os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrInet4{Addr: group.As4(), Port: port}))
}

// bind6 needs a filter, since an IPv6 membership lets in its group from every
// interface. SO_BINDTODEVICE would need a privilege before Linux 5.7.
func bind6(fd, index int, group netip.Addr, port int) error {
	err := set(fd, option{"IPV6_MULTICAST_ALL", unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0})
	if err != nil && !errors.Is(err, unix.ENOPROTOOPT) { // it came with Linux 4.20
		return err
	}
	const interfaceIndex = 0xfffff000 + 8 // SKF_AD_OFF + SKF_AD_IFINDEX
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: interfaceIndex},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(index), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0xffffffff}, // all of it
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	if err := unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &filter); err != nil {
		return fmt.Errorf("setting SO_ATTACH_FILTER: %w", err)
	}
	return os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrInet6{Addr: group.As16(), Port: port, ZoneId: uint32(index)}))
}

// join uses the protocol-independent requests of RFC 3678 5.1.
func join(fd, level, index int, group netip.Addr, sources []netip.Addr) error {
	// struct group_req: the index, padded to a pointer's size, and the group.
	request := make([]byte, unix.SizeofPtr)
	binary.NativeEndian.PutUint32(request, uint32(index))
	request = append(request, storage(group)...)
	if len(sources) == 0 {
		if err := unix.SetsockoptString(fd, level, unix.MCAST_JOIN_GROUP, string(request)); err != nil {
			return fmt.Errorf("adding the membership: %w", err)
		}
		return nil
	}

	joined := false
	for _, source := range sources {
		if source.Is4() != group.Is4() {
			continue
		}
		if err := unix.SetsockoptString(fd, level, unix.MCAST_JOIN_SOURCE_GROUP, string(request)+string(storage(source))); err != nil {
			return fmt.Errorf("adding the membership for source %v: %w", source, err)
		}
		joined = true
	}
	if !joined {
		return errors.New("no source has the IP version of the group")
	}
	return nil
}

// storage returns an address as a struct sockaddr_storage.
func storage(addr netip.Addr) []byte {
	family, at := unix.AF_INET, unsafe.Offsetof(unix.RawSockaddrInet4{}.Addr)
	if addr.Is6() {
		family, at = unix.AF_INET6, unsafe.Offsetof(unix.RawSockaddrInet6{}.Addr)
	}
	octets := make([]byte, 128)
	binary.NativeEndian.PutUint16(octets, uint16(family))
	copy(octets[at:], addr.AsSlice())
	return octets
}

// OpenROHC returns a socket that receives an interface's ROHC frames, without
// their link-layer header.
func OpenROHC(index int) (int, error) {
	fd, err := open(unix.AF_PACKET, unix.SOCK_DGRAM, func(fd int) error {
		// The frames may go to any multicast address of the link.
		all := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI}
		if err := unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &all); err != nil {
			return fmt.Errorf("setting PACKET_ADD_MEMBERSHIP: %w", err)
		}
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherTypeROHC))
		return os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index}))
	})
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EAFNOSUPPORT) {
		err = fmt.Errorf("reading ROHC frames needs CAP_NET_RAW and AF_PACKET sockets: %w", err)
	}
	return fd, err
}

// Dropped returns how many packets the kernel has dropped at a socket, or zero
// if it does not tell (before Linux 4.12).
func Dropped(fd int) uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return uint64(info[unix.SK_MEMINFO_DROPS])
}
