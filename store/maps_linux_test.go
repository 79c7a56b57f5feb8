//go:build amd64 || arm64

package store

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// refuseSharedMaps makes the test's thread behave as on JFFS2, where a shared
// writable map fails with EINVAL. The thread ends with the test.
func refuseSharedMaps(t *testing.T) {
	const (
		load, equals, hasBit = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_JMP | unix.BPF_JSET
		number, prot, flags  = 0, 32, 40 // offsets in seccomp_data
	)
	filter := []unix.SockFilter{
		{Code: load, K: number}, {Code: equals, K: unix.SYS_MMAP, Jf: 5},
		{Code: load, K: prot}, {Code: hasBit, K: unix.PROT_WRITE, Jf: 3},
		{Code: load, K: flags}, {Code: hasBit, K: unix.MAP_SHARED, Jf: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EINVAL)},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		t.Skipf("no seccomp: %v", err)
	}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skipf("no seccomp: %v", errno)
	}
	if _, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANON); !errors.Is(err, unix.EINVAL) {
		t.Fatalf("a shared map gives %v", err)
	}
}

func TestFileSystemWithoutSharedMaps(t *testing.T) {
	elsewhere := filled(t)
	refuseSharedMaps(t)
	for _, path := range []string{filepath.Join(t.TempDir(), "state.db"), elsewhere} {
		s, _ := open(t, path)
		commit(t, s, Change{Put: everything()})
		if mode, sync := scalar(t, s.db, "PRAGMA journal_mode"), scalar(t, s.db, "PRAGMA synchronous"); mode != "wal" || sync != "2" {
			t.Errorf("journal_mode %s, synchronous %s; want wal and 2 (full)", mode, sync)
		}
		if err := Check(path); err != nil {
			t.Errorf("Check of the store in use: %v", err)
		}
		commit(t, s, Change{Put: Contents{Clients: []Client{bob}}})

		want := everything()
		want.Clients = append(want.Clients, bob)
		restarted, got := open(t, crashed(t, path))
		expect(t, got, want)
		commit(t, restarted, Change{Put: everything()})
		if s.Health() != (Health{}) || restarted.Health() != (Health{}) {
			t.Errorf("the health is %+v, and after a crash %+v", s.Health(), restarted.Health())
		}
	}
}
