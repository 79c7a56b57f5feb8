// Package netif is what the media plane asks of Linux about a network
// interface: whether it works, and sockets that receive from it alone.
package netif

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"mcpttd/internal/netlink"
)

// Protocol is what a socket takes from an interface. Each can be out of order
// while the others work.
type Protocol uint8

// The protocols.
const (
	ROHC Protocol = iota
	IPv4
	IPv6
)

// minMTU is the MTU under which Linux takes a protocol off an interface, and its
// memberships with it.
var minMTU = [...]uint32{IPv4: 68, IPv6: 1280}

// ErrNoIPv6 is the one fault whose end the kernel does not always announce.
var ErrNoIPv6 = errors.New("IPv6 is switched off")

// Broke tells whether a protocol was out of order on an interface during a
// change, though it may work again by now.
type Broke func(index int, p Protocol) bool

// Watcher follows the interfaces by netlink.
type Watcher struct {
	// IPv6 has its own socket, so that a flood of routes loses no news of a link.
	links, ipv6 *os.File
	fd          int // of links
	buf         []byte
}

// Watch returns a Watcher that will tell of every change from now on.
func Watch() (*Watcher, error) {
	links, linksErr := netlink.Open(unix.RTMGRP_LINK)
	ipv6, ipv6Err := netlink.Open(unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV6_IFADDR)
	w := &Watcher{links: links, ipv6: ipv6, buf: make([]byte, 16<<10)}
	err := cmp.Or(linksErr, ipv6Err)
	if err == nil {
		// The kernel starts to take arrival times a moment after the first socket
		// asks for them, so this one asks early.
		w.fd = int(links.Fd())
		err = set(w.fd, receiving...)
	}
	if err != nil {
		w.Close()
		return nil, fmt.Errorf("watching the interfaces by netlink: %w", err)
	}
	return w, nil
}

// Close ends the calls that wait.
func (w *Watcher) Close() {
	w.links.Close()
	w.ipv6.Close()
}

// NextLink waits for a change of an interface.
func (w *Watcher) NextLink() (Broke, error) {
	n, err := w.links.Read(w.buf)
	if err != nil && !errors.Is(err, unix.ENOBUFS) {
		return nil, err
	}
	messages, cut := syscall.ParseNetlinkMessage(w.buf[:n])
	if err != nil || cut != nil { // news was lost, so any may have broken
		return func(int, Protocol) bool { return true }, nil
	}
	var states []linkState
	for _, m := range messages {
		// A bridge tells of its ports under another family.
		if len(m.Data) >= unix.SizeofIfInfomsg && m.Data[0] == unix.AF_UNSPEC {
			states = append(states, parseLink(&m))
		}
	}
	return func(index int, p Protocol) bool {
		return slices.ContainsFunc(states, func(s linkState) bool { return s.index == index && s.check(p) != nil })
	}, nil
}

// NextIPv6 waits for a change of an IPv6 route or address, which is all that the
// kernel tells when disable_ipv6 is set or cleared. Memberships outlast that.
func (w *Watcher) NextIPv6() (Broke, error) {
	var discarded [1]byte
	if _, err := w.ipv6.Read(discarded[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
		return nil, err
	}
	return func(int, Protocol) bool { return false }, nil
}

// linkState is the state of an interface at one moment.
type linkState struct {
	index      int
	flags, mtu uint32
}

// parseLink reads a message that starts with a struct ifinfomsg.
func parseLink(m *syscall.NetlinkMessage) linkState {
	s := linkState{index: int(binary.NativeEndian.Uint32(m.Data[4:])), mtu: math.MaxUint32}
	if m.Header.Type != unix.RTM_DELLINK {
		s.flags = binary.NativeEndian.Uint32(m.Data[8:])
	}
	attributes, _ := syscall.ParseNetlinkRouteAttr(m) // without them only the flags count
	for _, a := range attributes {
		if a.Attr.Type == unix.IFLA_MTU && len(a.Value) == 4 {
			s.mtu = binary.NativeEndian.Uint32(a.Value)
		}
	}
	return s
}

// check returns why the interface cannot receive a protocol, to follow its name.
func (s linkState) check(p Protocol) error {
	switch {
	case s.flags&unix.IFF_UP == 0:
		return errors.New("is down")
	case s.flags&unix.IFF_RUNNING == 0:
		return errors.New("has no carrier")
	case s.mtu < minMTU[p]:
		version := map[Protocol]int{IPv4: 4, IPv6: 6}[p]
		return fmt.Errorf("has an MTU of %d, and IPv%d needs %d", s.mtu, version, minMTU[p])
	}
	return nil
}

// Index returns the index of an interface that can receive a protocol, or why it
// cannot. It must not be called after Close.
func (w *Watcher) Index(name string, p Protocol) (int, error) {
	request, err := newRequest(name)
	if err != nil {
		return 0, err
	}
	ask := func(what uint) *unix.Ifreq {
		err = cmp.Or(err, unix.IoctlIfreq(w.fd, what, request))
		return request
	}
	var s linkState
	s.index = int(ask(unix.SIOCGIFINDEX).Uint32())
	s.flags = uint32(ask(unix.SIOCGIFFLAGS).Uint16())
	s.mtu = ask(unix.SIOCGIFMTU).Uint32()
	switch {
	case errors.Is(err, unix.ENODEV):
		return 0, fmt.Errorf("interface %s does not exist", name)
	case err != nil:
		return 0, fmt.Errorf("interface %s: %w", name, err)
	}
	if err := s.check(p); err != nil {
		return 0, fmt.Errorf("interface %s %w", name, err)
	}
	if p == IPv6 {
		// Where the setting is hidden, the join and the packets have to tell.
		if disabled, _ := setting("ipv6", name, "disable_ipv6"); disabled != 0 {
			return 0, fmt.Errorf("%w on interface %s (disable_ipv6)", ErrNoIPv6, name)
		}
	}
	return s.index, nil
}

// setting reads one of an interface's sysctl values.
func setting(family, name, key string) (int, error) {
	text, err := os.ReadFile(filepath.Join("/proc/sys/net", family, "conf", name, key))
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

func newRequest(name string) (*unix.Ifreq, error) {
	request, err := unix.NewIfreq(name)
	if err != nil || name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return nil, fmt.Errorf("%.40q is not the name of an interface", name)
	}
	return request, nil
}

// ReversePathFilter returns the higher of the rp_filter settings for an
// interface and for all, which is the one that the kernel applies.
func ReversePathFilter(name string) (int, error) {
	if _, err := newRequest(name); err != nil {
		return 0, err
	}
	mode := 0
	for _, scope := range []string{"all", name} {
		value, err := setting("ipv4", scope, "rp_filter")
		if err != nil {
			return 0, fmt.Errorf("reading the rp_filter of %s: %w", name, err)
		}
		mode = max(mode, value)
	}
	return mode, nil
}
