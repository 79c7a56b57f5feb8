package faults

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mcpttd/api"
	"mcpttd/test/rig"
	"mcpttd/test/testenv"
)

// disk is a small file system in the test's own mount namespace.
type disk struct {
	t   *testing.T
	dir string
}

// onDisk runs the test again in a namespace, and there returns a disk.
func onDisk(t *testing.T) (d disk, inside bool) {
	t.Parallel()
	rig.Program(t, "mcpttd")
	if !testenv.InMountNamespace(t) {
		return d, false
	}
	d = disk{t, t.TempDir()}
	if err := unix.Mount("tmpfs", d.dir, "tmpfs", 0, "size=2m"); err != nil {
		testenv.Missing(t, "cannot mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { rig.Must(t, unix.Unmount(d.dir, unix.MNT_DETACH)) })
	return d, true
}

func (d disk) config(area int) rig.Config {
	return rig.Config{Store: filepath.Join(d.dir, "state.db"), Radio: radioIn(area, "lo")}
}

// fill uses up the disk, and returns how many octets that took.
func (d disk) fill() int {
	file, err := os.OpenFile(filepath.Join(d.dir, "filler"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	rig.Must(d.t, err)
	defer file.Close()
	n, err := file.Write(make([]byte, 4<<20))
	if !errors.Is(err, unix.ENOSPC) {
		d.t.Fatalf("filling the disk: %v", err)
	}
	return n
}

func (d disk) free() { rig.Must(d.t, os.Remove(filepath.Join(d.dir, "filler"))) }

func (d disk) remount(flags uintptr) {
	rig.Must(d.t, unix.Mount("", d.dir, "", unix.MS_REMOUNT|flags, ""))
}

// limitFiles sets the size beyond which the daemon, and no other process, cannot write.
func limitFiles(t *testing.T, d *rig.Daemon, size uint64) {
	rig.Must(t, unix.Prlimit(d.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

// withoutStore checks a scene whose store has just become unwritable, and
// that it recovers by itself after mend.
func (s *scene) withoutStore(mend func()) {
	s.t.Helper()
	wantRefusal(s.t, s.Server.Send(rig.Alice, rig.Announcing(rig.LTE(2))), 503, "store")
	wantAnnounced(s.t, s.Daemon, general)
	awaitWarning(s.t, s.Daemon, "store-failed", true)
	s.AwaitLog("store cannot be written")

	second := s.secondCall()
	s.app.Join(second)
	awaitSessionReason(s.t, s.Daemon, api.ReasonStoreFailed)
	s.awaitBroadcast()
	s.SetAreas(2)
	s.Server.Expect("not-listening "+session, "not-listening "+general)
	s.SetAreas(1)
	s.AwaitReason(api.ReasonStoreFailed)
	s.Server.AwaitBeliefs()

	mend()
	s.awaitBroadcast(secondSession)
	s.hears(s.app, second)
	awaitWarning(s.t, s.Daemon, "store-failed", false)
	s.Server.Announce(rig.LTE(2))
	s.Kill()
	s.Start()
	s.Server.AwaitBeliefs(general, "000002")
}

func TestFullDisk(t *testing.T) {
	disk, inside := onDisk(t)
	if !inside {
		return
	}
	s := inCall(t, disk.config(1))
	// A write that fails can give room back, as SQLite tidies up its log.
	for tries := 0; disk.fill() > 0; tries++ {
		if s.Server.Send(rig.Alice, rig.Announcing(s.bearer)); tries == 20 {
			t.Fatal("the disk does not stay full")
		}
	}
	s.withoutStore(disk.free)
}

func TestWritesFail(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	limitFiles(t, s.Daemon, 0)
	s.withoutStore(func() { limitFiles(t, s.Daemon, unix.RLIM_INFINITY) })
}

// restartOnBadDisk kills a daemon in a call, and starts it out of area on a disk
// that it cannot write.
func restartOnBadDisk(t *testing.T, disk disk, spoil, mend func()) {
	s := inCall(t, disk.config(1))
	s.Kill()
	spoil()
	s.Configure(disk.config(2))
	s.Start()
	s.Server.Expect("not-listening "+session, "not-listening "+general)
	wantAnnounced(t, s.Daemon, general)

	mend()
	s.SetAreas(1)
	s.join()
	s.awaitBroadcast()
	awaitWarning(t, s.Daemon, "store-failed", false)
}

func TestStartOnFullDisk(t *testing.T) {
	if disk, inside := onDisk(t); inside {
		restartOnBadDisk(t, disk, func() { disk.fill() }, disk.free)
	}
}

// SQLite reads its log through an index file, which it may have to make anew.
func TestStartOnFullDiskWithoutTheLogsIndex(t *testing.T) {
	if disk, inside := onDisk(t); inside {
		restartOnBadDisk(t, disk, func() {
			rig.Must(t, os.Remove(disk.config(1).Store+"-shm"))
			disk.fill()
		}, disk.free)
	}
}

func TestStartOnReadOnlyDiskWithoutTheLogsIndex(t *testing.T) {
	if disk, inside := onDisk(t); inside {
		restartOnBadDisk(t, disk, func() {
			rig.Must(t, os.Remove(disk.config(1).Store+"-shm"))
			disk.remount(unix.MS_RDONLY)
		}, func() { disk.remount(0) })
	}
}

func TestStartOnReadOnlyDisk(t *testing.T) {
	if disk, inside := onDisk(t); inside {
		restartOnBadDisk(t, disk, func() { disk.remount(unix.MS_RDONLY) }, func() { disk.remount(0) })
	}
}

func TestReadOnlyDiskAfterACleanStop(t *testing.T) {
	disk, inside := onDisk(t)
	if !inside {
		return
	}
	s := inCall(t, disk.config(1))
	s.Stop()
	disk.remount(unix.MS_RDONLY)
	s.Start()
	s.AwaitReason(api.ReasonStoreFailed)
	wantRefusal(t, s.Server.Send(rig.Alice, rig.Announcing(rig.LTE(2))), 503, "store")
	s.Server.AwaitBeliefs()

	disk.remount(0)
	s.join()
	s.awaitBroadcast()
}

// The daemon stores the cancellation that it has obeyed once the disk is back. With
// nothing else to write it finds that out by itself, or at the latest when it stops.
func TestCancellationWhileWritesFail(t *testing.T) {
	t.Parallel()
	for name, noticed := range map[string]bool{"stop after the recovery": true, "stop before it": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, bearer := rig.Start(t, rig.Config{Radio: radioIn(2, "lo")}), rig.LTE(1)
			d.Server.Announce(bearer)
			limitFiles(t, d, 0)
			wantRefusal(t, d.Server.Send(rig.Alice, rig.Cancelling(bearer)), 503, "store")
			wantAnnounced(t, d)
			awaitWarning(t, d, "store-failed", true)

			limitFiles(t, d, unix.RLIM_INFINITY)
			if noticed {
				awaitWarning(t, d, "store-failed", false)
			}
			d.Stop()
			d.Start()
			wantAnnounced(t, d)
		})
	}
}

func TestCorruptStoreIsSetAside(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(store []byte) []byte{
		"header":    func(store []byte) []byte { return append([]byte("not a database"), store...) },
		"pages":     func(store []byte) []byte { return append(store[:4096], bytes.Repeat([]byte{0xaa}, len(store)-4096)...) },
		"cut short": func(store []byte) []byte { return store[:len(store)/2] },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := rig.Start(t, rig.Config{})
			d.Server.Announce(rig.LTE(2))
			damaged := rewriteStore(t, d, damage)
			d.Start()
			d.AwaitLog(`level=ERROR msg="STORE CORRUPT`)
			awaitWarning(t, d, "store-corrupt", true)
			wantAnnounced(t, d)

			aside, err := filepath.Glob(d.Store + ".corrupt-*Z")
			if rig.Must(t, err); len(aside) != 1 {
				t.Fatalf("set aside are %q", aside)
			}
			wantFile(t, aside[0], damaged)
			if status := fmt.Sprint(d.Status().Warnings); !strings.Contains(status, aside[0]) {
				t.Errorf("the warnings do not name the file: %s", status)
			}
			callOn(t, d, rig.NewAir(t))
		})
	}
}

func TestNewerStoreIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	d := rig.Start(t, rig.Config{})
	d.Server.Announce(rig.LTE(1))
	newer := rewriteStore(t, d, func(store []byte) []byte {
		binary.BigEndian.PutUint32(store[60:], 1000) // SQLite's user_version
		return store
	})
	before, err := filepath.Glob(d.Store + "*")
	rig.Must(t, err)

	output, err := d.Command().CombinedOutput()
	if _, failed := errors.AsType[*exec.ExitError](err); !failed || !bytes.Contains(output, []byte("a newer mcpttd wrote it")) {
		t.Errorf("the daemon ends with %v and says:\n%s", err, output)
	}
	wantFile(t, d.Store, newer)
	if after, _ := filepath.Glob(d.Store + "*"); len(after) != len(before) {
		t.Errorf("the files %q have become %q", before, after)
	}
}

// rewriteStore stops the daemon and changes its store.
func rewriteStore(t *testing.T, d *rig.Daemon, change func([]byte) []byte) []byte {
	d.Stop()
	store, err := os.ReadFile(d.Store)
	rig.Must(t, err)
	store = change(store)
	rig.Must(t, os.WriteFile(d.Store, store, 0o600))
	return store
}

func wantFile(t *testing.T, path string, want []byte) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%s has been changed (%v)", path, err)
	}
}

func TestStoreIsDeletedUnderTheDaemon(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	files, err := filepath.Glob(s.Store + "*")
	rig.Must(t, err)
	for _, file := range files {
		rig.Must(t, os.Remove(file))
	}
	testenv.Eventually(t, func() error {
		if response := s.Server.Send(rig.Alice, rig.Announcing(rig.LTE(2))); response.Status() != 200 {
			return fmt.Errorf("the daemon answers:\n%s", response)
		}
		return nil
	})
	s.awaitBroadcast("000002")

	s.Kill()
	s.Configure(rig.Config{Radio: radioIn(2, "lo")})
	s.Start()
	s.Server.AwaitBeliefs()
	wantAnnounced(t, s.Daemon, general, "000002")
}

func TestEmptiedStoreIsSetAside(t *testing.T) {
	t.Parallel()
	s := inCall(t, rig.Config{})
	s.Kill()
	rig.Must(t, os.Truncate(s.Store, 0))
	s.Start()
	awaitWarning(t, s.Daemon, "store-corrupt", true)
}
