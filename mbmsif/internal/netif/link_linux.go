// Package netif is what the media plane asks of Linux about a network
// interface: whether it works, and sockets that receive from it alone.
package netif

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Watcher follows the interfaces by netlink.
type Watcher struct {
	file *os.File
	fd   int
	buf  []byte
}

// Watch returns a Watcher that will tell of every change from now on.
func Watch() (*Watcher, error) {
	fd, err := open(unix.AF_NETLINK, unix.SOCK_RAW, func(fd int) error {
		return os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}))
	})
	if err != nil {
		return nil, fmt.Errorf("watching the interfaces by netlink: %w", err)
	}
	return &Watcher{file: os.NewFile(uintptr(fd), "netlink"), fd: fd, buf: make([]byte, 16<<10)}, nil
}

// Close ends a call of Next.
func (w *Watcher) Close() { w.file.Close() }

// Next waits for a change. The result tells whether an interface was out of
// order in that change, though it may work again by now.
func (w *Watcher) Next() (broke func(index int) bool, err error) {
	n, err := w.file.Read(w.buf)
	if err != nil && !errors.Is(err, unix.ENOBUFS) {
		return nil, err
	}
	messages, cut := syscall.ParseNetlinkMessage(w.buf[:n])
	if err != nil || cut != nil { // news was lost, so any may have
		return func(int) bool { return true }, nil
	}
	var broken []int
	for _, m := range messages {
		// struct ifinfomsg. A bridge tells of its ports under another family.
		if len(m.Data) < unix.SizeofIfInfomsg || m.Data[0] != unix.AF_UNSPEC {
			continue
		}
		index, flags := binary.NativeEndian.Uint32(m.Data[4:]), binary.NativeEndian.Uint32(m.Data[8:])
		if m.Header.Type == unix.RTM_DELLINK || flags&unix.IFF_RUNNING == 0 {
			broken = append(broken, int(index))
		}
	}
	return func(index int) bool { return slices.Contains(broken, index) }, nil
}

// Index returns the index of an interface that can receive, or why it cannot.
// It must not be called after Close.
func (w *Watcher) Index(name string) (int, error) {
	request, err := newRequest(name)
	if err != nil {
		return 0, err
	}
	err = unix.IoctlIfreq(w.fd, unix.SIOCGIFINDEX, request)
	index := int(request.Uint32())
	if err == nil {
		err = unix.IoctlIfreq(w.fd, unix.SIOCGIFFLAGS, request)
	}
	switch flags := request.Uint16(); {
	case errors.Is(err, unix.ENODEV):
		return 0, fmt.Errorf("interface %s does not exist", name)
	case err != nil:
		return 0, fmt.Errorf("interface %s: %w", name, err)
	case flags&unix.IFF_UP == 0:
		return 0, fmt.Errorf("interface %s is down", name)
	case flags&unix.IFF_RUNNING == 0:
		return 0, fmt.Errorf("interface %s has no carrier", name)
	}
	return index, nil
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
		text, err := os.ReadFile(filepath.Join("/proc/sys/net/ipv4/conf", scope, "rp_filter"))
		value := 0
		if err == nil {
			value, err = strconv.Atoi(strings.TrimSpace(string(text)))
		}
		if err != nil {
			return 0, fmt.Errorf("reading the rp_filter of %s: %w", name, err)
		}
		mode = max(mode, value)
	}
	return mode, nil
}
