package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/mbmsif"
	"mcpttd/radio/modemmanager"
	"mcpttd/store"
)

const (
	// minFree is what the store's write-ahead log may grow to.
	minFree = 1 << 20
	// earliestYear is when this program was written.
	earliestYear = 2026
)

func (r *Report) store(path string) {
	const check = "store"
	err := store.Check(path)
	if err == nil {
		err = checkWritable(path)
	}
	detail := fmt.Sprintf("%s: %v", path, err)
	switch {
	case err == nil:
		r.add(check, OK, path+" can be used", "")
	case errors.Is(err, store.ErrNewer):
		r.addSentence(check, Fail, detail, "")
	case errors.Is(err, store.ErrCorrupt):
		r.add(check, Fail, detail, "check the disk and restart the daemon, which sets the file aside; the server must then announce again")
	case errors.Is(err, fs.ErrPermission):
		r.add(check, Warn, detail, askAgain+", who must be able to write it and its folder")
	case errors.Is(err, unix.ENOSPC):
		r.add(check, Fail, detail, "free some space there")
	default:
		r.add(check, Fail, detail, "set store.path to a file of the daemon's own on a writable disk")
	}
}

// checkWritable tries the store, if it exists, and the nearest folder that does.
func checkWritable(path string) error {
	if err := unix.Access(path, unix.W_OK); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	folder := filepath.Dir(path)
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) {
		return checkWritable(folder)
	}
	if err := unix.Access(folder, unix.W_OK); err != nil {
		return err
	}
	var disk unix.Statfs_t
	if unix.Statfs(folder, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < minFree {
		return unix.ENOSPC
	}
	return nil
}

func (r *Report) network(name string) {
	link, err := net.InterfaceByName(name)
	switch {
	case err != nil:
		r.add("interface", Fail, "there is no interface "+name, "connect the modem, or set radio.interface to one of "+interfaceNames())
		return
	case link.Flags&net.FlagUp == 0:
		r.add("interface", Fail, name+" is down", "start the modem's data connection, or: ip link set "+name+" up")
	case link.Flags&net.FlagRunning == 0:
		r.add("interface", Fail, name+" has no carrier", "start the modem's data connection")
	default:
		r.add("interface", OK, name+" is up", "")
	}

	if link.Flags&net.FlagLoopback != 0 {
		r.add("multicast", OK, "loopback carries IPv4 multicast without the flag", "")
		r.add("rp_filter", OK, "loopback is not filtered", "")
		return
	}
	if link.Flags&net.FlagMulticast == 0 {
		r.add("multicast", Fail, name+" lacks the multicast flag", "ip link set "+name+" multicast on")
	} else {
		r.add("multicast", OK, name+" has the multicast flag", "")
	}
	r.reversePath(name)
}

func interfaceNames() string {
	links, _ := net.Interfaces() // the cure does without them
	names := make([]string, len(links))
	for i, link := range links {
		names[i] = link.Name
	}
	return strings.Join(names, ", ")
}

func (r *Report) reversePath(name string) {
	const check = "rp_filter"
	// In a sysctl's name a slash stands for a dot in the interface's.
	cure := fmt.Sprintf("sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.%s.rp_filter=0, and the same in /etc/sysctl.d; "+
		"the higher of the two counts", strings.ReplaceAll(name, ".", "/"))
	switch mode, err := mbmsif.ReversePathFilter(name); {
	case err != nil:
		r.add(check, Skip, err.Error(), "")
	case mode == 0:
		r.add(check, OK, "off on "+name, "")
	case mode == 1:
		r.add(check, Fail, "strict: IPv4 multicast is dropped unless its source is routed through "+name, cure)
	default:
		r.add(check, Warn, "loose: IPv4 multicast on "+name+" is dropped if its source has no route", cure)
	}
}

func (r *Report) modemManager(ctx context.Context, c modemmanager.Config) {
	for _, found := range modemmanager.Probe(ctx, c) {
		check := found.Check
		switch check {
		case "configuration": // checked when it was loaded
			continue
		case "service":
			check = "modemmanager"
		}
		switch {
		case !found.OK:
			r.addSentence(check, Fail, found.Detail, "see ModemManager's log (journalctl -u ModemManager)")
		case check == "permission" && os.Geteuid() == 0:
			r.add(check, Skip, "root may do anything; if the daemon is not root, "+askAgain, "")
		default:
			r.add(check, OK, found.Detail, "")
		}
	}
}

// clock matters to certificates and to the period of a user's keys.
func (r *Report) clock(now time.Time, synchronized bool) {
	const check, cure = "clock", "set the time by NTP or GNSS (timedatectl set-ntp true); certificates and keys depend on it"
	switch shown := now.UTC().Format(time.RFC3339); {
	case now.Year() < earliestYear:
		r.add(check, Fail, shown+" is in the past", cure)
	case !synchronized:
		r.add(check, Warn, shown+", not synchronized", cure)
	default:
		r.add(check, OK, shown+", synchronized", "")
	}
}

func clockIsSynchronized() bool {
	state, err := unix.Adjtimex(new(unix.Timex)) // with no mode set, it only reads
	return err == nil && state != unix.TIME_ERROR
}
