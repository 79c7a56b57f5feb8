package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"mcpttd/cmd/internal/config"
)

const (
	systemd     = "org.freedesktop.systemd1"
	unitObject  = "/org/freedesktop/systemd1/unit/mcpttd_2eservice"
	busPatience = 2 * time.Second
)

// unit is what mcpttd.service and its drop-ins give the daemon. The methods that
// judge access take a nil unit for the caller's own rights.
type unit struct {
	properties  map[string]dbus.Variant // org.freedesktop.systemd1(5)
	uid         uint32
	gids        []uint32
	credentials config.Credentials
}

// lookUpUnit returns nil unless systemd has the unit, for this configuration.
func lookUpUnit(ctx context.Context, configPath string) *unit {
	u := &unit{properties: readProperties(ctx), credentials: config.Credentials{}}
	commands := property[[][]any](u, "ExecStart")
	if len(commands) == 0 || len(commands[0]) < 2 {
		return nil
	}
	args, _ := commands[0][1].([]string)
	if !sameFile(configOf(args), configPath) {
		return nil
	}

	// The content of all but a plain file is known to systemd alone.
	for _, name := range []string{"SetCredential", "SetCredentialEncrypted", "LoadCredentialEncrypted", "LoadCredential"} {
		for _, pair := range property[[][]any](u, name) {
			id, _ := pair[0].(string)
			source, _ := pair[len(pair)-1].(string)
			if name != "LoadCredential" || !filepath.IsAbs(source) {
				source = filepath.Join(config.ServiceCredentials, id)
			}
			u.credentials[id] = source
		}
	}

	groups := append(property[[]string](u, "SupplementaryGroups"), property[string](u, "Group"))
	name := cmp.Or(property[string](u, "User"), "root")
	account, err := user.Lookup(name)
	if err != nil {
		if account, err = user.LookupId(name); err != nil {
			return nil
		}
	}
	uid, _ := strconv.ParseUint(account.Uid, 10, 32)
	u.uid = uint32(uid)
	own, _ := account.GroupIds() // without them, the unit's own groups count
	for _, group := range append(groups, own...) {
		if gid, err := lookUpGroup(group); err == nil {
			u.gids = append(u.gids, gid)
		}
	}
	return u
}

// readProperties returns nil if systemd does not answer.
func readProperties(ctx context.Context) (properties map[string]dbus.Variant) {
	ctx, cancel := context.WithTimeout(ctx, busPatience)
	defer cancel()
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return nil
	}
	defer bus.Close()
	// The empty interface stands for all of them.
	_ = bus.Object(systemd, unitObject).CallWithContext(ctx, "org.freedesktop.DBus.Properties.GetAll", dbus.FlagNoAutoStart, "").Store(&properties)
	return properties
}

// property is zero if systemd lacks it.
func property[T any](u *unit, name string) T {
	value, _ := u.properties[name].Value().(T)
	return value
}

// configOf finds the configuration in the daemon's command line.
func configOf(args []string) string {
	for i, arg := range args {
		name, value, joined := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if name == "config" && joined {
			return value
		}
		if name == "config" && i+1 < len(args) {
			return args[i+1]
		}
	}
	return config.DefaultPath
}

func lookUpGroup(name string) (uint32, error) {
	if group, err := user.LookupGroup(name); err == nil {
		name = group.Gid
	}
	gid, err := strconv.ParseUint(name, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("there is no group %s", name)
	}
	return uint32(gid), nil
}

func (u *unit) load(path string) (*config.Config, error) {
	if u == nil {
		return config.Load(path)
	}
	return u.credentials.Load(path)
}

func readable(path string) bool { return unix.Access(path, unix.R_OK) == nil }

// mayRead is a [config.Access].
func (u *unit) mayRead(path string) error {
	if u == nil {
		return nil
	}
	handed := false
	for _, source := range u.credentials {
		handed = handed || source == path
	}
	if !handed { // systemd reads a credential as root
		if err := u.may(unix.R_OK, path); err != nil {
			return err
		}
	}
	err := unix.Access(path, unix.R_OK)
	if errors.Is(err, fs.ErrPermission) || err != nil && handed && within(path, config.ServiceCredentials) {
		return config.ErrHidden
	}
	return nil
}

// may judges by the sandbox and by the modes of a file and its folders. What the
// caller cannot see is taken to be allowed.
func (u *unit) may(access uint32, path string) error {
	hidden := !slices.Contains([]string{"", "no", "read-only"}, property[string](u, "ProtectHome")) && within(path, "/home", "/root", "/run/user") ||
		property[bool](u, "PrivateTmp") && within(path, "/tmp", "/var/tmp")
	if hidden {
		return fmt.Errorf("the service's sandbox hides %s: %w", path, fs.ErrPermission)
	}
	for at := path; u.uid != 0 && at != filepath.Dir(at); at, access = filepath.Dir(at), unix.X_OK {
		info, err := os.Stat(at)
		if _, noACL := unix.Getxattr(at, "system.posix_acl_access", nil); err != nil || noACL == nil {
			continue
		}
		mode, owner := uint32(info.Mode().Perm()), info.Sys().(*syscall.Stat_t)
		if owner.Uid == u.uid {
			mode >>= 6
		} else if slices.Contains(u.gids, owner.Gid) {
			mode >>= 3
		}
		if mode&access != access {
			return fmt.Errorf("%s is closed to the service's user: %w", at, fs.ErrPermission)
		}
	}
	return nil
}

// makes reports whether systemd makes a path's folder when the service starts.
func (u *unit) makes(path string) bool {
	for root, setting := range map[string]string{"/var/lib": "StateDirectory", "/run": "RuntimeDirectory"} {
		for _, name := range property[[]string](u, setting) {
			if within(path, filepath.Join(root, name)) {
				return true
			}
		}
	}
	return false
}

// mayCreate judges a file that the daemon makes, with any missing folders.
func (u *unit) mayCreate(path string) error {
	var writable []string
	for _, folder := range property[[]string](u, "ReadWritePaths") {
		writable = append(writable, strings.TrimLeft(folder, "-+"))
	}
	switch {
	case u.makes(path), property[bool](u, "PrivateTmp") && within(path, "/tmp", "/var/tmp"):
		return nil
	case property[string](u, "ProtectSystem") == "strict" && !within(path, writable...):
		return unix.EROFS
	}
	return u.may(unix.W_OK|unix.X_OK, nearestFolder(path))
}

func within(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool {
		rest, err := filepath.Rel(folder, path)
		return err == nil && filepath.IsLocal(rest)
	})
}
