package rig

import (
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
)

var ports atomic.Uint32

// FreeAddr returns a loopback address whose port is free for UDP and TCP. It is
// below the ephemeral range, so that it stays free while a daemon restarts.
func FreeAddr(t testing.TB) netip.AddrPort {
	t.Helper()
	// A child that is forked meanwhile would hold the port until its exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	for range 1000 {
		port := uint16(10000 + (uint32(os.Getpid())*613+ports.Add(1))%20000)
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
		if udp, tcp, err := listen(addr); err == nil {
			udp.Close()
			tcp.Close()
			return addr
		}
	}
	t.Fatal("no port is free")
	return netip.AddrPort{}
}

func listen(addr netip.AddrPort) (*net.UDPConn, *net.TCPListener, error) {
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, nil, err
	}
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		udp.Close()
		return nil, nil, err
	}
	return udp, tcp, nil
}

var groups atomic.Uint32

// FreeGroup returns an IPv4 multicast address and port that no other test uses.
func FreeGroup() netip.AddrPort {
	n, pid := groups.Add(1), os.Getpid()
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, byte(pid), byte(n >> 8), byte(n)}), uint16(30000+pid>>8%2000))
}
