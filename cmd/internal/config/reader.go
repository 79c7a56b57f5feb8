package config

import (
	"cmp"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mcpttd/internal/tomlfile"
)

const (
	maxFaults = 20
	// maxHold is where the doubling of the hold ends.
	maxHold = time.Minute
	// maxSocketPath leaves room in sun_path for the name that the socket is
	// prepared under.
	maxSocketPath = 106

	credentialsVariable = "CREDENTIALS_DIRECTORY"
	// serviceCredentials is that variable's value in the packaged service, for
	// a check that runs outside it.
	serviceCredentials = "/run/credentials/mcpttd.service"
)

// reader turns a file into a Config, and gathers its faults.
type reader struct {
	document *tomlfile.Document
	folder   string
	faults   []error
}

func (r *reader) fault(key, format string, args ...any) {
	if len(r.faults) < maxFaults {
		r.faults = append(r.faults, r.document.Errorf(key, format, args...))
	}
}

func (r *reader) config(f file) *Config {
	c := &Config{SIP: r.sip(f.SIP)}
	c.Users = r.users(f.Users, c.SIP.Register)
	c.Radio = r.radio(f.Radio)
	c.Hold = r.duration("listening.hold", f.Listening.Hold, 0, maxHold)

	if r.require("store.path", f.Store.Path, "the file that keeps announcements") {
		c.StorePath = r.path("store.path", f.Store.Path)
	}
	if r.require("api.socket", f.API.Socket, "the path of the socket for apps") {
		c.Socket = r.path("api.socket", f.API.Socket)
	}
	if len(c.Socket) > maxSocketPath {
		r.fault("api.socket", "the whole path has %d octets, and a socket's has %d at most", len(c.Socket), maxSocketPath)
	}
	c.SocketGroup = f.API.Group

	levels := []slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError}
	c.LogLevel = levels[choose(r, "log.level", f.Log.Level, "debug", "info", "warn", "error")]
	c.LogFormat, c.Sleep = f.Log.Format, f.Power.Sleep
	choose(r, "log.format", c.LogFormat, LogText, LogJSON)
	choose(r, "power.sleep", c.Sleep, SleepWithdraw, SleepBlock, SleepIgnore)
	if f.Metrics.Listen != "" {
		c.MetricsListen = r.listenAddress("metrics.listen", f.Metrics.Listen)
	}
	return c
}

// require reports whether a key has a value.
func (r *reader) require(key, value, what string) bool {
	if value == "" {
		r.fault(key, "missing: give %s", what)
	}
	return value != ""
}

// choose returns the index of value among the choices, or 0 after a fault.
func choose[T ~string](r *reader, key string, value T, choices ...T) int {
	if i := slices.Index(choices, value); i >= 0 {
		return i
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = `"` + string(choice) + `"`
	}
	if list := "one of " + strings.Join(names, ", "); r.require(key, string(value), list) {
		r.fault(key, "%.40q is not %s", value, list)
	}
	return 0
}

func (r *reader) duration(key string, d tomlfile.Duration, lowest, highest time.Duration) time.Duration {
	if r.document.Has(key) && (d.Duration < lowest || d.Duration > highest) {
		r.fault(key, "%v is not from %v to %v", d, lowest, highest)
	}
	return d.Duration
}

// path makes a path absolute, from the configuration's folder.
func (r *reader) path(key, path string) string {
	if strings.ContainsRune(path, 0) {
		r.fault(key, "a path cannot hold a NUL")
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(r.folder, path)
}

// credential is path for a file that systemd may hand over (LoadCredential=).
// Its folder is searched first for a relative path, or named outright.
func (r *reader) credential(key, path string) string {
	folder := os.Getenv(credentialsVariable)
	for _, prefix := range []string{"$" + credentialsVariable + "/", "${" + credentialsVariable + "}/"} {
		if name, ok := strings.CutPrefix(path, prefix); ok {
			return r.path(key, filepath.Join(cmp.Or(folder, serviceCredentials), name))
		}
	}
	if folder != "" && filepath.IsLocal(path) {
		if _, err := os.Stat(filepath.Join(folder, path)); err == nil {
			path = filepath.Join(folder, path)
		}
	}
	return r.path(key, path)
}
