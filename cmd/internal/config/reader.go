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
	// minSpeechTimeout is above the 160 ms between two packets of comfort noise.
	minSpeechTimeout = 200 * time.Millisecond
	// maxSocketPath leaves room in sun_path for the name that the socket is
	// prepared under.
	maxSocketPath = 106

	credentialsVariable = "CREDENTIALS_DIRECTORY"
	// ServiceCredentials is that variable's value in the packaged service, for
	// a check that runs outside it.
	ServiceCredentials = "/run/credentials/mcpttd.service"
)

// reader turns a file into a Config, and gathers its faults. It writes each
// value back in one spelling, so that two files can be compared.
type reader struct {
	document    *tomlfile.Document
	folder      string
	credentials Credentials
	faults      []error
}

func (r *reader) fault(key, format string, args ...any) {
	if len(r.faults) < maxFaults {
		r.faults = append(r.faults, r.document.Errorf(key, format, args...))
	}
}

func (r *reader) config(f *file) *Config {
	c := &Config{SIP: r.sip(&f.SIP)}
	c.Users = r.users(f.Users, c.SIP.Register)
	c.Radio = r.radio(&f.Radio)
	r.listening(f.Listening, c)
	c.Calls = r.calls(&f.Calls)

	if r.require("store.path", f.Store.Path, "the file that keeps announcements") {
		c.StorePath = r.path("store.path", &f.Store.Path)
	}
	if r.require("api.socket", f.API.Socket, "the path of the socket for apps") {
		c.Socket = r.path("api.socket", &f.API.Socket)
	}
	if len(c.Socket) > maxSocketPath {
		r.fault("api.socket", "the whole path has %d octets, and a socket's has %d at most", len(c.Socket), maxSocketPath)
	}
	c.SocketGroup = f.API.Group

	if strings.EqualFold(f.Log.Level, "warning") { // as journalctl spells it
		f.Log.Level = "warn"
	}
	levels := []slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError}
	c.LogLevel = levels[choose(r, "log.level", &f.Log.Level, "debug", "info", "warn", "error")]
	choose(r, "log.format", &f.Log.Format, LogText, LogJSON)
	choose(r, "power.sleep", &f.Power.Sleep, SleepWithdraw, SleepBlock, SleepIgnore)
	c.LogFormat, c.Sleep = f.Log.Format, f.Power.Sleep
	if f.Metrics.Listen != "" {
		c.MetricsListen = r.listenAddress("metrics.listen", f.Metrics.Listen)
	}
	return c
}

func (r *reader) listening(t listeningTable, c *Config) {
	c.Hold = r.duration("listening.hold", t.Hold, 0, maxHold)
	c.SpeechTimeout = r.duration("listening.speech_timeout", t.SpeechTimeout, minSpeechTimeout, time.Minute)
	if c.MaxLoss = t.MaxLoss; t.MaxLoss < 1 || t.MaxLoss > 100 {
		r.fault("listening.max_loss", "%d is not a percentage from 1 to 100; 100 switches the rule off", t.MaxLoss)
	}
}

// require reports whether a key has a value.
func (r *reader) require(key, value, what string) bool {
	if value == "" {
		r.fault(key, "missing: give %s", what)
	}
	return value != ""
}

// choose returns the index of value among the choices, or 0 after a fault.
func choose[T ~string](r *reader, key string, value *T, choices ...T) int {
	chosen, err := tomlfile.Choose(*value, choices...)
	if err != nil {
		r.fault(key, "%w", err)
	}
	*value = chosen
	return slices.Index(choices, chosen)
}

func (r *reader) duration(key string, d tomlfile.Duration, lowest, highest time.Duration) time.Duration {
	if d.Duration < lowest || d.Duration > highest {
		r.fault(key, "%v is not from %v to %v", d, lowest, highest)
	}
	return d.Duration
}

// path makes a path absolute, from the configuration's folder.
func (r *reader) path(key string, path *string) string {
	if strings.ContainsRune(*path, 0) {
		r.fault(key, "a path cannot hold a NUL")
	}
	if *path != "" && !filepath.IsAbs(*path) {
		*path = filepath.Join(r.folder, *path)
	}
	return *path
}

// credential is path for a file that systemd may hand over (LoadCredential=).
// Its folder is searched first for a relative path, or named outright.
func (r *reader) credential(key string, path *string) string {
	folder, name := os.Getenv(credentialsVariable), *path
	for _, prefix := range []string{"$" + credentialsVariable, "${" + credentialsVariable + "}", cmp.Or(folder, ServiceCredentials)} {
		if rest, ok := strings.CutPrefix(*path, prefix+"/"); ok {
			name, *path = rest, filepath.Join(cmp.Or(folder, ServiceCredentials), rest)
			break
		}
	}
	if source, ok := r.credentials[name]; ok {
		*path = source
	} else if _, err := os.Stat(filepath.Join(folder, name)); err == nil && folder != "" && filepath.IsLocal(name) {
		*path = filepath.Join(folder, name)
	}
	return r.path(key, path)
}
