package modemmanager

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"strings"
)

// Config says which modem to follow and how. The zero Config follows the only
// modem, and knows no service area.
type Config struct {
	// Modem is the modem's IMEI, its device path in sysfs, or one of its ports
	// (/dev/ttyUSB2). Empty means the only modem.
	Modem string
	// Dialect is "mediatek", "huawei", "27007" or the path of a dialect file.
	// Empty and "none" mean that no AT command is sent.
	Dialect string
	// ATPort is a serial port that ModemManager ignores, for the dialect's
	// commands. Empty means that they go through ModemManager.
	ATPort string
	// MinRSRP (dBm) and MinSNR (dB) are the serving cell's levels below which
	// reception is bad.
	MinRSRP, MinSNR *float64
	// GPS lets the backend switch the modem's receiver on. Without it there is
	// a position only while another program has done so.
	GPS bool
	// Cells gives the service areas of cells, for a modem that cannot tell.
	Cells []CellRule
	// Bus is the D-Bus address of ModemManager's bus. Empty means
	// $DBUS_SYSTEM_BUS_ADDRESS, or else the system bus.
	Bus string
	// Log defaults to [slog.Default].
	Log *slog.Logger
}

// ConfigError is what is wrong with one setting of a [Config] or a [CellRule].
type ConfigError struct {
	// Key is the setting's name in the configuration file, such as "at_port".
	Key string
	Err error
}

func (e *ConfigError) Error() string { return e.Key + ": " + e.Err.Error() }

func (e *ConfigError) Unwrap() error { return e.Err }

func (c Config) hasDialect() bool { return c.Dialect != "" && !strings.EqualFold(c.Dialect, "none") }

func (c Config) validate() error {
	if c.ATPort != "" && !c.hasDialect() {
		return &ConfigError{"at_port", errors.New("there is nothing to send on it without a dialect")}
	}
	if c.ATPort != "" && !filepath.IsAbs(c.ATPort) {
		return &ConfigError{"at_port", fmt.Errorf("%q is not an absolute path", c.ATPort)}
	}
	if err := checkLevel(c.MinRSRP, -160, -30); err != nil {
		return &ConfigError{"min_rsrp", err}
	}
	if err := checkLevel(c.MinSNR, -30, 50); err != nil {
		return &ConfigError{"min_snr", err}
	}
	return validateCells(c.Cells)
}

// checkLevel catches a lost minus sign, which would make all reception bad.
func checkLevel(level *float64, lowest, highest float64) error {
	if level != nil && (math.IsNaN(*level) || *level < lowest || *level > highest) {
		return fmt.Errorf("%v is not from %v to %v", *level, lowest, highest)
	}
	return nil
}
