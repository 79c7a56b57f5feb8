// Package config reads the daemon's configuration file, fills in the defaults
// and checks every value. docs/configuration.md describes the keys.
package config

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"mcpttd/api"
	"mcpttd/client"
	"mcpttd/internal/textfile"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio/modemmanager"
)

const (
	// DefaultPath is where the programs look for the configuration.
	DefaultPath = "/etc/mcpttd/mcpttd.toml"
	// DefaultStore is in the folder that systemd makes for the service.
	DefaultStore = "/var/lib/mcpttd/state.db"
)

// Config is a valid configuration. Its paths are absolute.
type Config struct {
	// Path is the file's name, as it was given.
	Path  string
	SIP   client.SIP
	Users []client.User
	Radio Radio
	Calls client.Calls

	Hold, SpeechTimeout time.Duration
	// MaxLoss is a percentage.
	MaxLoss int

	StorePath   string
	Socket      string
	SocketGroup string

	LogLevel  slog.Level
	LogFormat LogFormat
	// MetricsListen is empty if no metrics are served.
	MetricsListen string
	Sleep         Sleep

	file     file
	document *tomlfile.Document
}

// Radio is the [radio] table.
type Radio struct {
	Backend   Backend
	Interface string
	ROHC      client.ROHC
	SimAreas  []uint16
	// Modem has the cell table too.
	Modem modemmanager.Config
}

// Backend names a radio backend.
type Backend string

// The radio backends.
const (
	Sim          Backend = "sim"
	ModemManager Backend = "modemmanager"
	External     Backend = "external"
)

// LogFormat is the form of a log line.
type LogFormat string

// The log formats.
const (
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// Sleep says what the daemon does about system sleep.
type Sleep string

// The ways to meet system sleep. SleepBlock withdraws too, as a block can be
// overridden.
const (
	SleepWithdraw Sleep = "withdraw"
	SleepBlock    Sleep = "block"
	SleepIgnore   Sleep = "ignore"
)

// Load reads a configuration file. The error has a line for each fault.
func Load(path string) (*Config, error) { return Credentials(nil).Load(path) }

// Parse reads a configuration as if it were the file at path, which need not
// exist. Of the files that it names, only a dialect is opened: see
// [Config.CheckFiles].
func Parse(path string, text []byte) (*Config, error) { return Credentials(nil).parse(path, text) }

// SocketOf returns the socket of the daemon that was started with this file, as
// far as a file that may have changed since, or have faults, can tell. It is
// empty only if the file is another than the default one and has a fault.
func SocketOf(path string) string {
	f := defaults()
	f.API.Socket = ""
	text, err := textfile.Read(path)
	if err == nil {
		_, err = tomlfile.Decode(path, text, &f) // a fault elsewhere leaves the key read
	}
	socket := f.API.Socket
	if socket != "" && !filepath.IsAbs(socket) {
		socket = filepath.Join(filepath.Dir(path), socket)
	}
	if _, missing := os.Stat(socket); missing != nil && path == DefaultPath {
		if _, err := os.Stat(api.DefaultSocket); err == nil {
			return api.DefaultSocket
		}
	}
	if socket == "" && (err == nil || path == DefaultPath) {
		return api.DefaultSocket
	}
	return socket
}

// Credentials gives, by name, the files from which systemd would copy the
// service's credentials.
type Credentials map[string]string

// Load reads a configuration outside the service, with these files in the place
// of its credentials.
func (handed Credentials) Load(path string) (*Config, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return handed.parse(path, text)
}

func (handed Credentials) parse(path string, text []byte) (*Config, error) {
	f := defaults()
	document, err := tomlfile.Decode(path, text, &f)
	if err != nil {
		return nil, err
	}
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	r := reader{document: document, folder: folder, credentials: handed}
	c := r.config(&f)
	if len(r.faults) > 0 {
		return nil, errors.Join(r.faults...)
	}
	c.Path, c.file, c.document = path, f, document
	return c, nil
}

// Effective returns the configuration as TOML, with its defaults filled in and
// its paths absolute. It names the files of secrets, and holds none.
func (c *Config) Effective() string {
	text, _ := toml.Marshal(c.file) // every field is of a type that TOML has
	return string(text)
}

// NeedsRestart returns the keys that differ in next and that a reload does not
// apply.
func (c *Config) NeedsRestart(next *Config) []string {
	return changedKeys("", reflect.ValueOf(c.file), reflect.ValueOf(next.file))
}

func changedKeys(prefix string, before, after reflect.Value) (keys []string) {
	for field, old := range before.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		switch now := after.FieldByIndex(field.Index); {
		case field.Tag.Get("reload") == "applied":
		case old.Kind() == reflect.Struct && field.Type != reflect.TypeFor[tomlfile.Duration]():
			keys = append(keys, changedKeys(prefix+name+".", old, now)...)
		case old.Kind() == reflect.Slice && old.Len()+now.Len() == 0:
		case !reflect.DeepEqual(old.Interface(), now.Interface()):
			keys = append(keys, prefix+name)
		}
	}
	return keys
}
