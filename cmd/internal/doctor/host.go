package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mcpttd/client"
	"mcpttd/cmd/internal/config"
	"mcpttd/radio/modemmanager"
	"mcpttd/store"
)

const (
	// minFree is what the store's write-ahead log may grow to.
	minFree = 1 << 20
	// earliestYear is when this program was written.
	earliestYear = 2026
	// probeTime ends the questions to the modem before mcpttctl loses patience.
	probeTime = 6 * time.Second
)

func (e *examination) host(ctx context.Context, cfg *config.Config) {
	e.store(cfg.StorePath)
	e.network(cfg.Radio.Interface)
	if cfg.Radio.ROHC == client.ROHCPacket {
		e.packetSocket()
	}
	if cfg.Radio.Backend == config.ModemManager {
		e.modemManager(ctx, cfg.Radio.Modem)
	}
	if e.status == nil { // a daemon that runs has passed these
		e.socketGroup(cfg.SocketGroup)
		e.socketFolder(cfg.Socket)
	}
}

func dropIn(name string) string {
	return "copy the drop-in " + name + " from share/mcpttd to /etc/systemd/system/mcpttd.service.d, then: systemctl daemon-reload; systemctl restart mcpttd"
}

func unitLine(line string) string {
	return "add " + line + " under [Service] (systemctl edit mcpttd), then: systemctl restart mcpttd"
}

func (e *examination) store(path string) {
	const check = "store"
	if e.guessing() {
		e.skip(check, askAsRoot)
		return
	}
	err := e.mayCreate(path)
	// The daemon must not open its store again: closing that would drop SQLite's locks.
	if !e.inside {
		if unsound := store.Check(path); unsound != nil && (e.unit == nil || !errors.Is(unsound, fs.ErrPermission)) {
			err = unsound
		}
	}
	var disk unix.Statfs_t
	known := unix.Statfs(nearestFolder(path), &disk) == nil
	if err == nil && known && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < minFree {
		err = unix.ENOSPC
	}
	detail := fmt.Sprintf("%s: %v", path, err)
	switch {
	case err == nil:
		e.ok(check, path+" can be used")
	case errors.Is(err, store.ErrNewer):
		e.fail(check, detail, "do as it says")
	case errors.Is(err, store.ErrCorrupt):
		e.fail(check, detail, "check the disk and restart the daemon, which sets the file aside; the server must then announce again")
	case errors.Is(err, unix.ENOSPC):
		// A running daemon's own warning says when a write has failed.
		e.add(check, failIf(e.status == nil), fmt.Sprintf("%s: under %d MiB is free", path, minFree>>20), "free some space there")
	case errors.Is(err, unix.EROFS):
		e.fail(check, detail, "put store.path on a writable disk and, under systemd, "+unitLine("ReadWritePaths="+filepath.Dir(path)))
	case errors.Is(err, fs.ErrPermission):
		e.add(check, failIf(e.inside || e.unit != nil), detail, "make "+filepath.Dir(path)+" and give it to the daemon's user")
	default:
		e.fail(check, detail, "set store.path to a file of the daemon's own on a writable disk")
	}
}

func (e *examination) mayCreate(path string) error {
	if e.unit != nil {
		return e.unit.mayCreate(path)
	}
	folder := nearestFolder(path)
	if path == config.DefaultStore && folder != filepath.Dir(path) {
		return nil // systemd makes it at the first start
	}
	if err := unix.Access(path, unix.W_OK); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return unix.Access(folder, unix.W_OK)
}

// nearestFolder returns the first of a file's folders that exists.
func nearestFolder(path string) string {
	folder := filepath.Dir(path)
	if _, err := os.Stat(folder); errors.Is(err, fs.ErrNotExist) && folder != path {
		return nearestFolder(folder)
	}
	return folder
}

func (e *examination) socketFolder(path string) {
	if e.unit == nil {
		return
	}
	if err := e.unit.mayCreate(path); err != nil {
		e.fail("socket", fmt.Sprintf("%s: %v", path, err),
			"give that folder to the daemon's user, and "+unitLine("ReadWritePaths="+filepath.Dir(path)))
	}
}

func (e *examination) socketGroup(name string) {
	const check = "group"
	if name == "" {
		return
	}
	gid, err := lookUpGroup(name)
	own, _ := os.Getgroups() // the effective group is enough
	isMember := os.Geteuid() == 0 || slices.Contains(append(own, os.Getegid()), int(gid))
	if e.unit != nil {
		isMember = e.unit.uid == 0 || slices.Contains(e.unit.gids, gid)
	}
	switch {
	case err != nil:
		e.fail(check, err.Error(), "create it, or mend api.group")
	case !isMember:
		e.fail(check, "the daemon is not in the group "+name+", so it cannot give that group its socket (api.group)",
			unitLine("SupplementaryGroups="+name))
	default:
		e.ok(check, "the daemon may give its socket to the group "+name)
	}
}

func (e *examination) packetSocket() {
	const check = "rohc"
	var err error
	switch {
	case e.guessing():
		e.skip(check, askAsRoot)
		return
	case e.unit == nil:
		var fd int
		// With protocol 0 it receives nothing.
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err == nil {
			unix.Close(fd)
		}
	case e.unit.uid != 0 && property[uint64](e.unit, "AmbientCapabilities")&(1<<unix.CAP_NET_RAW) == 0:
		err = unix.EPERM
	}
	if err != nil {
		e.fail(check, `radio.rohc = "packet" needs CAP_NET_RAW and packet sockets: `+err.Error(), dropIn("rohc-packet.conf"))
		return
	}
	e.ok(check, "the daemon may read compressed frames")
}

func (e *examination) modemManager(ctx context.Context, c modemmanager.Config) {
	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	// A radio that knows what is broadcast has all the permission that it needs.
	knowsAreas := e.status != nil && len(e.status.Radio.Areas)+len(e.status.Radio.OnAir) > 0
	for _, found := range modemmanager.Probe(ctx, c) {
		check := strings.Replace(found.Check, "service", "modemmanager", 1)
		detail := strings.TrimSuffix(found.Detail, ": "+found.Cure)
		isRight := check == "permission" || check == "commands"
		otherUser := e.unit != nil && int(e.unit.uid) != os.Geteuid()
		switch {
		case check == "configuration": // checked when it was loaded
		case check == "commands" && c.ATPort != "" && e.unit != nil && e.sparePort(c.ATPort):
		case isRight && e.guessing():
			e.skip(check, askAsRoot)
		case check == "permission" && (otherUser || !e.inside && e.unit == nil && os.Geteuid() == 0),
			check == "commands" && otherUser && os.Geteuid() != 0:
			e.skip(check, "it depends on the daemon's user, so it is checked once the daemon runs")
		case found.OK:
			e.ok(check, strings.Replace(detail, "this user", "the daemon's user", 1))
		case check == "commands" && c.ATPort != "" && unix.Access(c.ATPort, unix.R_OK|unix.W_OK) != nil:
			e.fail(check, detail, "check at_port; the service sees no devices until you "+dropIn("serial-port.conf"))
		default:
			e.add(check, failIf(check != "permission" || !knowsAreas), detail, cmp.Or(found.Cure, "see ModemManager's log (journalctl -u ModemManager)"))
		}
	}
}

// sparePort judges at_port by the unit, and reports false if the caller's own
// finding holds for the daemon too.
func (e *examination) sparePort(path string) bool {
	const check, access = "commands", unix.R_OK | unix.W_OK
	switch {
	case property[bool](e.unit, "PrivateDevices") || e.unit.may(access, path) != nil:
		e.fail(check, "the service may not open "+path, dropIn("serial-port.conf"))
	case errors.Is(unix.Access(path, access), fs.ErrPermission):
		e.ok(check, "the service may open the AT port")
	default:
		return false
	}
	return true
}

// clock only warns: where the time matters, a certificate or a key fails its own check.
func (e *examination) clock(now time.Time, synchronized bool) {
	const check, cure = "clock", "set the time by NTP or GNSS (timedatectl set-ntp true); certificates and keys depend on it"
	switch shown := now.UTC().Format(time.RFC3339); {
	case now.Year() < earliestYear:
		e.warn(check, shown+" is in the past", cure)
	case !synchronized:
		e.warn(check, shown+", not synchronized", cure)
	default:
		e.ok(check, shown+", synchronized")
	}
}

func clockIsSynchronized() bool {
	state, err := unix.Adjtimex(new(unix.Timex)) // with no mode set, it only reads
	return err == nil && state != unix.TIME_ERROR
}
