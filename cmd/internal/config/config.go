// Package config reads the daemon's configuration file, fills in the defaults
// and checks every value. docs/configuration.md describes the keys.
package config

import (
	"errors"
	"log/slog"
	"path/filepath"
	"reflect"
	"time"

	"mcpttd/client"
	"mcpttd/internal/textfile"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio/modemmanager"
)

// DefaultPath is where the programs look for the configuration.
const DefaultPath = "/etc/mcpttd/mcpttd.toml"

// Config is a valid configuration. Its paths are absolute.
type Config struct {
	// Path is the file's name, as it was given.
	Path  string
	SIP   client.SIP
	Users []client.User
	Radio Radio
	Hold  time.Duration

	StorePath   string
	Socket      string
	SocketGroup string

	LogLevel  slog.Level
	LogFormat LogFormat
	// MetricsListen is empty if no metrics are served.
	MetricsListen string
	Sleep         Sleep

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
func Load(path string) (*Config, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse reads a configuration as if it were the file at path, which need not
// exist. Of the files that it names, only a dialect is opened: see
// [Config.CheckFiles].
func Parse(path string, text []byte) (*Config, error) {
	f := defaults()
	document, err := tomlfile.Decode(path, text, &f)
	if err != nil {
		return nil, err
	}
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	r := reader{document: document, folder: folder}
	c := r.config(f)
	if len(r.faults) > 0 {
		return nil, errors.Join(r.faults...)
	}
	c.Path, c.document = path, document
	return c, nil
}

// NeedsRestart returns the keys that differ in next and that a reload does not
// apply.
func (c *Config) NeedsRestart(next *Config) []string {
	var keys []string
	after := next.fixed()
	for i, before := range c.fixed() {
		if !reflect.DeepEqual(before, after[i]) {
			keys = append(keys, before.key)
		}
	}
	return keys
}

type setting struct {
	key   string
	value any
}

// fixed returns the settings that are read only at start-up.
func (c *Config) fixed() []setting {
	return []setting{
		{"sip.mode", c.SIP.App},
		{"sip.listen", c.SIP.Listen},
		{"sip.proxy", c.SIP.Proxy},
		{"sip.transport", c.SIP.Transport},
		{"sip.trusted", c.SIP.Trusted},
		{"sip.register", c.SIP.Register},
		{"sip.expires", c.SIP.Expires},
		{"sip.keep_alive", c.SIP.KeepAlive},
		{"sip.ca_file", c.SIP.CAFile},
		{"sip.cert_file", c.SIP.CertFile},
		{"sip.key_file", c.SIP.KeyFile},
		{"radio.backend", c.Radio.Backend},
		{"radio.interface", c.Radio.Interface},
		{"radio.rohc", c.Radio.ROHC},
		{"radio.sim.areas", c.Radio.SimAreas},
		{"radio.modemmanager.modem", c.Radio.Modem.Modem},
		{"radio.modemmanager.dialect", c.Radio.Modem.Dialect},
		{"radio.modemmanager.at_port", c.Radio.Modem.ATPort},
		{"radio.modemmanager.min_rsrp", c.Radio.Modem.MinRSRP},
		{"radio.modemmanager.min_snr", c.Radio.Modem.MinSNR},
		{"radio.modemmanager.gps", c.Radio.Modem.GPS},
		{"listening.hold", c.Hold},
		{"store.path", c.StorePath},
		{"api.socket", c.Socket},
		{"api.group", c.SocketGroup},
		{"log.format", c.LogFormat},
		{"metrics.listen", c.MetricsListen},
		{"power.sleep", c.Sleep},
	}
}
